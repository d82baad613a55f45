"""Decides which column of a Ramsey record is the delay, which the signal, and so on.

The user's choice comes first, then a column's title, and last its unit and its place.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from sehlab.analysis.series import Series
from sehlab.base import InputError, choices_hint, is_unit
from sehlab.base.table import find_columns

_SIGNALS = "signal p1 probability prob population pop excited_population p_excited pe p_e p p0 state"
NAMES = {
    role: tuple(names.split())
    for role, names in {
        "delay": "delay delays delay_time ramsey_delay tau wait wait_time idle_time evolution_time "
        "free_evolution_time time times t",
        "signal": f"{_SIGNALS} counts data value voltage iq s21",
        "error": " ".join(f"{name}_{kind}" for name in _SIGNALS.split() for kind in ("err", "error", "std"))
        + " error err stderr sigma sem",
        "phase": "phase ramsey_phase phi",
        "quadrature": "quadrature basis",
        # IBM's count0 is the outcome that is certain at zero delay, which here is called one.
        "ones": "ones count0",
        "shots": "shots nshots n_shots num_shots",
        "i": "i voltage_i signal_i real re ch0 x",
        "q": "q voltage_q signal_q imag im ch1 y",
        "magnitude": "magnitude magn mag amplitude amp abs",
        "angle": "angle arg",
        "role": "role",
        "repeat": "repeat repetition repetitions rep reps shot iteration average",
        "qubit": "qubit",
    }.items()
}
_READINGS = (("ones", "shots"), ("signal",), ("i", "q"), ("magnitude", "angle"), ("magnitude",), ("ones",))
_MEASURED = {role for reading in _READINGS for role in reading}
_BRACKETED = re.compile(r"[(\[{<]([^(\[{<]*)[)\]}>]$")


def assign(columns: Sequence[Series], chosen: Mapping[str, str], source: str) -> dict[str, Series]:
    """The columns by role, with their units: a delay, one kind of reading, and whatever else is there."""
    roles = {role.lower(): _chosen(columns, role.lower(), name, source) for role, name in chosen.items()}
    if len({id(column.values) for column in roles.values()}) < len(roles):
        raise InputError(f"{source}: one column was given two roles")
    picked = roles.keys() & _MEASURED
    candidates = _by_name(_unused(columns, roles))
    if picked:  # the user's reading stands, and only its other half may be found by name
        halves = {role for reading in _READINGS if picked & set(reading) for role in reading}
        candidates = {role: each for role, each in candidates.items() if role not in _MEASURED - halves}
    candidates |= {role: [column] for role, column in roles.items()}
    if "magnitude" in candidates and "angle" not in candidates and "phase" not in roles:
        phase = candidates.get("phase", [])
        if len(phase) == 1 and not phase[0].swept and len(set(phase[0].words())) > 8:
            candidates["angle"] = candidates.pop("phase")  # measured, so the readout's
    reading = next((each for each in _READINGS if candidates.keys() >= set(each)), ())
    dropped = _MEASURED - {*reading, "shots"}
    for role, found in candidates.items():
        if role not in dropped:
            roles[role] = _only(found, role, columns, source)
    if "delay" not in roles:
        roles["delay"] = _unnamed_delay(columns, roles, source)
    if not reading:
        roles |= _unnamed_reading(columns, roles, source)
    for column in _unused(columns, roles):
        if column.swept and len(set(column.words())) > 1:
            raise InputError(
                f"{source}: {column.title} is swept too, so this is more than one trace. Give it a role: "
                f"--column phase={column.title}, or --column repeat={column.title} to pool its values."
            )
    return roles


def _unused(columns: Sequence[Series], roles: Mapping[str, Series]) -> list[Series]:
    return [each for each in columns if not any(each.values is used.values for used in roles.values())]


def _with_unit(column: Series) -> Series:
    """The unit of a title that we do not know: what stands in brackets, or a last word that is a unit."""
    title = column.title[-200:]
    match, words = _BRACKETED.search(title), re.split(r"[\s_/]+", title)
    last = words[-1] if len(words) > 1 and is_unit(words[-1]) else ""
    return replace(column, unit=column.unit or (match[1].strip() if match else last))


def _known_title(column: Series) -> str | None:
    """The first of a column's names that tells a role."""
    return next((each for each in (column.title, *column.spellings) if find_columns([each], NAMES)), None)


