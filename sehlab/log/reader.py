"""Reads logged runs, and replays them."""

import json
from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, Generic, TypeVar

from qcodes.dataset import AtomicConnection

from sehlab.base import InputError, StorageError, cause_of
from sehlab.core import Capabilities, LearningResult, Protocol, RegisterCapabilities, Result, Status
from sehlab.log import layout, learning_layout
from sehlab.log.database import PathLike, open_database, storage_errors
from sehlab.log.writer import UNFINISHED
from sehlab.protocols import rebuild_protocol
from sehlab.protocols.learning import HamiltonianLearner

C = TypeVar("C", Capabilities, RegisterCapabilities)
R = TypeVar("R", Result, LearningResult)

_PLAIN_KEYS = (
    "format_version",
    "sehlab_version",
    "kind",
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
    kind: str
    """What the run is for: sense, learn, track or noise."""
    events: list[dict[str, Any]]
    """Retries, resumes and write-backs, in order."""
    result: R | None
    """None for a run that is still going, or whose process died."""

    def _ended(self, replayed: R) -> R:
        """An interruption is not in the data, so it is taken from the stored result."""
        result = replace(
            replayed, guid=self.guid, run_id=self.run_id, db=self.result.db if self.result else None
        )
        if self.result and self.result.status in UNFINISHED and result.status == Status.RUNNING:
            return replace(result, status=self.result.status, message=self.result.message)
        return result

    def _new_protocol(self) -> Any:
        """The run's protocol as it was before the first round."""
        protocol: Any = (
            HamiltonianLearner(**self.settings)
            if self.kind == "learn"
            else rebuild_protocol(self.protocol, self.settings)
        )
        protocol.adapt(self.capabilities)
        return protocol

    def _retell(self, protocol: Protocol | HamiltonianLearner, index: int, played: Any) -> None:
        if not protocol._follow(played.requests):
            raise StorageError(f"round {index} of run {self.guid} is not what {self.protocol} asks for")
        data = [outcome.bits if self.kind == "learn" else outcome.ones for outcome in played.outcomes]
        protocol.tell(data, delays=[outcome.delay for outcome in played.outcomes], elapsed=played.elapsed)

    def _replay(self, rounds: Iterable[Any]) -> R:
        protocol = self._new_protocol()
        for index, played in enumerate(rounds):
            self._retell(protocol, index, played)
        return self._ended(protocol.result)


@dataclass(frozen=True, kw_only=True)
class LoggedRun(RunSummary[Capabilities, Result]):
    """Everything that a run stored."""

    snapshot: dict[str, Any] = field(repr=False)
    rounds: tuple[layout.Round, ...] = field(repr=False)

    def replay(self) -> Result:
        """Compute the result again from the logged settings and outcomes, with no device."""
        return self._replay(self.rounds)


@dataclass(frozen=True, kw_only=True)
class LoggedLearning(RunSummary[RegisterCapabilities, LearningResult]):
    """Everything that a learning run stored."""

    snapshot: dict[str, Any] = field(repr=False)
    rounds: tuple[learning_layout.LearningRound, ...] = field(repr=False)

    def replay(self) -> LearningResult:
        """Compute the result again from the logged settings and bits, with no device."""
        return self._replay(self.rounds)


def list_runs(db: PathLike) -> list[RunSummary[Any, Any]]:
    """The runs that sehlab wrote into a database, oldest first."""
    with _reading(db) as connection:
        return [_summary(row, connection.path_to_dbfile) for row in _index(connection)]


def load_run(db: PathLike, run: str | int = "last") -> LoggedRun | LoggedLearning:
    """Read a run by its GUID, the start of its GUID, its run ID, or "last"."""
    with _reading(db) as connection:
        connection.execute("BEGIN")  # the header and the rows of a live run must be of one moment
        summary = _summary(_pick(_index(connection), run, db), connection.path_to_dbfile)
        kind: Any = LoggedLearning if summary.kind == "learn" else LoggedRun
        known = {"snapshot": _snapshot(connection, summary), "rounds": tuple(_rounds(connection, summary))}
        logged: LoggedRun | LoggedLearning = kind(**vars(summary), **known)
        return logged


def find_run(db: PathLike, run: str | int = "last") -> tuple[RunSummary[Any, Any], dict[str, Any]]:
    """A run's header and its snapshot, without reading its rounds."""
    with _reading(db) as connection:
        summary = _summary(_pick(_index(connection), run, db), connection.path_to_dbfile)
        return summary, _snapshot(connection, summary)


def stream_rounds(db: PathLike, run: RunSummary[Any, Any]) -> Generator[Any, None, None]:
    """A run's rounds, one in memory at a time."""
    with _reading(db) as connection:
        yield from _rounds(connection, run)


def _snapshot(connection: AtomicConnection, run: RunSummary[Any, Any]) -> dict[str, Any]:
    (snapshot,) = connection.execute("SELECT snapshot FROM runs WHERE run_id = ?", (run.run_id,)).fetchone()
    return dict(json.loads(snapshot))


def _rounds(connection: AtomicConnection, run: RunSummary[Any, Any]) -> Iterator[Any]:
    (table,) = connection.execute(
        "SELECT result_table_name FROM runs WHERE run_id = ?", (run.run_id,)
    ).fetchone()
    # One query sees whole rounds only; get_parameter_data can return ragged columns on a live run.
    quoted = table.replace('"', '""')
    rows = connection.execute(f'SELECT record, single_shots FROM "{quoted}" ORDER BY id')
    return learning_layout.from_rows(rows) if run.kind == "learn" else layout.from_rows(rows)


@contextmanager
def _reading(db: PathLike) -> Iterator[AtomicConnection]:
    with closing(open_database(db, write=False)) as connection, storage_errors(f"read {db}"):
        try:
            yield connection
        except (ValueError, LookupError, TypeError, AttributeError) as error:
            if isinstance(error, _NoSuchRunError):
                raise
            raise StorageError(f"a run in {db} is damaged. {cause_of(error)}") from error


class _NoSuchRunError(InputError):
    """The one kind of bad input that does not come from the stored data."""


def _index(connection: AtomicConnection) -> list[tuple[Any, ...]]:
    columns = {row[1] for row in connection.execute("PRAGMA table_info(runs)")}
    return connection.execute(_RUNS).fetchall() if layout.METADATA_TAG in columns else []


def runs_named(run: str | int, rows: Sequence[tuple[Any, ...]]) -> Sequence[tuple[Any, ...]]:
    """Those of the rows, each starting with a run ID and a GUID, that a user may mean by `run`."""
    wanted = str(run).strip().lower()
    if wanted == "last":
        return rows[-1:]
    if wanted.isdecimal() and len(wanted) < 8:  # a GUID can start with eight digits
        return [row for row in rows if row[0] == int(wanted)]
    return [row for row in rows if wanted and row[1].startswith(wanted)]


def _pick(rows: list[tuple[Any, ...]], run: str | int, db: PathLike) -> tuple[Any, ...]:
    matches = runs_named(run, rows)
    if len(matches) != 1:
        found = f"{len(matches)} sehlab runs match" if matches else "no sehlab run matches"
        raise _NoSuchRunError(f"{found} {str(run)!r} in {db}. `sehlab runs` lists them.")
    return matches[0]


def _summary(row: tuple[Any, ...], db: str) -> RunSummary[Any, Any]:
    run_id, guid, name, experiment, sample, started, metadata = row
    header = json.loads(metadata)
    if header["format_version"] > (newest := max(layout.FORMAT_OF_KIND.values())):
        raise StorageError(
            f"run {guid} has format {header['format_version']}, and this sehlab reads up to format "
            f"{newest}. Upgrade sehlab."
        )
    learns, stored = header["kind"] == "learn", header["capabilities"]
    kind: Any = LearningResult if learns else Result
    capabilities: Any = RegisterCapabilities(**stored) if learns else layout.capabilities_from_json(stored)
    result = header["result"] and replace(kind.from_dict(header["result"]), guid=guid, run_id=run_id, db=db)
    return RunSummary(
        run_id=run_id,
        guid=guid,
        name=name,
        experiment=experiment,
        sample=sample,
        started=started,
        capabilities=capabilities,
        result=result,
        events=header.get("events", []),
        **{key: header[key] for key in _PLAIN_KEYS},
    )
