"""Applies the `parameters` and `add_parameters` of a station file to an instrument."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from qcodes.instrument import Instrument
from qcodes.parameters import DelegateParameter, ParameterBase
from qcodes.validators import Enum, Ints, Numbers, Strings

from sehlab.errors import InputError
from sehlab.instrument import CheckedInstrument, find_parameter, find_part
from sehlab.station.blueprint import Blueprint
from sehlab.station.schema import AddedParameterEntry, ParameterEntry
from sehlab.units import parse_in_own_unit

_ATTRIBUTES = {"label", "unit", "scale", "offset", "step", "inter_delay", "post_delay"}
Assignment = tuple[ParameterBase, Any]


def configure(instrument: Instrument, blueprint: Blueprint) -> list[Assignment]:
    """Set labels, limits and the like, and return the checked initial values without sending them."""
    assignments: list[Assignment] = []
    for key, entry in blueprint.parameters.items():
        with blaming(f"{blueprint.where}.parameters.{key}"):
            parameter = find_parameter(instrument, key)
            assignments += _apply(parameter, entry)
            if entry.alias:
                setattr(parameter.instrument, entry.alias, parameter)
            if isinstance(instrument, CheckedInstrument) and entry.limits and parameter.get() is not None:
                parameter.validate(parameter.get())  # our own devices got their values at construction
    for key, added in blueprint.added_parameters.items():
        with blaming(f"{blueprint.where}.add_parameters.{key}"):
            path, _, name = key.rpartition(".")
            owner = find_part(instrument, path) if path else instrument
            if added.source:
                owner.add_parameter(name, DelegateParameter, source=find_parameter(instrument, added.source))
            else:
                owner.add_parameter(name, get_cmd=None, set_cmd=None)
            assignments += _apply(owner.parameters[name], added)
    return assignments


def _apply(parameter: ParameterBase, entry: ParameterEntry | AddedParameterEntry) -> list[Assignment]:
    for attribute, value in entry.model_dump(include=_ATTRIBUTES, exclude_none=True).items():
        setattr(parameter, attribute, value)
    unit = getattr(parameter, "unit", "")
    if entry.limits:
        # QCoDeS would replace the driver's own validator, and so could widen its range.
        low, high = (parse_in_own_unit(limit, unit) for limit in entry.limits)
        if not low < high:
            raise InputError(f"limits must be [low, high], got {list(entry.limits)}")
        parameter.add_validator(Numbers(low, high))
    if "initial_value" not in entry.model_fields_set:
        return []
    if not parameter.settable:
        raise InputError("this parameter cannot be set")
    value = entry.initial_value
    if isinstance(value, str) and _takes_numbers(parameter):
        value = parse_in_own_unit(value, unit)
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
