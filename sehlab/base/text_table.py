"""Finds the delimiter, the header and the rows of a text table, as people and spreadsheets save it.

Every table goes through `find_table`: Ramsey traces, recorded counts, frequency records and Pauli terms. They
differ in what counts as a value, and in which titles mark a header.
"""

import csv
import io
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, zip_longest
from pathlib import Path
from typing import NamedTuple

from sehlab.base.errors import InputError
from sehlab.base.units import is_unit

MAX_ROWS = 1_000_000
MAX_COLUMNS = 10_000
MAX_TITLE_LINES = 10_000
SPREADSHEET_ERROR = re.compile(r"#([A-Z/0]+[!?]|(?i:n/a|div/0!|value!|num!|ref!))")
# Commas and spaces come last, since they also stand inside the cells of the others.
_DELIMITERS = ";\t|, "
_SAMPLE_LINES, _SAMPLE_CHARACTERS = 20, 20_000
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}([., ])\d{3}")
_WORD_WITH_UNIT = re.compile(r"\S+(?:\s+[(\[{<][^)\]}>]{0,40}[)\]}>](?!\S))?")
_BETWEEN_TITLES = re.compile(r"\s*[,;\t]\s*|\s+(?![\s(\[{<]|in\s)(?<!\sin\s)")
_DECIMAL = re.compile(r"[-+]?\d*[.,]\d+(e[-+]?\d+)?")

Line = tuple[int, list[str]]
"""A line's number and its cells."""
Splitter = Callable[[str], Iterator[Line]]
CellTest = Callable[[str], object]
LineTest = Callable[[list[str]], object]


class Heading(NamedTuple):
    """A line that may be the header: its cells as the delimiter parts them, and the titles that they give."""

    number: int
    cells: list[str]
    titles: list[str]


@dataclass(frozen=True)
class Table:
    """A text table, cut into cells.

    Args:
        delimiter: What parts the cells. " " stands for any white space.
        above: Every line above the first that has values, and so usually the header too.
        header_line: The number of the header's line, or 0 if there is no header.
        header: Its titles.
        units: Those of a line of units under it.
        rows: The lines under those, without comments and repeats of the header.
    """

    path: Path
    delimiter: str
    above: list[Heading]
    header_line: int
    header: list[str]
    units: list[str]
    rows: list[Line]

    @property
    def titles(self) -> list[str]:
        """The header, with each unit from the line under it in brackets, unless the title has it too."""
        return [
            title if not unit or unit in re.split(r"[\W_]+", title)[1:] else f"{title} ({unit})"
            for title, unit in zip_longest(self.header, self.units[: len(self.header)])
        ]

    @property
    def width(self) -> int:
        return len(self.header) or filled_width(self.rows[0][1])

    def require_no_stray_cells(self) -> None:
        """Refuse a row that is wider than the table."""
        width, above = self.width, "a header" if self.header else "a first row"
        for number, cells in self.rows:
            if any(cells[width:]):
                count = filled_width(cells)
                raise InputError(f"{self.path}, line {number}: {count} cells under {above} of {width}")


def find_table(
    path: Path,
    text: str,
    is_value: CellTest,
    is_header: LineTest,
    least: int = 1,
    at_spaces: Splitter | None = None,
) -> Table:
    """Cut a text into a table, whose rows the caller must still check.

    Args:
        path: The file, for messages.
        text: Its content.
        is_value: Whether a cell holds data, such as a number.
        is_header: Whether these titles name the wanted columns. Failing that, the header is the last line
            above the rows that has their width and no value.
        least: How many values make a line a row.
        at_spaces: Cuts a text that has no other delimiter, if its cells may hold spaces.
    """

    def has_data(cells: list[str]) -> bool:
        return sum(map(bool, cells)) >= least and any(map(is_value, cells))

    delimiter = _find_delimiter(path, text, has_data) or _find_delimiter(path, text, is_header) or " "
    lines = list(_split(path, text, delimiter, at_spaces or _split_at_spaces))
    top = _Top(path, delimiter, lines[:MAX_TITLE_LINES], is_value, is_header, least)
    above = [top.headings[at] for at in range(top.first_row)]
    if (header := top.header()) is None:
        body = [line for line in lines[top.first_row :] if top.rows and not line[1][0].startswith("#")]
        return Table(path, delimiter, above, 0, [], [], body)
    # Files that were joined repeat their header.
    at, header = next((at, each) for at, each in top.headings.items() if each.cells == header.cells)
    units = _units(lines[at + 1][1], is_value) if at + 1 < len(lines) else []
    repeated = [cells for _, cells in lines[at : at + (2 if units else 1)]]
    body = [line for line in lines[at:] if line[1] not in repeated and not is_comment(line[1])]
    return Table(path, delimiter, above, header.number, header.titles, units, body)


