"""The overlapping Allan deviation of a record of frequency against time, which may have uneven gaps."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import scipy  # its slow parts load on first use
from numpy.typing import ArrayLike

from sehlab.base import InputError, checked
from sehlab.base.arrays import Floats
from sehlab.inference.noise.record import checked_arrays

_LEAST_FILL = 0.7  # of the points that a typical window holds


@dataclass(frozen=True, eq=False)
class AllanDeviation:
    """The Allan deviation of a record at several averaging times, as `allan_deviation` gives it.

    Args:
        taus: The averaging times, in s.
        deviations: The deviation at each, in Hz.
        low: The lower end of each error bar, in Hz.
        high: The upper end.
        pairs: How many pairs of windows went into each.
        points_per_window: White scatter s gives a deviation of s/√(this).

    Example:
        >>> from sehlab.analysis.noise import allan_deviation
        >>> allan = allan_deviation(range(12), np.random.default_rng(1).normal(0, 100, 12))
        >>> allan.taus.tolist(), allan.expected(scatter=100, diffusion=0).round().tolist()
        ([1.0, 2.0, 4.0], [100.0, 71.0, 50.0])
    """

    taus: Floats
    deviations: Floats
    low: Floats
    high: Floats
    pairs: Floats
    points_per_window: Floats

    def expected(self, scatter: float, diffusion: float) -> Floats:
        """The deviations that white `scatter` in Hz would give, on a walk of `diffusion` in Hz/√s."""
        points = self.points_per_window
        return np.asarray(np.sqrt(scatter**2 / points + diffusion**2 * self.taus / 3 * (1 + 0.5 / points**2)))

    def to_dict(self) -> dict[str, Any]:
        """The fields as lists, ready for JSON."""
        return {spec.name: getattr(self, spec.name).tolist() for spec in fields(self)}


def allan_deviation(
    times: ArrayLike, frequencies: ArrayLike, taus: ArrayLike | None = None, confidence: float = 0.683
) -> AllanDeviation:
    """The overlapping Allan deviation: compares the means of adjacent windows of length τ, from every point.

    Nothing is interpolated. A window that a gap leaves short of points is skipped, and so is a τ with fewer
    than two pairs of windows.

    Args:
        times: In s, in any order.
        frequencies: In Hz.
        taus: The averaging times, in s. The default is octaves of the median spacing, up to a third of the
            record.
        confidence: The level of the error bars.

    Example:
        >>> from sehlab.analysis.noise import allan_deviation
        >>> frequencies = [892, 809, 823, 798, 671, 644, 883, 903, 677]
        >>> allan_deviation(range(9), frequencies, taus=[1, 2]).deviations.round(2).tolist()
        [91.23, 85.95]
    """
    confidence = checked("confidence", confidence, low=0.5, high=1 - 1e-9)
    times, values = checked_arrays(times=times, frequencies=frequencies)
    order = np.argsort(times, kind="stable")
    times, values = times[order], values[order]
    if (gaps := np.diff(np.unique(times))).size < 2:
        raise InputError("an Allan deviation needs points at three different times")
    spacing, times = float(np.median(gaps)), times - times[0]
    if taus is None:
        taus = spacing * 2.0 ** np.arange(max(1, int(np.log2((times[-1] / spacing + 1.01) / 3)) + 1))
    (wanted,) = checked_arrays(taus=np.atleast_1d(taus))
    if np.any(wanted <= 0):
        raise InputError("taus must be above zero")
    sums = np.concatenate([[0], np.cumsum(values - np.median(values))])
    rows = [row for tau in wanted if (row := _at(times, sums, tau, spacing))]
    found, deviations, pairs, points, freedom = np.array(rows).reshape(-1, 5).T
    tail = (1 - confidence) / 2
    low, high = (deviations * np.sqrt(freedom / scipy.special.chdtri(freedom, p)) for p in (tail, 1 - tail))
    return AllanDeviation(found, deviations, low, high, pairs, points)


def _at(times: Floats, sums: Floats, tau: float, spacing: float) -> tuple[float, ...] | None:
    """τ, its deviation, pairs, points in a window and degrees of freedom, from the values' running `sums`."""
    # Edges fall between the points, so that jitter in the times moves none to another window.
    starts = times - min(spacing, tau) / 2
    starts = starts[starts + 2 * tau <= times[-1] + spacing]
    edges = np.searchsorted(times, starts + tau * np.arange(3)[:, None])
    counts = np.diff(edges, axis=0)
    if not counts.size:
        return None
    full = counts.min(axis=0) >= max(1, _LEAST_FILL * np.median(counts[0]))
    if (pairs := int(full.sum())) < 2:
        return None
    first, second = np.diff(sums[edges[:, full]], axis=0) / counts[:, full]
    points = 1 / float(np.mean(1 / counts[:, full]))
    return tau, float(np.sqrt(np.mean((second - first) ** 2) / 2)), pairs, points, _freedom(pairs, points)


def _freedom(pairs: int, m: float) -> float:
    """Howe, Allan and Barnes's degrees of freedom for white and random-walk frequency: the fewer of them."""
    n = pairs + 2 * m
    white = (3 * (n - 1) / (2 * m) - 2 * (n - 2) / n) * 4 * m**2 / (4 * m**2 + 5)
    walk = (n - 2) / m * ((n - 1) ** 2 - 3 * m * (n - 1) + 4 * m**2) / (n - 3) ** 2
    return max(1.0, min(white, walk))
