"""Follows a run's events with a progress bar or a live trace, and says how to resume after a fault."""

import math
import sys
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import replace
from functools import cache
from typing import Any

from rich.console import Console, RenderableType
from rich.live import Live
from rich.progress import BarColumn, TaskProgressColumn, TimeElapsedColumn

from sehlab.base import SehlabError, duration_text, render, resolving
from sehlab.calibration.update import left_alone
from sehlab.cli.output import command_line, facts, progress_bar, say
from sehlab.core import CUT_OFF, Status, half_width_of
from sehlab.engine.loop import Event
from sehlab.protocols.tracking import TrackResult
from sehlab.reporting.presenters import present

_POINTS = 60
_REFRESH, _LINE_EVERY = 0.25, 10.0  # seconds; a pipe or a log file gets a line at a time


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
                say(opening(event))
            is_trace = present(event.result).shows_live_trace
            show = displays.enter_context(_tracking_display() if is_trace else _progress_bar(event.protocol))
        if event.name != "stop":
            show(event.result)
        elif isinstance(event.error, KeyboardInterrupt):
            if updates and event.protocol._runs_until_stopped:
                return  # Ctrl-C is this run's normal end, and the update follows
            displays.close()
            say(_how_to_resume(event.result, db, updates))

    try:
        with ExitStack() as displays:
            return play(on_event=follow)
    except KeyboardInterrupt as interrupt:
        if latest is None:
            raise
        say(*getattr(interrupt, "__notes__", ()))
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
    options = ["--db", str(db), "--update"] if updates else ["--db", str(db)]
    return "To go on: " + command_line("resume", result.guid, *options)


@contextmanager
def _progress_bar(protocol: Any) -> Iterator[Callable[[Any], None]]:
    columns = BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    planned_shots = cache(lambda: protocol.planned_shots)

    def show(result: Any) -> None:
        widest, text = _widest(result)
        done = result.shots / planned if (planned := planned_shots()) else _narrowed(widest, result.question)
        # A run can outlast its plan, and the bar must not claim that it is done.
        update(total=1, completed=min(done, 0.98), description=f"{text}{result.shots:,} shots")

    with progress_bar(protocol.name, *columns, "{task.description}") as update:
        yield show


def _widest(result: Any) -> tuple[float, str]:
    """The widest half-width, in the terms of the question's precision, and as text."""
    estimates = result.estimates
    if result.question.relative:
        shares = [half_width_of(each.interval) / each.value if each.value else math.inf for each in estimates]
        widest = max(shares)
        return widest, f"±{widest:.0%}, " if math.isfinite(widest) else ""
    widths = [(half_width_of(each.interval), each.unit) for each in estimates]
    widest, unit = max(widths, default=(math.inf, ""))
    return widest, f"±{render(widest, unit)}, " if math.isfinite(widest) else ""


def _narrowed(half_width: float, question: Any) -> float:
    """How far the interval has come from the range to the precision, on a logarithmic scale."""
    whole = 1.0 if question.relative else question.range
    if not (question.precision and whole and 0 < half_width < whole > question.precision):
        return 0.0
    return math.log(whole / half_width, whole / question.precision)


@contextmanager
def _tracking_display() -> Iterator[Callable[[TrackResult], None]]:
    """Gives a function that shows each tracking result, as often as is worth drawing, in constant memory."""
    console = Console(stderr=True)
    recent: deque[float] = deque(maxlen=_POINTS)
    period = _REFRESH if console.is_terminal else _LINE_EVERY
    due = time.monotonic() + (0 if console.is_terminal else period)

    def update(result: TrackResult) -> None:
        nonlocal due
        if time.monotonic() < due:
            return
        due = time.monotonic() + period
        if result.locked:
            recent.append(result.detuning)
        if console.is_terminal:
            live.update(_tracking_rows(result, recent, console.encoding), refresh=True)
        else:
            print(
                f"{duration_text(result.elapsed or 0)}: {_current_estimate(result)}",
                file=sys.stderr,
                flush=True,
            )

    live = Live(console=console, transient=True, auto_refresh=False, redirect_stdout=False)
    with live if console.is_terminal else nullcontext():
        yield update


def _current_estimate(result: TrackResult) -> str:
    if not result.locked:
        return "searching"
    return f"{resolving(result.detuning, result.interval)} ± {render(half_width_of(result.interval), 'Hz')}"


def _tracking_rows(result: TrackResult, recent: deque[float], encoding: str) -> RenderableType:
    levels = "▁▂▃▄▅▆▇█" if encoding.startswith("utf") else "_.-=^"
    low, span = min(recent, default=0.0), max(recent, default=0.0) - min(recent, default=0.0)
    trace = "".join(levels[round((len(levels) - 1) * (value - low) / (span or 1))] for value in recent)
    rows = {
        "Detuning": _current_estimate(result),
        "Lately": f"{trace} spans {render(span, 'Hz')}" if span else "",
        "Tracked": f"{duration_text(result.elapsed or 0)}, {result.shots:,} shots, {result.jumps} jumps",
        "Warning": "\n".join(result.assumptions[1:]),
    }
    return facts(rows | {"To stop": "Ctrl-C"})
