"""Finds starting guesses for a fringe fit: how much χ² a decaying tone explains at each frequency and rate.

This is a Lomb-Scargle periodogram with a floating mean, under several exponential envelopes. Time runs from 0
to 1 over the trace, so a frequency is a number of periods.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.fft import fft, next_fast_len
from scipy.sparse import csr_array

from sehlab.analysis.fringe import Points
from sehlab.base.arrays import Complexes, Floats

_POINTS_PER_PERIOD = 5
_LOWEST_PEAK = 0.3  # a peak that explains less than this share of what the highest does is dropped
_SPREAD = 5  # grid points on either side, which leave an error of 1e-5


class Peak(NamedTuple):
    """A local maximum of the periodogram, with the χ² that a tone there would explain."""

    frequency: float
    log_rate: float
    explained: float


class _Transform:
    """Σ values·exp(-2πi·k·x) for |k| ≤ most and uneven x, by Greengard and Lee's Gaussian gridding."""

    def __init__(self, x: Floats, most: int, wanted: NDArray[np.intp]) -> None:
        size = next_fast_len(4 * most + 2 * _SPREAD)
        width = 4 * _SPREAD / (3 * math.pi)
        nodes = np.round(x * size).astype(int)[:, None] + np.arange(-_SPREAD, _SPREAD + 1)
        kernel = np.exp(-((nodes - size * x[:, None]) ** 2) / width)
        starts = np.arange(len(x) + 1) * nodes.shape[1]
        self._spread = csr_array((kernel.ravel(), nodes.ravel() % size, starts), shape=(len(x), size)).T
        self._wanted = wanted
        self._undo = np.exp(width * (math.pi * wanted / size) ** 2) / math.sqrt(math.pi * width)

    def __call__(self, values: NDArray[Any]) -> Complexes:
        return np.asarray(fft(np.asarray(self._spread @ values))[self._wanted] * self._undo)


class _Rate:
    """The least-squares periodogram under one envelope, beside a constant."""

    def __init__(self, points: Points, rate: float, search_range: float, signed: bool) -> None:
        # A tone that dies early has a broad peak, which a coarser grid finds.
        spacing = max(1, rate / 5) / _POINTS_PER_PERIOD
        most = math.ceil(search_range / spacing)
        spacing, wanted = search_range / most, np.arange(-most * signed, most + 1)
        self.frequencies = wanted * spacing
        self.log_rate = math.log(max(rate, 0.3))
        self._once = _Transform(points.times * spacing, most, wanted)
        twice = _Transform(2 * points.times * spacing, most, wanted)
        weights, tone = points.weights**2, np.exp(1j * points.phases - rate * points.times)
        self._weighted = weights * tone
        mean = self._once(self._weighted) / math.sqrt(weights.sum())
        total = np.sum(weights * abs(tone) ** 2)
        # The last term keeps errors of the transform small where a sine vanishes at every delay.
        self._power = total - abs(mean) ** 2 + 1e-3 * total
        self._skew = twice(self._weighted * tone) - mean**2

    def explained(self, values: Floats) -> Floats:
        overlap = self._once(self._weighted * values)
        top = self._power * abs(overlap) ** 2 - (self._skew.conj() * overlap**2).real
        return np.asarray(2 * top / (self._power**2 - abs(self._skew) ** 2))


class Periodogram:
    """The periodogram of values at these points, up to `search_range`, and of both signs if `signed`."""

    def __init__(self, points: Points, search_range: float, signed: bool) -> None:
        self.points, self.search_range, self.signed = points, search_range, signed
        first = points.times.min()
        shifted = Points(points.times - first, points.values, points.phases, points.weights, 0, False)
        rates = [0, *(rate for rate in 3.0 ** np.arange(1, 12) if math.log(rate) < points.fastest)]
        self._rates = [_Rate(shifted, rate, search_range, signed) for rate in rates]

    @property
    def trials(self) -> float:
        """About how many independent chances noise has to look like a tone."""
        return 4 * self.search_range * (1 + self.signed) + 10

    def peaks(self, values: Floats, count: int) -> list[Peak]:
        """Up to `count` distinct peaks, the highest first."""
        centred = values - np.average(values, weights=self.points.weights**2)
        found = []
        for rate in self._rates:
            power = rate.explained(centred)
            padded = np.concatenate([[-np.inf], power, [-np.inf]])
            tops = np.flatnonzero((power >= padded[:-2]) & (power > padded[2:]))
            tops = tops[np.argsort(-power[tops])[:count]]
            found += [Peak(float(rate.frequencies[top]), rate.log_rate, float(power[top])) for top in tops]
        kept: list[Peak] = []
        for peak in sorted(found, key=lambda each: -each.explained):
            width = 0.5 * max(1, math.exp(peak.log_rate) / 5)
            if len(kept) == count or (kept and peak.explained < _LOWEST_PEAK * kept[0].explained):
                break
            if all(abs(peak.frequency - other.frequency) > width for other in kept):
                kept.append(peak)
        return kept
