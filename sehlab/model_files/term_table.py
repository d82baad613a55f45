"""Reads Pauli terms, with or without their coefficients, from plain text or from a spreadsheet's CSV."""

import re
from collections.abc import Iterator, Sequence
from itertools import zip_longest
from pathlib import Path

from sehlab.base import InputError, quoted, with_decimal_point
from sehlab.base.table import named
from sehlab.base.text_table import (
    MAX_TITLE_LINES,
    Line,
    Table,
    column_of,
    filled_width,
    find_table,
    is_comment,
)
from sehlab.model.hamiltonian import checked_coefficient
from sehlab.model.pauli import MOST_QUBITS, MOST_TERMS, Pauli, parse_within, too_many_terms

TERM = r"(?:[IXYZixyz][0-9]++[ \t\xa0]*+)++"
_IS_TERM = re.compile(rf"{TERM}|[Ii]").fullmatch
_MISTYPED_TERM = re.compile(r"\b[XYZxyz][0-9]|^(?:[IXYZ]+|[IXYZixyz].?|[A-Za-z]_?[0-9]+)$")
_TERM_THEN_NUMBER = re.compile(rf"({TERM}|[Ii][ \t]*+)[:=]?\s*+(?<=[\s:=])([-+\u2212\u2013]?\.?[0-9].*)")
_TERM_NAMES = ("term", "terms", "pauli", "pauli_term", "pauli_string", "operator")
_VALUE_NAMES = ("coefficient", "coefficients", "coeff", "coeffs", "coef", "value", "strength", "weight", "c")
_NOISE = re.compile(r"(?i)noise|diffusion|drift|spread|volatility|growth")
_NOT_HERTZ = re.compile(r"(?i)[kmg]hz|(?<![a-z])(?:rad|(?:kilo|mega|giga)hertz)(?![a-z])")
_GROUPED = re.compile(r"[-+\u2212\u2013]?[1-9][0-9]{0,2}[.,][0-9]{3}(?![0-9eE])")
_COMMA_HINT = ". A decimal comma needs quotes, or semicolons between cells."


class TermTable:
    """A table with a Pauli term in each row. What could be read in two ways is refused, and never guessed.

    Attributes:
        terms: The terms, as they are spelt.
        column: The index of the column that holds them.
        header: The titles of the columns, or an empty list.
    """

    def __init__(self, path: Path, text: str) -> None:
        table = find_table(path, text, _IS_TERM, _term_columns, at_spaces=_term_and_number)
        self.path, self.delimiter, self.header, self.above = path, table.delimiter, table.header, table.above
        self.rows = [row for row in table.rows if not self.above or row[0] > self.above[-1].number]
        if not self.rows or len(self.above) >= MAX_TITLE_LINES:
            raise InputError(f"{path}: found no Pauli term. Give each a line, and spell it like 'X0 Z3'.")
        first = self.rows[0][1]
        _require_no_term_passed_over(table, len(first))
        if len(self.rows) > MOST_TERMS:
            raise too_many_terms(str(path))
        columns = _term_columns(self.header)[:1] or [i for i, cell in enumerate(first) if _IS_TERM(cell)]
        if len(columns) > 1:
            self.rows, self.header, columns = _transposed(path, self.rows), [], [0]
        self.column, self.terms = columns[0], column_of(self.rows, columns[0])
        self._check_rows()

    def coefficients(self) -> dict[str, float]:
        """The coefficient of each term, in Hz."""
        if noisy := next(filter(_NOISE.search, self.header), None):
            raise InputError(f"{self.path}: a table cannot hold noise ({quoted(noisy)}). Use a YAML model.")
        for column in _named_columns(self.header, ("status",)):
            if other := set(column_of(self.rows, column)) - {"converged"}:
                raise InputError(f"{self.path}: these coefficients are of a run that ended as {min(other)!r}")
        column = self._value_column()
        unit_line = next((line.number for line in self.above if any(map(_NOT_HERTZ.search, line.cells))), 0)
        values = {}
        cells = zip(self.terms, self.rows, self._numbers(column), self._units(column), strict=True)
        for term, (number, _), text, unit in cells:
            where, own_unit = f"{self.path}, line {number}: {term}", not text.rstrip(".")[-1:].isdigit()
            if unit and text.lower().endswith("hz") and not re.search(rf"[^A-Za-z]{re.escape(unit)}$", text):
                raise InputError(f"{where}: {quoted(text)} is ambiguous in a column of {unit}")
            if unit_line and not own_unit and not unit:
                raise InputError(
                    f"{self.path}, line {unit_line} names a unit, so coefficients with none are ambiguous. "
                    "Put it in their column's title, like 'coefficient (kHz)', or after each number."
                )
            values[term] = checked_coefficient(where, text if own_unit else f"{text} {unit}".strip())
        return values

    def _check_rows(self) -> None:
        width, seen = len(self.header) or filled_width(self.rows[0][1]), dict[Pauli, int]()
        for (number, cells), text in zip(self.rows, self.terms, strict=True):
            where, filled = f"{self.path}, line {number}", filled_width(cells)
            term = parse_within(text, MOST_QUBITS, where)
            if filled > width or (filled < width and not self.header):
                hint = _COMMA_HINT if self.delimiter == "," else ""
                raise InputError(f"{where}: the count of cells is {filled} here, and {width} above{hint}")
            if term in seen:
                raise InputError(f"{where}: {text!r} is the same term as one on line {seen[term]}")
            seen[term] = number

    def _value_column(self) -> int:
        """The column whose title names the coefficients, or else the only untitled one with data."""
        columns = _named_columns(self.header, _VALUE_NAMES) or [
            column
            for column in range(len(self.rows[0][1]))
            # pandas titles a column 0 if it has no name.
            if column != self.column and re.fullmatch("[0-9]*", self._title(column)) and self._is_data(column)
        ]
        if len(columns) != 1:
            problem = "more than one column could be the" if columns else "found no column of"
            advice = "Title one of them like 'coefficient (kHz)'"
            if columns and self.delimiter == ",":
                advice += ", and put a decimal comma in quotes."
            raise InputError(f"{self.path}: {problem} coefficients. {advice}")
        return columns[0]

    def _title(self, column: int) -> str:
        return self.header[column] if column < len(self.header) else ""

    def _is_data(self, column: int) -> bool:
        """Not empty, and not the numbers of the rows."""
        cells = column_of(self.rows, column)
        return any(cells) and not (column < self.column and all(map(str.isdigit, cells)))

    def _numbers(self, column: int) -> list[str]:
        """The column's cells with decimal points.

        Its other cells tell whether 1,500 or 1.500 has decimals.
        """
        cells = column_of(self.rows, column)
        marks = {mark for cell in cells if not _GROUPED.match(cell) for mark in ".," if mark in cell}
        marks = marks or {"," if self.delimiter == ";" else "."}
        for (number, _), cell in zip(self.rows, cells, strict=True):
            if _GROUPED.match(cell) and marks != {"," if "," in cell else "."}:
                raise InputError(
                    f"{self.path}, line {number}: {quoted(cell)} is ambiguous, as its mark may part "
                    "thousands. Write it without, or with more or fewer than three decimals."
                )
        return [c.replace(",", ".", 1) if _GROUPED.match(c) else with_decimal_point(c) for c in cells]

    def _units(self, column: int) -> list[str]:
        """Each row's unit, from the column's title, a row under the header, or a column of units."""
        stated = [(named(self._title(column), _VALUE_NAMES) or ("", ""))[1]]
        if self.above and self.header and (last := self.above[-1].titles) != self.header:
            under = last[column] if column < len(last) else ""
            stated += [under.strip("()[]{}")] if re.fullmatch(r"\S*(?i:hz)\S?", under) else []
        by_row = [column_of(self.rows, each) for each in _named_columns(self.header, ("unit", "units"))]
        units = []
        for index, (number, _) in enumerate(self.rows):
            found = sorted({*stated, *(cells[index] for cells in by_row)} - {""})
            if len(found) > 1:
                raise InputError(f"{self.path}, line {number}: the unit is both {' and '.join(found)}")
            units.append(found.pop() if found else "")
        return units


