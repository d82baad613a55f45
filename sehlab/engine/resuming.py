"""Continues a run from its log, on a station that must be as it was."""

import math
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, chdir, closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from qcodes.station import Station

from sehlab.base import InputError, InstrumentError, instrument_errors
from sehlab.base.files import StrPath
from sehlab.core import (
    CUT_OFF,
    Capabilities,
    ChipCapabilities,
    Device,
    RegisterCapabilities,
    Round,
    chip_of,
    name_of,
    off_on_error,
    parts_of,
    simulated_clocks,
)
from sehlab.engine.logged_run import RunSummary, find_run
from sehlab.engine.loop import Engine, Subscriber
from sehlab.engine.runner import seed_simulators, simulators_of
from sehlab.hardware.instrument import in_use
from sehlab.hardware.station.changes import changes
from sehlab.hardware.station.loader import open_chip, open_register, open_station
from sehlab.hardware.station.source import StationSource, files_of
from sehlab.log.database import check_writable
from sehlab.log.liveness import still_alive
from sehlab.log.snapshot import snapshot_of
from sehlab.log.writer import RunWriter

_MAY_CHANGE = (
    "readout_error",
    "round_latency",
    "sequences",
    "request_overhead",
    "max_round_requests",
    "shot_order",
    "links",
    "of_qubit",
    "left_out",
)


def resumable(db: StrPath, run: str | int) -> RunSummary:
    """A run that can be resumed, or a refusal that comes before any instrument is opened."""
    logged = _unfinished(db, run)
    if logged.status == "running":
        raise still_alive(logged.guid)
    check_writable(db)
    return logged


def play_the_rest(logged: RunSummary, device: Device, subscribers: Sequence[Subscriber]) -> Any:
    """Take a run over, bring its protocol up to date, and play it to its end."""
    with in_use(device), RunWriter.reopen(logged.db, logged.guid) as log:
        logged = _unfinished(logged.db, logged.guid)  # another process may have ended it meanwhile
        if found := station_changes(logged, device):
            raise InputError(
                "\n  ".join([f"the station has changed since run {logged.run_id}:", *found])
                + "\nPut that back, in the file or with --set, or start a new run."
            )
        log.take_in_rescued()
        protocol, measured, in_step = _caught_up(logged, device)
        # A simulator's clock stood still, as if nothing had happened.
        has_own_clock = bool(_own_simulators(device) and simulated_clocks(device))
        pause = max(0.0, time.time() - logged.started - measured) if log.rounds and not has_own_clock else 0.0
        log.resumed(protocol.revision, pause=pause, origin=_origin(snapshot_of(device)))
        engine = Engine(protocol, device, log, subscribers)
        return engine.run(pause, calibrate=not (in_step and logged.calibration))


@contextmanager
def reopened_station(
    logged: RunSummary,
    station: StationSource | None,
    overrides: Mapping[str, object],
    device: str | None,
    only_needed: bool = False,
) -> Iterator[Device]:
    """The run's station with the run's overrides, and then these."""
    origins = [_origin(logged._snapshot()["station"]), *(event.get("origin") for event in logged.events)]
    origin: Any = next(filter(None, reversed(origins)), {"overrides": {}, "device": None, "folder": "."})
    if station is None and "station" not in origin:
        raise InputError(
            f"run {logged.run_id} does not name a station file. Give --station, or in Python `device`."
        )
    source: Any = origin["station"] if station is None else station
    if isinstance(station, Station):  # its instruments are as the run's overrides left them
        origin = origin | {"overrides": {}, "folder": "."}
    elif station is not None:
        source = [_from_here(str(each)) for each in files_of(station)]
    overrides = origin["overrides"] | {key: _from_here(value) for key, value in overrides.items()}
    only_needed = only_needed or origin.get("only_needed", False)
    openers: dict[type, Any] = {RegisterCapabilities: open_register, ChipCapabilities: open_chip}
    opener = openers.get(type(logged.capabilities), open_station)
    with ExitStack() as cleanup:
        # The run's relative paths and imports are from the folder that it began in.
        with chdir(origin["folder"] if Path(origin["folder"]).is_dir() else "."):
            opened: Device = cleanup.enter_context(
                opener(source, overrides, device=device or origin["device"], only_needed=only_needed)
            )
        yield opened


