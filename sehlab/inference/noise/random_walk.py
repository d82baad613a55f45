"""Splits the noise in a record of frequency against time into white scatter and a random walk.

It maximises the exact likelihood of the steps from each point to the next. These have a tridiagonal
covariance and do not depend on the mean, so this is restricted maximum likelihood, and what a Kalman filter
with a diffuse start would give. The points may be unevenly spaced in time.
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

# The logarithms of the variances that stand for zero and for infinity, in units of the mean square step.
_LOG_ZERO, _LOG_HUGE = -24.0, 30.0
_IMPOSSIBLE = 1e30  # the deviance where the covariance is not positive definite
_REVERSION_MARGIN = 9.0  # in χ²: how much better than a walk a process that returns to its mean must fit

Profile = Callable[[float], float]
"""A deviance, -2·log likelihood, as a function of the logarithm of one variance."""


class RandomWalk:
    """A fit of white scatter on a random walk to frequencies in Hz at sorted times in s.

    Args:
        extra: The known variance of each point beyond that of a typical point, in Hz².
        windows: The time over which each point was averaged, in s. Averaging smooths the walk, which acts
            as a white variance of -diffusion²·window/6.
        jumps: Marks the steps to leave out. It has one entry fewer than there are points.
    """

    def __init__(self, times: Floats, values: Floats, extra: Floats, windows: Floats, jumps: Mask) -> None:
        steps, gaps = np.diff(values), np.diff(times)
        self._kept = ~jumps
        # The fit works in units of the root mean square step, `_size`, and the mean spacing, `_gap`.
        self._size = float(np.sqrt(np.mean(steps[self._kept] ** 2)))
        self._gap = float(np.mean(gaps))
        self._steps, self._gaps = self._kept * steps / self._size, gaps / self._gap
        self._extra, self._windows = extra / self._size**2, windows / self._gap
        self._values = (values - values[0]) / self._size
        self._links = self._kept[1:] & self._kept[:-1]  # neighbouring steps share a point, so they covary
        self._best_walk, self._least = _minimum(self._walk_profile)
        self._best_white = _minimum(lambda white: self._deviance(white, self._best_walk))[0]

    def diffusion(self, confidence: float) -> Estimate:
        """The strength of the walk, in Hz/√s."""
        unit = self._size / math.sqrt(self._gap)
        return self._interval(self._walk_profile, self._best_walk, unit, confidence)

    def scatter(self, confidence: float) -> Estimate:
        """The standard deviation of the white part, in Hz."""
        return self._interval(self._white_profile, self._best_white, self._size, confidence)

    def reversion(self) -> tuple[float, float] | None:
        """The rate in 1/s and diffusion in Hz/√s of an Ornstein-Uhlenbeck process, which reverts to a mean.

        It is None unless that process fits clearly better than a walk, and the record has no jumps.
        """
        if not self._kept.all():
            return None
        best = minimize(
            self._reverting_deviance,
            np.array([-3.0, -1.0, -1.5]),
            method="L-BFGS-B",
            bounds=Bounds([-12, -16, -math.log(10 * self._steps.size)], [3, 5, 0.5]),
        )
        if self._least - best.fun < _REVERSION_MARGIN:
            return None
        return math.exp(best.x[2]) / self._gap, self._size * math.sqrt(math.exp(best.x[1]) / self._gap)

    def _reverting_deviance(self, logarithms: Floats) -> float:
        """The deviance of an Ornstein-Uhlenbeck process, given the logarithms of white, walk and rate.

        From each point, the share `left` of the one before that has not yet decayed is subtracted. These
        differences have a tridiagonal covariance, as a walk's steps do. The unknown mean is integrated out.
        """
        white, walk, rate = np.exp(logarithms)
        left = np.concatenate([[0], np.exp(-rate * self._gaps)])
        own = white + self._extra - walk * self._windows / 6
        diagonal = walk * (1 - left**2) / (2 * rate) + own + left**2 * np.roll(own, 1)
        columns = np.column_stack([self._values - left * np.roll(self._values, 1), 1 - left])
        pivots, _, solved, failed = dptsv(diagonal, -left[1:] * own[:-1], columns)
        if failed:
            return self._least + 10 * _REVERSION_MARGIN
        (squares, overlap), (_, norm) = columns.T @ solved
        return float(np.log(pivots).sum() + math.log(norm) + squares - overlap**2 / norm)

    def _walk_profile(self, walk: float) -> float:
        """The least deviance at this log variance of the walk, over all white variances."""
        return _minimum(lambda white: self._deviance(white, walk))[1]

    def _white_profile(self, white: float) -> float:
        """The least deviance at this log white variance, over all variances of the walk."""
        return _minimum(lambda walk: self._deviance(white, walk))[1]

    def _deviance(self, log_white: float, log_walk: float) -> float:
        """-2·log likelihood of the steps, up to a constant, given the logarithms of the two variances."""
        walk = math.exp(log_walk)
        # Each point's own variance enters the steps on both sides of it.
        own = math.exp(log_white) + self._extra - walk * self._windows / 6
        diagonal = np.where(self._kept, walk * self._gaps + own[1:] + own[:-1], 1.0)
        # LAPACK's tridiagonal solver also gives the pivots, whose product is the determinant.
        pivots, _, solved, failed = dptsv(diagonal, -own[1:-1] * self._links, self._steps)
        return _IMPOSSIBLE if failed else float(np.log(pivots).sum() + self._steps @ solved)

    def _interval(self, profile: Profile, best: float, unit: float, confidence: float) -> Estimate:
        """The profile-likelihood interval of a standard deviation. `unit` undoes the fit's scaling."""
        # Student's quantile makes up for a short record, on which the χ² limit is too narrow.
        rise = float(stdtrit(max(self._kept.sum() - 2, 2), (1 + confidence) / 2)) ** 2

        def excess(log_variance: float) -> float:
            return math.sqrt(max(profile(log_variance) - self._least, 0) / rise) - 1

        low = None if excess(_LOG_ZERO) < 0 else crossing(excess, best, 0.3, _LOG_ZERO)
        high = crossing(excess, best, 0.3, _LOG_HUGE)
        value = best if profile(_LOG_ZERO) > self._least + 1e-4 else -math.inf
        logarithms = value, -math.inf if low is None else low, math.inf if high is None else high
        return Estimate(*(unit * math.exp(each / 2) for each in logarithms))


def _minimum(function: Profile) -> tuple[float, float]:
    """The place and value of a minimum over the logarithm of a variance."""
    grid = (_LOG_ZERO, -16.0, -11.0, -7.0, -4.0, -2.0, 0.0, 3.0, 9.0)
    return minimum_near_grid(function, grid, 2e-3)
