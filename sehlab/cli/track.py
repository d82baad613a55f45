"""`sehlab track`."""

from dataclasses import fields
from pathlib import Path
from typing import Annotated, Any

import typer

from sehlab.base import counted
from sehlab.cli import protocol_options as flags
from sehlab.cli.options import (
    DEFAULT_DB,
    Db,
    DeviceName,
    Experiment,
    Json,
    Overrides,
    RunName,
    Sample,
    Seed,
    Station,
    parse_overrides,
)
from sehlab.cli.output import STOPPED_SHORT, Output, command_output, facts, result_rows
from sehlab.cli.progress import run_with_progress
from sehlab.cli.track_display import duration as written
from sehlab.cli.update import Update, Updated, apply_update, prepare_update
from sehlab.core import Result, Status
from sehlab.protocols.tracking import DriftTracker


def _option(metavar: str, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text)


def track(
    station: Station,
    max_detuning: Annotated[str, _option("HZ", "The detuning starts within ± this, and jumps by no more.")],
    diffusion: Annotated[
        str,
        _option("HZ/SQRT(S)", "How fast it wanders; see `sehlab noise`.", "--diffusion", "--max-diffusion"),
    ],
    t2: flags.T2 = None,
    contrast: Annotated[str | None, _option("C", "At the shortest delay, readout included.")] = None,
    duration: Annotated[str | None, _option("S", "Such as `8h`. By default, until Ctrl-C.")] = None,
    confidence: flags.Confidence = "0.99",
    shot_overhead: Annotated[str | None, _option("S", "Time per shot, if not the device's.")] = None,
    round_latency: Annotated[str | None, _option("S", "Time per round, if not the device's.")] = None,
    update: Update = False,
    plot: Annotated[Path | None, _option("FILE", "Draw the trace at the end: .png, .svg or .pdf.")] = None,
    overrides: Overrides = None,
    device: DeviceName = None,
    db: Db = DEFAULT_DB,
    seed: Seed = None,
    as_json: Json = False,
    experiment: Experiment = "sehlab",
    sample: Sample = None,
    name: RunName = None,
) -> None:
    """Follow a wandering qubit, and log every round.

    Example: `sehlab track --station sim-qubit --set qubit.clock=free_running --set qubit.diffusion=500
    --set qubit.shot_overhead=200us --max-detuning 1MHz --diffusion 500 --duration 10s`
    """
    given = locals()
    keys = {spec.name for spec in fields(DriftTracker)} - {"seed"}  # the seed comes through the runner
    with command_output(as_json) as output:
        tracker = DriftTracker(**{key: given[key] for key in keys if given[key] is not None})
        from sehlab.hardware.station.loader import open_station
        from sehlab.log.database import check_writable

        check_writable(db)
        if plot:
            from sehlab.reporting.saving import check_picture

            check_picture(plot)
        with open_station(station, parse_overrides(overrides), device=device) as qubit:
            pending = prepare_update(qubit, update)
            result = run_with_progress(
                tracker, qubit, db, updates=update, seed=seed, experiment=experiment, sample=sample, name=name
            )
            updated = apply_update(pending, result, succeeded(tracker, result), db)
        report_tracking(output, tracker, result, updated, db, plot)


def succeeded(tracker: DriftTracker, result: Result) -> bool:
    """With no duration, Ctrl-C is the way to end."""
    ended = result.status == Status.COMPLETED or (
        result.status == Status.INTERRUPTED and not tracker.duration
    )
    return ended and tracker.estimate.locked


def report_tracking(
    output: Output,
    tracker: DriftTracker,
    result: Result,
    updated: Updated,
    db: Path,
    plot: Path | None = None,
) -> None:
    estimate, plot = tracker.estimate, plot if result.rounds else None
    rows = result_rows(result, tracker.settings) | {
        "Tracked": f"{written(estimate.elapsed)}, with {counted(estimate.jumps, 'jump')}",
        **updated.rows,
        "Run": f"{result.run_id} in {db}, GUID {result.guid}",
        "Picture": str(plot or ""),
    }
    more = {"locked": estimate.locked, "jumps": estimate.jumps, "elapsed": estimate.elapsed}
    output.show(result.to_dict() | more | updated.data, facts(rows))
    if plot:
        from sehlab.reporting.tracking import save_tracking_plot

        save_tracking_plot(db, str(result.guid), plot)
    updated.exit_if_failed()
    if not succeeded(tracker, result):
        raise typer.Exit(STOPPED_SHORT)
