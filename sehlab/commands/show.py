"""Looks at one logged run."""

from typing import Any, NamedTuple

from sehlab.base.defaults import DEFAULT_DB
from sehlab.base.files import StrPath
from sehlab.core import QubitName
from sehlab.engine.logged_run import RunSummary, find_run
from sehlab.engine.replay_check import check_replay


class Shown(NamedTuple):
    """A run, its result, and how a replay agreed with that, if one was asked for."""

    run: RunSummary
    result: Any
    replay: str


def show(
    db: StrPath = DEFAULT_DB, run: str | int = "last", *, qubit: QubitName | None = None, replay: bool = False
) -> Shown:
    """Give a logged run's header and result, without keeping its rounds. This is `sehlab show`.

    Args:
        db: The QCoDeS database.
        run: The run's GUID or the start of it, its run ID, or "last".
        qubit: Of a run on a chip, give only the part of the qubit with this name or number.
        replay: Compute the result again, and raise StorageError unless its status and numbers are the stored
            ones. For a run of another revision of its protocol, the intervals only have to overlap.

    Returns:
        The `run`, its `result`, and in `replay` how the two agreed. For a run that has stored no result,
        it is what the rounds so far support.

    Example:
        >>> result = sehlab.sense("sim-qubit", 1e6, 1e3, db="lab.db")
        >>> sehlab.show("lab.db", replay=True).replay
        'the same, bit for bit'
    """
    logged = find_run(db, run, qubit)
    return Shown(
        logged, logged.result or logged.replay(), check_replay(logged) if replay and logged.result else ""
    )
