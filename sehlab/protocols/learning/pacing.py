"""Cuts a delay into waits between pulses: short enough for the precision, and long enough for the device."""

import math
from dataclasses import dataclass

from sehlab.core import Capabilities, Clock

SPACING_ROOM = 1.2
"""The longest wait must be this many of the shortest, or going from one cycle to two would skip a stage."""
_ROUNDING = 1e-9


def on_grid(wait: float, device: Capabilities) -> float:
    """A wait, rounded up to the device's grid."""
    return device.delay_step * math.ceil(wait / device.delay_step - _ROUNDING) if device.delay_step else wait


@dataclass(frozen=True)
class Pacing:
    """How layers of pulses are spaced on a device."""

    device: Capabilities
    period: int
    """Steps in a cycle; 1 for random layers."""
    longest_wait: float

    def cut(self, delay: float) -> tuple[float, int]:
        """The delay to ask for, which the device plays as it is, and the cycles in it."""
        step, longest, limit = self.device.delay_step, self.longest_wait, self.device.max_delay or math.inf
        if step and math.isfinite(longest):
            longest = step * max(1, math.floor(longest / step + _ROUNDING))
        cycles = max(1, math.ceil(delay / (self.period * longest) - _ROUNDING))
        wait = on_grid(max(delay / (self.period * cycles), self.device.min_pulse_spacing), self.device)
        if wait * self.period * cycles > limit * (1 + 1e-12):
            if step and wait - step >= max(self.device.min_pulse_spacing, step / 2):
                wait -= step
            else:
                cycles = max(1, math.floor(limit / (wait * self.period)))
        return wait * self.period * cycles, cycles

    def as_qubit(self, readout_error: tuple[float, float], phase_error: float) -> Capabilities:
        """What a gap's estimator may ask for. The wander between shots is allowed for outside it."""
        device = self.device
        return Capabilities(
            clock=Clock.RESTART,
            min_delay=self.period * on_grid(device.min_pulse_spacing, device),
            max_delay=device.max_delay,
            delay_step=device.delay_step and self.period * device.delay_step,
            shot_overhead=device.shot_overhead,
            round_latency=device.round_latency,
            readout_error=readout_error,
            phase_error=(phase_error,) if phase_error else (),
        )
