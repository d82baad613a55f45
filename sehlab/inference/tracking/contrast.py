"""Estimates the fringe's contrast and T2 while the detuning is tracked."""

import math

import numpy as np

from sehlab.base.arrays import Floats
from sehlab.inference.batch import Batch
from sehlab.model.noise import Noise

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
        row, column = (np.searchsorted(np.cumsum(self._weights.sum(axis)), 0.5) for axis in ((1, 2), (0, 1)))
        return float(self._contrasts[row]), float(self._t2s[column])

    @property
    def headroom(self) -> float:
        """How many times longer than its median T2 may well be, up to a factor of four."""
        median, upper = np.searchsorted(np.cumsum(self._weights.sum((0, 1))), (0.5, 0.9))
        return min(float(self._t2s[upper] / self._t2s[median]), 4.0)

    def is_unsure_at(self, delay: float) -> bool:
        """Whether the contrast at this delay is so uncertain that it is worth shots on the fringe's crest."""
        contrasts = self._contrasts_at(delay)
        mean = float(np.vdot(self._weights, contrasts))
        return float(np.vdot(self._weights, (contrasts - mean) ** 2)) > (_TOLERABLE_ERROR * mean) ** 2

    def learn(self, batch: Batch, diffusion: float, fringe: tuple[float, float]) -> tuple[float, float]:
        """Take counts, given in `fringe` the posterior mean and mean square of the fringe's cosine.

        Returns the contrast that was expected before them, and the share of the shots that may be believed
        in view of its uncertainty.
        """
        (mean, square), shots, ones = fringe, batch.shots, batch.ones
        contrasts = Noise(diffusion=diffusion).contrast(batch.delay) * self._contrasts_at(batch.delay)
        expected = float(np.vdot(self._weights, contrasts))
        noise = 1 - expected**2 * square
        # Shots of one request share the unknown phase, so they say less about the contrast than their number.
        weight = 1 / (
            1 + (shots - 1) * (expected**2 * (square - mean**2) + (_LEAST_ERROR * mean) ** 2) / noise
        )
        self._logs += weight * (
            ones * np.log1p(contrasts * mean) + (shots - ones) * np.log1p(-contrasts * mean)
        )
        variance = float(np.vdot(self._weights, (contrasts - expected) ** 2)) + (_LEAST_ERROR * expected) ** 2
        self._normalise()
        return expected, 1 / (1 + (shots - 1) * variance * square / noise)

    def _contrasts_at(self, delay: float) -> Floats:
        """The contrast of every model at this delay, indexed by contrast, shape and T2."""
        x, stated = delay / self._t2s, math.exp(-delay / self._t2s[-1])
        shapes = np.array([np.exp(-x), stated * np.exp(-(x**2) / 2), stated * np.cos(_BEAT_AT_T2 * x)])
        return np.asarray(np.multiply.outer(self._contrasts, shapes))

    def _normalise(self) -> None:
        self._logs = np.maximum(self._logs - self._logs.max(), -_MEMORY)
        weights = np.exp(self._logs)
        self._weights = weights / weights.sum()
