"""Parses and writes numbers with units, such as "2.5 us", and checks their ranges."""

import math
import re
import reprlib
from collections.abc import Iterable
from contextlib import suppress
from decimal import Decimal
from numbers import Integral, Real
from typing import TypeVar

from sehlab.base.errors import InputError

V = TypeVar("V")

# Parsed here because quantiphy reads "1,5 MHz" as 15 MHz and takes any word for a unit.
_QUANTITY = re.compile(r"([+-]?(?:(?:\d++\.?+\d*+|\.\d++)(?:[eE][+-]?\d{1,3})?|inf))\s*+(.*)")
# With three digits after it, and up to three before, a comma may part thousands instead.
_DECIMAL_COMMA = re.compile(r"[-+\u2212\u2013]?(?![1-9]\d{0,2},\d{3}(?![\deE]))\d++,\d++[^,.]*+(?:\.5)?")
_DASHES = str.maketrans("\N{MINUS SIGN}\N{EN DASH}", "--")
_LONGEST_NUMBER = 1000
_PREFIXES = {"": 0, "p": -12, "n": -9, "u": -6, "µ": -6, "μ": -6, "m": -3, "k": 3, "K": 3, "M": 6, "G": 9}
_SPELLINGS = {
    "Hz": r"(?i:hz)",
    "Hz/s": r"(?i:hz)/s",
    "Hz/√s": r"(?i:hz)/(?:√s|sqrt\(s\)|s\^0\.5)",
    "s": r"s|sec|seconds?",
    "1/s": r"1?/s|s\^-1",
    "1/√s": r"1?/(?:√s|sqrt\(s\)|s\^0\.5)",
    "rad": r"(?i:rad|radians?)",
}
_DEGREE = Decimal(math.pi) / 180
_OTHER_UNITS = {
    "rad": {"deg": _DEGREE, "degree": _DEGREE, "degrees": _DEGREE, "°": _DEGREE},
    "s": {"min": Decimal(60), "h": Decimal(3600)},
    "": {"%": Decimal("0.01")},
}


def quoted(value: object) -> str:
    """A user's value for a message, cut short if it is long."""
    brief = reprlib.Repr()
    brief.maxstring = brief.maxother = 200
    brief.maxlevel = 3
    try:
        return brief.repr(value)
    except ValueError:  # an integer of thousands of digits
        return "a huge number"


def with_decimal_point(value: V) -> V | str:
    """For a value in a file that must be one number: "2,5 us" is "2.5 us". "2,500 us" is left alone."""
    return value.replace(",", ".") if isinstance(value, str) and _DECIMAL_COMMA.fullmatch(value) else value


def unit_size(written: str, unit: str) -> Decimal:
    """How many of `unit` make one `written`: 1000 for "kHz" and "Hz". No unit at all counts as `unit`."""
    written = "".join(written.split())
    if not written:
        return Decimal(1)
    if written.lower() in _OTHER_UNITS.get(unit, {}):
        return _OTHER_UNITS[unit][written.lower()]
    if written.startswith("mhz"):
        raise InputError(f"{written!r} is ambiguous: write MHz for megahertz or mHz for millihertz")
    if written.startswith("ghz"):
        written = "G" + written[1:]
    match = re.fullmatch(f"(.??)(?:{_SPELLINGS.get(unit, re.escape(unit))})", written)
    if match is None or match[1] not in _PREFIXES:
        raise InputError(f"{written!r} is not {f'a multiple of {unit}' if unit else 'part of a number'}")
    return Decimal(10) ** _PREFIXES[match[1]]


def is_unit(written: str, of: Iterable[str] = ("s", "Hz", "rad", "V", "")) -> bool:
    """Whether this is a multiple of one of the units."""
    for unit in of:
        with suppress(InputError):
            return bool(written.strip()) and bool(size_of(written, unit))
    return False


def size_of(written: str, unit: str) -> float:
    """How many of `unit` make the unit of a header, which comes in any letter case."""
    return float(unit_size(written.lower() if unit in ("s", "rad") else written, unit))


def _as_text(value: object) -> str:
    is_text = isinstance(value, str) and len(value) <= _LONGEST_NUMBER
    return str(value).strip().translate(_DASHES) if is_text else ""


def parse_quantity(value: object, unit: str = "") -> float:
    """Read 2.5e-6, "2.5us" or "2.5 µs" as a number of `unit`."""
    if isinstance(value, Real) and not isinstance(value, bool) and value == value:
        try:
            return float(value)
        except OverflowError:
            raise InputError("the number is too large") from None
    match = _QUANTITY.fullmatch(_as_text(value))
    if match is None:
        raise InputError(f"expected a number{f' in {unit}' if unit else ''}, got {quoted(value)}")
    if match[2].startswith(","):
        raise InputError(f"the comma in {quoted(value)} is ambiguous: use a decimal point and no separators")
    return float(Decimal(match[1]) * unit_size(match[2], unit))


def parse_in_own_unit(value: object, own_unit: str) -> float:
    """Read a value for a parameter whose unit may have a prefix: "2.5 us" is 2500 for one in ns."""
    if (match := _QUANTITY.fullmatch(_as_text(value))) and match[2]:
        for unit in (*_SPELLINGS, own_unit[1:]):
            with suppress(InputError):
                if unit and own_unit:
                    return float(Decimal(match[1]) * unit_size(match[2], unit) / unit_size(own_unit, unit))
    return parse_quantity(value, own_unit)


def checked(name: str, value: object, unit: str = "", *, low: float, high: float) -> float:
    """Parse a quantity and require it to lie from `low` to `high`."""
    if type(value) is float and low <= value <= high:  # every request and outcome passes through here
        return value
    try:
        number = parse_quantity(value, unit)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    if not low <= number <= high:
        highest = f"{high:.12g} {unit}".strip()
        raise InputError(f"{name} must be from {low:.12g} to {highest}, got {quoted(value)}")
    return number


def checked_count(name: str, value: object, *, low: int = 0, high: int = 10**18) -> int:
    """Require a whole number from `low` to `high`; 1e6 is one."""
    if type(value) is int and low <= value <= high:
        return value
    if isinstance(value, str) and re.fullmatch(r"[0-9]{1,20}", value):
        value = int(value)
    if isinstance(value, Integral) and not isinstance(value, bool) and low <= int(value) <= high:
        return int(value)
    number = checked(name, value, low=low, high=high)
    if not number.is_integer():
        raise InputError(f"{name} must be a whole number, got {quoted(value)}")
    return int(number)


def evenly_spaced(first: float, last: float, count: int) -> list[float]:
    """Like numpy.linspace, for code that must start without NumPy."""
    return [(first * (count - 1 - index) + last * index) / (count - 1) for index in range(count)]


def render(value: float, unit: str, digits: int = 3) -> str:
    """Write a quantity with an SI prefix and at most `digits` significant digits."""
    from quantiphy import Quantity

    return str(Quantity(value, unit).render(prec=digits - 1))
