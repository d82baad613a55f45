"""Reads the columns of a Ramsey trace from a text table, with or without a header."""

from collections.abc import Sequence
from itertools import islice
from pathlib import Path

from sehlab.analysis.roles import NAMES
from sehlab.analysis.series import Series, is_number
from sehlab.base import InputError, is_unit
from sehlab.base.table import (
    MAX_TITLE_LINES,
    Line,
    column_of,
    filled_width,
    find_delimiter,
    is_comment,
    may_part_thousands,
    named,
    split_lines,
)
from sehlab.base.textfile import read_text

# Commas and spaces come last, since they also stand inside the cells of the others.
_DELIMITERS = ";\t|, "
_BRACKETS = "()[]{}<>"
_MOST_ROWS_TO_TRANSPOSE = 4


def read_text_file(path: Path) -> tuple[list[Series], list[str]]:
    """The columns, and notes on how they were found. Columns with no title are called 1, 2, ..."""
    text = read_text(path)
    delimiter = find_delimiter(path, text, _DELIMITERS, _has_data)
    if delimiter is None:
        raise InputError(f"{path}: found no rows of numbers. A trace needs two columns: delay and signal.")
    lines = list(split_lines(path, text, delimiter))
    header, rows = _header_and_rows(path, lines, delimiter)
    if not rows:
        raise InputError(f"{path}: found no rows of numbers")
    notes = []
    if not header and len(rows) > 1 and rows[0][1] in _pandas_headers(len(rows[0][1])):
        header, rows = ["?" if cell else "" for cell in rows[0][1]], rows[1:]
        notes.append("The first line, which counts from 0, was taken for the header that pandas writes.")
    if not header and len(rows) <= _MOST_ROWS_TO_TRANSPOSE < min(len(cells) for _, cells in rows) / 2:
        if len({len(cells) for _, cells in rows}) > 1:
            raise InputError(f"{path}: the rows differ in length")
        columns = [Series(str(at), cells, str(path)) for at, (_, cells) in enumerate(rows, 1)]
        return columns, ["Each row of the file was read as a column."]
    return _columns(path, header, rows, delimiter), notes


def _pandas_headers(width: int) -> list[list[str]]:
    return [[str(at) for at in range(width)], ["", *(str(at) for at in range(width - 1))]]


def _header_and_rows(path: Path, lines: list[Line], delimiter: str) -> tuple[list[str], list[Line]]:
    """The titles, if there are any, and the rows under them."""
    top = lines[:MAX_TITLE_LINES]
    rows = [at for at, (_, cells) in enumerate(top) if _is_row(cells)]
    if not rows:
        return [], []
    width = filled_width(top[rows[-1]][1])
    first = next(at for at in rows if filled_width(top[at][1]) >= min(width, 2))
    # A title such as "Run, 7, 2024" can pass for a row, so a line that names the delay counts for more.
    above = [(at, _titles(path, cells, delimiter)) for at, (_, cells) in enumerate(top[: rows[-1]])]
    above = [(at, titles) for at, titles in above if len(titles) > 1 and not any(map(is_number, titles))]
    naming = [each for each in above if any(named(title, NAMES["delay"]) for title in each[1])]
    naming = [(at, titles) for at, titles in naming if filled_width(titles) >= width or at == first - 1]
    fitting = [each for each in above if each[0] < first and filled_width(each[1]) == width]
    starts = set(rows)
    heading = [each for each in naming if each[0] + 1 in starts]
    chosen = [each for each in naming if each in fitting][-1:] or heading or naming[-1:] or fitting[-1:]
    if not chosen:
        return [], [line for line in lines[first:] if not line[1][0].startswith("#")]
    at, titles = chosen[0]
    units = [cell.strip(_BRACKETS + "# ") for cell in lines[at + 1][1]]
    has_units = any(is_unit(cell) or cell == "-" for cell in units) and not any(map(is_number, units))
    repeated = [cells for _, cells in lines[at : at + 1 + has_units]]
    if has_units:
        units = [unit.strip("-") for unit in units] + [""] * len(titles)
        titles = [f"{title} ({unit})" if unit else title for title, unit in zip(titles, units, strict=False)]
    return titles, [line for line in lines[at:] if line[1] not in repeated and not is_comment(line[1])]


def _has_data(cells: Sequence[str]) -> bool:
    """Whether a line has several cells, with a number among them."""
    return sum(map(bool, cells)) > 1 and any(map(is_number, cells))


def _is_row(cells: Sequence[str]) -> bool:
    """Whether a line has at least two numbers."""
    return not is_comment(cells) and sum(1 for _ in islice(filter(is_number, cells), 2)) == 2


def _titles(path: Path, cells: list[str], delimiter: str) -> list[str]:
    if not cells[0].startswith("#"):
        return cells
    # numpy.savetxt writes its header as it was typed, whatever parts the numbers.
    line = delimiter.join(cells).lstrip("# ")
    own = next((each for each in delimiter.strip(" ") + ",;" if each in line), " ")
    return next(split_lines(path, line.replace('"', ""), own), (0, []))[1]


def _columns(path: Path, header: list[str], rows: list[Line], delimiter: str) -> list[Series]:
    """Cut the rows into columns, without empty ones and without the index that pandas writes."""
    width = len(header) or filled_width(rows[0][1])
    for number, cells in rows:
        if any(cells[width:]):
            above = "a header" if header else "a first row"
            raise InputError(f"{path}, line {number}: {filled_width(cells)} cells under {above} of {width}")
        if len(cells) < min(width, len(rows[0][1])) and (delimiter == " " or number == rows[-1][0]):
            raise InputError(f"{path}, line {number}: only {len(cells)} of {width} cells. Is it cut short?")
    if width * len(rows) > 2 * sum(len(cells) for _, cells in rows) + 1000:
        raise InputError(f"{path}: most rows have far fewer cells than the {width} of the first")
    with_commas = (cell for _, cells in rows for cell in cells if "," in cell and is_number(cell))
    decimal_comma = any(delimiter == ";" or not may_part_thousands(cell, ",") for cell in with_commas)
    numbers, columns = [number for number, _ in rows], list[Series]()
    for at in range(width):
        cells = column_of(rows, at)
        title = header[at].lstrip("#? ") if header else ""
        is_index = at == 0 and header and header[0].lower() in ("", "unnamed: 0", "index") and width > 2
        if any(cells) and not (is_index and all(map(str.isdecimal, cells))):
            title = title or str(len(columns) + 1)
            columns.append(Series(title, cells, str(path), lines=numbers, decimal_comma=decimal_comma))
    return columns
