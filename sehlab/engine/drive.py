"""Reads the frequency of a device's drive."""

from typing import Any

from sehlab.base import InputError, instrument_errors, unit_size
from sehlab.core import Device


def drive_frequency(device: Device) -> float | None:
    """In Hz, or None if the device does not say. An instrument is queried only if QCoDeS holds no value."""
    if (parameter := device.drive_parameter()) is None:
        return None
    with instrument_errors(f"reading {parameter.full_name}"):
        value: Any = parameter.cache.get(get_if_invalid=parameter.gettable)
    try:
        return float(value) * float(unit_size(getattr(parameter, "unit", "") or "Hz", "Hz"))
    except (TypeError, InputError):  # it was never set, or its unit is no frequency
        return None
