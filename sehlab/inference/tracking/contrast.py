"""Estimates the fringe's contrast and T2 while the detuning is tracked."""

import math

import numpy as np

from sehlab.base.arrays import Floats
from sehlab.inference.batch import Batch
from sehlab.model.noise import Noise
from sehlab.model.simd import compiled

MOST_HEADROOM = 4.0
_HIGHEST_CONTRAST = 0.97  # no single shot may prove a jump
_CONTRAST_FACTORS = np.array([0.2, 0.3, 0.42, 0.55, 0.7, 0.85, 1.0, 1.08])  # of the expected contrast
_USUAL_CONTRAST = 0.9  # expected if none is stated
_LONGEST_T2 = 100.0  # s, if none is stated
_TRUST = 8.0  # in nats: the prior log odds of a stated contrast or T2 against each other value
# In nats: the prior log odds of an exponential against each other shape, with no T2 stated.
_AGAINST_OTHER_SHAPES = 2.0
_BEAT_AT_T2 = 0.8603  # rad, where x·cos(x) peaks
_MEMORY = 30.0  # nats: no value falls further behind, so a qubit may change and change back
_TOLERABLE_ERROR = 0.25  # of the contrast at the working delay
_LEAST_ERROR = 0.05  # of the contrast: no shape is exact, and no readout steady


class ContrastEstimator:
    """Weights on a grid of contrasts, shapes of decay and T2s, none of which is longer than stated.

    The shapes are an exponential, a Gaussian and the beat of two tones. In each, delay·contrast peaks at T2.
    """

    def __init__(self, contrast: float | None, t2: float | None, shortest: float) -> None:
        longest = t2 or _LONGEST_T2
        steps = np.arange(max(0, math.ceil(2 * math.log2(longest / shortest))), -1, -1)
        self._t2s = longest * 2.0 ** (-steps / 2)
        self._contrasts = np.minimum((contrast or _USUAL_CONTRAST) * _CONTRAST_FACTORS, _HIGHEST_CONTRAST)
        against_contrast = _TRUST * (_CONTRAST_FACTORS != 1) if contrast else 4 * abs(1 - _CONTRAST_FACTORS)
        against_decay = np.full((3, steps.size), _TRUST if t2 else _AGAINST_OTHER_SHAPES)
        against_decay[0, slice(-1, None) if t2 else slice(None)] = 0
        if t2 is None:  # a fringe is believed in only at delays near those where it has been seen
            against_decay += np.log(self._t2s)
        self._logs = -np.add.outer(against_contrast, against_decay)
        self._normalise()

    @property
    def likeliest(self) -> tuple[float, float]:
        """The median contrast and T2."""
        return float(self._contrasts[self._quantiles[0]]), float(self._t2s[self._quantiles[1]])

    @property
    def headroom(self) -> float:
        """How many times longer than its median T2 may well be, up to `MOST_HEADROOM`."""
        return min(2.0 ** ((self._quantiles[2] - self._quantiles[1]) / 2), MOST_HEADROOM)

    def is_unsure_at(self, delay: float) -> bool:
        """Whether the contrast at this delay is so uncertain that it is worth shots on the fringe's crest."""
        mean, variance = _moments(self._weights, _contrasts_at(self._contrasts, self._t2s, delay))
        return variance > (_TOLERABLE_ERROR * mean) ** 2

    def learn(self, batch: Batch, diffusion: float, fringe: tuple[float, float]) -> tuple[float, float]:
        """Take counts, given in `fringe` the posterior mean and mean square of the fringe's cosine.

        Returns the contrast that was expected before them, and the share of the shots that may be believed
        in view of its uncertainty.
        """
        (mean, square), shots, ones = fringe, batch.shots, batch.ones
        contrasts = _contrasts_at(self._contrasts, self._t2s, batch.delay)
        contrasts *= Noise(diffusion=diffusion).contrast(batch.delay)
        expected, variance = _moments(self._weights, contrasts)
        noise = 1 - expected**2 * square
        # Shots of one request share the unknown phase, so they say less about the contrast than their number.
        weight = 1 / (
            1 + (shots - 1) * (expected**2 * (square - mean**2) + (_LEAST_ERROR * mean) ** 2) / noise
        )
        for sign, count in ((1, ones), (-1, shots - ones)):
            if count:
                self._logs += weight * count * np.log1p(sign * mean * contrasts)
        self._normalise()
        return expected, 1 / (1 + (shots - 1) * (variance + (_LEAST_ERROR * expected) ** 2) * square / noise)

    def _normalise(self) -> None:
        self._logs = np.maximum(self._logs - self._logs.max(), -_MEMORY)
        self._weights = np.exp(self._logs)
        self._weights /= self._weights.sum()
        self._quantiles = _quantiles(self._weights)


@compiled
def _contrasts_at(contrasts: Floats, t2s: Floats, delay: float) -> Floats:
    """The contrast of every model at this delay, indexed by contrast, shape and T2."""
    table, stated = np.empty((len(contrasts), 3, len(t2s))), math.exp(-delay / t2s[-1])
    for column, x in enumerate(delay / t2s):
        shapes = math.exp(-x), stated * math.exp(-(x**2) / 2), stated * math.cos(_BEAT_AT_T2 * x)
        for row in range(len(contrasts)):
            for shape in range(3):
                table[row, shape, column] = contrasts[row] * shapes[shape]
    return table


@compiled
def _moments(weights: Floats, values: Floats) -> tuple[float, float]:
    """The mean and the variance."""
    mean = square = 0.0
    for weight, value in zip(weights.ravel(), values.ravel()):  # noqa: B905 (numba has no `strict`)
        mean, square = mean + weight * value, square + weight * value**2
    return mean, max(square - mean**2, 0.0)


@compiled
def _quantiles(weights: Floats) -> tuple[int, int, int]:
    """The places of the median contrast, of the median T2, and of the T2 that nine in ten are below."""
    rows, columns = np.zeros(weights.shape[0]), np.zeros(weights.shape[2])
    for (row, _, column), weight in np.ndenumerate(weights):
        rows[row] += weight
        columns[column] += weight
    rows, columns = np.cumsum(rows), np.cumsum(columns)
    return int((rows < 0.5).sum()), int((columns < 0.5).sum()), int((columns < 0.9).sum())
