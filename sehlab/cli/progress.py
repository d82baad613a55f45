"""Follows a run's events with a progress bar or a live trace, and says how to resume after a fault."""

import math
import sys
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from dataclasses import replace
from functools import cache
from typing import Any

from rich.console import Console
from rich.live import Live
from rich.progress import BarColumn, TaskProgressColumn, TimeElapsedColumn

from sehlab.base import SehlabError, counted, duration_text, render, resolving
from sehlab.base.command_line import command_line
from sehlab.calibration.update import left_alone
from sehlab.cli.output import facts, progress_bar, say
from sehlab.core import CUT_OFF, Status, half_width_of
from sehlab.engine.loop import Event
from sehlab.protocols.chip.result import ChipResult, listed
from sehlab.protocols.tracking import TrackResult
from sehlab.reporting.presenters import present

_POINTS = 60
_START_AGAIN = "After that change, start a new run: this one cannot be resumed with other settings."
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
            show = displays.enter_context(_display_for(event))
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
            error.add_note(advice if error._resumable else _START_AGAIN)
        raise


def _how_to_resume(result: Any, db: object, updates: bool) -> str:
    if result.status not in (Status.RUNNING, *CUT_OFF):
        return ""
    options = ["--db", str(db), "--update"] if updates else ["--db", str(db)]
    return "To go on: " + command_line("resume", result.guid, *options)


def _display_for(start: Event) -> AbstractContextManager[Callable[[Any], None]]:
    of_chip = isinstance(start.result, ChipResult)
    of_one = next(iter(start.result.qubits.values())) if of_chip else start.result
    if present(of_one).shows_live_trace:
        return (
            _live_display(_chip_line, _chip_rows) if of_chip else _live_display(_current_estimate, _Trace())
        )
    planned_shots = cache(lambda: _planned_for_each(start) if of_chip else start.protocol.planned_shots)
    state = _state_of_chip if of_chip else _state_of_run
    return _progress_bar(start.protocol.name, lambda result: state(result, planned_shots()))


def _planned_for_each(start: Event) -> int | None:
    """The shots of one qubit of a chip. Where there is a precision, the intervals tell the progress."""
    if start.result.question.precision:
        return None
    protocol = start.protocol._protocol_of(next(iter(start.result.qubits)), start.capabilities)
    return protocol.planned_shots  # type: ignore[no-any-return]


@contextmanager
def _progress_bar(name: str, state: Callable[[Any], tuple[float, str]]) -> Iterator[Callable[[Any], None]]:
    columns = BarColumn(), TaskProgressColumn(), TimeElapsedColumn()

    def show(result: Any) -> None:
        done, text = state(result)
        # A run can outlast its plan, and the bar must not claim that it is done.
        update(total=1, completed=min(done, 0.98), description=f"{text}{result.shots:,} shots")

    with progress_bar(name, *columns, "{task.description}") as update:
        yield show


def _state_of_run(result: Any, planned_shots: int | None) -> tuple[float, str]:
    """The share of the work that is done, and the widest interval as text."""
    return _share_done(result, planned_shots), _widest_text(result, *_widest(result))


def _state_of_chip(chip: ChipResult, planned_shots: int | None) -> tuple[float, str]:
    """The same with how many qubits are done. `planned_shots` are those of one."""
    running = [own for own in chip.qubits.values() if own.status == Status.RUNNING]
    total, done = len(chip.qubits), len(chip.qubits) - len(running)
    short = sum(not own.succeeded for own in chip.qubits.values()) - len(running)
    text = f"{done:,}/{total:,} qubits done" + (f" ({short:,} in trouble), " if short else ", ")
    if running and (widest := _widest_text(running[0], *max(map(_widest, running)))):
        text += f"widest {widest}"
    return (done + sum(min(_share_done(own, planned_shots), 0.98) for own in running)) / total, text


def _share_done(result: Any, planned_shots: int | None) -> float:
    return result.shots / planned_shots if planned_shots else _narrowed(_widest(result)[0], result.question)


