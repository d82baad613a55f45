"""Follows a run's events with a progress bar or a live trace, and says how to resume after a fault."""

import math
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import cache
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from sehlab.base import SehlabError, printable, render
from sehlab.calibration.update import left_alone
from sehlab.cli.output import command_line
from sehlab.cli.track_display import tracking_display
from sehlab.core import CUT_OFF, Status, half_width_of
from sehlab.engine.loop import Event
from sehlab.reporting.presenters import present


def watched(
    play: Callable[..., Any], db: object, updates: bool, opening: Callable[[Event], str] | None = None
) -> Any:
    """Call `play(on_event=...)` under a display. Ctrl-C gives the result so far.

    `opening` gives a line to print at the start.
    """
    latest: Event | None = None
    show: Callable[[Any], None]

    def follow(event: Event) -> None:
        nonlocal latest, show
        latest = event
        if event.name == "start":
            if opening:
                print(opening(event), file=sys.stderr)
            display = (
                tracking_display()
                if present(event.result).shows_live_trace
                else _progress_bar(event.protocol)
            )
            show = displays.enter_context(display)
        if event.name != "stop":
            show(event.result)
        elif isinstance(event.error, KeyboardInterrupt) and not (
            updates and event.protocol._runs_until_stopped
        ):
            displays.close()
            _say(_how_to_resume(event.result, db, updates))

    try:
        with ExitStack() as displays:
            return play(on_event=follow)
    except KeyboardInterrupt as interrupt:
        if latest is None:
            raise
        _say(*getattr(interrupt, "__notes__", ()))
        return replace(latest.result, update=left_alone(latest.result) if updates else None)
    except SehlabError as error:
        if latest and (rounds := latest.result.rounds):
            stored = "The round before this is" if rounds == 1 else f"The {rounds} rounds before this are"
            error.add_note(f"{stored} in run {latest.result.guid} of {db}.")
        if latest and (advice := _how_to_resume(latest.result, db, updates)):
            error.add_note(advice)
        raise


def _how_to_resume(result: Any, db: object, updates: bool) -> str:
    if result.status not in (Status.RUNNING, *CUT_OFF):
        return ""
    return "To go on: " + command_line(
        "resume", result.guid, "--db", str(db), *(["--update"] if updates else [])
    )


def _say(*lines: str) -> None:
    for line in filter(None, lines):
        print(printable(line), file=sys.stderr)


@contextmanager
def _progress_bar(protocol: Any) -> Iterator[Callable[[Any], None]]:
    console = Console(stderr=True)
    columns = (
        TextColumn(protocol.name),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
        TextColumn("{task.description}"),
    )
    bar = Progress(*columns, console=console, transient=True, disable=not console.is_terminal)
    task = bar.add_task("", total=1)
    planned_shots = cache(lambda: protocol.planned_shots)

    def show(result: Any) -> None:
        widest, text = _widest(result)
        done = result.shots / planned if (planned := planned_shots()) else _narrowed(widest, result.question)
        # A run can outlast its plan, and the bar must not claim that it is done.
        bar.update(task, completed=min(done, 0.98), description=f"{text}{result.shots:,} shots")

    with bar:
        yield show


def _widest(result: Any) -> tuple[float, str]:
    """The widest half-width, in the terms of the question's precision, and as text."""
    if result.question.relative:
        widest = max(
            half_width_of(each.interval) / each.value if each.value else math.inf for each in result.estimates
        )
        return widest, f"±{widest:.0%}, " if math.isfinite(widest) else ""
    widest, unit = max(
        ((half_width_of(each.interval), each.unit) for each in result.estimates), default=(math.inf, "")
    )
    return widest, f"±{render(widest, unit)}, " if math.isfinite(widest) else ""


def _narrowed(half_width: float, question: Any) -> float:
    """How far the interval has come from the range to the precision, on a logarithmic scale."""
    whole = 1.0 if question.relative else question.range
    if not (question.precision and whole and 0 < half_width < whole > question.precision):
        return 0.0
    return math.log(whole / half_width, whole / question.precision)
