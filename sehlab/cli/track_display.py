"""The live display of a tracking run. It keeps a fixed number of points, however long the run."""

import sys
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext

from rich.console import Console, RenderableType
from rich.live import Live

from sehlab.base import duration_text, render, resolving
from sehlab.cli.output import facts
from sehlab.core import half_width_of
from sehlab.protocols.tracking import TrackResult

_POINTS = 60
_REFRESH, _LINE_EVERY = 0.25, 10.0  # seconds; a pipe or a log file gets a line at a time


@contextmanager
def tracking_display() -> Iterator[Callable[[TrackResult], None]]:
    """Gives a function that shows each result, as often as is worth drawing."""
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
            live.update(_panel(result, recent, console.encoding), refresh=True)
        else:
            print(f"{duration_text(result.elapsed or 0)}: {_now(result)}", file=sys.stderr, flush=True)

    live = Live(console=console, transient=True, auto_refresh=False, redirect_stdout=False)
    with live if console.is_terminal else nullcontext():
        yield update


def _now(result: TrackResult) -> str:
    if not result.locked:
        return "searching"
    return f"{resolving(result.detuning, result.interval)} ± {render(half_width_of(result.interval), 'Hz')}"


def _panel(result: TrackResult, recent: deque[float], encoding: str) -> RenderableType:
    levels = "▁▂▃▄▅▆▇█" if encoding.startswith("utf") else "_.-=^"
    low, span = min(recent, default=0.0), max(recent, default=0.0) - min(recent, default=0.0)
    trace = "".join(levels[round((len(levels) - 1) * (value - low) / (span or 1))] for value in recent)
    rows = {
        "Detuning": _now(result),
        "Lately": f"{trace} spans {render(span, 'Hz')}" if span else "",
        "Tracked": f"{duration_text(result.elapsed or 0)}, {result.shots:,} shots, {result.jumps} jumps",
        "Warning": "\n".join(result.assumptions[1:]),
    }
    return facts(rows | {"To stop": "Ctrl-C"})
