"""Reads tables of frequency against time, and of contrast against delay."""

import math
import re
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from sehlab.analysis.roles import NAMES
from sehlab.base import FormatError, InputError, choices_hint, size_of
from sehlab.base.arrays import Floats
from sehlab.base.table import Roles, Row, read_table
from sehlab.inference.noise.record import FrequencyRecord

_TIMES = ("elapsed", "elapsed_time", "time", "t", "time_utc", "timestamp", "datetime", "date")
_FREQUENCIES = ("detuning", "frequency", "freq", "qubit_frequency", "f01", "f_01", "f")
_CONTRASTS = ("contrast", "visibility", "coherence", "envelope")
_ERRORS = ("err", "error", "std", "stderr", "sigma", "uncertainty")
_CHI2 = ("chi2_red", "chi2_reduced", "reduced_chi2", "red_chi2", "redchi", "reduced_chisq", "chi_sq")
_QUBITS = ("qubit", "qubit_name", "qubit_id")
_OF_A_FRINGE = ("ones", "count0", "signal", "p1", "p0", "probability")
_NO_VALUE = re.compile(r"[+-]?(nan|inf|infinity)|#?n/?a|none|null|fail(ed)?|-+|#[a-z/0]+!", re.IGNORECASE)
_DATE = re.compile(r"\d{1,4}([-/.])\d\d?\1\d{1,4}|\d\d?:\d\d")
_HUGE = 1e18  # a number of larger size is refused


def read_frequencies(path: Path, max_chi2: float, max_error: float) -> list[FrequencyRecord] | None:
    """One record for each qubit, without its failed fits, or None if the file is no such table.

    A fit has failed if it has no value, or if its reduced χ² or its error in Hz reaches the limit.
    """
    optional = {"error": _errors_of(_FREQUENCIES), "chi2": _CHI2, "qubit": _QUBITS, "fringe": _OF_A_FRINGE}
    rows = _rows(path, {"time": _TIMES, "frequency": _FREQUENCIES}, optional)
    if rows is None or "fringe" in rows[0].columns:
        return None
    dated = bool(_DATE.match(rows[0].text("time")))
    by_qubit: dict[str | None, list[Row]] = {}
    for row in rows:
        by_qubit.setdefault(row.text("qubit") if "qubit" in row.columns else None, []).append(row)
    bare = [
        f"{rows[0].columns[role].name} has no unit, and is taken to be in {unit}."
        for role, unit in (("time", "seconds"), ("frequency", "hertz"))[dated:]
        if not all(_has_unit(row, role) for row in rows if row.has(role))
    ]
    records = []
    for qubit, own in by_qubit.items():
        times = _dates(own) if dated else _times(own, "time", low=-1e12)
        values = np.array([_number(row, "frequency", "Hz", -_HUGE) for row in own])
        known = values[np.isfinite(values)]
        has_unit = any(_has_unit(row, "frequency") for row in own if row.has("frequency"))
        if known.size and 0 < np.ptp(known) < 1 and not has_unit:
            title = rows[0].columns["frequency"].name
            raise InputError(
                f"{path}: {title} has no unit, and moves by less than 1, so it may not be in hertz. "
                f"Put the unit in the header, as in {title}_GHz."
            )
        errors = _column(own, "error", "Hz", like="frequency")
        if (chi2 := _column(own, "chi2", "")) is not None:
            values = np.where(chi2 < max_chi2, values, np.nan)
        record = FrequencyRecord(times, values, errors, qubit=qubit, notes=tuple(bare))
        records.append(record.without_failed_fits(max_error))
    return records


def of_qubit(records: Sequence[FrequencyRecord], qubit: str, path: Path) -> FrequencyRecord:
    """The record of a qubit, by its name in any letter case. 2 and Q2 are the same."""
    names = [record.qubit or "" for record in records]
    if names == [""]:
        raise InputError(f"{path} has no qubit column to choose from")
    for spelt in (str, lambda name: name.strip().lower().removeprefix("q")):
        if len(found := [each for each in records if spelt(each.qubit or "") == spelt(qubit)]) == 1:
            return found[0]
    raise InputError(f"{path} has no qubit {qubit!r}. {choices_hint(qubit, names)}")


def read_contrasts(path: Path, delay_unit: str | None) -> tuple[Floats, Floats, Floats | None] | None:
    """Delays, contrasts and any errors, or None if the file is no such table."""
    optional = {"error": _errors_of(_CONTRASTS), "qubit": ("qubit",)}
    if (rows := _rows(path, {"delay": NAMES["delay"], "contrast": _CONTRASTS}, optional)) is None:
        return None
    if len({row.text("qubit") for row in rows if row.has("qubit")}) > 1:
        raise InputError(f"{path} holds the contrasts of several qubits. Give each a file of its own.")
    delays = _times(rows, "delay", low=0)
    if _has_unit(rows[-1], "delay"):
        if delay_unit:
            raise InputError(f"{path} gives the unit of its delays itself, so leave out --delay-unit")
    elif delay_unit:
        delays *= size_of(delay_unit, "s")
    elif delays.max() > 1:
        raise InputError(f"{path}: the delays have no unit, and run to {delays.max():g}. Give --delay-unit.")
    values = np.array([_number(row, "contrast", "", -_HUGE) for row in rows])
    return delays, values, _column(rows, "error", "", like="contrast")


def _rows(path: Path, roles: Roles, optional: Roles) -> list[Row] | None:
    try:
        rows = list(read_table(path, roles, optional=optional))
    except FormatError:
        return None
    if not rows:
        raise InputError(f"{path} has a header and no rows")
    return rows


def _errors_of(names: Sequence[str]) -> tuple[str, ...]:
    return (*(f"{name}_{kind}" for name in names for kind in _ERRORS), *_ERRORS)


def _times(rows: Sequence[Row], role: str, low: float) -> Floats:
    return np.array([row.number(role, "s", low=low, high=1e12) for row in rows])


def _number(row: Row, role: str, unit: str, low: float) -> float:
    """A cell's number, or NaN where a failed fit left no value."""
    if not row.has(role) or _NO_VALUE.fullmatch(row.text(role)):
        return math.nan
    return row.number(role, unit, low=low, high=math.inf if low == 0 else _HUGE)


def _column(rows: Sequence[Row], role: str, unit: str, like: str | None = None) -> Floats | None:
    """An optional column. With no unit of its own, it has that of the column that it is `like`."""
    if not any(row.has(role) for row in rows):
        return None
    columns = rows[0].columns
    scale = size_of(columns[like].unit, unit) if like and not columns[role].unit else 1.0
    return np.array([_number(row, role, unit, 0) * (1 if _has_unit(row, role) else scale) for row in rows])


def _has_unit(row: Row, role: str) -> bool:
    return bool(row.columns[role].unit) or (row.has(role) and row.text(role)[-1] not in "0123456789.")


def _dates(rows: Sequence[Row]) -> Floats:
    """The seconds since the earliest of a column of ISO dates."""
    moments = []
    for row in rows:
        try:
            moments.append(datetime.fromisoformat(row.text("time")))
        except ValueError:
            raise InputError(
                f"{row.where}: {row.text('time')!r} is no date in the form 2026-01-31 14:05:00. "
                "Write that, or the seconds elapsed."
            ) from None
        if (moments[-1].tzinfo is None) != (moments[0].tzinfo is None):
            raise InputError(f"{row.where}: some times have a time zone and some have none")
    seconds = np.array([each.replace(tzinfo=each.tzinfo or UTC).timestamp() for each in moments])
    return np.asarray(seconds - seconds.min())
