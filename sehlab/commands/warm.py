"""Finds the last run on a qubit, from which a new one can start warm."""

from pathlib import Path
from typing import Any

from sehlab.base.files import StrPath
from sehlab.core import Device, Result, name_of
from sehlab.engine.drive import drive_frequency
from sehlab.engine.logged_run import list_runs


def warm_start(db: StrPath, device: Device, sample: str | None) -> dict[str, Any] | None:
    """The keyword `warm_start` of `AdaptiveRamsey`, or None if the database has no run that fitted a fringe.

    A qubit is known by its device's name, and by the sample if one is named. The detuning is that of its last
    run, even if that was a track, and allows for a drive that has been moved since.
    """
    if not Path(db).is_file() or not Path(db).stat().st_size:
        return None
    runs = (
        run for run in list_runs(db) if run.qubit_names == [name_of(device)] and sample in (None, run.sample)
    )
    results = [
        run.result
        for run in runs
        if isinstance(run.result, Result) and run.result.estimates[0].value is not None
    ]
    if not (fringes := [result.fringe for result in results if result.fringe]):
        return None
    last, drive = results[-1], drive_frequency(device)
    detuning = last.detuning if drive is None or last.frequency is None else last.frequency - drive
    return {"detuning": detuning, **fringes[-1]}
