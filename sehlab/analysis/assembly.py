"""Makes a Ramsey trace from a file's columns, once it is known which is the delay, the signal and so on."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sehlab.analysis.series import Series
from sehlab.analysis.trace import Trace
from sehlab.base import InputError, choices_hint, counted, is_unit, size_of
from sehlab.base.arrays import Floats, Mask

_QUADRATURES = {"x": 0.0, "y": math.pi / 2, "-x": math.pi, "-y": -math.pi / 2, "z": math.nan}
_DATA_ROLES = ("data", "ramsey", "measurement", "")
# With no unit given, a longer delay is more likely to be in µs or ns than in seconds.
_LONGEST_BARE_DELAY = 0.1
_DELAYS = (1e-18, 1e9)  # s: the least span of the delays, and the longest delay


def assemble(roles: Mapping[str, Series], source: str, delay_unit: str | None) -> Trace:
    """Convert the columns to SI units and check them.

    Rows that are not Ramsey data are left out, with a note.
    """
    if "qubit" in roles and len(qubits := sorted(set(roles["qubit"].words()))) > 1:
        names = ", ".join(qubits[:10])
        raise InputError(f"{source}: holds several qubits ({names}). Give each its own file.")
    notes: list[str] = []
    delays = _delays(roles["delay"], delay_unit, notes)
    reading, shots, unit = _reading(roles, notes)
    phases, is_z = _phases(roles, reading, shots)
    errors = None
    if "error" in roles and shots is None:
        errors = roles["error"].reals()
        roles["error"].require(~(errors < 0), "must not be negative")
    is_calibration = _calibration_rows(roles.get("role"), len(delays))
    values = [each for each in (delays, reading, shots, phases, errors) if each is not None]
    usable = ~np.any([np.isnan(each) for each in values], axis=0)
    is_data = usable & ~is_calibration
    roles["delay"].require(~is_data | ~(delays < 0), "must not be negative")
    roles["delay"].require(~is_data | ~(delays > _DELAYS[1]), f"must be at most {_DELAYS[1]:g} s")
    if not is_data.any():
        raise InputError(f"{source}: no rows with both a delay and a reading")
    if 0 < np.ptp(delays[is_data]) < _DELAYS[0]:
        raise InputError(f"{source}: the delays span less than {_DELAYS[0]:g} s. Is their unit right?")
    for which, what in (
        (is_z, "Z, which is not Ramsey data"),
        (is_calibration, "marked as calibration"),
        (~usable & ~is_z & ~is_calibration, "a value is missing"),
    ):
        if count := int(which.sum()):
            notes.append(f"Set aside {counted(count, 'row')}: {what}.")
    across = None
    if np.iscomplexobj(reading):
        rotated = _rotated(reading, is_data)
        reading, across = rotated.real, rotated.imag
        notes.append("The readout's I and Q were projected on the line along which they vary most.")
    whole = Trace(delays, reading, phases, shots, errors, across, unit, source, tuple(notes))
    calibration = whole.take(usable & is_calibration) if (usable & is_calibration).any() else None
    return replace(whole.take(is_data), calibration=calibration)


def _delays(column: Series, given: str | None, notes: list[str]) -> Floats:
    """The delays in s, by the column's own unit or by the one that the user has `given`."""
    if given is not None:
        if not is_unit(given, "s"):
            raise InputError(f"the delay's unit must be one of time, such as s, us or ns, got {given!r}")
        if is_unit(column.unit, "s") and size_of(column.unit, "s") != size_of(given, "s"):
            raise InputError(f"{column.source}: {column.title} is in {column.unit}, not in {given}")
        return replace(column, unit=given).reals("s")
    delays = column.reals("s")
    if not column.unit and not column.has_units_in_cells:
        if (longest := np.nanmax(delays, initial=0)) > _LONGEST_BARE_DELAY:
            raise InputError(
                f"{column.source}: the delays (column {column.title}) have no unit, and reach {longest:g}. "
                "Put the unit in the header, as in delay_us, or give --delay-unit."
            )
        notes.append(f"The delays (column {column.title}) have no unit, and were taken as seconds.")
    return delays


