"""The live display of a tracking run. It keeps a fixed number of points, however long the run."""

import sys
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console, RenderableType
from rich.live import Live

from sehlab.base import render
from sehlab.cli.output import facts, frequency
from sehlab.core import Result, half_width_of
from sehlab.protocols.tracking import DriftTracker

_POINTS = 60
_REFRESH, _LINE_EVERY = 0.25, 10.0  # seconds; a pipe or a log file gets a line at a time


@contextmanager
def tracking_display(tracker: DriftTracker) -> Iterator[Callable[[Result], None]]:
    console = Console(stderr=True)
    recent: deque[float] = deque(maxlen=_POINTS)
    period = _REFRESH if console.is_terminal else _LINE_EVERY
    due = time.monotonic() + period * (not console.is_terminal)

    def update(result: Result) -> None:
        nonlocal due
        if time.monotonic() < due:
            return
        due = time.monotonic() + period
        if tracker.estimate.locked:
            recent.append(result.detuning)
        if console.is_terminal:
            live.update(_panel(tracker, result, recent, console.encoding), refresh=True)
        else:
            print(
                f"{duration(tracker.estimate.elapsed)}: {_now(tracker, result)}", file=sys.stderr, flush=True
            )

    live = Live(console=console, transient=True, auto_refresh=False, redirect_stdout=False)
    if not console.is_terminal:
        yield update
        return
    with live:
        yield update


def duration(seconds: float) -> str:
    if seconds < 120:
        return render(seconds, "s")
    return f"{seconds // 3600:.0f}:{seconds % 3600 // 60:02.0f}:{seconds % 60 // 1:02.0f}"


def _now(tracker: DriftTracker, result: Result) -> str:
    if not tracker.estimate.locked:
        return "searching"
    return f"{frequency(result.detuning, result)} ± {render(half_width_of(result.interval), 'Hz')}"


def _panel(tracker: DriftTracker, result: Result, recent: deque[float], encoding: str) -> RenderableType:
    estimate, levels = tracker.estimate, "▁▂▃▄▅▆▇█" if encoding.startswith("utf") else "_.-=^"
    low, span = min(recent, default=0.0), max(recent, default=0.0) - min(recent, default=0.0)
    trace = "".join(levels[round((len(levels) - 1) * (value - low) / (span or 1))] for value in recent)
    return facts(
        {
            "Detuning": _now(tracker, result),
            "Lately": f"{trace} spans {render(span, 'Hz')}" if span else "",
            "Tracked": f"{duration(estimate.elapsed)}, {result.shots:,} shots, {estimate.jumps} jumps",
            "Warning": "\n".join(result.assumptions[1:]),
            "To stop": "Ctrl-C",
        }
    )
