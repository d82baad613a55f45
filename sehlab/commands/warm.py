"""Finds the last run on a qubit, from which a new one can start warm."""

from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import Any

from sehlab.base.files import StrPath
from sehlab.core import Device, Result, name_of
from sehlab.engine.drive import drive_frequency
from sehlab.engine.logged_run import list_runs
from sehlab.log.writer import qubit_names
from sehlab.protocols.chip import ChipProtocol


def started_warm(protocol: Any, db: StrPath, device: Device, sample: str | None) -> Any:
    """The adaptive protocol, for one qubit or for a chip, with the `warm_start` that the database gives.

    A qubit is known by its name in the log, and by the sample if one is named.
    """
    earlier, drive, capabilities = _results_by_qubit(db, sample), drive_frequency(device), device.capabilities
    if not isinstance(protocol, ChipProtocol):
        return replace(protocol, warm_start=_warm_start(earlier[name_of(device)], drive))
    logged_as = zip(
        getattr(capabilities, "of_qubit", ()), qubit_names(name_of(device), capabilities), strict=True
    )
    starts = {
        name: {"warm_start": _warm_start(earlier[logged], drive.get(name))} for name, logged in logged_as
    }
    return ChipProtocol(protocol.each, protocol.links, protocol.joint, starts)


def _results_by_qubit(db: StrPath, sample: str | None) -> dict[str, list[Result]]:
    """The results that found a detuning, oldest first."""
    found = defaultdict(list)
    for run in list_runs(db) if Path(db).is_file() and Path(db).stat().st_size else ():
        if run.result and sample in (None, run.sample):
            results = run.result.qubits.values() if run.qubits else [run.result]
            for name, result in zip(run.qubit_names, results, strict=False):
                if isinstance(result, Result) and result.estimates[0].value is not None:
                    found[name].append(result)
    return found


def _warm_start(results: list[Result], drive: float | None) -> dict[str, Any] | None:
    """The last detuning, even of a track, and the last fitted fringe. The drive may have moved since."""
    if not (fringes := [result.fringe for result in results if result.fringe]):
        return None
    last = results[-1]
    detuning = last.detuning if drive is None or last.frequency is None else last.frequency - drive
    return {"detuning": detuning, **fringes[-1]}
