"""What the commands print, and the status that they exit with."""

import io
import json
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, redirect_stdout
from typing import Any

import typer
from rich import box
from rich.console import Console, Group, RenderableType
from rich.segment import Segment, Segments
from rich.table import Table
from rich.text import Text

from sehlab.base import InputError, SehlabError, counted, level, printable, render, resolving
from sehlab.core import LearningResult, Result, Status, half_width_of

FAILURE, BAD_INPUT, STOPPED_SHORT = 1, 2, 3


class Output:
    """Standard output, as text for people or as one JSON object."""

    def __init__(self, as_json: bool) -> None:
        self._as_json = as_json
        self._stream = sys.stdout
        if isinstance(self._stream, io.TextIOWrapper):
            self._stream.reconfigure(errors="replace")  # a Windows code page lacks some of our characters
        self._console = Console(file=self._stream, markup=False, emoji=False, highlight=False)
        if not self._console.is_terminal:
            self._console.width = 1000  # a wrapped GUID or path is no use to a pipe

    def show(self, data: Mapping[str, Any], readable: RenderableType | None) -> None:
        if self._as_json:
            print(json.dumps(data), file=self._stream)
        elif readable is not None:
            parts = self._console.render(printable(readable) if isinstance(readable, str) else readable)
            with self._console.capture() as capture:
                self._console.print(Segments(Segment(printable(p.text), p.style) for p in parts), crop=False)
            print(*(line.rstrip() for line in capture.get().splitlines()), sep="\n", file=self._stream)
        self._stream.flush()


@contextmanager
def command_output(as_json: bool) -> Iterator[Output]:
    """Turn our errors into a message and an exit status, and keep drivers' chatter off stdout."""
    output = Output(as_json)
    try:
        with redirect_stdout(sys.stderr):
            yield output
    except SehlabError as error:
        message = "\n".join([str(error), *getattr(error, "__notes__", ())])
        print("Error:", printable(message), file=sys.stderr)
        output.show({"error": message}, None)
        raise typer.Exit(BAD_INPUT if isinstance(error, InputError) else FAILURE) from None


def exit_for(result: Result | LearningResult) -> None:
    if result.status != Status.CONVERGED:
        raise typer.Exit(STOPPED_SHORT)


def facts(rows: Mapping[str, str]) -> Table:
    """Labels and values in two columns, without the empty values."""
    table = Table.grid(padding=(0, 2))
    table.add_column(style="bold", no_wrap=True)
    table.add_column(overflow="fold")
    for label, value in rows.items():
        if value:
            table.add_row(Text(printable(label)), Text(printable(value)))
    return table


def frequency(value: float, result: Result) -> str:
    """A frequency with enough digits to resolve a thousandth of the result's interval."""
    return resolving(value, result.interval)


def result_rows(result: Result, settings: Mapping[str, Any]) -> dict[str, str]:
    low, high = result.interval
    rows = {"Status": result.status.value, "Why": result.message}
    if not result.shots:
        return rows | {"Cost": "nothing was played"}
    if (
        "precision" not in settings and "diffusion" not in settings
    ):  # a noise scan does not look for the detuning
        return rows | {"Cost": _cost(result)}
    return rows | {
        "Detuning": "unknown"
        if high - low >= 2 * settings["max_detuning"]
        else frequency(result.detuning, result),
        "Interval": f"{frequency(low, result)} to {frequency(high, result)} "
        f"(half-width {render((high - low) / 2, 'Hz')}, {level(settings['confidence'])})",
        "Assumes": "\n".join(result.assumptions),
        "Cost": _cost(result),
    }


def _cost(result: Result | LearningResult) -> str:
    return (
        f"{result.shots:,} shots in {counted(result.rounds, 'round')}, "
        f"{render(result.evolution_time, 's')} of evolution"
    )


def learning_report(result: LearningResult, settings: Mapping[str, Any], more: Mapping[str, str]) -> Group:
    """The coefficients, and below them the status, where a long table does not push it out of sight."""
    rows = {
        "Status": result.status.value,
        "Note" if result.status == Status.CONVERGED else "Why": result.message,
    }
    if not result.shots:
        return Group(facts(rows | {"Cost": "nothing was played"} | dict(more)))
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    table.add_column("Term")
    for header in ("Coefficient", "From", "To"):
        table.add_column(header, justify="right", no_wrap=True)
    for term, interval in result.intervals.items():
        known = half_width_of(interval) < settings["max_coefficient"]
        values = result.coefficients[term], *interval
        cells = [resolving(value, interval) for value in values] if known else ["unknown"]
        table.add_row(" ".join(term.split()), *cells)
    rows |= {
        "Unlisted": ", ".join(f"{term}: {render(value, 'Hz')}" for term, value in result.unlisted.items()),
        "Intervals": f"half-width at most {render(result.half_width, 'Hz')}, "
        f"all at once at {level(settings['confidence'])}"
        if result.half_width < settings["max_coefficient"]
        else "",
        "Assumes": "\n".join(result.assumptions),
        "Cost": _cost(result) + f", {result.pulses:,} layers of pulses" * bool(result.pulses),
    }
    return Group(table, facts(rows | dict(more)))
