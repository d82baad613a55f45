"""Reads the columns of a Ramsey trace from a text table, with or without a header."""

from dataclasses import replace
from pathlib import Path

from sehlab.analysis.roles import NAMES
from sehlab.analysis.series import Series, is_number
from sehlab.base import InputError
from sehlab.base.table import named
from sehlab.base.text_table import Table, column_of, find_table, may_group_digits
from sehlab.base.textfile import read_text

_MOST_ROWS_TO_TRANSPOSE = 4


def read_text_file(path: Path) -> tuple[list[Series], list[str]]:
    """The columns, and notes on how they were found. Columns with no title are called 1, 2, ..."""
    table = find_table(path, read_text(path), is_number, _names_the_delay, least=2)
    rows = table.rows
    if not any(sum(map(is_number, cells)) > 1 for _, cells in rows):
        raise InputError(f"{path}: found no rows of numbers. A trace needs two columns: delay and signal.")
    if not table.header and len(rows) > 1 and rows[0][1] in _pandas_headers(len(rows[0][1])):
        table = replace(table, header=["?" if cell else "" for cell in rows[0][1]], rows=rows[1:])
        note = "The first line, which counts from 0, was taken for the header that pandas writes."
        return _columns(table), [note]
    if not table.header and len(rows) <= _MOST_ROWS_TO_TRANSPOSE < min(len(cells) for _, cells in rows) / 2:
        if len({len(cells) for _, cells in rows}) > 1:
            raise InputError(f"{path}: the rows differ in length")
        columns = [Series(str(at), cells, str(path)) for at, (_, cells) in enumerate(rows, 1)]
        return columns, ["Each row of the file was read as a column."]
    return _columns(table), []


def _pandas_headers(width: int) -> list[list[str]]:
    return [[str(at) for at in range(width)], ["", *(str(at) for at in range(width - 1))]]


def _names_the_delay(titles: list[str]) -> bool:
    return not any(map(is_number, titles)) and any(named(title, NAMES["delay"]) for title in titles)


def _columns(table: Table) -> list[Series]:
    """Cut the rows into columns, without empty ones and without the index that pandas writes."""
    table.require_no_stray_cells()
    path, header, rows = table.path, table.titles, table.rows
    width, delimiter = table.width, table.delimiter
    for number, cells in rows:
        if len(cells) < min(width, len(rows[0][1])) and (delimiter == " " or number == rows[-1][0]):
            raise InputError(f"{path}, line {number}: only {len(cells)} of {width} cells. Is it cut short?")
    if width * len(rows) > 2 * sum(len(cells) for _, cells in rows) + 1000:
        raise InputError(f"{path}: most rows have far fewer cells than the {width} of the first")
    with_commas = (cell for _, cells in rows for cell in cells if "," in cell and is_number(cell))
    decimal_comma = any(delimiter == ";" or not may_group_digits(cell, ",") for cell in with_commas)
    numbers, columns = [number for number, _ in rows], list[Series]()
    for at in range(width):
        cells = column_of(rows, at)
        title = header[at].lstrip("#? ") if header else ""
        is_index = at == 0 and header and header[0].lower() in ("", "unnamed: 0", "index") and width > 2
        if any(cells) and not (is_index and all(map(str.isdecimal, cells))):
            title = title or str(len(columns) + 1)
            columns.append(Series(title, cells, str(path), lines=numbers, decimal_comma=decimal_comma))
    return columns