def _term_and_number(text: str) -> Iterator[Line]:
    """Without a delimiter, a line is a term and perhaps a number after it."""
    for number, line in enumerate(text.split("\n"), 1):
        cell = line.strip() if line.lstrip().startswith("#") else line.partition("#")[0].strip().strip('"')
        if cell.strip(",;| \t"):
            match = _TERM_THEN_NUMBER.fullmatch(cell)
            yield number, [match[1].strip(), match[2]] if match else [cell]


def _named_columns(header: Sequence[str], names: tuple[str, ...]) -> list[int]:
    return [index for index, title in enumerate(header) if named(title, names)]


def _term_columns(header: Sequence[str]) -> list[int]:
    """The columns whose title is just a word for terms. "Term list" is a heading, and not one of them."""
    return [i for i, title in enumerate(header) if (parts := named(title, _TERM_NAMES)) and not parts[1]]


def _require_no_term_passed_over(table: Table, width: int) -> None:
    """No line above the first term may be a row with a typo in it, unless it is above a column of terms."""
    columns = _term_columns(table.header)
    for number, cells, titles in reversed(table.above):
        where = f"{table.path}, line {number}"
        if is_comment(cells) or (columns and number <= table.header_line):
            continue
        if typo := next(filter(_MISTYPED_TERM.search, cells), None):
            advice = "If this line is a title, start it with #."
            raise InputError(f"{where}: {quoted(typo)} is no Pauli term such as 'X0 Z3'. {advice}")
        has_number = len(titles) == width > 1 and re.match(r"[-+.]?[0-9]", titles[-1])
        # pandas titles its columns 0, 1...
        if has_number and not all(re.fullmatch("[0-9]?", title) for title in titles):
            raise InputError(f"{where}: this row has a number, but no Pauli term")
        if columns and any(cells[columns[0] : columns[0] + 1]):
            parse_within(cells[columns[0]], MOST_QUBITS, where)


def _transposed(path: Path, rows: list[Line]) -> list[Line]:
    """Terms along a line, with at most one line of coefficients under them."""
    if len(rows) > 2 or (len(rows) == 2 and any(map(_IS_TERM, rows[1][1]))):
        raise InputError(
            f"{path}, line {rows[0][0]}: these cells could be several terms, or the factors of one. "
            "Give each term a line and one cell."
        )
    columns = list(zip_longest(*(cells[: filled_width(cells)] for _, cells in rows), fillvalue=""))
    return [(rows[0][0], list(cells)) for cells in (columns if columns[0][0] else columns[1:])]
