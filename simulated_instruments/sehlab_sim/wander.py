"""Samples a wandering frequency exactly, shot after shot, with no time steps."""

import math
from dataclasses import dataclass

import numpy as np

from sehlab.base.arrays import Floats
from sehlab.model.noise import integral_variance, mean_decay


@dataclass(frozen=True)
class Wander:
    """An Ornstein-Uhlenbeck process about zero, in Hz/√s and 1/s. At a rate of 0 it is Brownian motion."""

    diffusion: float
    rate: float = 0.0

    def after_wait(self, value: float, seconds: float, rng: np.random.Generator) -> float:
        """Draw the process's value, `seconds` after it was at `value`."""
        return value * math.exp(-self.rate * seconds) + self._spread(seconds) * rng.standard_normal()

    def phase_moments(self, delay: float, echo: bool) -> tuple[float, float, float]:
        """The moments of what the process adds to a shot's phase, in turns.

        That is its integral over the delay or, for an echo, the integral over the second half less that over
        the first. Returns the mean for a process that starts at 1, the variance, and the covariance with the
        process's value at the end of the delay.
        """
        if not echo:
            weight = delay * mean_decay(self.rate * delay)
            variance = integral_variance(self.diffusion, self.rate, delay)
            return weight, variance, (self.diffusion * weight) ** 2 / 2
        # Each half is a Ramsey shot. The second also integrates, by `weight`, the first's last value.
        weight, variance, covariance = self.phase_moments(delay / 2, echo=False)
        kept, midway = math.exp(-self.rate * delay / 2), self._spread(delay / 2) ** 2
        echo_variance = 2 * variance + weight**2 * midway - 2 * weight * covariance
        return weight * (kept - 1), echo_variance, covariance + kept * (weight * midway - covariance)

    def through_shots(
        self, value: float, delay: float, gap: float, shots: int, echo: bool, rng: np.random.Generator
    ) -> tuple[Floats, float]:
        """Draw what the process adds to each shot's phase, in turns, and its value after the last gap."""
        if not self.diffusion and not value:
            return np.zeros(shots), 0.0
        # The change of the value during a delay and the phase are jointly Gaussian.
        weight, variance, covariance = self.phase_moments(delay, echo)
        change_spread = self._spread(delay)
        shared = covariance / change_spread if change_spread else 0.0
        own = math.sqrt(max(variance - shared**2, 0.0))

        during, independent, between = rng.standard_normal((3, shots))
        kicks = math.exp(-self.rate * gap) * change_spread * during + self._spread(gap) * between
        values = _accumulated(np.concatenate(([value], kicks)), math.exp(-self.rate * (delay + gap)))
        return values[:-1] * weight + shared * during + own * independent, float(values[-1])

    def _spread(self, seconds: float) -> float:
        """The standard deviation of the value, `seconds` after it was known."""
        return math.sqrt(self.diffusion**2 * seconds * mean_decay(2 * self.rate * seconds))


def _accumulated(kicks: Floats, kept: float) -> Floats:
    """The series in which each value is `kept` times the one before, plus its kick."""
    if kept == 1:
        return np.cumsum(kicks)
    from scipy.signal import lfilter

    return np.asarray(lfilter([1.0], [1.0, -kept], kicks), dtype=np.float64)
