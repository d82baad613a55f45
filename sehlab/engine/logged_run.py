"""Finds and loads the runs of a database."""

from dataclasses import fields
from typing import Any

from sehlab.base.defaults import DEFAULT_DB
from sehlab.base.files import StrPath
from sehlab.core import Capabilities, LearningResult
from sehlab.engine.run_summary import LoggedLearning, LoggedRun, RunSummary
from sehlab.log.reading import reading
from sehlab.protocols import result_class
from sehlab.protocols.chip.result import ChipResult

__all__ = ["LoggedLearning", "LoggedRun", "RunSummary", "find_run", "list_runs", "load_run"]


def list_runs(db: StrPath = DEFAULT_DB) -> list[RunSummary]:
    """List the runs that sehlab wrote into a database, oldest first. This is `sehlab runs`.

    Args:
        db: The QCoDeS database.

    Example:
        >>> result = sehlab.sense("sim-qubit", 1e6, 1e3, db="lab.db")
        >>> sehlab.list_runs("lab.db")[-1].result == result
        True
    """
    with reading(db) as log:
        return [RunSummary(**_parsed(header)) for header in log.headers()]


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
        return (LoggedLearning if learns else LoggedRun)(**_parsed(header) | whole)


def find_run(db: StrPath, run: str | int = "last") -> RunSummary:
    """Like `load_run`, but the rounds stay in the database."""
    with reading(db) as log:
        return RunSummary(**_parsed(log.header(run)))


def _parsed(header: dict[str, Any]) -> dict[str, Any]:
    stored, names = header["result"], {key: header[key] for key in ("guid", "run_id", "db")}
    of_chip = "of_qubit" in header["capabilities"]
    kind = ChipResult if of_chip else result_class(header["protocol"], header["kind"], stored)
    result = stored and kind.from_dict(stored | names)
    values = {spec.name: header[spec.name] for spec in fields(RunSummary)}
    return values | {"capabilities": Capabilities.from_dict(header["capabilities"]), "result": result}
