"""Opens QCoDeS databases and starts runs in them, without touching QCoDeS's global one."""

import os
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

from sehlab.errors import InputError, SehlabError, StorageError, cause_of

PathLike = str | os.PathLike[str]


@contextmanager
def storage_errors(action: str) -> Iterator[None]:
    """Report a failure of SQLite or the file system, which QCoDeS may wrap in RuntimeError, as ours."""
    try:
        yield
    except SehlabError:
        raise
    except (sqlite3.Error, OSError, RuntimeError) as error:
        raise StorageError(f"cannot {action}. {cause_of(error)}") from error


def open_database(db: PathLike, *, write: bool) -> AtomicConnection:
    """Connect to a database. Only writing may create one."""
    path = Path(db).expanduser().absolute()
    with storage_errors(f"open the database {path}"):
        is_new = not path.exists() or path.stat().st_size == 0
        if is_new and not write:
            raise InputError(f"no database at {path}")
        if not path.parent.is_dir():
            raise InputError(f"cannot create {path.name}: no folder {path.parent}")
        # QCoDeS reads the name as a URI, in which # and ? would cut it short.
        name = quote(path.as_posix(), safe="/:")
        name = f"//{name}" if name.startswith("//") else name  # a Windows share is no URI authority
        if not is_new:
            _require_qcodes_database(path, name)
        connection = connect(name, read_only=not write)
        if is_new:  # a lab's own database keeps the journal mode that the lab chose
            connection.execute("PRAGMA journal_mode=WAL")
        return connection


def check_writable(db: PathLike) -> None:
    """Find a bad database before any instrument is connected, without creating a new one."""
    path = Path(db).expanduser().absolute()
    if path.exists() or not path.parent.is_dir():
        open_database(path, write=True).close()


def _require_qcodes_database(path: Path, name: str) -> None:
    """QCoDeS would add its tables to any SQLite file."""
    with closing(sqlite3.connect(f"file:{name}?mode=ro", uri=True)) as connection:
        tables = {row[0] for row in connection.execute("SELECT name FROM sqlite_master WHERE type = 'table'")}
    if tables and "experiments" not in tables:
        raise InputError(f"{path} is an SQLite file, but not a QCoDeS database")


def experiment_id(connection: AtomicConnection, name: str, sample: str | None) -> int:
    """The newest experiment of this name and sample, made if there is none."""
    # QCoDeS's own look-ups would also make this the default experiment of the lab's session.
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
    columns: Iterable[tuple[str, str, str, str]],
    parents: Sequence[Mapping[str, Any]] = (),
) -> DataSet:
    """A run with a running index as its only setpoint. A column is a name, a type, a label and a unit."""
    setpoint = ParamSpecBase(index[0], "numeric", index[1])
    dataset = new_data_set(name, exp_id=exp_id, conn=connection, in_memory_cache=False)
    dataset.prepare(
        snapshot={"station": snapshot},
        interdeps=InterDependencies_({ParamSpecBase(*column): (setpoint,) for column in columns}),
        parent_datasets=parents,
    )
    return dataset
