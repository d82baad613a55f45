"""Exact sampling of a wandering frequency, shot after shot, with no time steps."""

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


def through_shots(
    value: float,
    diffusion: float,
    rate: float,
    delay: float,
    gap: float,
    shots: int,
    rng: np.random.Generator,
) -> tuple[NDArray[np.float64], float]:
    """The integral of that process over each shot's delay, and its value after the last shot's gap."""
    if not diffusion and not value:
        return np.zeros(shots), 0.0
    # The change of the value during a delay and its integral are jointly Gaussian.
    change_spread = math.sqrt(_value_variance(diffusion, rate, delay))
    covariance = (diffusion * delay * mean_decay(rate * delay)) ** 2 / 2
    shared = covariance / change_spread if change_spread else 0.0
    own = math.sqrt(max(integral_variance(diffusion, rate, delay) - shared**2, 0.0))

    during, independent, between = rng.standard_normal((3, shots))
    kicks = math.exp(-rate * gap) * change_spread * during
    kicks += math.sqrt(_value_variance(diffusion, rate, gap)) * between
    values = _accumulated(np.concatenate(([value], kicks)), math.exp(-rate * (delay + gap)))
    integrals = values[:-1] * delay * mean_decay(rate * delay) + shared * during + own * independent
    return np.asarray(integrals, dtype=np.float64), float(values[-1])


def _accumulated(kicks: NDArray[np.float64], kept: float) -> NDArray[np.float64]:
    if kept == 1:
        return np.cumsum(kicks)
    from scipy.signal import lfilter

    return np.asarray(lfilter([1.0], [1.0, -kept], kicks), dtype=np.float64)


def _value_variance(diffusion: float, rate: float, seconds: float) -> float:
    return diffusion**2 * seconds * mean_decay(2 * rate * seconds)
