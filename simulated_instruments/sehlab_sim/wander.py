"""Samples a wandering frequency exactly, shot after shot, with no time steps."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sehlab.base.arrays import Floats, Integers, Mask

_SERIES = -1 / 320, 31 / 2520, -1 / 24, 7 / 60, -1 / 4, 1 / 3


class Shots(NamedTuple):
    """Shots that follow one another. Each is a delay, in which the qubit precesses, and then a gap.

    The first three arrays describe the kinds of shot, with times in s. `order` has the kind of each shot.
    """

    delays: Floats
    gaps: Floats
    echoes: Mask
    order: Integers


@dataclass(frozen=True)
class Wander:
    """An Ornstein-Uhlenbeck process about zero, in Hz/√s and 1/s. At a rate of 0 it is Brownian motion.

    Columns of diffusions and rates stand for as many independent processes.
    """

    diffusion: Any
    rate: Any = 0.0

    def after_wait(self, value: Any, seconds: float, normal: Any) -> Any:
        """The process's value, `seconds` after it was at `value`, given a standard normal number."""
        return value * np.exp(-self.rate * seconds) + self._spread(seconds) * normal

    def phase_moments(self, delay: Any, echo: bool) -> tuple[Any, Any, Any]:
        """The moments of what the process adds to a shot's phase, in turns.

        That is its integral over the delay or, for an echo, the integral over the second half less that over
        the first. Returns the mean for a process that starts at 1, the variance, and the covariance with the
        process's value at the end of the delay.
        """
        if not echo:
            decay = self.rate * delay
            weight, variance = delay * _mean_decay(decay), self.diffusion**2 * delay**3 * _roughness(decay)
            return weight, variance, (self.diffusion * weight) ** 2 / 2
        # Each half is a Ramsey shot. The second also integrates, by `weight`, the first's last value.
        weight, variance, covariance = self.phase_moments(delay / 2, echo=False)
        kept, midway = np.exp(-self.rate * delay / 2), self._spread(delay / 2) ** 2
        echo_variance = 2 * variance + weight**2 * midway - 2 * weight * covariance
        return weight * (kept - 1), echo_variance, covariance + kept * (weight * midway - covariance)

    def through_shots(self, first: Floats, shots: Shots, normals: Floats) -> tuple[Floats, Floats]:
        """The turns that each process adds to each shot, and its values as each starts and after the last.

        `first` is a column of the processes' values, and `normals` has the shape (processes, 3, shots).
        """
        delays, gaps, echoes, order = shots
        weight, variance, covariance = self.phase_moments(delays, echo=False)
        if echoes.any():
            plain = weight, variance, covariance
            weight, variance, covariance = np.where(echoes, self.phase_moments(delays, echo=True), plain)
        # The change of the value during a delay and the phase are jointly Gaussian.
        change = self._spread(delays)
        shared = covariance / np.where(change > 0, change, np.inf)
        own = np.sqrt(np.maximum(variance - shared**2, 0.0))
        carried, kept = np.exp(-self.rate * gaps) * change, np.exp(-self.rate * (delays + gaps))
        table = np.array([weight, shared, own, carried, self._spread(gaps), kept])
        weight, shared, own, carried, in_gap, kept = table.take(order, axis=-1)

        during, independent, between = normals.swapaxes(0, 1)
        values = _accumulated(first, carried * during + in_gap * between, kept)
        return values[:, :-1] * weight + shared * during + own * independent, values

    def _spread(self, seconds: Any) -> Any:
        """The standard deviation of the value, `seconds` after it was known."""
        return np.sqrt(self.diffusion**2 * seconds * _mean_decay(2 * self.rate * seconds))


def _mean_decay(x: Any) -> Any:
    """The mean of exp(-u) for u from 0 to x."""
    x = np.maximum(x, 1e-100)
    return -np.expm1(-x) / x


def _roughness(x: Any) -> Any:
    """The variance of the integral over 1 s of a process that starts at 0, with unit diffusion and rate x."""
    if not np.any(x):
        return x + 1 / 3
    large = np.maximum(x, 0.02)  # below this the closed form cancels to rounding noise
    closed = (1 - 2 * _mean_decay(large) + _mean_decay(2 * large)) / large**2
    return np.where(x < large, np.polyval(_SERIES, np.minimum(x, large)), closed)


def _accumulated(first: Floats, kicks: Floats, kept: Floats) -> Floats:
    """Rows that start with `first`, and in which each value is `kept` times the one before, plus its kick."""
    kicks = np.concatenate([first, kicks], axis=1)
    if kept.min() == 1:
        return np.cumsum(kicks, axis=1)
    from scipy.linalg.lapack import dtbtrs

    # The recurrence is a bidiagonal system of equations.
    bands = np.zeros((*kicks.shape, 2))
    bands[:, :-1, 1] = -kept
    solved, _ = dtbtrs(bands.reshape(-1, 2).T, kicks.reshape(-1, 1), uplo="L", diag="U")
    return np.asarray(solved, dtype=np.float64).reshape(kicks.shape)
