"""Reads logged runs, and replays them."""

import json
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, Generic, TypeVar

from qcodes.dataset import AtomicConnection

from sehlab.device import Capabilities
from sehlab.errors import InputError, StorageError, cause_of
from sehlab.log import layout, learning_layout
from sehlab.log.database import PathLike, open_database, storage_errors
from sehlab.log.writer import UNFINISHED
from sehlab.protocols import build_protocol
from sehlab.protocols.learning import HamiltonianLearner
from sehlab.protocols.learning.result import LearningResult
from sehlab.protocols.result import Result, Status
from sehlab.register import RegisterCapabilities

C = TypeVar("C", Capabilities, RegisterCapabilities)
R = TypeVar("R", Result, LearningResult)

_PLAIN_KEYS = (
    "format_version",
    "sehlab_version",
    "protocol",
    "settings",
    "seed",
    "calibration",
    "raw_iq_guid",
)
_RUNS = f"""
    SELECT run_id, guid, runs.name, experiments.name, sample_name, run_timestamp, {layout.METADATA_TAG}
    FROM runs JOIN experiments USING (exp_id) WHERE {layout.METADATA_TAG} IS NOT NULL ORDER BY run_id
"""


@dataclass(frozen=True, kw_only=True)
class RunSummary(Generic[C, R]):
    """A run without its rounds."""

    run_id: int
    guid: str
    name: str
    experiment: str
    sample: str
    started: float
    """Seconds since the Unix epoch."""
    format_version: int
    sehlab_version: str
    protocol: str
    settings: dict[str, Any]
    capabilities: C
    seed: int | None
    calibration: list[dict[str, int | None]]
    raw_iq_guid: str | None
    result: R | None
    """None for a run that is still going, or whose process died."""

    def _ended(self, replayed: R) -> R:
        """An interruption is not in the data, so it is taken from the stored result."""
        result = replace(replayed, guid=self.guid, run_id=self.run_id)
        if self.result and self.result.status in UNFINISHED and result.status == Status.RUNNING:
            return replace(result, status=self.result.status, message=self.result.message)
        return result

    def _unexpected(self, index: int) -> StorageError:
        return StorageError(f"round {index} of run {self.guid} is not what {self.protocol} asks for")


@dataclass(frozen=True, kw_only=True)
class LoggedRun(RunSummary[Capabilities, Result]):
    """Everything that a run stored."""

    snapshot: dict[str, Any] = field(repr=False)
    rounds: tuple[layout.Round, ...] = field(repr=False)

    def replay(self) -> Result:
        """Compute the result again from the logged settings and outcomes, with no device."""
        protocol = build_protocol(self.protocol, self.settings)
        protocol.adapt(self.capabilities)
        for index, played in enumerate(self.rounds):
            if not protocol._follow(played.requests):
                raise self._unexpected(index)
            counts, delays = zip(*((outcome.ones, outcome.delay) for outcome in played.outcomes), strict=True)
            protocol.tell(counts, delays=delays, elapsed=played.elapsed)
        return self._ended(protocol.result)


@dataclass(frozen=True, kw_only=True)
class LoggedLearning(RunSummary[RegisterCapabilities, LearningResult]):
    """Everything that a learning run stored."""

    snapshot: dict[str, Any] = field(repr=False)
    rounds: tuple[learning_layout.LearningRound, ...] = field(repr=False)

    def replay(self) -> LearningResult:
        """Compute the result again from the logged settings and bits, with no device."""
        learner = HamiltonianLearner(**self.settings)
        learner.adapt(self.capabilities)
        for index, played in enumerate(self.rounds):
            if not learner._follow(played.requests):
                raise self._unexpected(index)
            bits, delays = zip(*((outcome.bits, outcome.delay) for outcome in played.outcomes), strict=True)
            learner.tell(bits, delays=delays, elapsed=played.elapsed)
        return self._ended(learner.result)


def list_runs(db: PathLike) -> list[RunSummary[Any, Any]]:
    """The runs that sehlab wrote into a database, oldest first."""
    with _reading(db) as connection:
        return [_summary(row) for row in _index(connection)]


def load_run(db: PathLike, run: str | int = "last") -> LoggedRun | LoggedLearning:
    """Read a run by its GUID, the start of its GUID, its run ID, or "last"."""
    with _reading(db) as connection:
        summary = _summary(_pick(_index(connection), str(run).strip().lower(), db))
        table, snapshot = connection.execute(
            "SELECT result_table_name, snapshot FROM runs WHERE run_id = ?", (summary.run_id,)
        ).fetchone()
        # One query sees whole rounds only; get_parameter_data can return ragged columns on a live run.
        quoted = table.replace('"', '""')
        rows = connection.execute(f'SELECT record, single_shots FROM "{quoted}" ORDER BY {layout.INDEX}')
        known = vars(summary) | {"snapshot": json.loads(snapshot)}
        if isinstance(summary.capabilities, RegisterCapabilities):
            return LoggedLearning(**known, rounds=tuple(learning_layout.from_rows(rows)))
        return LoggedRun(**known, rounds=tuple(layout.from_rows(rows)))


@contextmanager
def _reading(db: PathLike) -> Iterator[AtomicConnection]:
    with closing(open_database(db, write=False)) as connection, storage_errors(f"read {db}"):
        try:
            yield connection
        except InputError:
            raise
        except (ValueError, KeyError, TypeError) as error:
            raise StorageError(f"a run in {db} is damaged. {cause_of(error)}") from error


def _index(connection: AtomicConnection) -> list[tuple[Any, ...]]:
    columns = {row[1] for row in connection.execute("PRAGMA table_info(runs)")}
    return connection.execute(_RUNS).fetchall() if layout.METADATA_TAG in columns else []


def _pick(rows: list[tuple[Any, ...]], wanted: str, db: PathLike) -> tuple[Any, ...]:
    if wanted == "last":
        matches = rows[-1:]
    elif wanted.isdecimal() and len(wanted) < 8:  # a GUID can start with eight digits
        matches = [row for row in rows if row[0] == int(wanted)]
    else:
        matches = [row for row in rows if wanted and row[1].startswith(wanted)]
    if len(matches) != 1:
        found = f"{len(matches)} sehlab runs match" if matches else "no sehlab run matches"
        raise InputError(f"{found} {wanted!r} in {db}. `sehlab runs` lists them.")
    return matches[0]


def _summary(row: tuple[Any, ...]) -> RunSummary[Any, Any]:
    run_id, guid, name, experiment, sample, started, metadata = row
    header = json.loads(metadata)
    if header["format_version"] > learning_layout.FORMAT_VERSION:
        raise StorageError(
            f"run {guid} has format {header['format_version']}, and this sehlab reads up to format "
            f"{learning_layout.FORMAT_VERSION}. Upgrade sehlab."
        )
    learns, stored = header["kind"] == "learn", header["capabilities"]
    kind: Any = LearningResult if learns else Result
    capabilities: Any = RegisterCapabilities(**stored) if learns else layout.capabilities_from_json(stored)
    result = header["result"] and replace(kind.from_dict(header["result"]), guid=guid, run_id=run_id)
    return RunSummary(
        run_id=run_id,
        guid=guid,
        name=name,
        experiment=experiment,
        sample=sample,
        started=started,
        capabilities=capabilities,
        result=result,
        **{key: header[key] for key in _PLAIN_KEYS},
    )
