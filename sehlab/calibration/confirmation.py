"""Tests a measured detuning before it is written: moves the drive, and sees that the detuning follows.

If the drive rises by m, a detuning d must then read d - m. It reads d + m if the phase turns the other way,
and d if that source does not drive the qubit. The adaptive protocol chooses its own delays, so it does not
share the aliases of a sweep.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from sehlab.base import InputError, render
from sehlab.calibration.drive_entry import DriveEntry
from sehlab.core import Capabilities, Device, Protocol, Result, Status, chip_of, half_width_of
from sehlab.engine.logged_run import RunSummary
from sehlab.engine.runner import run
from sehlab.log.layout import CONFIRMATION
from sehlab.protocols.adaptive import AdaptiveRamsey
from sehlab.protocols.chip import ChipProtocol
from sehlab.protocols.chip.result import ChipResult

_SHARE_OF_RANGE, _FAR_ENOUGH = 0.2, 1e6  # the second, in Hz, keeps the pulses near resonance
_FEWEST_DOUBTS, _AMPLE_DOUBTS = 6, 18  # a move of the second size can be seen at twice the half-width
_LEAST_BUDGET, _BUDGET_IN_RUNS = 200_000, 10  # the search for a faint fringe costs as much at any precision
_TRIES = 2  # a measurement at 99 % fails now and then, and a qubit may be in a brief state
_OF_AN_ALIAS = (Status.OUT_OF_RANGE, Status.NO_CONTRAST, Status.LOW_CONTRAST, Status.INCONSISTENT)
_KNOWN_OF_THE_QUBIT = ("t2", "readout_error", "contrast", "min_contrast", "shot_overhead", "round_latency")


@dataclass(frozen=True)
class _Trial:
    """One qubit's detuning, the `move` of its drive, and how far off the new reading may be, in Hz."""

    detuning: float
    move: float
    tolerance: float
    search: float
    """The range of the new measurement."""
    must_follow: bool
    """Whether the driver says that it moves its drive at once, and not at the next connection."""

    @property
    def goal(self) -> dict[str, Any]:
        return {"max_detuning": self.search, "precision": self.tolerance / 3}


@dataclass(frozen=True)
class Verdict:
    """What the test showed of one qubit. A `doubt` is the reason not to write its drive."""

    facts: dict[str, Any]
    doubt: str = ""
    is_final: bool = True


def confirm(
    device: Device,
    logged: RunSummary,
    result: Any,
    entries: Mapping[Any, DriveEntry],
    targets: Mapping[Any, Decimal],
) -> dict[Any, Verdict]:
    """Test the drives that are to go to `targets`, in shared shots. The caller sets the drives afterwards."""
    is_chip = isinstance(result, ChipResult)
    declared: Any = device.capabilities
    trials, verdicts = {}, {}
    for name, target in targets.items():
        own, limits = (result.qubits[name], declared.of_qubit[name]) if is_chip else (result, declared)
        try:
            trials[name] = _started(entries[name], target, own, limits)
        except InputError as error:
            verdicts[name] = Verdict({}, str(error))
    for _ in range(_TRIES):
        if trials:
            readings = _measure(device, logged, result, trials)
            verdicts |= {name: _judge(trial, *readings[name]) for name, trial in trials.items()}
            trials = {name: trial for name, trial in trials.items() if not verdicts[name].is_final}
    return {name: verdicts[name] for name in targets}


def _started(entry: DriveEntry, target: Decimal, result: Result, limits: Capabilities) -> _Trial:
    """Move the drive to its target or, if that is too near to show a sign, by a larger step."""
    tones = [abs(tone.detuning - result.detuning) for tone in result.tones]
    doubt = half_width_of(result.interval) + max([2 * (result.movement or 0.0), *tones])
    stated = result.question.range or abs(result.detuning)
    least = _FEWEST_DOUBTS * doubt
    # The step goes by the range too, since a qubit may jump between two runs by more than it did in one.
    step = max(min(_SHARE_OF_RANGE * stated, _FAR_ENOUGH), min(_AMPLE_DOUBTS * doubt, stated / 2), least)
    move = _moved(entry, target - entry.old, step, least) if entry.is_settable else 0.0
    size = abs(move) or step
    tolerance = max(min(size, step) / 3, size / 10)
    mirrored = abs(result.detuning) + size + tolerance
    resolved = 0.45 / limits.delay_step if limits.delay_step else mirrored  # by the grid of the delays
    search = max(stated, abs(result.detuning - move) + 2 * tolerance, min(mirrored, resolved))
    return _Trial(result.detuning, move, tolerance, search, entry.moves_at_once)


