"""`sehlab noise`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from sehlab.base import InputError
from sehlab.cli.options import DEFAULT_DB, DeviceName, Json, Overrides, RunName, Sample, Seed, parse_overrides
from sehlab.cli.output import STOPPED_SHORT, command_output
from sehlab.protocols.noise_scan import DEFAULT_SHOTS, NoiseScan


def _in_panel(panel: str) -> Any:
    return lambda metavar, text, *names, default=False: typer.Option(
        *names, metavar=metavar, help=text, rich_help_panel=panel, show_default=default
    )


_device, _record = _in_panel("To measure a device"), _in_panel("To read a record")


def noise(
    record: Annotated[
        Path | None,
        typer.Argument(
            metavar="[RECORD]",
            help="A Ramsey record, a table of contrast or of frequency against time, or a database.",
        ),
    ] = None,
    station: Annotated[str | None, _device("FILE", "Station file, or a shipped name: `sim-qubit`...")] = None,
    shots: Annotated[
        str | None, _device("N", "Shot budget.", "--shots", "--max-shots", default=f"{DEFAULT_SHOTS:,}")
    ] = None,
    max_delay: Annotated[str | None, _device("S", "Longest delay.", default="the device's, or 1 s")] = None,
    max_detuning: Annotated[
        str | None, _device("HZ", "The search starts at a delay of one over this.", default="1MHz")
    ] = None,
    overrides: Overrides = None,
    device: DeviceName = None,
    db: Annotated[
        Path | None, typer.Option(metavar="FILE", help="QCoDeS database.", show_default=str(DEFAULT_DB))
    ] = None,
    seed: Seed = None,
    run: Annotated[str | None, _record("RUN", "Of a database: a GUID, a run ID, or `last`.")] = None,
    qubit: Annotated[str | None, _record("NAME", "Of a table with several.", default="all")] = None,
    max_chi2: Annotated[
        str | None, _record("X", "A fit has failed from this reduced χ².", default="3")
    ] = None,
    max_error: Annotated[str | None, _record("HZ", "Or from this error.", default="100kHz")] = None,
    column: Annotated[list[str] | None, _record("ROLE=NAME", "A column's role, as for `analyze`.")] = None,
    delay_unit: Annotated[str | None, _record("UNIT", "Of delays that have none: `us`...")] = None,
    clock: Annotated[
        str | None,
        _record("NAME", "`free_running`: Ornstein-Uhlenbeck noise runs on between shots.", default="restart"),
    ] = None,
    confidence: Annotated[
        str | None, typer.Option(metavar="P", help="How often each interval must hold.", show_default="0.99")
    ] = None,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw the data and the fits.")] = None,
    as_json: Json = False,
    experiment: Annotated[
        str | None,
        _in_panel("Names in the database")("TEXT", "Experiment to add the run to.", default="sehlab"),
    ] = None,
    sample: Sample = None,
    name: RunName = None,
) -> None:
    """Name the noise on a qubit, and give the bound on its diffusion that the protocols need.

    Example: `sehlab noise --station sim-qubit --set qubit.t2=100us`

    Or from a record: `sehlab noise drift.csv --qubit Q2`, `sehlab noise lab.db --run last`
    """
    scanning = _given(max_shots=shots, max_delay=max_delay, max_detuning=max_detuning)
    logging = _given(seed=seed, experiment=experiment, sample=sample, name=name)
    reading = _given(run=run, qubit=qubit, max_chi2=max_chi2, max_error=max_error)
    reading |= _given(delay_unit=delay_unit, clock=clock)
    with command_output(as_json) as output:
        if station is None and record is None and run is not None:
            record, db = db or DEFAULT_DB, None
        if (station is None) == (record is None):
            raise InputError("give either a record to read, or --station to measure a device")
        if record is None:
            _refuse(reading | _given(column=column or None), "--station")
        else:
            _refuse(scanning | logging | _given(set=overrides or None, device=device, db=db), "a record")
        if plot:
            from sehlab.reporting.saving import check_picture

            check_picture(plot)
        from sehlab.analysis.noise import analyze_noise
        from sehlab.cli.noise_output import as_data, as_text

        played = None
        if record is None:
            scan, record = NoiseScan(**scanning, **_given(confidence=confidence)), db or DEFAULT_DB
            from sehlab.cli.progress import run_with_progress
            from sehlab.hardware.station.loader import open_station
            from sehlab.log.database import check_writable

            check_writable(record)
            with open_station(str(station), parse_overrides(overrides), device=device) as measured:
                played = run_with_progress(scan, measured, record, **logging)
            reading = {"run": played.guid}
        found = analyze_noise(record, confidence=confidence, columns=_columns(column), **reading)
        output.show(as_data(found, played), as_text(found, played, record))
        if plot:
            from sehlab.reporting.noise import save_noise_plot

            run = f"run {played.run_id}" if played else run and f"run {run}"
            save_noise_plot(found, plot, f"{run} in {record.name}" if run else record.name)
        results = found.values() if isinstance(found, dict) else [found]
        if not any(each.decided for each in results) or (played and played.status != "completed"):
            raise typer.Exit(STOPPED_SHORT)


def _given(**flags: Any) -> dict[str, Any]:
    return {name: value for name, value in flags.items() if value is not None}


def _refuse(flags: dict[str, Any], mode: str) -> None:
    if flags:
        raise InputError(f"--{next(iter(flags)).replace('_', '-')} does not go with {mode}")


def _columns(assignments: list[str] | None) -> dict[str, str]:
    pairs = [assignment.partition("=") for assignment in assignments or ()]
    for role, equals, name in pairs:
        if not (role and name):
            raise InputError(f"--column takes ROLE=NAME, got {role + equals + name!r}")
    return {role.strip(): name for role, _, name in pairs}
