"""Writes a logged run as CSV or JSON, with exact floats."""

import csv
import json
from collections.abc import Iterable
from pathlib import Path

from sehlab.base import InputError, choices_hint
from sehlab.base.defaults import DEFAULT_DB
from sehlab.base.files import StrPath, replacing, storage_errors
from sehlab.core import QubitName
from sehlab.engine.logged_run import RunSummary, find_run
from sehlab.log.layout import Record, RecordWriter
from sehlab.reporting.presenters import present
from sehlab.reporting.presenters.chip import ChipPresenter, records_by_qubit
from sehlab.reporting.presenters.chip_table import exact_rows


def export(
    db: StrPath = DEFAULT_DB,
    run: str | int = "last",
    out: StrPath | None = None,
    *,
    qubit: QubitName | None = None,
    rounds: bool = False,
) -> Path:
    """Write a logged run to a file. This is `sehlab export`.

    A CSV file has a row for each sequence with its count, for each learned coefficient, or for each qubit of
    a chip. A JSON file has everything that the run stored, and for a chip those rows under `qubits`.

    Args:
        db: The QCoDeS database.
        run: The run's GUID or the start of it, its run ID, or "last".
        out: A file whose name ends in .csv or .json. By default `run-ID.csv`, which must not exist yet.
        qubit: Of a run on a chip, write only the part of the qubit with this name or number, as if it had
            been measured alone. By default that is `run-ID-QUBIT.csv`.
        rounds: Write a row for each sequence, whatever the run. On a chip that is a row for each qubit that
            played it, with a `qubit` column. The `requests` of a JSON file are then split in the same way.

    Returns:
        The path of the file.

    Example:
        >>> result = sehlab.sense("sim-qubit", 1e6, 1e3, db="lab.db")
        >>> sehlab.export("lab.db").name
        'run-1.csv'
    """
    logged, writers = find_run(db, run, qubit), {".csv": _write_csv, ".json": _write_json}
    path = Path(f"{logged._short_name}.csv" if out is None else out)
    if out is None and path.exists():
        raise InputError(f"{path} exists. Name the file with --out.")
    if path.suffix.lower() not in writers:
        hint = choices_hint(path.suffix, writers)
        raise InputError(f"cannot export to {path.name!r}: unknown suffix. {hint}")
    with storage_errors(f"write {path}"), replacing(path) as draft:  # damage in the log leaves no half file
        writers[path.suffix.lower()](logged, draft, rounds)
    return path


def _write_csv(run: RunSummary, out: Path, rounds: bool) -> None:
    presenter = present(run=run)
    rows = presenter.round_rows() if rounds else presenter.csv_rows()
    with out.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(map(_inert, row) for row in rows)


def _inert(cell: object) -> object:
    """A spreadsheet would take a qubit that is named "=1+1" for a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(("=", "+", "-", "@")) else cell


def _write_json(run: RunSummary, out: Path, rounds: bool) -> None:
    writer = RecordWriter()
    records: Iterable[tuple[Record, str]]
    if rounds and run.qubits:
        records = records_by_qubit(run)
    else:
        records = (
            each for index, played in enumerate(run._rounds()) for each in writer.records(played, index)
        )
    requests = [record | {"single_shots": packed} for record, packed in records]
    everything = run.to_dict() | {"snapshot": run._snapshot(), "requests": requests}
    if run.qubits and isinstance(presenter := present(run=run), ChipPresenter):
        everything["qubits"] = {str(row["qubit"]): row for row in exact_rows(presenter.qubits)}
    # A chip's lists would take a line for each number.
    out.write_text(json.dumps(everything, indent=None if run.qubits else 1), encoding="utf-8")
