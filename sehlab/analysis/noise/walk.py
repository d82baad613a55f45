"""Separates white scatter from a random walk, by the exact likelihood of a record's differences.

The differences have a tridiagonal covariance and do not depend on the mean, so this is restricted maximum
likelihood, and what a Kalman filter with a diffuse start would give. Gaps may be of any length.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.linalg.lapack import dptsv
from scipy.optimize import minimize_scalar
from scipy.special import stdtrit

from sehlab.analysis.noise.curve import Floats
from sehlab.analysis.noise.laws import crossing
from sehlab.analysis.noise.results import Estimate

_NOTHING, _PLENTY = -24.0, 30.0  # logarithms of a variance, in units of the mean square step
_IMPOSSIBLE = 1e30

Profile = Callable[[float], float]


class Walk:
    """`extra` is what each point's variance is known to exceed the typical point's by.

    A point that is a mean over a window sees less of the walk: g²·window/6 less. Steps that are `free` are
    jumps, and are left out.
    """

    def __init__(self, times: Floats, values: Floats, extra: Floats, windows: Floats, free: Floats) -> None:
        steps, gaps = np.diff(values), np.diff(times)
        self._kept = free == 0
        self._size = float(np.sqrt(np.mean(steps[self._kept] ** 2)))
        self._gap = float(np.mean(gaps))
        self._steps, self._gaps = self._kept * steps / self._size, gaps / self._gap
        self._extra, self._windows = extra / self._size**2, windows / self._gap
        self._links = self._kept[1:] & self._kept[:-1]
        self._best_walk, self._least = _minimum(self._given_walk)
        self._best_white = _minimum(lambda white: self._deviance(white, self._best_walk))[0]

    def diffusion(self, confidence: float) -> Estimate:
        unit = self._size / math.sqrt(self._gap)
        return self._interval(self._given_walk, self._best_walk, unit, confidence)

    def scatter(self, confidence: float) -> Estimate:
        return self._interval(self._given_white, self._best_white, self._size, confidence)

    def _given_walk(self, walk: float) -> float:
        return _minimum(lambda white: self._deviance(white, walk))[1]

    def _given_white(self, white: float) -> float:
        return _minimum(lambda walk: self._deviance(white, walk))[1]

    def _deviance(self, log_white: float, log_walk: float) -> float:
        walk = math.exp(log_walk)
        own = math.exp(log_white) + self._extra - walk * self._windows / 6
        diagonal = np.where(self._kept, walk * self._gaps + own[1:] + own[:-1], 1.0)
        pivots, _, solved, failed = dptsv(diagonal, -own[1:-1] * self._links, self._steps)
        return _IMPOSSIBLE if failed else float(np.log(pivots).sum() + self._steps @ solved)

    def _interval(self, profile: Profile, best: float, unit: float, confidence: float) -> Estimate:
        # Student's quantile makes up for a short record, on which the χ² limit is too narrow.
        rise = float(stdtrit(max(self._kept.sum() - 2, 2), (1 + confidence) / 2)) ** 2

        def excess(log_variance: float) -> float:
            return math.sqrt(max(profile(log_variance) - self._least, 0) / rise) - 1

        low = None if excess(_NOTHING) < 0 else crossing(excess, best, 0.3, _NOTHING)
        high = crossing(excess, best, 0.3, _PLENTY)
        value = unit * math.exp(best / 2) if profile(_NOTHING) > self._least + 1e-4 else 0.0
        return Estimate(
            value,
            0.0 if low is None else unit * math.exp(low / 2),
            math.inf if high is None else unit * math.exp(high / 2),
        )


def _minimum(function: Profile) -> tuple[float, float]:
    """Over the logarithm of a variance. A coarse search first, since the function is flat toward zero."""
    grid = (_NOTHING, -16.0, -11.0, -7.0, -4.0, -2.0, 0.0, 3.0, 9.0)
    values = [function(point) for point in grid]
    best = int(np.argmin(values))
    around = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    found = minimize_scalar(function, bounds=around, method="bounded", options={"xatol": 2e-3})
    return (float(found.x), float(found.fun)) if found.fun < values[best] else (grid[best], values[best])
