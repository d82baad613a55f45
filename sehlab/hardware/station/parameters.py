"""Applies the `parameters` and `add_parameters` of a station file to an instrument, and checks the values."""

from contextlib import AbstractContextManager
from typing import Any

from qcodes.instrument import Instrument
from qcodes.parameters import DelegateParameter, ParameterBase
from qcodes.validators import Enum, Ints, Numbers, Strings

from sehlab.base import InputError, input_errors, parse_in_own_unit, with_decimal_point
from sehlab.base.keys import duplicate, known_as
from sehlab.hardware.instrument import CheckedInstrument, find_parameter, find_part
from sehlab.hardware.station.schema import AddedParameterEntry, ParameterEntry
from sehlab.hardware.station.spec import InstrumentSpec

_ATTRIBUTES = {"label", "unit", "scale", "offset", "step", "inter_delay", "post_delay"}
Assignment = tuple[ParameterBase, Any]


def configure(instrument: Instrument, spec: InstrumentSpec) -> list[Assignment]:
    """Set labels, limits and the like, and return the checked initial values without sending them."""
    assignments: list[Assignment] = []
    spellings: dict[str, str] = {}
    for key, entry in spec.parameters.items():
        path = _respelt_path(instrument, key)
        if (first := spellings.setdefault(path, key)) != key:
            raise duplicate(f"{spec.where}.parameters", first, key)
        with refusals_at(f"{spec.where}.parameters.{key}"):
            parameter = find_parameter(instrument, path)
            assignments += _apply(parameter, entry)
            if entry.alias:
                setattr(parameter.instrument, entry.alias, parameter)
            if isinstance(instrument, CheckedInstrument) and entry.limits and parameter.get() is not None:
                parameter.validate(parameter.get())  # our own devices got their values at construction
    for key, added in spec.added_parameters.items():
        with refusals_at(f"{spec.where}.add_parameters.{key}"):
            path, _, name = key.rpartition(".")
            owner = find_part(instrument, _respelt_path(instrument, path)) if path else instrument
            if added.source:
                source = find_parameter(instrument, _respelt_path(instrument, added.source))
                owner.add_parameter(name, DelegateParameter, source=source)
            else:
                owner.add_parameter(name, get_cmd=None, set_cmd=None)
            assignments += _apply(owner.parameters[name], added)
    return assignments


def _respelt_path(instrument: Instrument, path: str) -> str:
    """As the driver spells it. The exact spelling comes first, since a driver may have both x and X."""
    part: Any = instrument
    steps = []
    for written in path.split("."):
        names = [*getattr(part, "parameters", ()), *getattr(part, "submodules", ())]
        steps.append(known_as(written, names))
        try:
            part = find_part(instrument, ".".join(steps))
        except InputError:
            return path
    return ".".join(steps)


def _apply(parameter: ParameterBase, entry: ParameterEntry | AddedParameterEntry) -> list[Assignment]:
    """Set a parameter's options and limits. Returns its checked initial value, if the entry gives one."""
    for attribute, value in entry.model_dump(include=_ATTRIBUTES, exclude_none=True).items():
        setattr(parameter, attribute, value)
    unit = getattr(parameter, "unit", "")
    if entry.limits:
        # QCoDeS would replace the driver's own validator, and so could widen its range.
        low, high = (parse_in_own_unit(with_decimal_point(limit), unit) for limit in entry.limits)
        if not low < high:
            raise InputError(f"limits must be [low, high], got {list(entry.limits)}")
        parameter.add_validator(Numbers(low, high))
    if "initial_value" not in entry.model_fields_set:
        return []
    if not parameter.settable:
        raise InputError("this parameter cannot be set")
    value, takes_numbers = entry.initial_value, unit or _has_validator(parameter, Numbers, Ints)
    if isinstance(value, str) and takes_numbers and not _has_validator(parameter, Strings, Enum):
        value = parse_in_own_unit(with_decimal_point(value), unit)
    if isinstance(value, float) and value.is_integer() and _has_validator(parameter, Ints):
        value = int(value)
    parameter.validate(value)
    return [(parameter, value)]


def _has_validator(parameter: ParameterBase, *kinds: type) -> bool:
    return any(isinstance(rule, kinds) for rule in parameter.validators)


def refusals_at(where: str) -> AbstractContextManager[None]:
    """Report a value that a QCoDeS parameter refuses as bad input at this place."""
    return input_errors(where, ValueError, TypeError, KeyError)


def check_stays_text(parameter: ParameterBase, value: object) -> None:
    """Refuse a value that would end the command into which a driver writes it, or swallow the next one."""
    while isinstance(parameter, DelegateParameter) and parameter.source is not None:
        parameter = parameter.source
    instrument = parameter.root_instrument
    sends_text = isinstance(instrument, Instrument) and type(instrument).write_raw is not Instrument.write_raw
    is_sent = getattr(parameter.set_raw, "__name__", "") != "_set_manual_parameter"  # a note is only kept
    if not (sends_text and is_sent) or any(isinstance(rule, Enum) for rule in parameter.validators):
        return
    for text in _texts(value):
        unfit = [mark for mark in text if mark == ";" or not mark.isprintable()]
        if text.count('"') % 2:
            unfit.append('"')
        if unfit:
            raise InputError(
                f"{value!r} cannot be sent: the instrument would take its {unfit[0]!r} as part of the command"
            )


def _texts(value: object) -> list[str]:
    """Every text within a value."""
    if isinstance(value, dict):
        return _texts([*value, *value.values()])
    if isinstance(value, list | tuple | set):
        return [text for each in value for text in _texts(each)]
    if isinstance(value, bytes):
        return [value.decode("latin-1")]
    return [value] if isinstance(value, str) else []
