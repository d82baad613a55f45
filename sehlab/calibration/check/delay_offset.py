"""Measures the time that a lab's own pulses add to each delay.

At one delay t, raising the drive by s turns the fringe back by 2π·s·(t + offset), whatever the detuning and
the pulses' constant phase are.
"""

import math
from collections.abc import Mapping
from contextlib import suppress

from sehlab.base import InputError, render
from sehlab.calibration.check.finding import Finding, Findings
from sehlab.calibration.check.group import Group, Qubit
from sehlab.calibration.check.pulse_phase import Phase, phases_left
from sehlab.core import QubitName

_STEP = "delay_offset"
_PLACES = (-1, -0.75, 1)  # of the drive, in spans. The near pair counts the turns between the far pair.
_SPANS = (1, 1 / 2, 1 / 5)  # in ranges; the next is tried if the drive's limits refuse one


def check_delay_offset(group: Group, detunings: Mapping[QubitName, float], max_detuning: float) -> Findings:
    """For each qubit that has the key, move the drive to both sides of it. Its detuning is in Hz."""
    for name, detuning in detunings.items():
        if (qubit := group.qubits[name]).delay_offset is None:
            continue
        try:
            seen = _phases_around(group, name, detuning, max_detuning)
        finally:
            group.shift_drive(0.0)
        if seen is None:
            advice = "Work it out from your pulses: it is 4/π of the length of a square one."
            yield name, Finding(_STEP, "skipped", f"This station cannot move its drive that far. {advice}")
        else:
            yield name, _judge(qubit, *seen)


def _phases_around(
    group: Group, name: QubitName, detuning: float, max_detuning: float
) -> tuple[list[float], list[Phase]] | None:
    """The shifts of the drive in Hz, and at each the phase that the declared delay does not explain."""
    own = group.qubits[name].capabilities
    # Phases that come from the drive are off by offset/delay, so they need a longer delay.
    longer = None if group.qubits[name].has_phase_knob else own.delay_at_most(8 * own.min_delay)
    delay = {name: longer or own.min_delay}
    for span in _SPANS:
        # Round numbers lie on a source's grid.
        shifts = [float(f"{detuning + place * span * max_detuning:.3g}") for place in _PLACES]
        with suppress(InputError):
            if len(set(shifts)) < len(shifts) or not all(map(group.shift_drive, (shifts[0], shifts[-1]))):
                return None
            phases = []
            for shift in shifts:
                group.shift_drive(shift)
                phases.append(phases_left(group, delay, {name: detuning - shift})[name])
            return shifts, phases
    return None


def _judge(qubit: Qubit, shifts: list[float], phases: list[Phase]) -> Finding:
    (low, near, high), (first, second, last) = shifts, phases
    lever = (high - low) / (near - low)
    if lever * math.hypot(first.bound, second.bound) >= math.pi:
        return Finding(_STEP, "skipped", "The fringe at the shortest delay is too faint to fix this time.")
    guess = lever * math.remainder(first.value - second.value, math.tau)
    turn = guess + math.remainder(first.value - last.value - guess, math.tau)
    missing, bound = (
        each / (math.tau * (high - low)) for each in (turn, math.hypot(first.bound, last.bound))
    )
    stated = qubit.delay_offset or 0.0
    offset = stated + missing
    values = {"delay_offset": [offset, bound]}
    seen = f"The pulses add {render(offset, 's')} ± {render(bound, 's', 2)} to each delay, at 99 %."
    # The stated value may come from an earlier check, and then has as large an error of its own.
    if abs(missing) <= 2 * bound and qubit.states_delay_offset:
        return Finding(_STEP, "ok", f"{seen} That agrees with the stated {render(stated, 's')}.", values)
    if offset < -bound:
        advice = "The delays that are played are shorter than those that are set. Check your sequence."
        return Finding(_STEP, "failed" if qubit.states_delay_offset else "ok", f"{seen} {advice}", values)
    advice = f"State it in the station file with `delay_offset: {max(offset, 0) * 1e9:.1f} ns`."
    if qubit.states_delay_offset:
        return Finding(
            _STEP, "failed", f"{seen} That rules out the stated {render(stated, 's')}. {advice}", values
        )
    return Finding(_STEP, "ok", f"{seen} {advice}", values | {"to_be_stated": max(offset, 0)})
