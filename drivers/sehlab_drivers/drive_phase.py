"""Gives a set-up with no phase knob its phases, by detuning the drive.

A drive that is raised by s turns the fringe cos(2π·detuning·t) into cos(2π·detuning·t - 2π·s·t). So at the
effective delay t, a phase φ is a shift of φ/(2πt).

The pulses are detuned too. Take square π/2 pulses of Rabi rate Ω, whose precession time is t₀ = 2/Ω, at a
detuning Δ from the shifted drive, and let u = 2πΔt₀. Ramsey's formula gives the phase that they add as
2·arctan[tan(π·r/4)·u/(2r)], with r² = 1 + u²/4. That is u - 0.012·u³ + …, and the effective delay holds the
first term. The contrast falls by 0.003·u⁴.
"""

import math
from dataclasses import dataclass, replace
from itertools import zip_longest

import numpy as np

from sehlab.base import InputError, render
from sehlab.base.arrays import Floats
from sehlab.core import Capabilities

USUAL_SHIFT = 2.5e6  # in Hz; well inside the spacing of neighbouring qubits and of a transmon's levels
SHIFT_IF_PULSES_UNKNOWN = 1e6  # a t₀ that is left out then puts a phase off by at most 0.3 rad for each 50 ns
USUAL_TURN, MOST_TURN = 1.0, 1.5  # u; the contrast falls by 0.3 % and by 1.4 %
PHASE_TOLERANCE = 0.02  # in rad, between the phase that is asked for and the one that is played
_CUBIC = 0.02  # bounds the u³ term of square and of Gaussian pulses
_FEWEST_STEPS = 200  # of the source's grid in each direction; with fewer, many phases cannot be met
_MOST_NUDGES = 256
_OUTWARDS = np.outer(np.arange(1.0, 3000.0), [1.0, -1.0]).ravel()  # steps of the grid, nearest first


@dataclass(frozen=True)
class DriveShifts:
    """The shifts that may be used, in Hz: from `low` to `high`, on a grid of `step` unless that is 0."""

    low: float
    high: float
    step: float

    def limit(self, device: Capabilities, delay_offset: float) -> Capabilities:
        """What is left of a device's capabilities when its phases come from these shifts."""
        width = self.high - self.low
        if width <= 0 or width < 2 * _FEWEST_STEPS * self.step:
            raise InputError(
                f"the drive can move over {render(max(width, 0), 'Hz')} in steps of "
                f"{render(self.step, 'Hz')}, and to give a phase it needs {2 * _FEWEST_STEPS} steps. "
                "Check max_drive_shift, and the drive's limits."
            )
        full_turn = (1 + 1e-8) / (width - 2 * self.step)  # with room for rounding at either end
        if (shortest := device.delay_at_least(full_turn)) is None:
            raise InputError(
                f"moving the drive gives every phase only at delays from {render(full_turn, 's')}, which is "
                "beyond max_delay. Raise max_drive_shift."
            )
        # _CUBIC·u³ as a polynomial in the qubit's detuning, which may add to the shift.
        size, shift = _CUBIC * (math.tau * delay_offset) ** 3, max(self.high, -self.low)
        cubic = (PHASE_TOLERANCE + size * shift**3, 3 * size * shift**2, 3 * size * shift, size)
        phase_error = tuple(map(sum, zip_longest(cubic, device.phase_error, fillvalue=0.0)))
        return replace(device, min_delay=shortest, phase_error=phase_error)

    def choose(self, device: Capabilities, delay: float, phase: float) -> tuple[float, float]:
        """An effective delay in s and the smallest shift in Hz that gives this phase there.

        On a coarse grid, the shift may add whole turns. Where the delay and the grid are commensurate, even
        that leaves gaps between the phases, and then the delay moves by a few steps.
        """
        width = min(self.high - self.low, len(_OUTWARDS) * self.step or math.inf)
        nudge = max(device.delay_step or 0.0, 0.02 / width)
        for count in range(_MOST_NUDGES):
            tried = delay + nudge * math.ceil(count / 2) * (1 if count % 2 else -1)
            on_grid = device.delay_at_least(tried) if count else delay
            if on_grid is not None and (shift := self._smallest(on_grid, phase)) is not None:
                return on_grid, shift
        raise InputError(
            f"no frequency on the drive's grid of {render(self.step, 'Hz')} gives a phase of {phase:.3g} rad "
            f"near a delay of {render(delay, 's')}. Raise max_drive_shift, or lower max_delay."
        )

    def _smallest(self, delay: float, phase: float) -> float | None:
        shifts: Floats = (math.remainder(phase, math.tau) / math.tau + np.array([0, -1, 1])) / delay
        if self.step:
            shifts = np.round(shifts / self.step) * self.step
        if (found := self._first_to_fit(shifts, delay, phase)) is None and self.step:
            return self._first_to_fit(_OUTWARDS * self.step, delay, phase)
        return found

    def _first_to_fit(self, shifts: Floats, delay: float, phase: float) -> float | None:
        errors = (delay * shifts - phase / math.tau + 0.5) % 1 - 0.5  # in turns
        # Half of the tolerance is left for what the instruments round by themselves.
        fits = (
            (math.tau * np.abs(errors) <= PHASE_TOLERANCE / 2) & (self.low <= shifts) & (shifts <= self.high)
        )
        return float(shifts[np.argmax(fits)]) if fits.any() else None
