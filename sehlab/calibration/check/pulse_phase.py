"""Measures the constant phase that the pulses add to the Ramsey fringe."""

import cmath
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from sehlab.calibration.check.finding import Finding, Findings
from sehlab.calibration.check.fringe import Played, play_phases
from sehlab.calibration.check.group import Group, Qubit
from sehlab.core import QubitName
from sehlab.inference.phase.quadratures import PHASES

_Z = 2.576  # standard errors, for 99 %
_COARSE_SHOTS, _SLOPE_SHOTS = 250, 2000  # at each phase
_NEGLIGIBLE = 0.02  # in rad; no more shots are spent on knowing the precession better than this
_MOST_DOUBT = 1.0  # in rad; the phase at a second delay must be predicted this well, to be unambiguous


class Phase(NamedTuple):
    """A phase in rad with the half-width of its interval, and the delay in s at which it was seen."""

    value: float
    bound: float
    delay: float


def check_pulse_phase(
    group: Group,
    intervals: Mapping[QubitName, tuple[float, float]],
    offsets: Mapping[QubitName, tuple[float, float]] | None = None,
) -> Findings:
    """Extrapolate the fringe's phase to zero delay, given an interval for each detuning in Hz.

    `offsets` has each `delay_offset` that the user is about to state, with its bound, in s.
    """
    declared = {name: group.qubits[name].capabilities for name in intervals}
    detunings = {name: (low + high) / 2 for name, (low, high) in intervals.items()}
    # In rad for each second of delay.
    doubts = {name: math.pi * (high - low) for name, (low, high) in intervals.items()}
    near = phases_left(group, {name: own.min_delay for name, own in declared.items()}, detunings)
    longer = {
        name: delay
        for name, doubt in doubts.items()
        if doubt * near[name].delay > _NEGLIGIBLE
        and (delay := declared[name].delay_at_most(near[name].delay + _MOST_DOUBT / doubt))
    }
    far = near | phases_left(group, longer, detunings)
    for name in intervals:
        seen = near[name], far[name], detunings[name], doubts[name]
        yield name, _extrapolate(group.qubits[name], *seen, (offsets or {}).get(name))


def _extrapolate(
    qubit: Qubit, near: Phase, far: Phase, detuning: float, doubt: float, offset: tuple[float, float] | None
) -> Finding:
    if offset and not qubit.has_phase_knob:
        return Finding("pulse_phase", "skipped", "With no phase knob, state delay_offset and check again.")
    declared, phase, bound = qubit.capabilities, near.value, near.bound + doubt * near.delay
    if far.delay > near.delay:
        lever = near.delay / (far.delay - near.delay)
        if (narrower := math.hypot((1 + lever) * near.bound, lever * far.bound)) < bound:
            phase, bound = phase - lever * math.remainder(far.value - phase, math.tau), narrower
    # What grows with the detuning looks constant here, and would change once the drive is updated.
    bound += declared.phase_error_at(detuning) - declared.phase_error_at(0)
    # Once that offset is stated, the precession during it no longer passes for a part of this phase.
    if offset and declared.pulse_phase is None:
        phase -= math.tau * detuning * offset[0]
        bound += math.tau * abs(detuning) * offset[1] + doubt * offset[0]
        qubit = replace(
            qubit, how_to_state_phase=f"{qubit.how_to_state_phase} It goes with that delay_offset."
        )
    if bound >= math.pi / 2:
        return Finding("pulse_phase", "skipped", "The fringe at the shortest delays does not fix this phase.")
    return _judge(qubit, math.remainder(phase, math.tau), bound)


def phases_left(
    group: Group, delays: Mapping[QubitName, float], detunings: Mapping[QubitName, float]
) -> dict[QubitName, Phase]:
    """Each fringe's phase less the precession at its detuning: found coarsely, and then on its slopes."""
    fringes, slopes = {}, {}
    for name, played in play_phases(
        group, {name: (delays[name], PHASES) for name in delays}, _COARSE_SHOTS
    ).items():
        x, y, minus_x, minus_y = played.shares
        fringes[name] = complex(x - minus_x, y - minus_y)
        slopes[name] = delays[name], [cmath.phase(fringes[name]) + side * math.pi / 2 for side in (1, -1)]
    on_slopes = play_phases(group, slopes, _SLOPE_SHOTS)
    return {name: _refined(fringes[name], on_slopes[name], detunings[name]) for name in delays}


def _refined(fringe: complex, on_slopes: Played, detuning: float) -> Phase:
    (contrast, coarse), (ahead, behind), played = cmath.polar(fringe), on_slopes.shares, on_slopes.delay
    # In the coarse phase's frame, the fringe is `contrast` along the axis and `across` it.
    across, along_error = ahead - behind, _Z / math.sqrt(2 * _COARSE_SHOTS)
    if contrast < 2 * along_error:
        return Phase(0.0, math.pi, played)
    error = math.hypot(_Z / math.sqrt(2 * _SLOPE_SHOTS), across / contrast * along_error)
    phase = coarse + math.atan2(across, contrast) - math.tau * detuning * played
    return Phase(phase, math.asin(min(error / contrast, 1)), played)


def _judge(qubit: Qubit, phase: float, bound: float) -> Finding:
    # Rounded so that the printed interval holds the measured one, and its phase lies within ±π.
    phase, bound = math.trunc(phase * 1000) / 1000, math.ceil(bound * 1000 + 1) / 1000
    seen = f"The pulses add {phase:.3f} ± {bound:.3f} rad to the fringe, at 99 %."
    values, stated = {"pulse_phase": [phase, bound]}, qubit.capabilities.pulse_phase
    advice = qubit.how_to_state_phase.replace("{}", f"{phase:.3f}, {bound:.3f}")
    if stated is None:
        return Finding("pulse_phase", "ok", f"{seen} {advice}", values)
    claim = f"the stated {stated[0]:.3f} ± {stated[1]:.3f} rad"
    if abs(math.remainder(phase - stated[0], math.tau)) > bound + stated[1]:
        return Finding("pulse_phase", "failed", f"{seen} That rules out {claim}. {advice}", values)
    return Finding("pulse_phase", "ok", f"{seen} That agrees with {claim}.", values)