def _reading(roles: Mapping[str, Series], notes: list[str]) -> tuple[NDArray[Any], Floats | None, str]:
    """The real or complex reading, the shots if it is a share of them, and its unit."""
    shots = roles["shots"].counts() if "shots" in roles else None
    if shots is not None:
        roles["shots"].require(~(shots > 1e15), "is too large")
        shots = np.where(shots > 0, shots, np.nan)
    if "ones" in roles and shots is not None:
        ones = roles["ones"].counts()
        roles["ones"].require(~(ones > roles["shots"].counts()), "exceeds the shots")
        return ones / shots, shots, ""
    if "i" in roles and "q" in roles:
        i, q = roles["i"], roles["q"]
        unit = "V" if is_unit(i.unit, "V") and is_unit(q.unit, "V") else ""
        return i.reals(unit) + 1j * q.reals(unit), None, unit or i.unit
    column = next(roles[role] for role in ("signal", "magnitude", "ones") if role in roles)
    values, unit = column.numbers(), column.unit
    if "angle" in roles and "magnitude" in roles:
        if unit.lower().startswith("db"):
            column.require(~(abs(values) > 1000), "is too large for decibels")
            values, unit = 10 ** (values / 20), ""
        return values * np.exp(1j * _radians(roles["angle"])), None, unit
    if unit == "%":
        values, unit = values / 100, ""
    known = values[~np.isnan(values)]
    if not unit and not np.iscomplexobj(values):
        if shots is not None and np.all((known >= 0) & (known <= 1)):
            return values, shots, ""
        if shots is not None and np.all(known % 1 == 0) and not np.any((values < 0) | (values > shots)):
            notes.append(f"{column.title} was read as a count out of the shots.")
            return values / shots, shots, ""
        if set(np.unique(known)) == {0, 1}:
            return values, np.ones(len(values)), ""
    return values, None, unit


def _radians(column: Series) -> Floats:
    """Angles in rad. Numbers with no unit that look like degrees are refused."""
    values = column.reals("rad")
    known = values[~np.isnan(values)]
    is_bare = not column.unit and not column.has_units_in_cells
    if is_bare and np.any(abs(known) > 7) and (np.all(known % 5 == 0) or np.ptp(known) <= 360):
        raise InputError(
            f"{column.source}: {column.title} has no unit, and may be in degrees. "
            "Put the unit in the header, as in phase_rad or phase_deg."
        )
    return values


def _phases(
    roles: Mapping[str, Series], reading: NDArray[Any], shots: Floats | None
) -> tuple[Floats | None, Mask]:
    """The phases, NaN where there is none, and which rows measure Z."""
    is_z = np.zeros(len(reading), dtype=bool)
    column = roles.get("phase") or roles.get("quadrature")
    if column is None:
        return None, is_z
    if "phase" in roles and column.is_numeric:
        phases = _radians(column)
        is_volts = shots is None and (np.iscomplexobj(reading) or np.any(abs(reading - 0.5) > 0.7))
        is_volts |= any(is_unit(each.unit, "V") for each in roles.values())
        if is_volts and not column.swept and len(np.unique(phases)) > max(8, len(phases) / 2):
            raise InputError(
                f"{column.source}: {column.title} could be the phase of the second pulse or of the readout. "
                f"Choose with --column phase={column.title} or --column angle={column.title}."
            )
        return phases, is_z
    letters = [word.removeprefix("+") for word in column.words()]
    for index, letter in enumerate(letters):
        if letter not in _QUADRATURES:
            raise InputError(f"{column.where(index)}: unknown {letter!r}. {choices_hint(letter, 'XYZ')}")
    phases = np.array([_QUADRATURES[letter] for letter in letters])
    return phases, np.isnan(phases)


def _calibration_rows(column: Series | None, count: int) -> Mask:
    """Which rows the file itself marks as |0⟩ or |1⟩ references."""
    if column is None:
        return np.zeros(count, dtype=bool)
    words = column.words()
    marked = np.array([bool(re.match("cal|ref", word)) for word in words])
    column.require(marked | np.array([word in _DATA_ROLES for word in words]), "must be data, cal0 or cal1")
    return marked


def _rotated(points: NDArray[Any], is_data: Mask) -> NDArray[Any]:
    """Rotate the readout's I + iQ so that the real part is its first principal component."""
    data = points[is_data]
    away = data - complex(np.median(data.real), np.median(data.imag))
    # A glitch far from the rest would choose the line by itself.
    limit = np.quantile(abs(away), 0.95, method="lower")
    away = away / np.maximum(abs(away), limit or 1.0)
    rotated = points * np.exp(-0.5j * np.angle(np.sum((away - away.mean()) ** 2)))
    return np.asarray(rotated if rotated[is_data].real.mean() >= 0 else -rotated)
