"""Reads the headers, snapshots and rounds of the runs in a database."""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from typing import Any

from qcodes.dataset import AtomicConnection

from sehlab.base import InputError, StorageError, cause_of
from sehlab.base.command_line import command_line
from sehlab.base.files import StrPath, storage_errors
from sehlab.core import Round
from sehlab.log.database import open_database
from sehlab.log.layout import CONFIRMATION, FORMAT_VERSION, METADATA_TAG, read_rounds
from sehlab.log.old_formats import upgraded

_NAMES = ("run_id", "guid", "name", "experiment", "sample", "started")
_RUNS = f"""
    SELECT run_id, guid, runs.name, experiments.name, sample_name, run_timestamp, {METADATA_TAG}
    FROM runs JOIN experiments USING (exp_id) WHERE {METADATA_TAG} IS NOT NULL ORDER BY run_id
"""


class _NoSuchRunError(InputError):
    """The one kind of bad input that does not come from the stored data."""


class LogReader:
    """An open database. A header is the run's JSON metadata, with its names and numbers in the database."""

    def __init__(self, connection: AtomicConnection, db: StrPath) -> None:
        self._connection, self._db = connection, db

    def headers(self) -> Iterator[dict[str, Any]]:
        """Those of all runs that sehlab wrote, oldest first. A large chip's runs to megabytes."""
        return map(self._header, self._listed())

    def header(self, run: str | int) -> dict[str, Any]:
        """That of the run with this GUID, start of a GUID or run ID, or of the `last`."""
        matches = runs_named(run, self._listed() if str(run).strip().lower() == "last" else self._index())
        if len(matches) != 1:
            found = f"{len(matches)} sehlab runs match" if matches else "no sehlab run matches"
            listing = command_line("runs", db=self._db)
            raise _NoSuchRunError(f"{found} {str(run)!r} in {self._db}. `{listing}` lists them.")
        return self._header(matches[0])

    def snapshot(self, guid: str) -> dict[str, Any]:
        return dict(json.loads(self._field("snapshot", guid)))

    def rounds(self, header: Mapping[str, Any]) -> Iterator[Round]:
        # One query sees whole rounds only; get_parameter_data can return ragged columns on a live run.
        table = self._field("result_table_name", header["guid"]).replace('"', '""')
        rows = self._connection.execute(f'SELECT record, single_shots FROM "{table}" ORDER BY id')
        return read_rounds(rows, header)

    def _field(self, column: str, guid: str) -> str:
        (value,) = self._connection.execute(f"SELECT {column} FROM runs WHERE guid = ?", (guid,)).fetchone()
        return str(value)

    def _listed(self) -> list[tuple[Any, ...]]:
        return [row for row in self._index() if row[_NAMES.index("name")] != CONFIRMATION]

    def _index(self) -> list[tuple[Any, ...]]:
        columns = {row[1] for row in self._connection.execute("PRAGMA table_info(runs)")}
        return self._connection.execute(_RUNS).fetchall() if METADATA_TAG in columns else []

    def _header(self, row: tuple[Any, ...]) -> dict[str, Any]:
        header = json.loads(row[-1]) | dict(zip(_NAMES, row, strict=False))
        if header["format_version"] > FORMAT_VERSION:
            raise StorageError(
                f"run {header['guid']} has format {header['format_version']}, and this sehlab reads up to "
                f"format {FORMAT_VERSION}. Upgrade sehlab."
            )
        return upgraded(header) | {"db": self._connection.path_to_dbfile}


@contextmanager
def reading(db: StrPath) -> Iterator[LogReader]:
    """Open a database as it is at one moment, and report whatever cannot be parsed inside as damage."""
    with closing(open_database(db, write=False)) as connection, storage_errors(f"read {db}"):
        connection.execute("BEGIN")  # the header and the rows of a live run must belong together
        try:
            yield LogReader(connection, db)
        except _NoSuchRunError:
            raise
        except (ValueError, LookupError, TypeError, AttributeError) as error:
            raise StorageError(f"a run in {db} is damaged. {cause_of(error)}") from error


def runs_named(run: str | int, rows: Sequence[tuple[Any, ...]]) -> Sequence[tuple[Any, ...]]:
    """Those of the rows, each starting with a run ID and a GUID, that a user may mean by `run`."""
    wanted = str(run).strip().lower()
    if wanted == "last":
        return rows[-1:]
    if wanted.isdecimal() and len(wanted) < 8:  # a GUID can start with eight digits
        return [row for row in rows if row[0] == int(wanted)]
    return [row for row in rows if wanted and row[1].startswith(wanted)]
