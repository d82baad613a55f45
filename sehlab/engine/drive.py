"""Reads the frequency of a device's drive."""

from typing import Any

from qcodes.parameters import ParameterBase

from sehlab.base import InputError, instrument_errors, unit_size
from sehlab.core import ChipCapabilities, Device


def drive_frequency(device: Device) -> Any:
    """In Hz, or None if the device does not say. For a chip it is a dict, by the names of the qubits."""
    if isinstance(device.capabilities, ChipCapabilities):
        return {name: _frequency(parameter) for name, parameter in device.drive_parameters().items()}
    parameter = device.drive_parameter()
    return None if parameter is None else _frequency(parameter)


def _frequency(parameter: ParameterBase) -> float | None:
    """An instrument is queried only if QCoDeS holds no value."""
    with instrument_errors(f"reading {parameter.full_name}"):
        value: Any = parameter.cache.get(get_if_invalid=parameter.gettable)
    try:
        return float(value) * float(unit_size(getattr(parameter, "unit", "") or "Hz", "Hz"))
    except (TypeError, InputError):  # it was never set, or its unit is no frequency
        return None
