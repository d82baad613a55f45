"""Separates white scatter from a random walk, by the exact likelihood of a record's differences.

The differences have a tridiagonal covariance and do not depend on the mean, so this is restricted maximum
likelihood, and what a Kalman filter with a diffuse start would give. Gaps may be of any length.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.linalg.lapack import dptsv
from scipy.optimize import Bounds, minimize
from scipy.special import stdtrit

from sehlab.base.arrays import Floats, Mask
from sehlab.inference.noise.laws import crossing, minimum_near_grid
from sehlab.inference.noise.results import Estimate

_NOTHING, _PLENTY = -24.0, 30.0  # logarithms of a variance, in units of the mean square step
_IMPOSSIBLE = 1e30
_REVERSION = 9.0  # in χ²

Profile = Callable[[float], float]


class RandomWalk:
    """A fit of white scatter on a random walk to frequencies in Hz at sorted times in s.

    Args:
        extra: What each point's variance is known to exceed the typical point's by, in Hz².
        windows: The time over which each point is a mean, in s. It sees diffusion²·window/6 less of the walk.
        jumps: Marks the steps to leave out.
    """

    def __init__(self, times: Floats, values: Floats, extra: Floats, windows: Floats, jumps: Mask) -> None:
        steps, gaps = np.diff(values), np.diff(times)
        self._kept = ~jumps
        self._size = float(np.sqrt(np.mean(steps[self._kept] ** 2)))
        self._gap = float(np.mean(gaps))
        self._steps, self._gaps = self._kept * steps / self._size, gaps / self._gap
        self._extra, self._windows = extra / self._size**2, windows / self._gap
        self._values = (values - values[0]) / self._size
        self._links = self._kept[1:] & self._kept[:-1]
        self._best_walk, self._least = _minimum(self._given_walk)
        self._best_white = _minimum(lambda white: self._deviance(white, self._best_walk))[0]

    def diffusion(self, confidence: float) -> Estimate:
        """The strength of the walk, in Hz/√s."""
        unit = self._size / math.sqrt(self._gap)
        return self._interval(self._given_walk, self._best_walk, unit, confidence)

    def scatter(self, confidence: float) -> Estimate:
        """The standard deviation of the white part, in Hz."""
        return self._interval(self._given_white, self._best_white, self._size, confidence)

    def reversion(self) -> tuple[float, float] | None:
        """The rate and diffusion of an Ornstein-Uhlenbeck process, if that clearly beats a walk."""
        if not self._kept.all():
            return None
        best = minimize(
            self._reverting_deviance,
            np.array([-3.0, -1.0, -1.5]),
            method="L-BFGS-B",
            bounds=Bounds([-12, -16, -math.log(10 * self._steps.size)], [3, 5, 0.5]),
        )
        if self._least - best.fun < _REVERSION:
            return None
        return math.exp(best.x[2]) / self._gap, self._size * math.sqrt(math.exp(best.x[1]) / self._gap)

    def _reverting_deviance(self, logarithms: Floats) -> float:
        """Each point less what is left of the one before is tridiagonal too. The mean is integrated out."""
        white, walk, rate = np.exp(logarithms)
        left = np.concatenate([[0], np.exp(-rate * self._gaps)])
        own = white + self._extra - walk * self._windows / 6
        diagonal = walk * (1 - left**2) / (2 * rate) + own + left**2 * np.roll(own, 1)
        columns = np.column_stack([self._values - left * np.roll(self._values, 1), 1 - left])
        pivots, _, solved, failed = dptsv(diagonal, -left[1:] * own[:-1], columns)
        if failed:
            return self._least + 10 * _REVERSION
        (squares, overlap), (_, norm) = columns.T @ solved
        return float(np.log(pivots).sum() + math.log(norm) + squares - overlap**2 / norm)

    def _given_walk(self, walk: float) -> float:
        return _minimum(lambda white: self._deviance(white, walk))[1]

    def _given_white(self, white: float) -> float:
        return _minimum(lambda walk: self._deviance(white, walk))[1]

    def _deviance(self, log_white: float, log_walk: float) -> float:
        """-2·log likelihood of the steps, up to a constant, given the logarithms of the two variances."""
        walk = math.exp(log_walk)
        own = math.exp(log_white) + self._extra - walk * self._windows / 6
        diagonal = np.where(self._kept, walk * self._gaps + own[1:] + own[:-1], 1.0)
        pivots, _, solved, failed = dptsv(diagonal, -own[1:-1] * self._links, self._steps)
        return _IMPOSSIBLE if failed else float(np.log(pivots).sum() + self._steps @ solved)

    def _interval(self, profile: Profile, best: float, unit: float, confidence: float) -> Estimate:
        """The profile-likelihood interval of a standard deviation."""
        # Student's quantile makes up for a short record, on which the χ² limit is too narrow.
        rise = float(stdtrit(max(self._kept.sum() - 2, 2), (1 + confidence) / 2)) ** 2

        def excess(log_variance: float) -> float:
            return math.sqrt(max(profile(log_variance) - self._least, 0) / rise) - 1

        low = None if excess(_NOTHING) < 0 else crossing(excess, best, 0.3, _NOTHING)
        high = crossing(excess, best, 0.3, _PLENTY)
        value = best if profile(_NOTHING) > self._least + 1e-4 else -math.inf
        logarithms = value, -math.inf if low is None else low, math.inf if high is None else high
        return Estimate(*(unit * math.exp(each / 2) for each in logarithms))


def _minimum(function: Profile) -> tuple[float, float]:
    """The place and value of a minimum over the logarithm of a variance."""
    grid = (_NOTHING, -16.0, -11.0, -7.0, -4.0, -2.0, 0.0, 3.0, 9.0)
    return minimum_near_grid(function, grid, 2e-3)
