"""Checks of any device by Ramsey shots: contrast, and the sign of the detuning."""

import cmath
import math
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

from sehlab.base import InputError, render
from sehlab.base.files import StrPath
from sehlab.calibration.check.finding import Finding, Findings
from sehlab.calibration.check.group import Group, Qubit
from sehlab.calibration.check.pulses import LEAST_CONTRAST, SWAP_ADVICE
from sehlab.core import QubitName, Request, Result, Status
from sehlab.inference.phase.quadratures import PHASES

_SHOTS = 500
_SHIFT_IN_RANGES = 0.2


class Played(NamedTuple):
    """The share of ones at each phase, the ones of each request and its shots, and the delay in s."""

    shares: list[float]
    ones: list[int]
    shots: int
    delay: float


def play_phases(
    group: Group, wanted: Mapping[QubitName, tuple[float, Sequence[float]]], shots: int
) -> dict[QubitName, Played]:
    """Play at least so many shots at each qubit's delay and phases, in one round."""
    each = group.device.capabilities.shots_at_least(shots)
    repeats, played = math.ceil(shots / each), {}
    batches = {
        name: [Request(delay, phase % math.tau, each) for phase in phases] * repeats
        for name, (delay, phases) in wanted.items()
    }
    for name, outcomes in group.play(batches).items() if batches else ():
        ones, phases = [outcome.ones for outcome in outcomes], len(wanted[name][1])
        shares = [sum(ones[k::phases]) / (each * repeats) for k in range(phases)]
        played[name] = Played(shares, ones, each, outcomes[0].delay)
    return played


def check_contrast(group: Group, names: Collection[QubitName], max_detuning: float) -> Findings:
    """Measure the Ramsey fringe at the shortest delay in four phases, and judge its size and its phase."""
    wanted = {name: (group.qubits[name].capabilities.min_delay, PHASES) for name in names}
    for name, played in play_phases(group, wanted, _SHOTS).items():
        yield name, _judge_contrast(group.qubits[name], played, max_detuning)


def _judge_contrast(qubit: Qubit, played: Played, max_detuning: float) -> Finding:
    (x, y, minus_x, minus_y), ones, shots, delay = played
    fringe = complex(x - minus_x, y - minus_y)
    values = {"contrast": abs(fringe), "delay": delay, "ones": ones, "shots": shots}
    seen = f"{abs(fringe):.2f} at a delay of {render(delay, 's')}."
    if abs(fringe) < LEAST_CONTRAST:
        return Finding("contrast", "failed", f"{seen} Check the pulses' amplitude and the readout.", values)
    if abs(cmath.phase(fringe)) > math.pi / 2 + math.tau * max_detuning * delay:
        advice = "Two pulses in phase must read as one. In an adapter, exchange `returns: ones` and `zeros`."
        return Finding("contrast", "failed", f"The readout is inverted. {advice}", values)
    if not qubit.timing:
        # The fringe's extremes, which are the two states if the pulses are right.
        middle = (x + y + minus_x + minus_y) / 4
        errors = max(middle - abs(fringe) / 2, 0), max(1 - middle - abs(fringe) / 2, 0)
        seen += f" That puts P(read 1 | 0) near {errors[0]:.1%} and P(read 0 | 1) near {errors[1]:.1%}."
        values["readout_error"] = errors
    return Finding("contrast", "ok", seen, values)


def check_sign(group: Group, names: Collection[QubitName], max_detuning: float, db: StrPath) -> Findings:
    """Measure the detuning, move the drive by a known amount, and see that it follows."""
    step = _SHIFT_IN_RANGES * max_detuning
    goal = max_detuning + step, step / 5
    before = group.sense(names, *goal, db=db, name="check: drive as set")
    yield from ((name, _judge_detuning(result)) for name, result in before.items())
    if not (found := [name for name in names if before[name].status == Status.CONVERGED]):
        return
    try:
        shift = _shift_within_limits(group, step)
        after = group.sense(found, *goal, db=db, name="check: drive shifted") if shift else None
    finally:
        group.shift_drive(0.0)
    for name in found:
        if after is None:
            advice = "Raise the drive by hand: the detuning must fall by as much."
            obstacle = f"This station cannot move its drive by {render(step, 'Hz')}."
            yield name, Finding("sign", "skipped", f"{obstacle} {advice}")
        else:
            yield name, _judge_sign(group.qubits[name], shift, before[name], after[name])


def _judge_detuning(result: Result) -> Finding:
    if result.status != Status.CONVERGED:
        return Finding("detuning", "failed", f"{result.status}: {result.message}", {"guid": result.guid})
    values = {"detuning": result.detuning, "interval": list(result.interval), "guid": result.guid}
    return Finding("detuning", "ok", f"About {render(result.detuning, 'Hz', 2)}.", values)


def _shift_within_limits(group: Group, step: float) -> float:
    """Shift the drive up by `step`, or else down. Returns the shift in Hz, which is 0 if neither is
    possible.
    """
    for shift in (step, -step):
        with suppress(InputError):
            return shift if group.shift_drive(shift) else 0.0
    return 0.0


def _judge_sign(qubit: Qubit, shift: float, before: Result, after: Result) -> Finding:
    """The detuning must have fallen by as much as the drive rose."""
    if after.status != Status.CONVERGED:
        return Finding("sign", "failed", f"With the drive shifted, {after.status}: {after.message}")
    least, most = after.interval[0] - before.interval[1], after.interval[1] - before.interval[0]
    change = after.detuning - before.detuning
    seen = f"Moving the drive by {render(shift, 'Hz')} changed the detuning by {render(change, 'Hz', 2)}."
    values = {"shift": shift, "change": change, "guid": after.guid}
    if least <= -shift <= most:
        return Finding("sign", "ok", seen, values)
    if not least <= shift <= most:
        advice = "Check that this source drives the qubit, and its clock."
    elif qubit.timing:
        advice = f"The sign is wrong. {SWAP_ADVICE}"
    else:
        advice = "The sign is wrong. Change phase_sign, or swap the I and Q cables."
    return Finding("sign", "failed", f"{seen} {advice}", values)
