"""Splits text tables, as people and spreadsheets save them, into lines, cells and named columns.

`read_table` reads a table whose header has known names. The readers of Ramsey traces and of Pauli terms,
whose tables may have no header, are built from the other functions here.
"""

import csv
import io
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import islice
from pathlib import Path

from sehlab.base.errors import FormatError, InputError
from sehlab.base.textfile import read_text
from sehlab.base.units import checked, checked_count, is_unit

MAX_ROWS = 1_000_000
MAX_COLUMNS = 10_000
MAX_TITLE_LINES = 10_000
_SAMPLE_LINES, _SAMPLE_CHARACTERS = 20, 20_000
SPREADSHEET_ERROR = re.compile(r"#([A-Z/0]+[!?]|(?i:n/a|div/0!|value!|num!|ref!))")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}([., ])\d{3}")
_LONGEST_TITLE = 200
_UNIT = r"(?:[\s_/,]*[(\[{<](.*)[)\]}>]|[\s_/,]+(?:in[\s_]+)?([^\s_,;|]+))?"
# After a name, these make it another quantity: p0_err is not p0 in units of "err".
_QUALIFIERS = ("err", "error", "std", "stderr", "sigma", "sem", "fit", "idx", "index")
_WORD_WITH_UNIT = re.compile(r"\S+(?:\s+[(\[{<][^)\]}>]{0,40}[)\]}>](?!\S))?")

Line = tuple[int, list[str]]
"""A line's number and its cells."""
Roles = Mapping[str, Sequence[str]]
"""For each role that a column may play, such as "delay", the names that its title may have."""


@dataclass(frozen=True)
class Column:
    """A column of a header: its place, the known name that its title spells, and the unit after that."""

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
        if self.delimiter != ";" and may_part_thousands(text, ","):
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
        if may_part_thousands(text, "., "):
            raise InputError(f"{name}: {text!r} is ambiguous: write counts with no thousands separator")
        return checked_count(name, re.sub(r",0+$", "", text), high=high)


def read_table(path: Path, roles: Roles, *, optional: Roles | None = None) -> Iterator[Row]:
    """The rows under the first line that has a column for each role, under one of that role's names.

    A name is in lower case, with underscores between its words. `Row.has` tells of the `optional` roles.
    """
    text, every = read_text(path), {**roles, **(optional or {})}
    closest: dict[str, list[Column]] = {}
    for delimiter in ",;\t| ":
        lines = split_lines(path, text, delimiter)
        for number, header in islice(lines, MAX_TITLE_LINES):
            found = find_columns(header, every)
            if found.keys() >= roles.keys():
                columns = {role: _only(f"{path}, line {number}", role, header, found[role]) for role in found}
                return _rows(path, lines, header, columns, delimiter)
            closest = max(closest, found, key=lambda each: len(each.keys() & roles.keys()))
    missing = "; ".join(" or ".join(names) for role, names in roles.items() if role not in closest)
    raise FormatError(f"{path}: found no header with these columns: {missing}")


def find_delimiter(path: Path, text: str, choices: str, is_row: Callable[[list[str]], bool]) -> str | None:
    """For a table that may have no header: the delimiter that makes rows of most of the last lines.

    Of those that make rows of half of them, the first of the `choices` wins. None if none makes any row.
    """
    start = text.rfind("\n", 0, max(0, len(text.rstrip()) - _SAMPLE_CHARACTERS)) + 1
    tail = [line for line in text[start:].split("\n") if line.strip(" \t,;|") and line.lstrip()[:1] != "#"]
    sample, shares = "\n".join(tail[-_SAMPLE_LINES:]), {}
    for delimiter in (each for each in choices if each in sample):
        rows = [is_row(cells) for _, cells in split_lines(path, sample, delimiter)]
        if any(rows):
            shares[delimiter] = min(sum(rows) / len(rows), 0.5)
    return max(shares, key=lambda each: shares[each], default=None)


def is_comment(cells: Sequence[str]) -> bool:
    """Whether a line starts with #.

    A row that starts with a spreadsheet's error, such as #DIV/0!, does not count.
    """
    return cells[0].startswith("#") and not (len(cells) > 1 and SPREADSHEET_ERROR.fullmatch(cells[0]))


def filled_width(cells: Sequence[str]) -> int:
    """The count of cells, without the empty ones that spreadsheets put at the end of a line."""
    return max((at for at, cell in enumerate(cells, 1) if cell), default=0)


def column_of(rows: Sequence[Line], index: int) -> list[str]:
    """One cell of each row, which is empty where the row is too short."""
    return [cells[index] if index < len(cells) else "" for _, cells in rows]


def may_part_thousands(cell: str, marks: str) -> bool:
    """Whether a number such as 1,500 has one of these marks where a thousands separator would stand."""
    return (match := _THOUSANDS.fullmatch(cell)) is not None and match[1] in marks


def split_lines(path: Path, text: str, delimiter: str) -> Iterator[Line]:
    """The lines that are not blank. A delimiter of " " stands for any white space."""
    rows = _split_at_spaces(text) if delimiter == " " else _split_csv(path, text, delimiter)
    for count, (number, cells) in enumerate(line for line in rows if any(line[1])):
        if count > MAX_ROWS:
            raise InputError(f"{path}: more than the limit of {MAX_ROWS:,} rows")
        if len(cells) > MAX_COLUMNS:
            raise InputError(f"{path}, line {number}: more than the limit of {MAX_COLUMNS:,} columns")
        yield number, cells


def _split_csv(path: Path, text: str, delimiter: str) -> Iterator[Line]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            yield reader.line_num, [cell.strip() for cell in cells]
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}") from None


def _split_at_spaces(text: str) -> Iterator[Line]:
    for number, line in enumerate(io.StringIO(text), 1):
        is_comment = line.lstrip().startswith("#")
        words = line.lstrip().lstrip("#")
        # "Delay (µs)" is one title, but numpy's "(1+0j) (2+0j)" is two numbers.
        cells = words.split() if "j)" in words else _WORD_WITH_UNIT.findall(words)
        cells = [cell.strip('"') for cell in cells]
        yield number, ["#" + cells[0], *cells[1:]] if is_comment and cells else cells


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


def _only(where: str, role: str, header: Sequence[str], found: list[Column]) -> Column:
    if len(found) > 1:
        twins = ", ".join(header[column.index] for column in found)
        raise InputError(f"{where}: more than one column could be the {role}: {twins}")
    return found[0]


def _rows(
    path: Path, lines: Iterator[Line], header: list[str], columns: Mapping[str, Column], delimiter: str
) -> Iterator[Row]:
    for number, cells in lines:
        if cells == header or is_comment(cells):
            continue
        where = f"{path}, line {number}"
        if len(cells) == 1 and header[0].startswith("#"):
            cells = cells[0].split()  # numpy.savetxt parts cells by spaces, whatever parts its header
        if any(cells[len(header) :]):
            raise InputError(f"{where}: {len(cells)} cells under a header of {len(header)}")
        yield Row(where, columns, cells, delimiter)
