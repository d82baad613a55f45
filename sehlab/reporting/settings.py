"""A run's settings and its snapshot, as tables of text."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import asdict, fields
from typing import Any

from sehlab.base import render
from sehlab.log.reader import RunSummary
from sehlab.protocols.learning.settings import LearningSettings
from sehlab.protocols.noise_scan import NoiseScan
from sehlab.protocols.settings import DecaySettings
from sehlab.protocols.tracking import DriftTracker

_LONGEST_VALUE = 400
_UNITS = {
    spec.name: spec.metadata.get("unit", "")
    for kind in (DecaySettings, LearningSettings, DriftTracker, NoiseScan)
    for spec in fields(kind)
} | dict.fromkeys(("min_delay", "delay_step"), "s")

Rows = list[tuple[str, str]]


def protocol_rows(run: RunSummary[Any, Any]) -> Rows:
    return _rows(run.settings)


def instrument_tables(run: RunSummary[Any, Any], snapshot: Mapping[str, Any]) -> list[tuple[str, Rows]]:
    station = snapshot.get("station") or {}
    parts = [pair for key in ("instruments", "components") for pair in (station.get(key) or {}).items()]
    tables = [(name, list(_parameters(part))) for name, part in parts]
    counts = [
        (
            f"prepared {each['prepared']}",
            f"{each['ones']} ones" + f" in {each['shots']} shots" * bool(each["shots"]),
        )
        for each in run.calibration
    ]
    tables += [
        ("Station", _rows((station.get("metadata") or {}).get("origin") or {}) + list(_parameters(station))),
        ("What the device declared", _rows(asdict(run.capabilities))),
        ("Readout calibration", counts),
    ]
    return [(name, rows) for name, rows in tables if rows]


def _parameters(part: Any, prefix: str = "") -> Iterator[tuple[str, str]]:
    """Those that had a value, through all channels."""
    if not isinstance(part, dict):
        return
    for name, parameter in (part.get("parameters") or {}).items():
        if isinstance(parameter, dict) and parameter.get("value") is not None:
            yield prefix + name, _text(parameter["value"], str(parameter.get("unit") or ""))
    for key in ("value", "address", "discriminator"):
        if part.get(key) is not None:
            yield prefix + key, _text(part[key], str(part.get("unit") or ""))
    for key in ("submodules", "channels"):
        for name, inner in (part.get(key) or {}).items():
            yield from _parameters(inner, f"{prefix}{name}.")


def _rows(values: Mapping[str, Any]) -> Rows:
    given = {key: value for key, value in values.items() if value not in (None, [], (), {})}
    return [(key, _text(value, _UNITS.get(key, ""))) for key, value in given.items()]


def _text(value: object, unit: str) -> str:
    if type(value) in (int, float) and unit in ("Hz", "s", "V"):
        return render(value, unit, 15)  # type: ignore[arg-type]
    text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, default=str)
    if len(text) > _LONGEST_VALUE:
        text = f"{text[:_LONGEST_VALUE]}… ({len(text):,} characters in all)"
    return f"{text} {unit}" if unit else text
