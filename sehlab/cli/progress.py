"""Runs a protocol under a progress bar or a live display."""

import math
import shlex
import subprocess
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from sehlab.base import SehlabError, printable, render
from sehlab.cli.track_display import tracking_display
from sehlab.core import LearningResult, Result, Status, half_width_of
from sehlab.protocols.tracking import DriftTracker


def run_with_progress(
    protocol: Any,
    device: Any,
    db: Path,
    after_round: Callable[[], None] = lambda: None,
    updates: bool = False,
    **options: Any,
) -> Any:
    """Like `sehlab.run`, but Ctrl-C gives the result so far."""
    from sehlab.engine.runner import run

    return watch(
        protocol,
        lambda on_round: run(protocol, device, db=db, on_round=on_round, **options),
        db,
        after_round,
        updates,
    )


def watch(
    protocol: Any,
    play: Callable[[Callable[[Any], None]], Any],
    db: Path,
    after_round: Callable[[], None] = lambda: None,
    updates: bool = False,
) -> Any:
    """Show a run as it goes. If it is cut off, say how to resume it."""
    latest: Result | LearningResult | None = None

    def on_round(result: Result | LearningResult) -> None:
        nonlocal latest
        before, latest = latest, result
        show(result)
        if before and result.rounds > before.rounds:
            after_round()

    def how_to_resume(guid: object) -> str:
        return "To go on: " + command_line("resume", str(guid), "--db", str(db), *["--update"] * updates)

    display: Any = tracking_display if isinstance(protocol, DriftTracker) else _progress_bar
    try:
        with display(protocol) as show:
            return play(on_round)
    except KeyboardInterrupt as interrupt:
        if latest is None:
            raise
        notes = list(getattr(interrupt, "__notes__", ()))
        moves_drive = updates and isinstance(protocol, DriftTracker) and not protocol.duration
        if latest.status in (Status.INTERRUPTED, Status.RUNNING) and not moves_drive:
            notes.append(how_to_resume(latest.guid))
        print(printable("\n".join(notes)), file=sys.stderr)
        return latest
    except SehlabError as error:
        if latest and latest.rounds:
            stored = (
                "The round before this is"
                if latest.rounds == 1
                else f"The {latest.rounds} rounds before this are"
            )
            error.add_note(f"{stored} in run {latest.guid} of {db}.")
        if latest and latest.status == Status.RUNNING:
            error.add_note(how_to_resume(latest.guid))
        raise


def command_line(*arguments: str) -> str:
    """A command of ours, quoted for this system's shell."""
    return (subprocess.list2cmdline if sys.platform == "win32" else shlex.join)(["sehlab", *arguments])


@contextmanager
def _progress_bar(protocol: Any) -> Iterator[Callable[[Result | LearningResult], None]]:
    console = Console(stderr=True)
    columns = TextColumn(protocol.name), BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    bar = Progress(
        *columns,
        TextColumn("{task.description}"),
        console=console,
        transient=True,
        disable=not console.is_terminal,
    )
    task = bar.add_task("", total=1)
    planned_shots = cache(lambda: protocol.planned_shots)  # known only once the run has met the device

    def show(result: Result | LearningResult) -> None:
        widest = half_width_of(result.interval) if isinstance(result, Result) else result.half_width
        # A run can outlast its plan, and the bar must not claim that it is done.
        planned = planned_shots()
        done = min(result.shots / planned, 0.98) if planned else _narrowed(widest, protocol.settings)
        bar.update(task, completed=done, description=f"±{render(widest, 'Hz')}, {result.shots:,} shots")

    with bar:
        yield show


def _narrowed(half_width: float, settings: Mapping[str, Any]) -> float:
    """How far the interval has come from the range to the precision, on a logarithmic scale."""
    if "precision" not in settings:
        return 0.0
    whole = settings.get("max_detuning") or settings["max_coefficient"]
    return min(math.log(whole / half_width, whole / settings["precision"]), 0.98)
