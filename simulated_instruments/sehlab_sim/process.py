"""Samples a wandering frequency exactly, shot after shot, with no time steps."""

import math

import numpy as np
from numpy.typing import NDArray

from sehlab.model.noise import integral_variance, mean_decay


def after_wait(
    value: float, diffusion: float, rate: float, seconds: float, rng: np.random.Generator
) -> float:
    """An Ornstein-Uhlenbeck process about zero, `seconds` after it was at `value`. Brownian at rate 0."""
    spread = math.sqrt(_value_variance(diffusion, rate, seconds))
    return value * math.exp(-rate * seconds) + spread * rng.standard_normal()


def phase_moments(diffusion: float, rate: float, delay: float, echo: bool) -> tuple[float, float, float]:
    """What that process adds to a shot's phase, in turns.

    The phase is its integral over the delay or, for an echo, that over the second half less that over the
    first. Returns the phase's mean for a process that starts at 1, its variance, and its covariance with the
    process at the end of the delay.
    """
    if not echo:
        weight = delay * mean_decay(rate * delay)
        return weight, integral_variance(diffusion, rate, delay), (diffusion * weight) ** 2 / 2
    # Each half is a Ramsey shot. The second also integrates, by `weight`, the value that the first ends on.
    weight, variance, covariance = phase_moments(diffusion, rate, delay / 2, echo=False)
    kept, midway = math.exp(-rate * delay / 2), _value_variance(diffusion, rate, delay / 2)
    return (
        weight * (kept - 1),
        2 * variance + weight**2 * midway - 2 * weight * covariance,
        covariance + kept * (weight * midway - covariance),
    )


def through_shots(
    value: float,
    diffusion: float,
    rate: float,
    delay: float,
    gap: float,
    shots: int,
    rng: np.random.Generator,
    echo: bool = False,
) -> tuple[NDArray[np.float64], float]:
    """What that process adds to each shot's phase, in turns, and its value after the last shot's gap."""
    if not diffusion and not value:
        return np.zeros(shots), 0.0
    # The change of the value during a delay and the phase are jointly Gaussian.
    weight, variance, covariance = phase_moments(diffusion, rate, delay, echo)
    change_spread = math.sqrt(_value_variance(diffusion, rate, delay))
    shared = covariance / change_spread if change_spread else 0.0
    own = math.sqrt(max(variance - shared**2, 0.0))

    during, independent, between = rng.standard_normal((3, shots))
    kicks = math.exp(-rate * gap) * change_spread * during
    kicks += math.sqrt(_value_variance(diffusion, rate, gap)) * between
    values = _accumulated(np.concatenate(([value], kicks)), math.exp(-rate * (delay + gap)))
    integrals = values[:-1] * weight + shared * during + own * independent
    return np.asarray(integrals, dtype=np.float64), float(values[-1])


def _accumulated(kicks: NDArray[np.float64], kept: float) -> NDArray[np.float64]:
    if kept == 1:
        return np.cumsum(kicks)
    from scipy.signal import lfilter

    return np.asarray(lfilter([1.0], [1.0, -kept], kicks), dtype=np.float64)


def _value_variance(diffusion: float, rate: float, seconds: float) -> float:
    return diffusion**2 * seconds * mean_decay(2 * rate * seconds)
