"""Runs a protocol under a progress bar."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from sehlab.device import Device
from sehlab.errors import SehlabError
from sehlab.protocols.base import Protocol
from sehlab.protocols.result import Result, half_width_of
from sehlab.units import render


def run_with_progress(
    protocol: Protocol,
    device: Device,
    db: Path,
    after_round: Callable[[], None] = lambda: None,
    **options: Any,
) -> Result:
    """Like `sehlab.run`, but Ctrl-C gives the result so far."""
    from sehlab.runner import run

    console = Console(stderr=True)
    columns = TextColumn(protocol.name), BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    bar = Progress(
        *columns,
        TextColumn("{task.description}"),
        console=console,
        transient=True,
        disable=not console.is_terminal,
    )
    task = bar.add_task("", total=None)
    latest: Result | None = None

    def update(result: Result) -> None:
        nonlocal latest
        planned = bar.tasks[0].total if latest else protocol.planned_shots
        rounds_before, latest = latest.rounds if latest else 0, result
        half_width = render(half_width_of(result.interval), "Hz")
        # A run can outlast its plan, and the bar must not claim that it is done.
        total = planned and max(planned, 1.02 * result.shots)
        bar.update(
            task, total=total, completed=result.shots, description=f"±{half_width}, {result.shots:,} shots"
        )
        if result.rounds > rounds_before:
            after_round()

    try:
        with bar:
            return run(protocol, device, db=db, on_round=update, **options)
    except KeyboardInterrupt:
        if latest is None:
            raise
        return latest
    except SehlabError as error:
        if latest and latest.rounds:
            error.add_note(f"The {latest.rounds} rounds before this are in run {latest.guid} of {db}.")
        raise
