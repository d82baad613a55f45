"""The functions that measure. Each builds a protocol, opens the station, and plays a logged run."""

import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from sehlab.base import InputError
from sehlab.base.defaults import DEFAULT_DB
from sehlab.base.files import StrPath
from sehlab.base.unit_hints import with_unit_hints
from sehlab.base.warning import warn, warn_if_dropped
from sehlab.calibration.update import DriveUpdate
from sehlab.commands.warm import started_warm
from sehlab.core import LearningResult, Protocol, RunResult
from sehlab.engine.loop import Event, Subscriber, subscribers_for
from sehlab.engine.resuming import as_in_the_run, play_the_rest, reopened_station, resumable
from sehlab.engine.runner import DeviceSource, connected, destination, on_qubits, run
from sehlab.hardware.station.loader import open_chip, open_register, open_station
from sehlab.hardware.station.source import StationSource
from sehlab.log.database import check_writable
from sehlab.model_files.terms_file import load_terms
from sehlab.protocols import build_protocol, keywords_of
from sehlab.protocols.adaptive import AdaptiveRamsey
from sehlab.protocols.chip import MIN_CONTRAST_ON_A_CHIP, checked_links
from sehlab.protocols.coherence import Coherence
from sehlab.protocols.learning import HamiltonianLearner
from sehlab.protocols.noise_scan import NoiseScan, NoiseScanResult
from sehlab.protocols.rfe import ExtendedRFE
from sehlab.protocols.tracking import DriftTracker, TrackResult

Number = float | str
_SENSE_DEFAULTS: dict[str, Any] = {"confidence": 0.99, "max_shots": 10**7}
_RUN_KEYWORDS = ("db", "seed", "experiment", "sample", "name", "on_round", "on_event")
_CHIP_KEYWORDS = ("qubits", "links", "joint")


@with_unit_hints
def sense(
    device: DeviceSource,
    max_detuning: Number,
    precision: Number,
    confidence: Number = _SENSE_DEFAULTS["confidence"],
    *,
    protocol: str | None = None,
    max_shots: int | str = _SENSE_DEFAULTS["max_shots"],
    settings: Mapping[str, Any] | None = None,
    update: bool = False,
    warm: bool = False,
    **keywords: Any,
) -> Any:
    """Measure a qubit's detuning to a precision and a confidence. This is `sehlab sense`.

    On a free-running device the interval is for the mean detuning over `result.window`, or with
    `max_diffusion` for the detuning at the run's end.

    Args:
        device: A device, the path or the shipped name of a station file, or what `open_station` returns.
        max_detuning: The detuning is known to lie within ± this, in Hz. Text such as "1 MHz" works too.
        precision: The half-width of the interval that is wanted, in Hz.
        confidence: How often the interval must hold.
        protocol: The name of a protocol. By default it is `adaptive` with `verify` on, or `extended-rfe` if
            the keywords describe noise that only that one takes.
        max_shots: The shot budget.
        settings: Further keywords of the protocol, for a plugin's whose names clash with those here.
        update: On success, move the drive onto the qubit in the station file. See `result.update`.
        warm: Start from this qubit's last run in `db`, if there is one. On a free-running device that often
            saves a round. If the qubit has moved since, it costs time, and the interval still holds.
        **keywords: Those of the protocol, such as `t2` or `max_diffusion`, and those of `sehlab.run`: `db`,
            `seed`, `experiment`, `sample`, `name`, `on_round`, `on_event`, and for a chip `qubits`, `links`
            and `joint`.

    Returns:
        A `Result`, or with `qubits` a `ChipResult` that holds one for each qubit.

    Example:
        >>> result = sehlab.sense("sim-qubit", max_detuning=1e6, precision=1e3, db=None, seed=1)
        >>> result.status, round(result.detuning, -4)
        ('converged', 310000.0)
    """
    options = _take_run_options(keywords)
    keywords |= {"max_detuning": max_detuning, "precision": precision, "confidence": confidence}
    keywords["max_shots"] = max_shots
    for key, value in (settings or {}).items():
        if keywords.get(key) is not _SENSE_DEFAULTS.get(key):  # so it was given
            warn_if_dropped(key, keywords[key], value)
        keywords[key] = value
    if protocol is None:
        takers = (
            name for name in (AdaptiveRamsey.name, ExtendedRFE.name) if keywords.keys() <= keywords_of(name)
        )
        protocol = next(takers, AdaptiveRamsey.name)
    if protocol == AdaptiveRamsey.name:
        keywords.setdefault("verify", True)
        if options.get("qubits") is not None:
            keywords.setdefault("min_contrast", MIN_CONTRAST_ON_A_CHIP)
    built = build_protocol(protocol, keywords)
    if warm and not isinstance(built, AdaptiveRamsey):
        raise InputError(f"warm is for the adaptive protocol, and not for {built.name}")
    if warm and options.get("db", DEFAULT_DB) is None:
        raise InputError("warm needs a db, which holds the run to start from")
    return _measure(built, device, options, update, warm=warm)