def _by_name(columns: Sequence[Series]) -> dict[str, list[Series]]:
    """For each role, the columns whose titles suit it best."""
    found: dict[str, list[Series]] = {}
    known = {each: title for each in columns if (title := _known_title(each))}
    spelt, titles = list(known), list(known.values())
    has_sweep = any(column.swept for column in columns)
    for role, matches in find_columns(titles, NAMES).items():
        for match in matches:
            column = spelt[match.index]
            if has_sweep and (role in _MEASURED - {"shots"} if column.swept else role == "delay"):
                continue
            # A database's units are stated apart, so the 2 of its signal_2 is none.
            unit = column.unit or (match.unit if is_unit(match.unit) or not column.spellings else "")
            found.setdefault(role, []).append(replace(column, unit=unit))
    return found


def _chosen(columns: Sequence[Series], role: str, name: str, source: str) -> Series:
    """The column that the user named for a role, by its title or its number from 1."""
    if role not in NAMES:
        raise InputError(f"unknown role {role!r} for a column. {choices_hint(role, NAMES)}")
    name = str(name).strip()
    matches = [each for each in columns if each.title == name] or [
        each for each in columns if name.lower() in map(str.lower, (each.title, *each.spellings))
    ]
    if not matches and re.fullmatch(r"[1-9][0-9]{0,4}", name):
        matches = list(columns[int(name) - 1 : int(name)])
    if len(matches) != 1:
        raise InputError(f"{source}: {len(matches) or 'no'} columns are called {name!r}. {_listed(columns)}")
    return _with_unit(matches[0])


def _only(found: Sequence[Series], role: str, columns: Sequence[Series], source: str) -> Series:
    if len(found) != 1:
        titles = ", ".join(column.title for column in found[:20])
        problem = f"more than one column could be the {role}: {titles}." if found else f"found no {role}."
        columns_hint = "" if found else f" {_listed(columns)}"
        hint = " For I and Q, use --column i=NAME --column q=NAME." if role == "signal" and found else ""
        raise InputError(f"{source}: {problem}{columns_hint} Choose with --column {role}=NAME.{hint}")
    return found[0]


def _listed(columns: Sequence[Series]) -> str:
    return f"The columns are: {', '.join(column.title[:60] for column in columns[:30]) or 'none'}."


def _unnamed_delay(columns: Sequence[Series], roles: dict[str, Series], source: str) -> Series:
    """Where no title names the delay: the column in a unit of time, else the swept one, else the first."""
    free = [_with_unit(column) for column in _unused(columns, roles) if column.is_numeric]
    free = [column for column in free if column.swept] or free
    found = [column for column in free if is_unit(column.unit, "s")] or [each for each in free if each.swept]
    if not found and free and free[0].values is columns[0].values and (len(columns) == 2 or _bare(columns)):
        found = free[:1]
    return _only(found, "delay", columns, source)


def _bare(columns: Sequence[Series]) -> bool:
    """Whether the file had no header, so that its columns are only numbered."""
    return all(column.title.isdecimal() for column in columns)


def _unnamed_reading(columns: Sequence[Series], roles: dict[str, Series], source: str) -> dict[str, Series]:
    """Where no title names the signal: the one column left, or three that are phase, ones and shots."""
    free = [_with_unit(each) for each in _unused(columns, roles) if each.is_numeric and not each.swept]
    if _bare(columns) and len(free) == 3 and len(roles) == 1:
        ones, shots = free[1].numbers().real, free[2].numbers().real
        if np.all((ones % 1 == 0) & (shots % 1 == 0) & (ones >= 0) & (ones <= shots)):
            return dict(zip(("phase", "ones", "shots"), free, strict=True))
    return {"signal": _only(free, "signal", columns, source)}
