"""The results file: one JSON object a line, only ever added to. docs/campaign.md describes it."""

import json
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any, BinaryIO

from filelock import FileLock, Timeout
from pydantic import TypeAdapter

from sehlab._version import __version__
from sehlab.base import InputError, StorageError
from sehlab.base.files import storage_errors
from sehlab.studies.campaign.trial import Cell, Trial

RESULTS = "runs.jsonl"
_HEADER = {"format": "sehlab-campaign", "version": 1, "sehlab": __version__}
_TRIAL = TypeAdapter(Trial)


class Store:
    """The runs of one folder, by cell and seed."""

    def __init__(self, path: Path, file: BinaryIO) -> None:
        self._path, self._file = path, file
        self._cells: set[str] = set()
        self.trials: dict[tuple[str, int], Trial] = {}
        with storage_errors(f"write {path}"):
            self._read()

    def describe(self, cells: Iterable[Cell]) -> None:
        """Write the settings of those cells that the file does not define yet."""
        new = {cell.key: cell for cell in cells if cell.key not in self._cells}
        self._append({"define": key} | asdict(cell) for key, cell in new.items())
        self._cells.update(new)

    def add(self, trials: Iterable[Trial]) -> None:
        """Write those runs that the file does not hold yet."""
        new = {(each.cell, each.seed): each for each in trials if (each.cell, each.seed) not in self.trials}
        self._append(map(asdict, new.values()))
        self.trials.update(new)

    def _append(self, records: Iterable[Mapping[str, Any]]) -> None:
        with storage_errors(f"write {self._path}"):
            self._file.write(b"".join(map(_line, records)))
            self._file.flush()

    def _read(self) -> None:
        self._file.seek(0)
        first = self._file.readline()
        if first != _line(_HEADER) and _line(_HEADER).startswith(first):  # new, or cut off at once
            self._file.truncate(0)
            self._append([_HEADER])
            return
        self._check_header(first)
        whole = len(first)
        for number, line in enumerate(self._file, start=2):
            if not line.endswith(b"\n"):  # cut off as it was written, so that run is played again
                self._file.truncate(whole)
                break
            whole += len(line)
            if line.strip():
                self._read_record(line, number)

    def _read_record(self, line: bytes, number: int) -> None:
        try:
            record = json.loads(line)
            if "define" in record:
                self._cells.add(record["define"])
            else:
                trial = _TRIAL.validate_python(record)
                self.trials.setdefault((trial.cell, trial.seed), trial)
        except (ValueError, TypeError, RecursionError):
            advice = "Delete that line, and its run is played again."
            raise InputError(f"{self._path}, line {number} is damaged. {advice}") from None

    def _check_header(self, line: bytes) -> None:
        try:
            header = json.loads(line)
        except (ValueError, RecursionError):
            header = None
        if not (isinstance(header, dict) and header.get("format") == _HEADER["format"] and b"\n" in line):
            raise InputError(f"{self._path} is not a campaign's results file. Choose another --out.")
        if header != _HEADER:
            raise InputError(
                f"{self._path} is from sehlab {header.get('sehlab')}, in format {header.get('version')}. "
                f"The protocols of sehlab {__version__} may play otherwise, so choose another --out."
            )


@contextmanager
def open_store(folder: Path) -> Iterator[Store]:
    """Make the folder if need be, and keep other campaigns out of it. The lock ends with this process."""
    path = folder / RESULTS
    with ExitStack() as lock:
        with storage_errors(f"write {path}"):
            folder.mkdir(parents=True, exist_ok=True)
            try:
                lock.enter_context(FileLock(folder / "runs.lock", timeout=0))
            except Timeout:
                raise StorageError(f"another campaign is running in {folder}") from None
            file = path.open("a+b")
        try:
            yield Store(path, file)
        finally:
            with storage_errors(f"write {path}"), file:
                os.fsync(file.fileno())


def _line(record: Mapping[str, Any]) -> bytes:
    return json.dumps(record).encode() + b"\n"
