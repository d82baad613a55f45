"""Fits contrast = amplitude · exp(-(delay/time)^exponent), and gives an interval for the 1/e time.

The interval is that of the profile likelihood: it holds each time for which some amplitude and some exponent
fit nearly as well as the best do. The search is on a grid, so it needs no starting value.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sehlab.base.arrays import Floats
from sehlab.core import Interval
from sehlab.inference.confidence import z_score
from sehlab.protocols.coherence.contrast import Contrast, excess_sigmas

EXPONENTS = np.geomspace(0.7, 3.3, 24)  # those tried: 1 is an exponential decay, and 2 a Gaussian
UNBOUNDED = (0.0, math.inf)

_NOMINAL_SHARE = 0.6  # of the allowed misses; the rest covers optional stopping and the normal approximation
_SHAPE_ERROR = 0.02  # how far a real decay may lie from the model, as a fraction of the amplitude
_DETECTION_SIGMAS = 5.0  # by which a decay must fit better than no contrast at all
_GRID_POINTS = 40  # decay times in each grid
_MOST_ZOOMS = 8  # grids, each narrowed to what the last one allows
_PLAUSIBLE_DECAYS = 16  # the size of `DecayFit.plausible`


class Decay(NamedTuple):
    """The parameters of a decay, or of several as columns. The time is in s."""

    amplitude: Floats
    time: Floats
    exponent: Floats

    def at(self, delays: Floats) -> Floats:
        """The contrast at these delays."""
        return self.amplitude * np.exp(-((delays / self.time) ** self.exponent))

    def shape_variance(self, delays: Floats) -> Floats:
        """An allowance for other shapes of decay. All shapes agree at no delay and at the 1/e time."""
        ratio = np.maximum(delays / self.time, 1e-12)
        distance = np.minimum(1, np.minimum(3 * ratio, np.abs(np.log(ratio))))
        return np.asarray(np.square(_SHAPE_ERROR * self.amplitude * distance))


@dataclass(frozen=True)
class DecayFit:
    """What the contrasts of one quantity say about its decay."""

    best: Decay
    interval: Interval
    plausible: Decay
    """A sample of the decays that the data allow, with which to plan."""
    detected: bool
    """Whether there is any contrast beyond doubt. If not, the interval is unbounded."""
    misfit_sigmas: float
    """How far the data lie from the best decay, as a whole or at their worst point."""
    variance_scale: float
    """The reduced χ², if it is above 1. The interval is widened by its root."""

    @property
    def time(self) -> float:
        return float(self.best.time)

    @property
    def relative_half_width(self) -> float:
        return (self.interval[1] - self.interval[0]) / (2 * self.time)


def sigmas_for(confidence: float) -> float:
    """The half-width of an interval, in standard errors."""
    return z_score(_NOMINAL_SHARE * (1 - confidence))


def signed_values(contrasts: Sequence[Contrast]) -> Floats:
    """The contrasts, negated if the readout has 0 and 1 swapped."""
    values = np.array([each.value for each in contrasts])
    evidence = sum(each.value * abs(each.value) / each.variance for each in contrasts)
    return -values if evidence < 0 else values


def fit_decay(contrasts: Sequence[Contrast], confidence: float) -> DecayFit:
    """Fit the contrasts, of which at least one must be at a delay above zero."""
    data = _Data(contrasts)
    threshold, spare = sigmas_for(confidence) ** 2, len(contrasts) - 3
    # Beyond these times the model is the same at every delay played, so an interval that gets there is open.
    shortest, longest = data.delays[data.delays > 0].min() / 30, data.delays.max() * 1000
    times, variances = np.geomspace(shortest, longest, _GRID_POINTS), data.variances
    for zoom in range(_MOST_ZOOMS):
        chi_squared, amplitudes = data.chi_squared(times, variances)
        row, column = np.unravel_index(chi_squared.argmin(), chi_squared.shape)
        best = Decay(amplitudes[row, column], times[row], EXPONENTS[column])
        least = float(chi_squared[row, column])
        scale = max(1.0, least / spare) if spare > 0 else 1.0
        excess = (chi_squared.min(axis=1) - least) / scale
        # Twice the threshold leaves room for the next grid's slightly different variances.
        first, last = np.flatnonzero(excess <= 2 * threshold + 4)[[0, -1]]
        if (zoom and last - first > _GRID_POINTS / 3) or zoom == _MOST_ZOOMS - 1:
            break
        times = np.geomspace(times[max(first - 1, 0)], times[min(last + 1, _GRID_POINTS - 1)], _GRID_POINTS)
        variances = data.variances + best.shape_variance(data.delays)

    detected = float(np.sum(data.residuals(0.0) ** 2 / variances)) - least > _DETECTION_SIGMAS**2
    worst = float(np.max(np.abs(data.residuals(best.at(data.delays))) / np.sqrt(variances)))
    return DecayFit(
        best=best,
        interval=_interval(times, excess, threshold) if detected else UNBOUNDED,
        plausible=_sample(times, amplitudes, np.exp((least - chi_squared) / (2 * scale))),
        detected=detected,
        # One of some tens of points lies 0.7 standard errors further out than a single one would.
        misfit_sigmas=max(excess_sigmas(least, spare), worst - 0.7),
        variance_scale=scale,
    )


class _Data:
    """The contrasts as arrays, and their χ² against the model."""

    def __init__(self, contrasts: Sequence[Contrast]) -> None:
        self.values = signed_values(contrasts)
        self.delays = np.array([each.delay for each in contrasts])
        self.variances = np.array([each.variance for each in contrasts])
        self.transverse = np.array([each.transverse_variance for each in contrasts])

    def residuals(self, contrast: Floats | float) -> Floats:
        """Noise makes |X + iY| too large on average (the Rice law), so the model is raised as much."""
        return np.asarray(self.values - np.sqrt(np.square(contrast) + self.transverse))

    def chi_squared(self, times: Floats, variances: Floats) -> tuple[Floats, Floats]:
        """χ²[time, exponent] at the best amplitude from 0 to 1, and that amplitude."""
        powers = self.delays ** EXPONENTS[:, None] * (times[:, None] ** -EXPONENTS)[..., None]
        shapes, weights = np.exp(-np.minimum(powers, 50)), 1 / variances
        squares = shapes**2
        amplitudes = np.clip(shapes @ (weights * self.values) / (squares @ weights), 0, 1)
        if self.transverse.any():
            for _ in range(2):  # Gauss-Newton steps in the squared amplitude
                means = np.sqrt(amplitudes[..., None] ** 2 * squares + self.transverse)
                slopes = squares / (2 * means)
                step = (slopes * (self.values - means)) @ weights / (slopes**2 @ weights)
                amplitudes = np.sqrt(np.clip(amplitudes**2 + step, 0, 1))
        return self.residuals(amplitudes[..., None] * shapes) ** 2 @ weights, amplitudes


def _interval(times: Floats, excess: Floats, threshold: float) -> Interval:
    """The outermost times at which the profile crosses the threshold. Its root is nearly linear there."""

    def crossing(inside: int, outside: int) -> float:
        ends = [inside, outside]
        return math.exp(np.interp(math.sqrt(threshold), np.sqrt(excess[ends]), np.log(times[ends])))

    first, last = np.flatnonzero(excess <= threshold)[[0, -1]]
    low = crossing(first, first - 1) if first > 0 else 0.0
    return low, crossing(last, last + 1) if last < len(times) - 1 else math.inf


def _sample(times: Floats, amplitudes: Floats, likelihood: Floats) -> Decay:
    """Grid points at evenly spaced quantiles of the likelihood (systematic resampling)."""
    cumulative = np.cumsum(likelihood.T)
    quantiles = (np.arange(_PLAUSIBLE_DECAYS)[:, None] + 0.5) / _PLAUSIBLE_DECAYS
    columns, rows = np.divmod(np.searchsorted(cumulative, quantiles * cumulative[-1]), len(times))
    return Decay(amplitudes[rows, columns], times[rows], EXPONENTS[columns])
