"""Opens QCoDeS databases and starts runs in them, without touching QCoDeS's global one."""

import os
import secrets
import sqlite3
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import quote

from qcodes.dataset import AtomicConnection, InterDependencies_, connect, new_data_set
from qcodes.dataset.data_set import DataSet
from qcodes.dataset.experiment_container import Experiment
from qcodes.parameters import ParamSpecBase
from qcodes.utils import DelayedKeyboardInterrupt

from sehlab.base import InputError, StorageError
from sehlab.base.files import StrPath, storage_errors
from sehlab.log.liveness import held

PATIENCE = 15.0  # seconds to wait for a database that another program has locked


def open_database(db: StrPath, *, write: bool) -> AtomicConnection:
    """Connect to a database. Only writing may create one."""
    path = Path(db).expanduser().absolute()
    with storage_errors(f"open the database {path}"):
        if _is_new(path) and not write:
            raise InputError(f"no database at {path}")
        _require_place(path)
        if _is_new(path):
            _create(path)
        # A reader of a WAL database makes files beside it, unless it may assume that nobody writes.
        frozen = not write and not _can_write_in(path.parent) and not Path(f"{path}-wal").exists()
        name = _uri_name(path) + ("" if write else "?mode=ro&immutable=1" if frozen else "?mode=ro")
        _require_qcodes_database(path, name)
        connection = connect(name)
        connection.execute(f"PRAGMA busy_timeout = {1000 * PATIENCE:.0f}")
        return connection


def check_writable(db: StrPath) -> None:
    """Find a bad database before any instrument is connected, without creating a new one."""
    path = Path(db).expanduser().absolute()
    with storage_errors(f"write to the database {path}"):
        _require_place(path)
        if not _can_write_in(path.parent):
            raise StorageError(f"cannot write to the database {path}: its folder is read-only or full")
        if not _is_new(path):
            with (
                closing(open_database(path, write=True)) as connection,
                writing(connection, f"write to {path}"),
            ):
                # Takes the write lock and a page of the journal, and changes nothing.
                (version,) = connection.execute("PRAGMA user_version").fetchone()
                connection.execute(f"PRAGMA user_version = {int(version)}")


@contextmanager
def writing(connection: AtomicConnection, action: str) -> Iterator[None]:
    """One transaction around any number of QCoDeS's own.

    Those take the write lock only after reading, and then fail at once if another process holds it.
    """
    if connection.atomic_in_progress:
        yield
        return
    with storage_errors(action), DelayedKeyboardInterrupt():
        connection.execute("BEGIN IMMEDIATE")
        connection.atomic_in_progress = True
        try:
            yield
            connection.commit()
        finally:
            connection.atomic_in_progress = False
            connection.rollback()


def _is_new(path: Path) -> bool:
    return not path.exists() or (path.is_file() and path.stat().st_size == 0)


def _require_place(path: Path) -> None:
    if not path.parent.is_dir():
        raise InputError(f"cannot create {path.name}: no folder {path.parent}")


def _can_write_in(folder: Path) -> bool:
    """By trying, since os.access knows nothing of Windows permissions."""
    probe = folder / f".sehlab-{secrets.token_hex(6)}"
    try:
        probe.touch()
        probe.unlink()
    except OSError:
        return False
    return True


def _uri_name(path: Path) -> str:
    """QCoDeS reads the name as a URI, in which # and ? would cut it short."""
    name = quote(os.fsencode(path.as_posix()), safe="/:")
    return f"//{name}" if name.startswith("//") else name  # a Windows share is no URI authority


def _create(path: Path) -> None:
    """QCoDeS makes a database in many steps, which no other process may see and no crash may cut short."""
    path = path.resolve()
    with held(Path(f"{path}-new.lock"), PATIENCE):
        if not _is_new(path):
            return
        draft = Path(f"{path}-new")
        for suffix in ("", "-wal", "-shm", "-journal"):
            Path(f"{draft}{suffix}").unlink(missing_ok=True)
        # The journal of a database that was moved away holds its last rounds, and would damage the new one.
        for journal in (Path(f"{path}-wal"), Path(f"{path}-journal")):
            if not _is_new(journal):
                journal.rename(f"{journal}-orphaned-{secrets.token_hex(3)}")
        try:
            with closing(connect(_uri_name(draft))) as connection:
                connection.execute("PRAGMA journal_mode=WAL")  # a lab's own database keeps its mode
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


def _require_qcodes_database(path: Path, name: str) -> None:
    """QCoDeS would add its tables to any SQLite file."""
    with closing(sqlite3.connect(f"file:{name}", uri=True, timeout=PATIENCE)) as connection:
        tables = {row[0] for row in connection.execute("SELECT name FROM sqlite_master WHERE type = 'table'")}
    if tables and "experiments" not in tables:
        raise InputError(f"{path} is an SQLite file, but not a QCoDeS database")


def home_of(experiment: Experiment) -> tuple[Path, str]:
    """The database of an experiment, and its sample. Its own connection may be closed by now."""
    if experiment.path_to_db in ("", ":memory:"):
        raise InputError("the experiment's database is in memory, and a run needs one in a file")
    path = Path(experiment.path_to_db)
    with closing(open_database(path, write=False)) as connection, storage_errors(f"read {path}"):
        query = "SELECT sample_name FROM experiments WHERE exp_id = ?"
        if not (found := connection.execute(query, (experiment.exp_id,)).fetchone()):
            raise InputError(f"{path} no longer has experiment {experiment.exp_id}")
    return path, found[0]


def experiment_id(connection: AtomicConnection, name: str | Experiment, sample: str | None) -> int:
    """That of this experiment, or of the newest of this name and sample, which is made if there is none."""
    if isinstance(name, Experiment):
        return name.exp_id
    # QCoDeS's own look-ups would also make this the default experiment of the lab's session.
    with writing(connection, f"start a run in {connection.path_to_dbfile}"):
        (found,) = connection.execute(
            "SELECT MAX(exp_id) FROM experiments WHERE name = ? AND (? IS NULL OR sample_name = ?)",
            (name, sample, sample),
        ).fetchone()
        return int(found or Experiment(name=name, sample_name=sample or "qubit", conn=connection).exp_id)


def start_dataset(
    connection: AtomicConnection,
    name: str,
    exp_id: int,
    snapshot: Mapping[str, Any],
    index: tuple[str, str],
    numeric: Mapping[str, tuple[str, str]],
    text: Iterable[tuple[str, tuple[str, str]]] = (),
    parents: Sequence[Mapping[str, Any]] = (),
) -> DataSet:
    """A run with a running index as its only setpoint. Each column's name comes with a label and a unit."""
    setpoint = ParamSpecBase(index[0], "numeric", index[1])
    # Text is declared as inferred from the index, which keeps it out of plot_dataset and of data frames.
    columns = InterDependencies_(
        dependencies={ParamSpecBase(key, "numeric", *rest): (setpoint,) for key, rest in numeric.items()},
        inferences={ParamSpecBase(key, "text", *rest): (setpoint,) for key, rest in text},
    )
    dataset = new_data_set(name, exp_id=exp_id, conn=connection, in_memory_cache=False)
    dataset.prepare(snapshot={"station": snapshot}, interdeps=columns, parent_datasets=parents)
    return dataset


def reopen_dataset(connection: AtomicConnection, guid: str) -> DataSet:
    (run_id,) = connection.execute("SELECT run_id FROM runs WHERE guid = ?", (guid,)).fetchone()
    return DataSet(run_id=run_id, conn=connection, in_memory_cache=False)
