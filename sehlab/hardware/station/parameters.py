"""Applies the `parameters` and `add_parameters` of a station file to an instrument."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from qcodes.instrument import Instrument
from qcodes.parameters import DelegateParameter, ParameterBase
from qcodes.validators import Enum, Ints, Numbers, Strings

from sehlab.base import InputError, parse_in_own_unit, with_decimal_point
from sehlab.base.keys import duplicate, known_as
from sehlab.hardware.instrument import CheckedInstrument, find_parameter, find_part
from sehlab.hardware.station.schema import AddedParameterEntry, ParameterEntry
from sehlab.hardware.station.spec import Blueprint

_ATTRIBUTES = {"label", "unit", "scale", "offset", "step", "inter_delay", "post_delay"}
Assignment = tuple[ParameterBase, Any]


def configure(instrument: Instrument, blueprint: Blueprint) -> list[Assignment]:
    """Set labels, limits and the like, and return the checked initial values without sending them."""
    assignments: list[Assignment] = []
    spellings: dict[str, str] = {}
    for key, entry in blueprint.parameters.items():
        path = _respelt_path(instrument, key)
        if (first := spellings.setdefault(path, key)) != key:
            raise duplicate(f"{blueprint.where}.parameters", first, key)
        with blaming(f"{blueprint.where}.parameters.{key}"):
            parameter = find_parameter(instrument, path)
            assignments += _apply(parameter, entry)
            if entry.alias:
                setattr(parameter.instrument, entry.alias, parameter)
            if isinstance(instrument, CheckedInstrument) and entry.limits and parameter.get() is not None:
                parameter.validate(parameter.get())  # our own devices got their values at construction
    for key, added in blueprint.added_parameters.items():
        with blaming(f"{blueprint.where}.add_parameters.{key}"):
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
    value = entry.initial_value
    if isinstance(value, str) and _takes_numbers(parameter):
        value = parse_in_own_unit(with_decimal_point(value), unit)
    if (
        isinstance(value, float)
        and value.is_integer()
        and any(isinstance(v, Ints) for v in parameter.validators)
    ):
        value = int(value)
    parameter.validate(value)
    return [(parameter, value)]


def _takes_numbers(parameter: ParameterBase) -> bool:
    if any(isinstance(rule, Strings | Enum) for rule in parameter.validators):
        return False
    return bool(getattr(parameter, "unit", "")) or any(
        isinstance(v, Numbers | Ints) for v in parameter.validators
    )


@contextmanager
def blaming(where: str) -> Iterator[None]:
    """Report a refused value as bad input at this place."""
    try:
        yield
    except (ValueError, TypeError, KeyError) as error:
        raise InputError(f"{where}: {'; '.join(map(str, error.args))}") from None
