"""Reads from a QCoDeS parameter its unit, and the values that its validators allow."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from functools import reduce
from numbers import Real
from typing import Any

from qcodes import validators
from qcodes.parameters import DelegateParameter, ParameterBase

from sehlab.base import InputError, unit_size


@dataclass(frozen=True)
class Allowed:
    """The multiples of `step` from `low` to `high`, and of those only the `listed`, if there is a list.

    A step of 0 is no grid. All are in the parameter's own unit.
    """

    low: float = -math.inf
    high: float = math.inf
    step: float = 0.0
    listed: frozenset[float] | None = None

    def __and__(self, other: "Allowed") -> "Allowed":
        lists = [each.listed for each in (self, other) if each.listed is not None]
        listed = frozenset.intersection(*lists) if lists else None
        step = common_multiple(self.step, other.step)
        return Allowed(max(self.low, other.low), min(self.high, other.high), step, listed)

    @property
    def size(self) -> float:
        """About how many values from 0 up there are, by which to choose between alternatives."""
        if self.listed is not None:
            return len(self.listed)
        return (min(self.high, 1e18) - max(self.low, 0)) / (self.step or 1e-18) + 1


def allowed_by(parameter: ParameterBase) -> Allowed:
    """What the validators say. One of an unknown kind says nothing here, and `accepted` still asks it."""
    rules, inherited = parameter.validators, Allowed()
    if isinstance(parameter, DelegateParameter) and (source := parameter.source) is not None:
        # QCoDeS lists the source's validators as the delegate's, though they apply after its scale.
        rules = tuple(rule for rule in rules if rule not in source.validators)
        inherited = _before_scaling(allowed_by(source), parameter.scale or 1, parameter.offset or 0)
    mapped = Allowed() if parameter.val_mapping is None else _list_of(parameter.val_mapping)
    return reduce(Allowed.__and__, map(_allowed, rules), inherited & mapped)


def _allowed(rule: validators.Validator[Any]) -> Allowed:
    if isinstance(rule, validators.MultiType):
        parts = [_allowed(each) for each in rule.validators]
        if rule.combiner == "AND":
            return reduce(Allowed.__and__, parts)
        if all(part.listed is not None for part in parts):
            return _list_of(value for part in parts for value in part.listed or ())
        return max(parts, key=lambda part: part.size)  # to keep to one alternative is always safe
    if isinstance(rule, validators.Numbers | validators.Ints):
        step = getattr(rule, "divisor", isinstance(rule, validators.Ints))
        return Allowed(float(rule.min_value), float(rule.max_value), float(step))
    if isinstance(rule, validators.PermissiveMultiples):
        return Allowed(step=abs(float(rule.divisor)))
    if isinstance(rule, validators.Enum | validators.LiteralValidator):
        return _list_of(rule.valid_values)
    if isinstance(rule, validators.Strings | validators.OnOff | validators.Bool | validators.Lists):
        return _list_of(())
    return Allowed()


def _list_of(values: Iterable[object]) -> Allowed:
    numbers = (value for value in values if isinstance(value, Real) and not isinstance(value, bool))
    return Allowed(listed=frozenset(map(float, numbers)))


def _before_scaling(raw: Allowed, scale: Any, offset: Any) -> Allowed:
    low, high = sorted((limit - offset) / scale for limit in (raw.low, raw.high))
    listed = raw.listed and frozenset((value - offset) / scale for value in raw.listed)
    return Allowed(low, high, 0.0 if raw.step and offset % raw.step else raw.step / abs(scale), listed)


def common_multiple(first: float, second: float) -> float:
    """The finest grid that lies on both of these, where 0 is no grid."""
    if not (first and second):
        return first or second
    ratio = Fraction(max(first, second) / min(first, second)).limit_denominator(10**6)
    return max(first, second) * ratio.denominator


def accepted(parameter: ParameterBase, *equivalents: float) -> float:
    """The first of these values that the parameter takes, once rid of the float error of converting it."""
    reason = ""
    for value in equivalents:
        tidy = value if isinstance(value, int) else float(f"{value:.13g}")
        for form in (tidy, value, *([int(tidy)] if tidy == int(tidy) else [])):
            try:
                parameter.validate(form)
            except (TypeError, ValueError) as error:
                reason = str(error)
            else:
                return form
    raise InputError(f"{parameter.full_name} refuses {equivalents[0]:.13g}: {reason}")


def size_in(parameter: ParameterBase, unit: str) -> float:
    """How many of `unit` make one of the parameter's own unit."""
    written = getattr(parameter, "unit", "")
    if not written:
        raise InputError(
            f"{parameter.full_name} has no unit. Set its `unit`, to {unit} or whichever it takes."
        )
    return float(unit_size(written, unit))
