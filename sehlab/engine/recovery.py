"""Continues a run from its log."""

import json
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, chdir, closing, contextmanager, nullcontext
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from qcodes.utils import NumpyJSONEncoder

from sehlab.base import InputError, InstrumentError, instrument_errors
from sehlab.core import Device, LearningResult, RegisterDevice, Result, name_of, off_on_error
from sehlab.engine.loop import play_out, snapshot_of
from sehlab.engine.runner import seed_simulators, simulators_of
from sehlab.hardware.instrument import in_use
from sehlab.hardware.station.changes import changes
from sehlab.hardware.station.loader import open_register, open_station
from sehlab.log.database import PathLike, check_writable
from sehlab.log.liveness import is_alive, still_alive
from sehlab.log.reader import RunSummary, find_run, stream_rounds
from sehlab.log.writer import UNFINISHED, RunWriter

AnyDevice = Device | RegisterDevice
_MAY_CHANGE = ("readout_error", "round_latency", "sequences")


class Resumed(NamedTuple):
    protocol: Any
    pause: float
    """Seconds since the last logged round."""
    play: Callable[[Callable[[Any], None] | None], Result | LearningResult]
    """Plays the rest, given an `on_round`."""


def resume(
    db: PathLike = "sehlab.db",
    run: str | int = "last",
    *,
    device: AnyDevice | None = None,
    on_round: Callable[[Any], None] | None = None,
) -> Result | LearningResult:
    """Continue a run that was killed, interrupted or failed, in the same dataset.

    The station is opened as the log describes it, unless `device` is given. Either must be as it was.
    """
    logged, snapshot = resumable(db, run)
    with (
        reopened_station(logged, snapshot) if device is None else nullcontext(device) as opened,
        resuming(db, logged.guid, opened) as resumed,
    ):
        return resumed.play(on_round)


@contextmanager
def resuming(db: PathLike, guid: str, device: AnyDevice) -> Iterator[Resumed]:
    """Take a run over, and bring its protocol up to date."""
    with in_use(device), RunWriter.reopen(db, guid) as log:
        logged, snapshot = _unfinished(db, guid)  # another process may have ended it meanwhile
        now = _as_stored(snapshot_of(device))
        _require_same_station(logged, snapshot["station"], now, device)
        log.take_in_rescued()
        protocol, measured, in_step = _caught_up(db, logged, device)
        since = max(0.0, time.time() - logged.started - measured)
        pause = since if log.rounds and not _has_own_clock(device) else 0.0
        log.resumed(pause=pause, origin=_origin(now))
        calibrate = not (in_step and logged.calibration)
        yield Resumed(
            protocol, pause, partial(play_out, protocol, device, log, pause=pause, calibrate=calibrate)
        )


def _has_own_clock(device: AnyDevice) -> bool:
    """A simulator's stood still, as if nothing had happened."""
    return device in simulators_of(device) and type(device).now not in (Device.now, RegisterDevice.now)


def resumable(db: PathLike, run: str | int) -> tuple[RunSummary[Any, Any], dict[str, Any]]:
    """A run's header and its station's snapshot, or a refusal that comes before any instrument is opened."""
    logged, snapshot = _unfinished(db, run)
    if is_alive(Path(db), logged.guid):
        raise still_alive(logged.guid)
    check_writable(db)
    return logged, snapshot["station"]


@contextmanager
def reopened_station(
    logged: RunSummary[Any, Any],
    snapshot: Mapping[str, Any],
    station: str | None = None,
    overrides: Mapping[str, object] | None = None,
    device: str | None = None,
) -> Iterator[AnyDevice]:
    """The run's station with the run's overrides, and then these."""
    origins = [_origin(snapshot), *(event.get("origin") for event in logged.events)]
    origin: Any = next(filter(None, reversed(origins)), {"overrides": {}, "device": None, "folder": "."})
    if station is None and "station" not in origin:
        raise InputError(
            f"run {logged.run_id} does not name a station file. Give --station, or in Python `device`."
        )
    # The run's relative paths and imports are from the folder that it began in.
    folder = origin["folder"] if Path(origin["folder"]).is_dir() else "."
    here = {key: _from_here(value) for key, value in (overrides or {}).items()}
    opener: Any = open_register if logged.kind == "learn" else open_station
    source = _from_here(station) or origin["station"]
    with ExitStack() as cleanup:
        with chdir(folder):
            opened = cleanup.enter_context(
                opener(source, origin["overrides"] | here, device=device or origin["device"])
            )
        yield opened


