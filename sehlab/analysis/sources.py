"""Reads a Ramsey trace from arrays, or from a file by the reader that suits its first bytes."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from sehlab.analysis.assembly import assemble
from sehlab.analysis.calibration_points import without_calibration_points
from sehlab.analysis.roles import assign
from sehlab.analysis.series import Series
from sehlab.analysis.text_file import read_text_file
from sehlab.analysis.trace import Trace
from sehlab.base import InputError
from sehlab.base.files import StrPath

_SQLITE, _HDF5 = b"SQLite format 3\0", b"\x89HDF\r\n\x1a\n"
_ARRAYS = "the arrays"
_OTHERS = {b"PK\x03\x04": "a workbook or an archive", b"\x93NUMPY": "a NumPy array"}


def read_trace(
    path: StrPath,
    *,
    run: str | int | None = None,
    columns: Mapping[str, str] | None = None,
    delay_unit: str | None = None,
    calibration_points: int | None = None,
) -> Trace:
    """The Ramsey points of a record, without its calibration points.

    `run` picks from a database. `columns` gives roles to columns, by title or by number from 1.
    `calibration_points` is how many end the record unmarked; by default they are looked for.
    """
    file = Path(os.path.expanduser(path))  # noqa: PTH111 (pathlib's raises for an unknown user)
    if file.is_dir() and (file / "dataset.hdf5").is_file():
        file /= "dataset.hdf5"  # Quantify keeps a folder for each run
    start, notes, bound = _first_bytes(file), list[str](), None
    if start.startswith(_SQLITE):
        from sehlab.analysis.qcodes_run import read_run

        found, bound = read_run(file, run, list((columns or {}).values()))
    elif run is not None:
        raise InputError(f"{file} is not a QCoDeS database, so it has no run {run}")
    elif start.startswith(_HDF5):
        from sehlab.analysis.hdf5 import read_hdf5

        found = read_hdf5(file)
    else:
        for mark, kind in _OTHERS.items():
            if start.startswith(mark):
                raise InputError(f"{file} is {kind}. Save the trace as CSV.")
        found, notes = read_text_file(file)
    source = found[0].source if found else str(file)
    roles = assign(found, columns or {}, source)
    trace = replace(assemble(roles, source, delay_unit), max_frequency=bound).noting(*notes)
    return without_calibration_points(trace, calibration_points)


def trace_from_arrays(
    delays: ArrayLike,
    signal: ArrayLike,
    phases: ArrayLike | None,
    shots: ArrayLike | None,
    delay_unit: str,
    calibration_points: int | None,
) -> Trace:
    """A trace from the arrays that `sehlab.analyze` takes. One phase or count of shots may stand for all."""
    given = {"delay": delays, "signal": signal, "phase": phases, "shots": shots}
    roles: dict[str, Series] = {}
    for role, each in given.items():
        if each is None:
            continue
        try:
            values = np.ma.filled(np.ma.asarray(each).astype(complex), np.nan)
        except (TypeError, ValueError, OverflowError):
            raise InputError(f"the {role} must be numbers") from None
        count = len(roles["delay"].values) if roles else values.size
        if values.ndim == 0 and role in ("phase", "shots"):
            values = np.full(count, values)
        if values.shape != (count,):
            raise InputError(f"the {role} must be a list of {count} numbers, but has shape {values.shape}")
        roles[role] = Series(role, values, _ARRAYS, "rad" if role == "phase" else "", swept=role == "phase")
    if shots is not None:
        roles["ones"] = replace(roles.pop("signal"), title="with shots the signal counts ones, and so")
    return without_calibration_points(assemble(roles, _ARRAYS, delay_unit), calibration_points)


def is_database(file: Path) -> bool:
    """Whether a file is an SQLite database, whatever its name."""
    return _first_bytes(file) == _SQLITE


def _first_bytes(file: Path) -> bytes:
    try:
        if file.exists() and not file.is_file():
            return b""  # a pipe can be read only once
        with file.open("rb") as stream:
            return stream.read(len(_SQLITE))
    except (OSError, ValueError) as error:
        raise InputError(f"{file}: {getattr(error, 'strerror', error)}") from None
