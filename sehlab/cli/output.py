"""What the commands print, and the status that they exit with."""

import json
import sys
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from rich import box
from rich.console import Console, Group, RenderableType
from rich.progress import Progress, ProgressColumn
from rich.segment import Segment, Segments
from rich.status import Status
from rich.table import Table
from rich.text import Text

from sehlab import reporting
from sehlab.base import printable
from sehlab.base.encoding import legible, spell_out_on

DONE, FAILURE, BAD_INPUT, STOPPED_SHORT = 0, 1, 2, 3


class Output:
    """Standard output, as text for people or as one JSON object."""

    def __init__(self, as_json: bool) -> None:
        self.as_json = as_json
        self._stream = sys.stdout
        spell_out_on(sys.stdout, sys.stderr)
        self._console = Console(file=self._stream, markup=False, emoji=False, highlight=False)
        if not self._console.is_terminal:
            self._console.width = 1000  # a wrapped GUID or path is no use to a pipe

    @property
    def width(self) -> int:
        """In characters."""
        return self._console.width

    def show(self, data: Mapping[str, Any], readable: RenderableType | None) -> None:
        """Print the data as JSON if that was asked for, or else their readable form."""
        if self.as_json:
            print(json.dumps(data), file=self._stream)
        elif readable is not None:
            parts = self._console.render(printable(readable) if isinstance(readable, str) else readable)
            with self._console.capture() as capture:
                self._console.print(Segments(Segment(printable(p.text), p.style) for p in parts), crop=False)
            print(*(line.rstrip() for line in capture.get().splitlines()), sep="\n", file=self._stream)
        self._stream.flush()


def _cell(text: str) -> Text:
    """Spelt out before the layout, so that the columns stay in line."""
    return Text(legible(printable(text)))


def facts(rows: Mapping[str, str]) -> Table:
    """Labels and values in two columns, without the empty values."""
    grid = Table.grid(padding=(0, 2))
    grid.add_column(style="bold", no_wrap=True)
    grid.add_column(overflow="fold")
    for label, value in rows.items():
        if value:
            grid.add_row(_cell(label), _cell(value))
    return grid


def table(headers: Sequence[str], rows: Iterable[Iterable[str]], text_columns: int = 1) -> Table:
    """A table whose first columns hold text, and whose others hold numbers."""
    drawn = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for index, header in enumerate(map(legible, headers)):
        is_text = index < text_columns
        drawn.add_column(header, justify="left" if is_text else "right", no_wrap=not is_text, overflow="fold")
    for row in rows:
        drawn.add_row(*map(_cell, row))
    return drawn


def wrapping_table(headers: Sequence[str], rows: Sequence[Sequence[str]], of_text: Collection[int]) -> Table:
    """One that a narrow terminal wraps between words, so that no number is cut. `of_text` lists columns."""
    headers, *rows = ([legible(cell) for cell in row] for row in (headers, *rows))
    drawn = table(headers, rows)
    for index, (column, cells) in enumerate(
        zip(drawn.columns, zip(headers, *rows, strict=True), strict=True)
    ):
        column.justify = "left" if index in of_text else "right"
        column.min_width = max(len(word) for cell in cells for word in cell.split())
        column.no_wrap = max(map(len, cells)) == column.min_width
    return drawn


def result_text(presenter: Any, more: Mapping[str, str]) -> Group:
    """A run's table of estimates if it has one, and below it the status, where it stays in sight."""
    rows = presenter.table()
    above = [wrapping_table(rows[0], rows[1:], presenter.text_columns(rows[0]))] if rows else []
    return Group(*above, facts(presenter.rows() | dict(more)))


def picture_saver(plot: Path | None) -> Callable[[Callable[[], Any]], None]:
    """Check the name of a `--plot` file at once. Returns what then draws and saves it, if it is wanted."""
    if plot is None:
        return lambda draw: None
    reporting.style.check_picture(plot)
    return lambda draw: reporting.style.save_picture(draw(), plot)


@contextmanager
def progress_bar(*columns: str | ProgressColumn, **options: Any) -> Iterator[Callable[..., None]]:
    """Show a bar on standard error, if that is a terminal. Gives Rich's `update` for its one task."""
    console = Console(stderr=True)
    bar = Progress(*columns, console=console, transient=True, disable=not console.is_terminal, **options)
    with bar:
        yield partial(bar.update, bar.add_task("", total=None))


def spinner(text: str) -> Status:
    """A sign of life on standard error, if that is a terminal."""
    console = Console(stderr=True)
    return console.status(text, spinner="line" if console.options.ascii_only else "dots")


def say(*lines: str) -> None:
    """Print these lines on standard error, without the empty ones."""
    for line in filter(None, lines):
        print(printable(line), file=sys.stderr)
