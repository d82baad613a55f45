"""Gives a twin's shot as a function of the noise on the detuning, by the method of extended phase graphs.

The state is kept as a sum of parts, by the net time for which each has precessed. Noise then only multiplies
each part by a phase, so the pulses are worked out once for all shots. Over a pulse, half of the noise's
precession comes before it and half after it.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from sehlab.base.arrays import Complexes, Floats
from sehlab_sim.noise_settings import NoiseSettings

# The net samples of precession in the first half of the shot and in the second.
_Parts = dict[tuple[float, float], Complexes]


class Step(NamedTuple):
    """What a pulse or a wait does to the density matrix at the central detuning, and its length."""

    evolve: Callable[[Complexes], Complexes]
    samples: int
    is_pulse: bool


@dataclass(frozen=True)
class PhaseGraph:
    """The parts of a shot's ground population, averaged over the noise that is drawn anew for each shot."""

    half: float
    """Half of the time from the start of the first pulse to the end of the last, in s."""
    amplitudes: Complexes
    shares: Floats
    """For each part, the factors by which its phase counts the detuning in the two halves."""

    @classmethod
    def of(cls, steps: Sequence[Step], levels: int, sample_period: float, qubit: NoiseSettings) -> Self:
        ends = np.cumsum([0, *(step.samples for step in steps)]).tolist()
        pulses = [index for index, step in enumerate(steps) if step.is_pulse]
        first, last = (ends[pulses[0]], ends[pulses[-1] + 1]) if pulses else (0, 0)
        middle, followed = (first + last) / 2, pulses and qubit.shifts_shots
        parts = {(0.0, 0.0): np.diag(np.eye(levels, dtype=complex)[0])}
        for step, start, end in zip(steps, ends, ends[1:], strict=False):
            centre = (start + end) / 2
            before, after = _halves(start, centre, middle), _halves(centre, end, middle)
            if not followed or not first <= centre <= last:  # the phase then has no effect
                before = after = 0.0, 0.0
            parts = {key: step.evolve(part) for key, part in _precessed(parts, *before).items()}
            parts = _precessed(parts, *after)
        ground = {key: part[0, 0] for key, part in parts.items() if part[0, 0] or not any(key)}
        # An element above the diagonal has a negative key, and its phase grows with the detuning.
        half, shares = (middle - first) * sample_period, -np.array(list(ground)) / (middle - first or 1)
        disorder = np.exp(-((math.tau * qubit.static_disorder * half * shares.sum(axis=1)) ** 2) / 2)
        return cls(half, disorder * qubit.mean_phasor(half, *shares.T) * list(ground.values()), shares)

    @classmethod
    def constant(cls, excited: float) -> Self:
        """A shot that ends out of the ground state with this chance, whatever the detuning."""
        return cls(0.0, np.array([1 - excited], dtype=complex), np.zeros((1, 2)))

    def excited(self, turns: Floats) -> Floats:
        """The chance to have left the ground state, for each row of the noise's turns in the two halves."""
        ground = np.exp(1j * math.tau * turns @ self.shares.T) @ self.amplitudes
        return np.asarray(np.clip(1 - ground.real, 0, 1), dtype=np.float64)


def _halves(start: float, end: float, middle: float) -> tuple[float, float]:
    """How much of the time from `start` to `end` lies before `middle`, and how much after it."""
    cut = min(max(middle, start), end)
    return cut - start, end - cut


def _precessed(parts: _Parts, early: float, late: float) -> _Parts:
    """The parts after these samples: the element in row j and column k gains j - k times them."""
    if not early and not late:
        return parts
    after: _Parts = {}
    for (first, second), part in parts.items():
        for row, column in zip(*part.nonzero(), strict=True):
            key = first + (row - column) * early, second + (row - column) * late
            after.setdefault(key, np.zeros_like(part))[row, column] += part[row, column]
    return after