def _moved(entry: DriveEntry, update: Decimal, step: float, least: float) -> float:
    """Make the largest move up to `step` that the drive's limits allow, or the update if that is larger."""
    side, size = -1 if update < 0 else 1, step
    while True:
        rounded = Decimal(f"{size:.2g}")  # a round number lies on a source's grid
        for move in [update] if abs(update) >= size else [side * rounded, -side * rounded]:
            with suppress(InputError):
                entry.set(entry.old + move)
                return float(move)
        if size <= least:
            raise InputError(
                f"Its sign is in doubt: the drive's limits allow no test move of {render(least, 'Hz', 2)}. "
                "Widen them, or ask for a finer precision."
            )
        size = max(size / 2, least)


def _measure(
    device: Device, logged: RunSummary, result: Any, trials: Mapping[Any, _Trial]
) -> dict[Any, tuple[Result, str]]:
    """Each qubit's new result, with the GUID of its run."""
    known = {key: value for key in _KNOWN_OF_THE_QUBIT if (value := logged.settings.get(key)) is not None}
    goal: dict[str, Any] = next(iter(trials.values())).goal | {
        "max_shots": max(_BUDGET_IN_RUNS * result.shots, _LEAST_BUDGET)
    }
    try:
        protocol: Protocol = AdaptiveRamsey(**goal, **known, verify=True)
    except InputError:  # another protocol may mean something else by the same names
        protocol = AdaptiveRamsey(**goal, verify=True)
    if is_chip := isinstance(result, ChipResult):
        links = (
            "all" if result.links is None else [pair for pair in result.links if set(pair) <= trials.keys()]
        )
        protocol = ChipProtocol(protocol, links, of_qubit={name: each.goal for name, each in trials.items()})
        device = device if len(trials) == len(result.qubits) else chip_of(device, list(trials))
    found = run(
        protocol, device, db=logged.db, experiment=logged.experiment, sample=logged.sample, name=CONFIRMATION
    )
    return {name: (found.qubits[name] if is_chip else found, found.guid) for name in trials}


def _judge(trial: _Trial, found: Result, guid: str) -> Verdict:
    before, move = trial.detuning, trial.move
    facts = {"guid": guid, "move": move, "expected": before - move, "tolerance": trial.tolerance}
    moved = f"With the drive moved by {render(move, 'Hz')}"
    astray = (
        "The result may be an alias of a qubit beyond max_detuning, or the qubit has jumped. "
        "Measure again with a larger max_detuning."
    )
    if found.status != Status.CONVERGED:
        astray = astray if found.status in _OF_AN_ALIAS else found.message
        return Verdict(
            facts, f"{moved}, a second measurement ended as {found.status}. {astray}", is_final=False
        )

    def reads(detuning: float) -> bool:
        return abs(found.detuning - detuning) <= trial.tolerance

    facts |= {"detuning": found.detuning, "interval": list(found.interval)}
    if reads(before - move):
        return Verdict(facts | {"sign_tested": bool(move)})
    if reads(before) and not trial.must_follow:
        return Verdict(facts | {"expected": before, "sign_tested": False})
    went = f"{moved}, the detuning went from {render(before, 'Hz')} to {render(found.detuning, 'Hz')}"
    seen = f"{went}, and not to {render(round(before - move), 'Hz')}."
    if reads(before + move):
        advice = "Change phase_sign on an adapter or swap_iq on a driver, or swap the I and Q cables."
        return Verdict(facts, f"{seen} Its sign is wrong. {advice}")
    if reads(before):
        return Verdict(facts, f"{seen} Check that this source drives the qubit.", is_final=False)
    return Verdict(facts, f"{seen} {astray} `sehlab check` tests the delays and the source.", is_final=False)
