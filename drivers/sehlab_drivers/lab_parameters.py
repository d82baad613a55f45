"""Finds the QCoDeS parameter or the function that a setting of an adapter names."""

from inspect import signature

from pydantic import ValidationInfo
from qcodes.instrument import Instrument
from qcodes.parameters import ParameterBase

from sehlab.base import choices_hint, import_object
from sehlab.hardware.instrument import find_parameter
from sehlab_drivers.allowed_values import size_in

_UNITS = {"delay": "s", "phase": "rad", "drive": "Hz", "drives": "Hz"}


def resolved(parameter: object, info: ValidationInfo) -> object:
    """The parameter itself, if it is given as INSTRUMENT.PARAMETER. It must suit the key that it is for."""
    role = info.field_name or ""
    if isinstance(parameter, str):
        owner, _, path = parameter.partition(".")
        in_station = (info.context or {}).get("instruments")
        if in_station is not None and owner not in in_station:
            raise ValueError(f"{parameter!r} names no instrument. {choices_hint(owner, in_station)}")
        if in_station is not None:
            return ParameterBase(role, instrument=None)  # nothing is connected yet
        if not Instrument.exist(owner):
            raise ValueError(f"{parameter!r} names no open instrument")
        parameter = find_parameter(Instrument.find_instrument(owner), path)
        if role == "result":
            parameter.snapshot_exclude = True  # or loading the station would start a measurement
    if isinstance(parameter, ParameterBase):
        access = "gettable" if role == "result" else "settable"
        if not getattr(parameter, access):
            raise ValueError(f"{parameter.full_name} is not {access}")
        if role in _UNITS:
            size_in(parameter, _UNITS[role])
    return parameter


def imported(function: object, *arguments: str) -> object:
    """The function itself, if it is given by its dotted name. It must take these arguments."""
    found = import_object(function) if isinstance(function, str) else function
    if callable(found):
        try:
            signature(found).bind(*arguments)
        except TypeError:
            raise ValueError(f"must take ({', '.join(arguments)}), but takes {signature(found)}") from None
    return found
