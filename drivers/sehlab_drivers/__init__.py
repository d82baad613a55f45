"""Devices for real hardware. The three here adapt a Ramsey measurement that a lab already has."""

from sehlab_drivers.batch import BatchDevice
from sehlab_drivers.function import FunctionDevice
from sehlab_drivers.parameters import ParameterDevice

__all__ = ["BatchDevice", "FunctionDevice", "ParameterDevice"]
