"""Reads a CSV of recorded Ramsey counts."""

import math
from pathlib import Path
from typing import NamedTuple

from sehlab.base import InputError, choices_hint
from sehlab.base.table import Row, read_table

_QUADRATURES = {"x": 0.0, "y": math.pi / 2, "z": None}
_MOST_SHOTS = 10**9 - 1  # numpy's limit for a hypergeometric draw
_COLUMNS = {
    "delay": ("delay", "time", "tau"),
    "phase": ("phase", "quadrature"),
    # IBM's count0 is the outcome that is certain at zero delay, which here is called one.
    "ones": ("ones", "count0"),
    "shots": ("shots",),
}


class Counts(NamedTuple):
    ones: int
    shots: int


def read_record(path: Path) -> dict[tuple[float, float], Counts]:
    """Counts by delay and phase. Repeated settings are added up, and Z rows are skipped."""
    record: dict[tuple[float, float], Counts] = {}
    for row in read_table(path, _COLUMNS):
        phase = _phase(row)
        if phase is None:
            continue
        key = row.number("delay", "s", low=0, high=1e9), phase
        before = record.get(key, Counts(0, 0))
        shots = row.count("shots", high=_MOST_SHOTS - before.shots)
        record[key] = Counts(before.ones + row.count("ones", high=shots), before.shots + shots)
    if not record:
        raise InputError(f"{path}: no rows with counts")
    return record


def _phase(row: Row) -> float | None:
    if row.columns["phase"].name == "phase":
        return row.number("phase", "rad", low=-1e9, high=1e9)
    letter = row.text("phase").lower()
    if letter not in _QUADRATURES:
        raise InputError(f"{row.where}: unknown quadrature {letter!r}. {choices_hint(letter, 'XYZ')}")
    return _QUADRATURES[letter]