def _origin(snapshot: Mapping[str, Any]) -> Any:
    return snapshot.get("metadata", {}).get("origin")


def _as_stored(snapshot: Mapping[str, Any]) -> Any:
    return json.loads(json.dumps(snapshot, cls=NumpyJSONEncoder))


def _from_here(value: Any) -> Any:
    return (
        str(Path(value).absolute())
        if isinstance(value, str) and len(value) < 255 and Path(value).is_file()
        else value
    )


def _unfinished(db: PathLike, run: str | int) -> tuple[RunSummary[Any, Any], dict[str, Any]]:
    logged, snapshot = find_run(db, run)
    if logged.result and logged.result.status not in UNFINISHED:
        raise InputError(
            f"run {logged.run_id} is finished ({logged.result.status}), so there is nothing to resume"
        )
    return logged, snapshot


def _require_same_station(
    logged: RunSummary[Any, Any], snapshot: Mapping[str, Any], now: Mapping[str, Any], device: AnyDevice
) -> None:
    capabilities = device.capabilities
    if type(capabilities) is not type(logged.capabilities):
        raise InputError(
            f"{name_of(device)} is not the kind of device that run {logged.run_id} was played on"
        )
    found = changes(snapshot, now, device) or [
        f"the device's {key} was {value!r:.60} and is {getattr(capabilities, key)!r:.60}"
        for key, value in vars(logged.capabilities).items()
        if key not in _MAY_CHANGE and value != getattr(capabilities, key)
    ]
    if found:
        raise InputError(
            "\n  ".join([f"the station has changed since run {logged.run_id}:", *found])
            + "\nPut that back, in the file or with --set, or start a new run."
        )


def _caught_up(db: PathLike, logged: RunSummary[Any, Any], device: AnyDevice) -> tuple[Any, float, bool]:
    """The protocol as the log leaves it, the seconds logged, and whether the device is in step.

    A simulator plays the logged rounds again, which brings its random numbers and its wander up to date.
    """
    protocol, measured = logged._new_protocol(), 0.0
    # Another simulated qubit in the station says nothing about this device.
    simulators = [part for part in simulators_of(device) if part is device or not isinstance(part, AnyDevice)]
    in_step = bool(simulators) and logged.seed is not None
    seed_simulators(device, logged.seed)
    rounds = 0
    with closing(stream_rounds(db, logged)) as logged_rounds, _hurrying(simulators), off_on_error(device):
        in_step = in_step and (not logged.calibration or _repeats(device, None))
        for played in logged_rounds:
            logged._retell(protocol, rounds, played)
            in_step = in_step and _repeats(device, played)
            measured, rounds = measured + played.elapsed, rounds + 1
    if logged.seed is not None and not in_step:  # or new shots would reuse the old ones' random numbers
        seed_simulators(device, (logged.seed + 2**31 + rounds) % 2**32)
    return protocol, measured, in_step


def _repeats(device: Any, played: Any) -> bool:
    """Whether a simulator gives a logged round again. With no round, it calibrates."""
    try:
        with instrument_errors(name_of(device)):
            if played is None:
                return bool(device.calibrate())
            again = device.play(played.requests)
    except InstrumentError:  # injected into a twin
        with instrument_errors(f"{name_of(device)}: recovering"):
            device.recover()
        return False
    if isinstance(device, RegisterDevice):
        return all((new.bits == old.bits).all() for new, old in zip(again, played.outcomes, strict=True))
    return [new.ones for new in again] == [old.ones for old in played.outcomes]


@contextmanager
def _hurrying(simulators: list[Any]) -> Iterator[None]:
    for part in simulators:
        part.catching_up = True
    try:
        yield
    finally:
        for part in simulators:
            part.catching_up = False
