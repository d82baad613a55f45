"""Writes a logged run as CSV or JSON, with exact floats."""

import csv
import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

from sehlab.base import InputError, choices_hint
from sehlab.log import layout, learning_layout
from sehlab.log.database import storage_errors
from sehlab.log.reader import LoggedLearning, LoggedRun, RunSummary

_UNITS = {name: unit for name, _, unit in layout.NUMERIC_COLUMNS} | {"elapsed": "s"}


def describe(run: RunSummary[Any, Any]) -> dict[str, Any]:
    """A run's header, ready for JSON."""
    header = {key: value for key, value in vars(run).items() if key not in ("rounds", "snapshot")}
    return header | {"capabilities": asdict(run.capabilities), "result": run.result and run.result.to_dict()}


def export_run(run: LoggedRun | LoggedLearning, out: Path) -> None:
    """Write `out` in the format of its suffix."""
    writers = {".csv": _write_csv, ".json": _write_json}
    if out.suffix.lower() not in writers:
        raise InputError(
            f"cannot export to {out.name!r}: unknown suffix. {choices_hint(out.suffix, writers)}"
        )
    with storage_errors(f"write {out}"):
        writers[out.suffix.lower()](run, out)


def _requests(run: LoggedRun | LoggedLearning) -> list[dict[str, Any]]:
    if isinstance(run, LoggedLearning):
        records = learning_layout.Records()
        return [
            record | {"single_shots": packed}
            for index, each in enumerate(run.rounds)
            for record, packed in records.of(each, index)
        ]
    return [
        record | {"single_shots": layout.pack_shots(outcome)}
        for index, played in enumerate(run.rounds)
        for record, outcome in zip(layout.to_records(played, index), played.outcomes, strict=True)
    ]


def _coefficients(run: LoggedLearning) -> list[list[object]]:
    result = run.result or run.replay()
    return [
        ["term", "coefficient_Hz", "interval_low_Hz", "interval_high_Hz", "status"],
        *(
            [" ".join(term.split()), value, *result.intervals[term], result.status]
            for term, value in result.coefficients.items()
        ),
    ]


def _write_csv(run: LoggedRun | LoggedLearning, out: Path) -> None:
    with out.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        if isinstance(run, LoggedLearning):
            writer.writerows(_coefficients(run))
            return
        writer.writerow(f"{name}_{unit}" if unit else name for name, unit in _UNITS.items())
        writer.writerows([request[name] for name in _UNITS] for request in _requests(run))


def _write_json(run: LoggedRun | LoggedLearning, out: Path) -> None:
    everything = describe(run) | {"snapshot": run.snapshot, "requests": _requests(run)}
    out.write_text(json.dumps(everything, indent=1), encoding="utf-8")
