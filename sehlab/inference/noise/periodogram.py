"""The measured power spectrum of a record of frequency against time, for drawing beside its fit."""

import numpy as np
from scipy.signal import periodogram

from sehlab.base.arrays import Floats

_LONG_GAP = 20  # usual spacings
_FEWEST_POINTS = 8
_BINS_PER_DECADE = 6


def binned_periodogram(times: Floats, values: Floats) -> tuple[Floats, Floats, Floats]:
    """Frequencies in Hz, the one-sided density at each in Hz²/Hz, and how many terms each is the mean of.

    Short gaps are bridged by the nearest point. At long gaps the record is split: the stretches give the high
    frequencies, and their means the low ones.
    """
    frequencies, densities = _raw(times, values)
    bins = np.unique(np.floor(_BINS_PER_DECADE * np.log10(frequencies)), return_inverse=True)[1]
    counts = np.bincount(bins).astype(float)
    return np.bincount(bins, frequencies) / counts, np.bincount(bins, densities) / counts, counts


def _raw(times: Floats, values: Floats) -> Floats:
    """A row of frequencies and a row of densities."""
    if np.unique(times).size < _FEWEST_POINTS:
        return np.empty((2, 0))
    gaps = np.diff(times)
    if (cuts := np.flatnonzero(gaps > _LONG_GAP * np.median(gaps[gaps > 0])) + 1).size:
        stretches = np.split(np.array([times, values]), cuts, axis=1)
        means = np.array([each.mean(axis=1) for each in stretches]).T
        return np.hstack([_raw(*each) for each in (*stretches, means)])
    # Means over even cells, since sampling at even times would smooth only some of the points.
    fine = np.linspace(times[0], times[-1], 4 * times.size)
    nearest = np.searchsorted((times[1:] + times[:-1]) / 2, fine)
    even = values[nearest].reshape(-1, 4).mean(axis=1)
    spectrum = periodogram(even, times.size / (times[-1] - times[0]), window="hann")
    return np.array(spectrum)[:, 1 : times.size // 3 + 1]
