"""Reads tables as people and spreadsheets save them."""

import csv
import io
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from sehlab.errors import InputError
from sehlab.textfile import read_text
from sehlab.units import checked, checked_count

_DELIMITERS = ",;\t|"
_THOUSANDS = r"[+-]?[1-9]\d{{0,2}}{}\d{{3}}"
_HEADER = re.compile(r"#?\s*([A-Za-z]+\d*)(?:[\s_/]*[(\[{](.*)[)\]}]|[\s_/]+(\S+))?")


@dataclass(frozen=True)
class Column:
    index: int
    name: str
    unit: str


@dataclass(frozen=True)
class Row:
    """One line of a table. Its cells are found by the role of their column."""

    where: str
    columns: Mapping[str, Column]
    cells: Sequence[str]
    delimiter: str

    def text(self, role: str) -> str:
        column = self.columns[role]
        if column.index >= len(self.cells) or not self.cells[column.index]:
            raise InputError(f"{self.where}: no value for {column.name}")
        return self.cells[column.index]

    def number(self, role: str, unit: str, *, low: float, high: float) -> float:
        """The cell in `unit`, from the unit in the header or in the cell, with a decimal point or comma."""
        column, text = self.columns[role], self.text(role)
        name = f"{self.where}: {column.name}"
        if self.delimiter != ";" and re.fullmatch(_THOUSANDS.format(","), text):
            raise InputError(f"{name}: {text!r} is ambiguous: use a decimal point and no separators")
        if "." not in text:
            text = text.replace(",", ".", 1)
        # Headers come in any letter case, and no table holds megaseconds.
        written = column.unit.lower() if unit in ("s", "rad") else column.unit
        return checked(name, f"{text} {written}".strip(), unit, low=low, high=high)

    def count(self, role: str, *, high: int) -> int:
        name, text = f"{self.where}: {self.columns[role].name}", self.text(role)
        if unit := self.columns[role].unit:
            raise InputError(f"{name}: a count has no unit, but the header gives {unit!r}")
        if re.fullmatch(_THOUSANDS.format("[., ]"), text):
            raise InputError(f"{name}: {text!r} is ambiguous: write counts with no thousands separator")
        return checked_count(name, re.sub(r",0+$", "", text), high=high)


def read_table(path: Path, roles: Mapping[str, Sequence[str]]) -> Iterator[Row]:
    """The rows under the first line that has a column for each role, under one of that role's names."""
    text = read_text(path)
    closest: dict[str, Column] = {}
    for delimiter in _DELIMITERS:
        lines = _lines(path, text, delimiter)
        for where, header in lines:
            columns = _columns(where, header, roles)
            if len(columns) == len(roles):
                return _rows(lines, header, columns, delimiter)
            closest = max(closest, columns, key=len)
    missing = "; ".join(" or ".join(names) for role, names in roles.items() if role not in closest)
    raise InputError(f"{path}: found no header with these columns: {missing}")


def _lines(path: Path, text: str, delimiter: str) -> Iterator[tuple[str, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            stripped = [cell.strip() for cell in cells]
            if any(stripped):
                yield f"{path}, line {reader.line_num}", stripped
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}") from None


def _columns(where: str, header: Sequence[str], roles: Mapping[str, Sequence[str]]) -> dict[str, Column]:
    found: dict[str, list[Column]] = {}
    for index, title in enumerate(header):
        if match := _HEADER.fullmatch(title):
            name, unit = match[1].lower(), match[2] or match[3] or ""
            for role in (role for role, names in roles.items() if name in names):
                found.setdefault(role, []).append(Column(index, name, unit))
    columns = {}
    for role, candidates in found.items():
        best = min(candidates, key=lambda column: roles[role].index(column.name))
        twins = [header[column.index] for column in candidates if column.name == best.name]
        if len(twins) > 1 and len(found) == len(roles):
            raise InputError(f"{where}: more than one column could be the {role}: {', '.join(twins)}")
        columns[role] = best
    return columns


def _rows(
    lines: Iterator[tuple[str, list[str]]], header: list[str], columns: Mapping[str, Column], delimiter: str
) -> Iterator[Row]:
    for where, cells in lines:
        if any(cells[len(header) :]):
            raise InputError(f"{where}: {len(cells)} cells under a header of {len(header)}")
        if cells != header and not cells[0].startswith("#"):
            yield Row(where, columns, cells, delimiter)
