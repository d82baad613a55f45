"""Devices for real hardware."""

from sehlab_drivers.function import FunctionDevice
from sehlab_drivers.parameters import ParameterDevice

__all__ = ["FunctionDevice", "ParameterDevice"]