def _widest(result: Any) -> tuple[float, str]:
    """The widest half-width, in the terms of the question's precision, and its unit."""
    estimates = result.estimates
    if result.question.relative:
        shares = [half_width_of(each.interval) / each.value if each.value else math.inf for each in estimates]
        return max(shares), ""
    return max(((half_width_of(each.interval), each.unit) for each in estimates), default=(math.inf, ""))


def _widest_text(result: Any, widest: float, unit: str) -> str:
    if not math.isfinite(widest):
        return ""
    return f"±{widest:.0%}, " if result.question.relative else f"±{render(widest, unit)}, "


def _narrowed(half_width: float, question: Any) -> float:
    """How far the interval has come from the range to the precision, on a logarithmic scale."""
    whole = 1.0 if question.relative else question.range
    if not (question.precision and whole and 0 < half_width < whole > question.precision):
        return 0.0
    return math.log(whole / half_width, whole / question.precision)


@contextmanager
def _live_display(
    line: Callable[[Any], str], rows: Callable[[Any, str], dict[str, str]]
) -> Iterator[Callable[[Any], None]]:
    """Gives a function that shows each tracking result, as often as is worth drawing, in constant memory.

    A terminal gets the `rows` of the result, for its encoding. Anything else gets the `line`.
    """
    console = Console(stderr=True)
    period = _REFRESH if console.is_terminal else _LINE_EVERY
    due = time.monotonic() + (0 if console.is_terminal else period)

    def update(result: Any) -> None:
        nonlocal due
        if time.monotonic() < due:
            return
        due = time.monotonic() + period
        if console.is_terminal:
            live.update(facts(rows(result, console.encoding) | {"To stop": "Ctrl-C"}), refresh=True)
        else:
            print(f"{duration_text(result.elapsed or 0)}: {line(result)}", file=sys.stderr, flush=True)

    live = Live(console=console, transient=True, auto_refresh=False, redirect_stdout=False)
    with live if console.is_terminal else nullcontext():
        yield update


def _current_estimate(result: TrackResult) -> str:
    if not result.locked:
        return "searching"
    return f"{resolving(result.detuning, result.interval)} ± {render(half_width_of(result.interval), 'Hz')}"


class _Trace:
    """Gives the rows of one tracked qubit, with a trace of the estimates that it was last shown."""

    def __init__(self) -> None:
        self._recent: deque[float] = deque(maxlen=_POINTS)

    def __call__(self, result: TrackResult, encoding: str) -> dict[str, str]:
        recent, levels = self._recent, "▁▂▃▄▅▆▇█" if encoding.startswith("utf") else "_.-=^"
        if result.locked:
            recent.append(result.detuning)
        low, span = min(recent, default=0.0), max(recent, default=0.0) - min(recent, default=0.0)
        trace = "".join(levels[round((len(levels) - 1) * (value - low) / (span or 1))] for value in recent)
        return {
            "Detuning": _current_estimate(result),
            "Lately": f"{trace} spans {render(span, 'Hz')}" if span else "",
            "Tracked": f"{duration_text(result.elapsed or 0)}, {result.shots:,} shots, {result.jumps} jumps",
            "Warning": "\n".join(result.assumptions[1:]),
        }


def _chip_line(chip: ChipResult) -> str:
    widths = {name: half_width_of(own.interval) for name, own in chip.qubits.items() if own.locked}
    text = f"{len(widths):,} of {counted(len(chip.qubits), 'qubit')} locked"
    if not widths:
        return text
    widest = max(widths, key=widths.__getitem__)
    return f"{text}, widest ± {render(widths[widest], 'Hz')} (qubit {widest})"


def _chip_rows(chip: ChipResult, encoding: str) -> dict[str, str]:
    searching = [name for name, own in chip.qubits.items() if not own.locked]
    jumps = sum(own.jumps or 0 for own in chip.qubits.values())
    return {
        "Chip": _chip_line(chip),
        "No lock": listed(searching) if searching else "",
        "Tracked": f"{duration_text(chip.elapsed or 0)}, {chip.shots:,} shots, {jumps} jumps",
    }
