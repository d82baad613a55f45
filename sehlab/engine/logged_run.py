"""Finds and loads the runs of a database."""

from typing import Any

from sehlab.base.defaults import DEFAULT_DB
from sehlab.base.files import StrPath
from sehlab.core import LearningResult, QubitName, qubit_name
from sehlab.engine.logged_names import place_of
from sehlab.engine.run_summary import LoggedLearning, LoggedRun, RunSummary, fields_in
from sehlab.log.reading import reading
from sehlab.protocols import result_class

__all__ = ["LoggedLearning", "LoggedRun", "RunSummary", "find_run", "list_runs", "load_run"]


def list_runs(db: StrPath = DEFAULT_DB, *, qubit: QubitName | None = None) -> list[RunSummary]:
    """List the runs that sehlab wrote into a database, oldest first. This is `sehlab runs`.

    Args:
        db: The QCoDeS database.
        qubit: List only the runs on the qubit with this name or number, which for a device of one qubit is
            the device's name. Of a run on a chip the list then holds that qubit's part.

    Example:
        >>> result = sehlab.sense("sim-qubit", 1e6, 1e3, db="lab.db")
        >>> sehlab.list_runs("lab.db")[-1].result == result
        True
        >>> chip = sehlab.sense("sim-chip", 1e6, 1e4, qubits=[0, 2], db="lab.db", seed=1)
        >>> [run.result for run in sehlab.list_runs("lab.db", qubit=2)] == [chip.qubits[2]]
        True
    """
    name = None if qubit is None else qubit_name(qubit)
    with reading(db) as log:
        if name is None:
            return [RunSummary(**fields_in(header)) for header in log.headers()]
        places = ((header, place_of(name, header["qubit_names"])) for header in log.headers())
        return [_only(header, place) for header, place in places if place is not None]


def load_run(db: StrPath, run: str | int = "last") -> LoggedRun | LoggedLearning:
    """Read a whole run, with its rounds and the station's snapshot.

    Args:
        db: The QCoDeS database.
        run: The run's GUID or the start of it, its run ID, or "last".

    Example:
        >>> result = sehlab.sense("sim-qubit", 1e6, 1e3, db="lab.db")
        >>> sehlab.load_run("lab.db", result.guid).settings["precision"]
        1000.0
    """
    with reading(db) as log:
        header = log.header(run)
        learns = result_class(header["protocol"], header["kind"], header["result"]) is LearningResult
        whole: dict[str, Any] = {
            "snapshot": log.snapshot(header["guid"]),
            "rounds": tuple(log.rounds(header)),
        }
        return (LoggedLearning if learns else LoggedRun)(**fields_in(header) | whole)


def find_run(db: StrPath, run: str | int = "last", qubit: QubitName | None = None) -> RunSummary:
    """Like `load_run`, but the rounds stay in the database. With `qubit`, that qubit's part of the run."""
    with reading(db) as log:
        found = RunSummary(**fields_in(log.header(run)))
    return found if qubit is None else found.of_qubit(qubit)


def _only(header: dict[str, Any], place: int) -> RunSummary:
    """A run, or of a chip's the part of one qubit. Parsing the others would take most of the time."""
    device, result = header["capabilities"], header["result"]
    if "of_qubit" not in device:
        return RunSummary(**fields_in(header))
    key = list(device["of_qubit"])[place]
    narrowed = {
        "capabilities": device | {"of_qubit": {key: device["of_qubit"][key]}, "links": None},
        "result": result and result | {"qubits": {key: result["qubits"][key]}, "links": None},
    }
    return RunSummary(**fields_in(header | narrowed))._part(qubit_name(key), place)
