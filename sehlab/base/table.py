"""Finds a table's columns by their titles, which may carry units, and reads its cells by those names."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from sehlab.base.errors import FormatError, InputError
from sehlab.base.text_table import Table, find_table, may_group_digits
from sehlab.base.textfile import read_text
from sehlab.base.units import checked, checked_count, is_unit

_NUMBER_OR_DATE = re.compile(r"[-+\u2212\u2013]?[.,]?\d")
_LONGEST_TITLE = 200
_UNIT = r"(?:[\s_/,]*[(\[{<](.*)[)\]}>]|[\s_/,]+(?:in[\s_]+)?([^\s_,;|]+))?"
# After a name, these make it another quantity: p0_err is not p0 in units of "err".
_QUALIFIERS = ("err", "error", "std", "stderr", "sigma", "sem", "fit", "idx", "index")

Roles = Mapping[str, Sequence[str]]
"""For each role that a column may play, such as "delay", the names that its title may have."""


@dataclass(frozen=True)
class Column:
    """A column of a header: its place, the known name that its title spells, and the unit after that."""

    index: int
    name: str
    unit: str


@dataclass(slots=True)
class Row:
    """One line of a table. Its cells are found by the role of their column."""

    where: str
    columns: Mapping[str, Column]
    cells: Sequence[str]
    delimiter: str

    def has(self, role: str) -> bool:
        """Whether the table has this column, and this row a value in it."""
        column = self.columns.get(role)
        return column is not None and column.index < len(self.cells) and bool(self.cells[column.index])

    def text(self, role: str) -> str:
        """The cell as it is written. Raises InputError if it is empty."""
        if not self.has(role):
            raise InputError(f"{self.where}: no value for {self.columns[role].name}")
        return self.cells[self.columns[role].index]

    def number(self, role: str, unit: str, *, low: float, high: float) -> float:
        """The cell in `unit`, from the unit in the header or in the cell, with a decimal point or comma."""
        column, text = self.columns[role], self.text(role)
        name = f"{self.where}: {column.name}"
        if "," in text and self.delimiter != ";" and may_group_digits(text, ","):
            raise InputError(f"{name}: {text!r} is ambiguous: use a decimal point and no separators")
        if "." not in text:
            text = text.replace(",", ".", 1)
        # Headers come in any letter case, and no table holds megaseconds.
        written = column.unit.lower() if unit in ("s", "rad") else column.unit
        return checked(name, f"{text} {written}".strip(), unit, low=low, high=high)

    def count(self, role: str, *, high: int) -> int:
        """The cell as a whole number from 0 to `high`."""
        name, text = f"{self.where}: {self.columns[role].name}", self.text(role)
        if unit := self.columns[role].unit:
            raise InputError(f"{name}: a count has no unit, but the header gives {unit!r}")
        if may_group_digits(text, "., "):
            raise InputError(f"{name}: {text!r} is ambiguous: write counts with no thousands separator")
        return checked_count(name, re.sub(r",0+$", "", text), high=high)


def read_table(path: Path, roles: Roles, *, optional: Roles | None = None) -> Iterator[Row]:
    """The rows under a header that has a column for each role, under one of that role's names.

    A name is in lower case, with underscores between its words. `Row.has` tells of the `optional` roles.
    """
    every = {**roles, **(optional or {})}

    def missing(titles: Sequence[str]) -> set[str]:
        return roles.keys() - find_columns(titles, every)

    def table_in(text: str) -> Table:
        return find_table(path, text, _NUMBER_OR_DATE.match, lambda titles: not missing(titles))

    table = table_in(text := read_text(path))
    if missing(table.titles) and table.delimiter == "\t":  # tabs and spaces may both line the columns up
        table = table_in(text.replace("\t", " "))
    if missing(table.titles):
        top = [line.titles for line in table.above] + [cells for _, cells in table.rows[:100]]
        fewest = min(map(missing, [table.titles, *top]), key=len) or missing(table.titles)
        wanted = "; ".join(" or ".join(names) for role, names in roles.items() if role in fewest)
        raise FormatError(f"{path}: found no header with these columns: {wanted}")
    columns = {}
    for role, found in find_columns(table.titles, every).items():
        if len(found) > 1:
            twins = ", ".join(table.titles[column.index] for column in found)
            where = f"{path}, line {table.header_line}"
            raise InputError(f"{where}: more than one column could be the {role}: {twins}")
        columns[role] = found[0]
    table.require_no_stray_cells()
    return (Row(f"{path}, line {number}", columns, cells, table.delimiter) for number, cells in table.rows)


def find_columns(header: Sequence[str], roles: Roles) -> dict[str, list[Column]]:
    """For each role that the header has, the columns that suit it best: more than one is an ambiguity."""
    every = tuple(name for names in roles.values() for name in names)
    columns = [Column(index, *parts) for index, title in enumerate(header) if (parts := named(title, every))]
    found = {}
    for role, names in roles.items():
        ranks = {
            column: (bool(column.unit) and not is_unit(column.unit), names.index(column.name))
            for column in columns
            if column.name in names
        }
        if ranks:
            found[role] = [column for column, rank in ranks.items() if rank == min(ranks.values())]
    return found


def named(title: str, names: tuple[str, ...]) -> tuple[str, str] | None:
    """The longest of the names that a title spells, in any letter case, and the unit after it."""
    title = title.lstrip("#").strip()
    if len(title) <= _LONGEST_TITLE and title[:1].isalpha():
        for name, pattern in _patterns(names):
            if (match := pattern.fullmatch(title)) and (match[2] or "").lower() not in _QUALIFIERS:
                return name, (match[1] or match[2] or "").strip()
    return None


@cache
def _patterns(names: tuple[str, ...]) -> list[tuple[str, re.Pattern[str]]]:
    return [
        (name, re.compile(r"[\s_.-]*".join(map(re.escape, name.split("_"))) + _UNIT, re.IGNORECASE))
        for name in sorted(names, key=len, reverse=True)
    ]
