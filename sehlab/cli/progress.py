"""Runs a protocol under a progress bar."""

import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, overload

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from sehlab.device import Device
from sehlab.errors import SehlabError
from sehlab.protocols.base import Protocol
from sehlab.protocols.learning import HamiltonianLearner
from sehlab.protocols.learning.result import LearningResult
from sehlab.protocols.result import Result, half_width_of
from sehlab.register import RegisterDevice
from sehlab.units import render


@overload
def run_with_progress(
    protocol: Protocol, device: Device, db: Path, after_round: Callable[[], None] = ..., **options: Any
) -> Result: ...


@overload
def run_with_progress(
    protocol: HamiltonianLearner, device: RegisterDevice, db: Path, **options: Any
) -> LearningResult: ...


def run_with_progress(
    protocol: Any,
    device: Any,
    db: Path,
    after_round: Callable[[], None] = lambda: None,
    **options: Any,
) -> Any:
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
    task = bar.add_task("", total=1)
    latest: Result | LearningResult | None = None
    planned: int | None = None

    def update(result: Result | LearningResult) -> None:
        nonlocal latest, planned
        planned = planned if latest else protocol.planned_shots
        rounds_before, latest = latest.rounds if latest else 0, result
        widest = half_width_of(result.interval) if isinstance(result, Result) else result.half_width
        half_width = render(widest, "Hz")
        # A run can outlast its plan, and the bar must not claim that it is done.
        done = min(result.shots / planned, 0.98) if planned else _narrowed(widest, protocol.settings)
        bar.update(task, completed=done, description=f"±{half_width}, {result.shots:,} shots")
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
            stored = (
                "The round before this is"
                if latest.rounds == 1
                else f"The {latest.rounds} rounds before this are"
            )
            error.add_note(f"{stored} in run {latest.guid} of {db}.")
        raise


def _narrowed(half_width: float, settings: Mapping[str, Any]) -> float:
    """How far the interval has come from the range to the precision, on a logarithmic scale."""
    if "precision" not in settings:
        return 0.0
    whole = settings.get("max_detuning") or settings["max_coefficient"]
    return min(math.log(whole / half_width, whole / settings["precision"]), 0.98)
