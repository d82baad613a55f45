"""`sehlab resume`."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from sehlab.base import InputError, counted
from sehlab.cli.options import DEFAULT_DB, Db, DeviceName, Json, Overrides, Run, parse_overrides
from sehlab.cli.output import Output, command_output, exit_for, facts, learning_report, result_rows
from sehlab.cli.progress import command_line, watch
from sehlab.cli.track import report_tracking, succeeded
from sehlab.cli.track_display import duration
from sehlab.cli.update import Update, Updated, apply_update, prepare_update
from sehlab.core import Clock, Status


def resume(
    run: Run = "last",
    db: Db = DEFAULT_DB,
    station: Annotated[
        str | None, typer.Option(metavar="FILE", help="The station file, if it has moved.")
    ] = None,
    overrides: Overrides = None,
    device: DeviceName = None,
    update: Update = False,
    as_json: Json = False,
) -> None:
    """Continue a run that was killed, interrupted or failed, in the same dataset.

    Example: `sehlab resume last --db lab.db`
    """
    with command_output(as_json) as output:
        from sehlab.engine.recovery import reopened_station, resumable, resuming

        logged, snapshot = resumable(db, run)
        if update and logged.kind not in ("sense", "track"):
            raise InputError(f"--update is for sense and track, and run {logged.run_id} is of {logged.kind}")
        with reopened_station(logged, snapshot, station, parse_overrides(overrides), device) as opened:
            pending = prepare_update(opened, update)
            with resuming(db, logged.guid, opened) as (protocol, pause, play):
                print(_resuming(logged, protocol, pause), file=sys.stderr)
                result = watch(protocol, play, db, updates=update)
            good = (
                succeeded(protocol, result) if logged.kind == "track" else result.status == Status.CONVERGED
            )
            updated = apply_update(pending, result, good, db)
        if logged.kind == "track":
            report_tracking(output, protocol, result, updated, db)
        else:
            _report(output, logged, result, updated, db)


def _resuming(logged: Any, protocol: Any, pause: float) -> str:
    text = f"Resuming run {logged.run_id} after {counted(protocol.result.rounds, 'round')}"
    if not pause or logged.capabilities.clock == Clock.RESTART or logged.kind == "noise":
        return f"{text}."
    bounded = any(logged.settings.get(key) is not None for key in ("max_diffusion", "diffusion"))
    unbounded = " With no max_diffusion, the qubit is taken to have been steady through it."
    return f"{text} and a pause of {duration(pause)}.{unbounded * (not bounded)}"


def _report(output: Output, logged: Any, result: Any, updated: Updated, db: Path) -> None:
    rows = updated.rows | {"Run": f"{result.run_id} in {db}, GUID {result.guid}"}
    if logged.kind == "noise":
        rows["Next"] = command_line("noise", str(db), "--run", str(result.run_id))
    if logged.kind == "learn":
        output.show(result.to_dict(), learning_report(result, logged.settings, rows))
    else:
        output.show(result.to_dict() | updated.data, facts(result_rows(result, logged.settings) | rows))
    updated.exit_if_failed()
    if result.status != Status.COMPLETED:
        exit_for(result)
