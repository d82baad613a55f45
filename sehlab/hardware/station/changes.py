"""Compares two QCoDeS snapshots of a station, so that a run is resumed only on the setup that it began on."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from sehlab.base.keys import leaves
from sehlab.core import Clock, Device, RegisterDevice, name_of, parts_of
from sehlab.hardware.instrument import CheckedInstrument

# How an instrument is reached, guarded or waited for. None of it changes what a shot means.
_HARMLESS = re.compile(
    r"(\w*_)?address|visalib|timeout|patience|arm_time|account|seed|inject\w*|label"
    r"|(min|max)_frequency|max_(power|amplitude|circuits|circuit_shots|job_shots)|round_latency"
    r"|request_overhead|max_round_requests"
    r"|calibration_shots|keep_iq|single_shots|qasm_folder|resubmit|timer"
)
_HARMLESS_OPTIONS = ("label", "limits", "monitor", "alias")
_FILES = ("model", "file")  # they may move, and their content is compared
_IDENTITY = ("vendor", "model", "serial")


def changes(logged: Mapping[str, Any], now: Mapping[str, Any], device: Device | RegisterDevice) -> list[str]:
    """What differs and matters between two snapshots of the station, of which `now` is that of `device`."""
    name = name_of(device)
    if name in now["instruments"] and name not in logged["instruments"]:
        return [f"the run had no device named {name}"]
    before, after = (dict(_facts(snapshot, device)) for snapshot in (logged, now))
    if device.capabilities.clock == Clock.RESTART:  # a simulator's waits then move nothing
        after |= {(own, "latency"): before.get((own, "latency")) for own in map(name_of, parts_of(device))}
    shared = logged["instruments"].keys() & now["instruments"].keys()
    return [
        f"{'.'.join(key)} was {before.get(key)!r:.60} and is {after.get(key)!r:.60}"
        for key in before | after
        if key[0] in shared
        and before.get(key) != after.get(key)
        and not _is_harmless(key, after)
        and (key in before or key[1] in ("init", "parameters", "add_parameters"))  # else a later release's
    ]


def _is_harmless(key: tuple[str, ...], facts: Mapping[tuple[str, ...], Any]) -> bool:
    match key:
        case (name, "init", "port"):  # with no address it may be an output, and lead to another qubit
            return (name, "init", "address") in facts
        case (_, "parameters" | "add_parameters", parameter, option):
            return option in _HARMLESS_OPTIONS or parameter == "timeout"
        case (_, setting) | (_, "init", setting):
            return bool(_HARMLESS.fullmatch(setting))
    return False


def _facts(
    snapshot: Mapping[str, Any], device: Device | RegisterDevice
) -> Iterator[tuple[tuple[str, ...], Any]]:
    """Each setting in a snapshot that could change what a shot means, with the keys that lead to it."""
    parts = {name_of(device): device} | dict(device.station.components if device.station else {})
    entries = (snapshot.get("config") or {}).get("instruments", {})
    for name, instrument in snapshot["instruments"].items():
        part, values = parts.get(name), _values(instrument)
        yield (name, "type"), str(instrument.get("__class__")).rpartition(".")[2]
        if isinstance(part, CheckedInstrument):
            keys = [key for key in (*part.settings_model.model_fields, "true_model") if key not in _FILES]
            yield from (((name, key), values[key]) for key in keys if key in values)
        elif part is not None:  # its other parameters are readings, or are set by the run itself
            yield from (((name, key), (values.get("IDN") or {}).get(key)) for key in _IDENTITY)
            entry = {key: value for key, value in entries.get(name, {}).items() if key != "type"}
            yield from leaves(entry, (name,))
    for drive in filter(None, [device.drive_parameter(), *device.drive_parameters().values()]):
        owner, *between, key = drive.name_parts
        place = snapshot["instruments"].get(owner, {})
        for step in between:
            place = place.get("submodules", {}).get(step, {})
        if key in (values := _values(place)):
            yield (owner, *between, key), values[key]


def _values(instrument: Mapping[str, Any]) -> dict[str, Any]:
    return {key: parameter.get("value") for key, parameter in instrument.get("parameters", {}).items()}