def station_changes(logged: RunSummary, device: Device) -> list[str]:
    """What differs and matters between a run's station and the device's, a line for each."""
    now = device.capabilities
    if now.readout != logged.capabilities.readout:
        raise InputError(
            f"{name_of(device)} is not the kind of device that run {logged.run_id} was played on"
        )
    found = changes(logged._snapshot()["station"], snapshot_of(device), device)
    found = found or _capability_changes("the device", logged.capabilities, now)
    for name, then in getattr(logged.capabilities, "of_qubit", {}).items() if not found else ():
        found += _capability_changes(f"qubit {name}", then, now.of_qubit[name])  # type: ignore[attr-defined]
    return found


def as_in_the_run(logged: RunSummary, device: Any) -> Device:
    """The device itself or, for a run on a chip, the qubits of it that the run measured."""
    then = logged.capabilities
    return chip_of(device, list(then.of_qubit)) if isinstance(then, ChipCapabilities) else device


def _capability_changes(owner: str, then: Capabilities, now: Capabilities) -> list[str]:
    return [
        f"{owner}'s {key} was {value!r:.60} and is {getattr(now, key)!r:.60}"
        for key, value in vars(then).items()
        if key not in _MAY_CHANGE and not _same(value, getattr(now, key))
    ]


def _same(then: Any, now: Any) -> bool:
    """A pulsed device computes its limits, whose last digits depend on the versions of NumPy and SciPy."""
    if isinstance(then, tuple) and isinstance(now, tuple):
        return len(then) == len(now) and all(map(_same, then, now))
    if isinstance(then, float) and isinstance(now, float):
        return math.isclose(then, now, rel_tol=1e-9, abs_tol=1e-15)
    return bool(then == now)


def _origin(snapshot: Mapping[str, Any]) -> Any:
    return snapshot.get("metadata", {}).get("origin")


def _from_here(value: Any) -> Any:
    """A value that names a file in the current folder must still do so from the run's folder."""
    is_file = isinstance(value, str) and len(value) < 255 and Path(value).is_file()
    return str(Path(value).absolute()) if is_file else value


def _unfinished(db: StrPath, run: str | int) -> RunSummary:
    logged = find_run(db, run)
    if logged.result and logged.result.status not in CUT_OFF:
        raise InputError(f"run {logged.run_id} is finished ({logged.status}), so there is nothing to resume")
    return logged


def _own_simulators(device: Device) -> list[Any]:
    """Another simulated qubit in the station says nothing about this device."""
    played_on = parts_of(device)
    return [part for part in simulators_of(device) if part in played_on or not isinstance(part, Device)]


def _caught_up(logged: RunSummary, device: Device) -> tuple[Any, float, bool]:
    """The protocol as the log leaves it, the seconds logged, and whether the device is in step with the log.

    A simulator plays the logged rounds again, which brings its random numbers and its wander up to date.
    """
    protocol, simulators = logged._new_protocol(), _own_simulators(device)
    measured, rounds, in_step = 0.0, 0, bool(simulators) and logged.seed is not None
    seed_simulators(device, logged.seed)
    with closing(logged._rounds()) as logged_rounds, _without_waiting(simulators), off_on_error(device):
        in_step = in_step and (not logged.calibration or _repeats(device, None))
        for played in logged_rounds:
            logged._retell(protocol, rounds, played)
            in_step = in_step and _repeats(device, played)
            measured, rounds = measured + played.elapsed, rounds + 1
    if logged.seed is not None and not in_step:  # or new shots would reuse the old ones' random numbers
        seed_simulators(device, (logged.seed + 2**31 + rounds) % 2**32)
    return protocol, measured, in_step


def _repeats(device: Device, played: Round | None) -> bool:
    """Whether a simulator gives a logged round again. With no round, it calibrates."""
    try:
        with instrument_errors(name_of(device)):
            if played is None:
                return bool(device.calibrate())
            again = device.play(played.requests)
    except InstrumentError:  # a fault that was injected into a twin
        with instrument_errors(f"{name_of(device)}: recovering"):
            device.recover()
        return False
    readings = [outcome.reading for outcome in again]
    return (
        all(map(np.array_equal, readings, played.readings))
        if np.ndim(readings[0])
        else readings == played.readings
    )


@contextmanager
def _without_waiting(simulators: list[Any]) -> Iterator[None]:
    for part in simulators:
        part.catching_up = True
    try:
        yield
    finally:
        for part in simulators:
            part.catching_up = False
