"""One column of a data file, whatever the file's format, and the parsing of its cells into numbers."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sehlab.base import InputError, input_errors, is_unit, parse_quantity, size_of
from sehlab.base.arrays import Floats
from sehlab.base.text_table import SPREADSHEET_ERROR, may_group_digits

_LARGEST = 1e100  # a larger value is refused, so that squares and their sums cannot overflow
_MISSING = re.compile(r"|-?nan|na|n/a|<na>|null|none", re.IGNORECASE)  # or an empty cell
_NUMBER = r"(?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d+)?"  # with a decimal point or a decimal comma
_PLAIN = re.compile(rf"[+-]?(?:{_NUMBER}|inf)", re.IGNORECASE | re.ASCII)
_COMPLEX = re.compile(rf"\(?(?:[+-]?{_NUMBER}\+?(?=[+-]))?[+-]?{_NUMBER}j\)?", re.IGNORECASE | re.ASCII)
_WITH_UNIT = re.compile(rf"[+-]?{_NUMBER}\s*([^\W\d_]{{1,7}}|[%°])", re.IGNORECASE)
_LONGEST_CELL = 80  # in characters; the patterns are not tried on longer text


def is_number(cell: str) -> bool:
    """Whether a cell holds a real or complex number, or a quantity such as "2.5 us"."""
    if len(cell := cell.replace("\N{MINUS SIGN}", "-")) > _LONGEST_CELL:
        return False
    if _PLAIN.fullmatch(cell) or _COMPLEX.fullmatch(cell):
        return True
    return bool((match := _WITH_UNIT.fullmatch(cell)) and is_unit(match[1]))


@dataclass(frozen=True, eq=False)
class Series:
    """A column of text cells or of numbers, with what the file says about it."""

    title: str
    """The column's name, as the user gives it and as messages show it."""
    values: NDArray[Any] | Sequence[str]
    source: str
    """The file or run that it comes from, for messages."""
    unit: str = ""
    spellings: tuple[str, ...] = ()
    """Its other names, such as a QCoDeS label. They may show what it holds: delays, phases, counts..."""
    swept: bool = False
    """Whether the file marks it as a setpoint, and not as a measured value."""
    lines: Sequence[int] | None = None
    """The line number of each cell, if the file is text."""
    decimal_comma: bool = False
    """Whether the file writes 1.5 as 1,5."""

    def where(self, index: int) -> str:
        """The file, line and column of a cell, for a message."""
        place = f"point {index + 1}" if self.lines is None else f"line {self.lines[index]}"
        return f"{self.source}, {place}: {self.title}"

    @property
    def is_numeric(self) -> bool:
        if isinstance(self.values, np.ndarray):
            return self.values.dtype.kind in "biufc"
        return any(map(is_number, self.values[:100]))

    @property
    def has_units_in_cells(self) -> bool:
        cells = () if isinstance(self.values, np.ndarray) else self.values[:100]
        return any(_WITH_UNIT.fullmatch(cell[:_LONGEST_CELL]) for cell in cells)

    def words(self) -> list[str]:
        """The cells as text, in lower case."""
        return [str(value).strip().lower() for value in self.values]

    def numbers(self, unit: str = "") -> NDArray[Any]:
        """Real or complex, in `unit` if one is given, with NaN for what is missing."""
        with input_errors(f"{self.source}: the unit of {self.title}"):
            size = size_of(self.unit, unit) if unit else 1.0
        if isinstance(self.values, np.ndarray) and self.is_numeric:
            with np.errstate(invalid="ignore"):  # a signalling NaN is missing like any other
                values = self.values.astype(complex if self.values.dtype.kind == "c" else float)
        else:
            values = np.array([self._parse(at, str(cell), unit, size) for at, cell in enumerate(self.values)])
        # Here and below, a test is written as a negation so that NaN, a missing value, passes it.
        self.require(~(np.maximum(abs(values.real), abs(values.imag)) > _LARGEST), "is too large")
        return np.asarray(values * size if values.imag.any() else values.real * size)

    def reals(self, unit: str = "") -> Floats:
        """Like `numbers`, but a complex value is refused."""
        values = self.numbers(unit)
        self.require(~(abs(values.imag) > 0), "must be a real number")
        return np.asarray(values.real, dtype=float)

    def counts(self) -> Floats:
        """Whole numbers from 0, with NaN for what is missing."""
        if self.unit.lower() not in ("", "#", "1", "counts", "shots"):
            raise InputError(f"{self.source}: a count has no unit, but {self.title} is in {self.unit!r}")
        if not isinstance(self.values, np.ndarray):
            plain = np.array([not may_group_digits(cell, "., ") for cell in self.values])
            self.require(plain, "is ambiguous: write counts with no thousands separator")
        values = self.reals()
        self.require(~(values < 0) & ~(abs(values - values.round()) > 1e-6), "must be a whole number from 0")
        return values.round()

    def require(self, holds: NDArray[np.bool_], complaint: str) -> None:
        """Raise an InputError that names the first cell for which `holds` is False."""
        if not holds.all():
            index = int(np.argmin(holds))
            raise InputError(f"{self.where(index)} {complaint}, got {str(self.values[index])!r}")

    def _parse(self, index: int, cell: str, unit: str, size: float) -> complex:
        """One cell as a number in the column's own unit, which is `size` times the `unit` wanted."""
        text = cell.replace("\N{MINUS SIGN}", "-")
        if _MISSING.fullmatch(text) or SPREADSHEET_ERROR.fullmatch(text):
            return np.nan
        if self.decimal_comma or "," in text:
            if may_group_digits(text, "." if self.decimal_comma else ","):
                raise InputError(
                    f"{self.where(index)}: {cell!r} is ambiguous: use one decimal mark and no separators"
                )
            # A complex number has a decimal mark in each of its two parts.
            text = text if "." in text else text.replace(",", ".", 1 + ("j" in text))
        if len(text) <= _LONGEST_CELL and "," not in text:
            if _PLAIN.fullmatch(text):
                return float(text)
            if _COMPLEX.fullmatch(text):
                return complex(text.strip("()").replace("+-", "-").replace("++", "+"))
        with input_errors(self.where(index)):
            # The cell may carry a unit of its own. If no unit is wanted, only volts are expected.
            return parse_quantity(text[: 2 * _LONGEST_CELL], unit or ("V" if "V" in text else "")) / size