class _Top:
    """The first lines of a table, sorted into rows and possible headers. Both are keyed by their index."""

    def __init__(
        self,
        path: Path,
        delimiter: str,
        lines: list[Line],
        is_value: CellTest,
        is_header: LineTest,
        least: int,
    ) -> None:
        self._is_value, self._is_header = is_value, is_header
        self.rows = rows = {
            at: cells
            for at, (_, cells) in enumerate(lines)
            if any(islice((cell for cell in cells if is_value(cell)), least - 1, None))
            and not is_comment(cells)
        }
        last = max(rows, default=len(lines))
        self._width, lengths = filled_width(rows.get(last, [])), set(map(len, rows.values()))
        self.first_row = next((at for at in rows if filled_width(rows[at]) >= min(self._width, least)), last)
        above = enumerate(cells for _, cells in lines[: self.first_row])
        texts = [at for at, cells in above if not (is_comment(cells) or _units(cells, is_value))]
        self._last_text = max(texts, default=None)

        # A title such as "Run, 7, 2024" can pass for a row, so the header may be among the first rows too.
        self.headings: dict[int, Heading] = {}
        for at in (at for at in range(last) if at not in rows or at < self.first_row + _SAMPLE_LINES):
            number, cells = lines[at]
            titles = _titles(path, cells, delimiter)
            # A single cell may be prose, so it must title each column and stand where a header would.
            is_last = at == self._last_text and (delimiter == " " or is_header(titles))
            is_split = (
                len(cells) > 1 or not rows or (len(titles) in lengths and (is_last or is_comment(cells)))
            )
            self.headings[at] = Heading(number, cells, titles if is_split else cells)

    def header(self) -> Heading | None:
        """A line that names the wanted columns, or else the last line of text that has the rows' width."""
        headings, width, first = self.headings, self._width, self.first_row
        sizes = {at: filled_width(each.titles) for at, each in headings.items() if len(each.titles) > 1}
        fitting = {
            at for at in range(first) if sizes.get(at) == width and _is_text(headings[at], self._is_value)
        }
        naming = [
            at
            for at, each in headings.items()
            if (at in sizes or width < 2) and (sizes.get(at, 1) >= width or at == first - 1)
            if self._is_header(each.titles)
        ]
        # A single cell gives way to a later header that has the table's own delimiter.
        placed = {at for at, each in headings.items() if at == self._last_text or is_comment(each.cells)}
        delimited = {at for at, each in headings.items() if len(each.cells) > 1}
        latest = max({*naming, *fitting} & placed & delimited, default=0)
        naming = [at for at in naming if at >= latest or at in delimited]
        in_order_of_trust = [
            *reversed([at for at in naming if at in fitting or at == self._last_text]),
            *(at for at in naming if at + 1 in self.rows),
            *reversed(naming),
            *sorted(fitting, reverse=True),
        ]
        return headings[in_order_of_trust[0]] if in_order_of_trust else None


def _find_delimiter(path: Path, text: str, is_row: LineTest) -> str | None:
    """The delimiter that makes rows of most of the last lines. Of those that do so for half, the first."""
    start = text.rfind("\n", 0, max(0, len(text.rstrip()) - _SAMPLE_CHARACTERS)) + 1
    tail = [line for line in text[start:].split("\n") if line.strip(" \t,;|") and line.lstrip()[:1] != "#"]
    # A tab after a comma only lines the columns up.
    sample, shares = "\n".join(tail[-_SAMPLE_LINES:]).replace(",\t", ", "), {}
    for delimiter in (each for each in _DELIMITERS if each in sample):
        lines = _split(path, sample, delimiter, _split_at_spaces)
        rows = [len(cells) > 1 and bool(is_row(cells)) for _, cells in lines]
        if any(rows):
            shares[delimiter] = min(sum(rows) / len(rows), 0.5)
    return max(shares, key=lambda each: shares[each], default=None)


def _titles(path: Path, cells: list[str], delimiter: str) -> list[str]:
    """numpy.savetxt writes its header as it was typed, whatever parts the cells under it."""
    if len(cells) > 1 and not cells[0].startswith("#"):
        return cells
    line = delimiter.join(cells).lstrip("# ").replace('"', "")
    own = next((each for each in delimiter.strip(" ") + ",;" if each in line), " ")
    if len(cells) == 1 and (" " in (own, delimiter) or not is_comment(cells)):
        return _BETWEEN_TITLES.split(line[:1000])
    return next(_split(path, line, own, _split_at_spaces), (0, []))[1]


def _is_text(line: Heading, is_value: CellTest) -> bool:
    """Whether a line is no row that was commented out. A whole number may be the title that pandas gives."""
    return not any(is_value(title) or _DECIMAL.fullmatch(title) for title in line.titles)


def _units(cells: list[str], is_value: CellTest) -> list[str]:
    """The units that the line under a header gives, or none if it is no line of units."""
    units = [cell.strip("()[]{}<># ") for cell in cells]
    has_units = any(is_unit(unit) or unit == "-" for unit in units) and not any(map(is_value, units))
    return [unit.strip("-") for unit in units] if has_units else []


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


def may_group_digits(cell: str, marks: str) -> bool:
    """Whether a number such as 1,500 has one of these marks where a thousands separator would stand."""
    return (match := _THOUSANDS.fullmatch(cell)) is not None and match[1] in marks


def _split(path: Path, text: str, delimiter: str, at_spaces: Splitter) -> Iterator[Line]:
    """The lines that are not blank."""
    rows = at_spaces(text) if delimiter == " " else _split_csv(path, text, delimiter)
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
