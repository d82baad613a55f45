"""A run's settings and its snapshot, as tables of text."""

import json
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import asdict, fields
from typing import Any

from sehlab.base import SehlabError, render
from sehlab.engine.logged_run import RunSummary
from sehlab.protocols import protocol_class

_LONGEST_VALUE = 400
Rows = list[tuple[str, str]]


def protocol_rows(run: RunSummary) -> Rows:
    """The protocol's settings, with their units if the protocol is installed and declares them."""
    with suppress(SehlabError, TypeError):
        return _rows(flat_settings(run), fields(protocol_class(run.protocol, run.kind)))  # type: ignore[arg-type]
    return _rows(flat_settings(run))


def flat_settings(run: RunSummary) -> dict[str, Any]:
    """With a chip's `links` and `joint` among them. The settings of single qubits belong to their parts."""
    if not run.qubits:
        return run.settings
    own, chip = {key: value for key, value in run.settings.items() if key != "chip"}, run.settings["chip"]
    if isinstance(links := chip["links"], list):
        links = ",".join(f"{first}:{second}" for first, second in links) or "none"
    return own | {"links": links and _text(links, ""), "joint": chip["joint"]}


def instrument_tables(run: RunSummary, snapshot: Mapping[str, Any]) -> list[tuple[str, Rows]]:
    """A titled table for each instrument, for the station, the capabilities and the calibration."""
    station = snapshot.get("station") or {}
    parts = [pair for key in ("instruments", "components") for pair in (station.get(key) or {}).items()]
    tables = [(name, list(_parameters(part))) for name, part in parts]
    counts = []
    for each in run.calibration:
        shots = f" in {each['shots']} shots" if each["shots"] else ""
        qubit = f"qubit {each['qubit']}, " if "qubit" in each else ""
        counts.append((f"{qubit}prepared {each['prepared']}", f"{each['ones']} ones{shots}"))
    tables += [
        ("Station", _rows((station.get("metadata") or {}).get("origin") or {}) + list(_parameters(station))),
        ("What the device declared", _rows(asdict(run.capabilities), fields(run.capabilities))),
        ("Readout calibration", counts),
    ]
    return [(name, rows) for name, rows in tables if rows]


def _parameters(part: Any, prefix: str = "") -> Iterator[tuple[str, str]]:
    """The name and value of each parameter in an instrument's snapshot, through all its channels."""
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


def _rows(values: Mapping[str, Any], specs: Iterable[Any] = ()) -> Rows:
    units = {spec.name: spec.metadata.get("unit", "") for spec in specs}
    given = {key: value for key, value in values.items() if value not in (None, [], (), {})}
    return [(key, _text(value, units.get(key, ""))) for key, value in given.items()]


def _text(value: object, unit: str) -> str:
    if type(value) in (int, float) and unit in ("Hz", "s", "V"):
        return render(value, unit, 15)  # type: ignore[arg-type]
    text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, default=str)
    if len(text) > _LONGEST_VALUE:
        text = f"{text[:_LONGEST_VALUE]}… ({len(text):,} characters in all)"
    return f"{text} {unit}" if unit else text