@with_unit_hints
def track(
    device: DeviceSource,
    max_detuning: Number,
    diffusion: Number | None = None,
    *,
    update: bool = False,
    **keywords: Any,
) -> TrackResult:
    """Follow a wandering qubit, for a `duration` or else until Ctrl-C. This is `sehlab track`.

    Args:
        device: A device, the path or the shipped name of a station file, or what `open_station` returns.
        max_detuning: The detuning starts within ± this, and jumps by no more, in Hz.
        diffusion: A first guess of how fast it wanders, in Hz/√s. The tracker learns the noise as it goes.
        update: If the tracker holds the qubit at the end, move the drive onto it in the station file.
        **keywords: Those of `DriftTracker`, such as `duration` in s, and those of `sehlab.run`.

    Example:
        >>> with SimulatedQubit(clock="free_running", diffusion=500, shot_overhead=1e-3) as qubit:
        ...     sehlab.track(qubit, max_detuning=1e6, duration=1, db=None, seed=1).locked
        True
    """
    options = _take_run_options(keywords)
    tracker = DriftTracker(max_detuning=max_detuning, diffusion=diffusion, **keywords)  # type: ignore[arg-type]
    result: TrackResult = _measure(tracker, device, options, update)
    return result


@with_unit_hints
def noise(device: DeviceSource, **keywords: Any) -> NoiseScanResult:
    """Measure a qubit's noise. This is `sehlab noise --station`.

    It names the law of the decay. On a free-running device the result also has the `spectrum`, and its
    `time_within` says how long a calibration lasts.
    `sehlab.analysis.noise.analyze_noise` does the same for data that were recorded.

    Args:
        device: A device, the path or the shipped name of a station file, or what `open_station` returns.
        **keywords: Those of `NoiseScan`, such as `duration` in s or `max_shots`, and those of `sehlab.run`.

    Example:
        >>> with SimulatedQubit(t2=100e-6) as qubit:
        ...     sehlab.noise(qubit, db=None, seed=1).law
        't2'
    """
    options = _take_run_options(keywords)
    result: NoiseScanResult = _measure(NoiseScan(**keywords), device, options)
    return result


@with_unit_hints
def coherence(device: DeviceSource, precision: Number = 0.1, **keywords: Any) -> RunResult:
    """Measure a qubit's T1, T2* and echo T2, each with an interval. This is `sehlab coherence`.

    Args:
        device: A device, the path or the shipped name of a station file, or what `open_station` returns.
        precision: The half-width that is wanted of each interval, as a fraction of its value: 0.1 or "10%".
        **keywords: Those of `Coherence`, such as `confidence` or `quantities`, and those of `sehlab.run`.

    Example:
        >>> with SimulatedQubit(t1=80e-6) as qubit:
        ...     t1 = sehlab.coherence(qubit, "10%", quantities="t1", db=None, seed=1).estimate("t1")
        >>> t1.status, t1.interval[0] < 80e-6 < t1.interval[1]
        ('converged', True)
    """
    options = _take_run_options(keywords)
    result: RunResult = _measure(Coherence(precision, **keywords), device, options)  # type: ignore[arg-type]
    return result


@with_unit_hints
def learn(
    device: DeviceSource,
    terms: Iterable[str] | StrPath,
    max_coefficient: Number,
    precision: Number,
    **keywords: Any,
) -> LearningResult:
    """Learn the coefficients of a many-qubit Hamiltonian. This is `sehlab learn`.

    Args:
        device: A register, the path or the shipped name of a station file, or what `open_register` returns.
        terms: The Pauli terms, such as ["Z0", "X0 X1"], or the path of a file that lists them.
        max_coefficient: Every coefficient is known to lie within ± this, in Hz.
        precision: The half-width that is wanted for each coefficient, in Hz.
        **keywords: Those of `HamiltonianLearner`, such as `confidence`, and those of `sehlab.run`.

    Example:
        >>> with SimulatedRegister(model=sehlab.model.Hamiltonian({"Z0": 20e3})) as register:
        ...     result = sehlab.learn(register, ["Z0"], max_coefficient=1e5, precision=1e3, db=None, seed=1)
        >>> round(result.coefficients["Z0"], -4)
        20000.0
    """
    options = _take_run_options(keywords)
    listed = load_terms(terms) if isinstance(terms, str | os.PathLike) else terms
    if given := options.keys() & _CHIP_KEYWORDS:
        raise InputError(f"learn does not take {given.pop()}: its terms name the qubits")
    learner = HamiltonianLearner(listed, max_coefficient, precision, **keywords)  # type: ignore[arg-type]
    result: LearningResult = _measure(learner, device, options, opener=open_register)
    return result


