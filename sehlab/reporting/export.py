"""Writes a logged run as CSV or JSON, with exact floats."""

import csv
import json
from pathlib import Path

from sehlab.base import InputError, choices_hint
from sehlab.base.defaults import DEFAULT_DB
from sehlab.base.files import StrPath, storage_errors
from sehlab.engine.logged_run import RunSummary, load_run
from sehlab.log.layout import RecordWriter
from sehlab.reporting.presenters import present


def export(db: StrPath = DEFAULT_DB, run: str | int = "last", out: StrPath | None = None) -> Path:
    """Write a logged run to a file. This is `sehlab export`.

    A CSV file has a row for each sequence with its count, or for each learned coefficient. A JSON file has
    everything that the run stored.

    Args:
        db: The QCoDeS database.
        run: The run's GUID or the start of it, its run ID, or "last".
        out: A file whose name ends in .csv or .json. By default `run-ID.csv`, which must not exist yet.

    Returns:
        The path of the file.

    Example:
        >>> result = sehlab.sense("sim-qubit", 1e6, 1e3, db="lab.db")
        >>> sehlab.export("lab.db").name
        'run-1.csv'
    """
    logged, writers = load_run(db, run), {".csv": _write_csv, ".json": _write_json}
    path = Path(f"run-{logged.run_id}.csv" if out is None else out)
    if out is None and path.exists():
        raise InputError(f"{path} exists. Name the file with --out.")
    if path.suffix.lower() not in writers:
        hint = choices_hint(path.suffix, writers)
        raise InputError(f"cannot export to {path.name!r}: unknown suffix. {hint}")
    with storage_errors(f"write {path}"):
        writers[path.suffix.lower()](logged, path)
    return path


def _write_csv(run: RunSummary, out: Path) -> None:
    rows = present(run=run).csv_rows()
    with out.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(rows)


def _write_json(run: RunSummary, out: Path) -> None:
    writer = RecordWriter()
    requests = [
        record | {"single_shots": packed}
        for index, played in enumerate(run._rounds())
        for record, packed in writer.records(played, index)
    ]
    everything = run.to_dict() | {"snapshot": run._snapshot(), "requests": requests}
    out.write_text(json.dumps(everything, indent=1), encoding="utf-8")
