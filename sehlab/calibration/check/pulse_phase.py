"""Measures the constant phase that the pulses add to the Ramsey fringe."""

import cmath
import math
from typing import NamedTuple

from sehlab.calibration.check.finding import Finding
from sehlab.calibration.check.fringe import play_phases
from sehlab.core import Device
from sehlab.hardware.pulsed_settings import PulsePhaseSettings
from sehlab.inference.phase.quadratures import PHASES

_Z = 2.576  # standard errors, for 99 %
_COARSE_SHOTS, _SLOPE_SHOTS = 250, 2000  # at each phase
_NEGLIGIBLE = 0.02  # in rad; no more shots are spent on knowing the precession better than this
_MOST_DOUBT = 1.0  # in rad; the phase at a second delay must be predicted this well, to be unambiguous


class _Phase(NamedTuple):
    """A phase in rad with the half-width of its interval, and the delay in s at which it was seen."""

    value: float
    bound: float
    delay: float


def check_pulse_phase(device: Device, interval: tuple[float, float]) -> Finding:
    """Extrapolate the fringe's phase to zero delay, given an interval for the detuning in Hz."""
    declared, detuning = device.capabilities, (interval[0] + interval[1]) / 2
    doubt = math.pi * (interval[1] - interval[0])  # in rad for each second of delay
    near = _phase_left(device, declared.min_delay, detuning)
    phase, bound = near.value, near.bound + doubt * near.delay
    if doubt * near.delay > _NEGLIGIBLE:
        longer = declared.delay_at_most(near.delay + _MOST_DOUBT / doubt)
        far = _phase_left(device, longer, detuning) if longer else near
        if far.delay > near.delay:
            lever = near.delay / (far.delay - near.delay)
            if (narrower := math.hypot((1 + lever) * near.bound, lever * far.bound)) < bound:
                phase, bound = phase - lever * math.remainder(far.value - phase, math.tau), narrower
    # What grows with the detuning looks constant here, and would change once the drive is updated.
    bound += declared.phase_error_at(detuning) - declared.phase_error_at(0)
    if bound >= math.pi / 2:
        return Finding("pulse_phase", "skipped", "The fringe at the shortest delays does not fix this phase.")
    return _judge(device, math.remainder(phase, math.tau), bound)


def _phase_left(device: Device, delay: float, detuning: float) -> _Phase:
    """The fringe's phase less the precession at this detuning: found coarsely, and then on its slopes."""
    (x, y, minus_x, minus_y), _, played = play_phases(device, delay, PHASES, _COARSE_SHOTS)
    contrast, coarse = cmath.polar(complex(x - minus_x, y - minus_y))
    slopes = coarse + math.pi / 2, coarse - math.pi / 2
    (ahead, behind), _, _ = play_phases(device, delay, slopes, _SLOPE_SHOTS)
    # In the coarse phase's frame, the fringe is `contrast` along the axis and `across` it.
    across, along_error = ahead - behind, _Z / math.sqrt(2 * _COARSE_SHOTS)
    if contrast < 2 * along_error:
        return _Phase(0.0, math.pi, played)
    error = math.hypot(_Z / math.sqrt(2 * _SLOPE_SHOTS), across / contrast * along_error)
    phase = coarse + math.atan2(across, contrast) - math.tau * detuning * played
    return _Phase(phase, math.asin(min(error / contrast, 1)), played)


def _judge(device: Device, phase: float, bound: float) -> Finding:
    # Rounded so that the printed interval holds the measured one, and its phase lies within ±π.
    phase, bound = math.trunc(phase * 1000) / 1000, math.ceil(bound * 1000 + 1) / 1000
    seen = f"The pulses add {phase:.3f} ± {bound:.3f} rad to the fringe, at 99 %."
    values, stated = {"pulse_phase": [phase, bound]}, device.capabilities.pulse_phase
    if isinstance(getattr(device, "settings", None), PulsePhaseSettings):
        advice = f"State it in the station file with `pulse_phase: [{phase:.3f}, {bound:.3f}]`."
    else:
        advice = f"A driver states it as Capabilities(pulse_phase=({phase:.3f}, {bound:.3f}))."
    if stated is None:
        return Finding("pulse_phase", "ok", f"{seen} {advice}", values)
    claim = f"the stated {stated[0]:.3f} ± {stated[1]:.3f} rad"
    if abs(math.remainder(phase - stated[0], math.tau)) > bound + stated[1]:
        return Finding("pulse_phase", "failed", f"{seen} That rules out {claim}. {advice}", values)
    return Finding("pulse_phase", "ok", f"{seen} That agrees with {claim}.", values)