def resume(
    db: StrPath = DEFAULT_DB,
    run: str | int = "last",
    *,
    device: DeviceSource | None = None,
    on_round: Callable[[Any], None] | None = None,
    on_event: Subscriber | None = None,
    station: StationSource | None = None,
    overrides: Mapping[str, object] | None = None,
    only_needed: bool = False,
    update: bool = False,
) -> Any:
    """Continue a run that was killed, interrupted or failed, in the same dataset. This is `sehlab resume`.

    The station must be as it was. It is opened as the log describes it, unless a device is given.

    Args:
        db: The QCoDeS database.
        run: The run's GUID or the start of it, its run ID, or "last".
        device: The device to go on with, or its name in the station.
        on_round: As for `sehlab.run`.
        on_event: As for `sehlab.run`.
        station: The station's file or files, if they have moved, or a live QCoDeS `Station`.
        overrides: Values for the station, by "NAME.KEY", on top of those that the run had.
        only_needed: Open only the instruments that the device needs, even if the run opened them all.
        update: On success, move the drive onto the qubit in the station file.

    Example:
        >>> def press_ctrl_c(result):
        ...     if result.rounds == 3:
        ...         raise KeyboardInterrupt
        >>> try:
        ...     sehlab.sense("sim-qubit", 1e6, 1e3, db="lab.db", on_round=press_ctrl_c)
        ... except KeyboardInterrupt:
        ...     sehlab.resume("lab.db").status
        'converged'
    """
    logged = resumable(db, run)
    of_one_qubit = logged.of_qubit(logged.qubits[0]) if logged.qubits else logged
    if update and "detuning" not in of_one_qubit._new_protocol().result._columns():
        raise InputError(f"--update is for sense and track, and run {logged.run_id} is of {logged.kind}")
    if isinstance(device, str | None):
        source: DeviceSource = reopened_station(logged, station, overrides or {}, device, only_needed)
    else:
        source = device
        if station is not None or overrides:
            warn("station and overrides are not used, since the device itself is given.")
    with connected(source, open_chip if logged.qubits else open_station) as whole:
        opened = as_in_the_run(logged, whole)

        def play(subscriber: Subscriber | None) -> Any:
            return play_the_rest(logged, opened, subscribers_for(subscriber, on_round))

        return _play_and_update(play, on_event, DriveUpdate(opened)) if update else play(on_event)


def _take_run_options(keywords: dict[str, Any]) -> dict[str, Any]:
    options = {key: keywords.pop(key) for key in (*_RUN_KEYWORDS, *_CHIP_KEYWORDS) if key in keywords}
    db, sample = destination(
        **{key: options[key] for key in ("db", "experiment", "sample") if key in options}
    )
    return options | {"db": db, "sample": sample}


def _measure(
    protocol: Protocol,
    source: DeviceSource,
    options: dict[str, Any],
    update: bool = False,
    opener: Any = open_station,
    warm: bool = False,
) -> Any:
    """Whatever can be refused is refused before an instrument is connected, or at least before a shot."""
    if (db := options.get("db", DEFAULT_DB)) is not None:
        check_writable(db)
    elif update:
        raise InputError("update needs a db, which keeps the old drive frequency for sehlab.undo")
    on_event = options.pop("on_event", None)
    of_chip = {key: options.pop(key) for key in _CHIP_KEYWORDS if key in options}
    checked_links(of_chip.get("links"))
    with connected(source, opener if of_chip.get("qubits") is None else open_chip) as opened:
        protocol, device = on_qubits(protocol, opened, **of_chip)
        if warm:
            protocol = started_warm(protocol, db, device, options.get("sample"))
        play = partial(run, protocol, device, **options)
        return _play_and_update(
            lambda each: play(on_event=each), on_event, DriveUpdate(device) if update else None
        )


def _play_and_update(
    play: Callable[[Subscriber], Any], on_event: Subscriber | None, drive: DriveUpdate | None
) -> Any:
    """Ctrl-C is raised, except where it is the run's usual end and the outputs have gone off."""
    stops: list[Event] = []

    def follow(event: Event) -> None:
        if event.name == "stop":
            stops.append(event)
        if on_event:
            on_event(event)

    try:
        result = play(follow)
    except KeyboardInterrupt as interrupt:
        if not stops or not stops[0].protocol._runs_until_stopped or hasattr(interrupt, "__notes__"):
            raise
        result = stops[0].result
    return replace(result, update=drive.attempt(result)) if drive else result
