"""Reads the noise from a fringe fit's residuals: outliers, a wandering baseline, and uneven scatter."""

import math

import numpy as np
from scipy.fft import dct
from scipy.special import chdtri, stdtrit

from sehlab.analysis.fringe import Fit, Points, refine
from sehlab.base.arrays import Floats, Mask

# The variance of a random walk's step, over that of the white noise.
_STEPS = np.concatenate([[0], np.geomspace(1e-5, 100, 22)])
_WANDER_COST = 8.0  # in χ²: how much better a wandering baseline must fit to be believed
_OUTLIER_ALPHA = 1e-3  # the chance that a clean trace loses a point as an outlier
_MOST_OUTLIERS = 0.1  # as a share of the points


def _modes(points: Points, values: Floats) -> Floats:
    """The power in each mode of a cosine transform, where white noise plus a walk is uncorrelated."""
    return np.asarray(dct(values[points.order], norm="ortho")[1:] ** 2)


def _wander(fit: Fit) -> tuple[Floats, Floats]:
    """For each size of step, the variance of each cosine and -2·log likelihood."""
    power = _modes(fit.points, fit.residuals) + fit.floor
    count = len(power)
    shapes = 1 + _STEPS[:, None] / (2 * np.sin(np.arange(1, count + 1) * math.pi / (2 * count + 2))) ** 2
    scales = (power / shapes).mean(axis=1)
    return shapes * scales[:, None], count * np.log(scales) + np.log(shapes).sum(axis=1)


def gain_over_wander(fit: Fit, other: Fit) -> float:
    """Like `Fit.gain`, when either may put its residuals down to a random walk of the baseline."""
    costs = _wander(other)[1]
    if costs[0] - costs.min() < _WANDER_COST / 2:  # no sign of one
        return fit.gain(other)
    return float(costs.min() - _wander(fit)[1].min()) * fit.freedom / (len(fit.residuals) - 1)


def covariance(fit: Fit) -> Floats:
    """The covariance of the free parameters and then the linear ones, in units of `fit.variance`."""
    jacobian = fit.jacobian(fit.points)
    curvature = jacobian @ jacobian.T
    for row, name in enumerate(fit.shape.free):
        if name in ("log_rate", "exponent", "rate_split"):  # these are bounded, however little the data say
            curvature[row, row] += fit.variance / 25
    size = np.sqrt(curvature.diagonal()) + 1e-100
    scales = np.outer(size, size)
    return np.asarray(np.linalg.inv(curvature / scales + 1e-12 * np.eye(len(size))) / scales)


def error_inflation(fit: Fit, row: int) -> tuple[float, bool]:
    """By what factor uneven or correlated noise widens an error, and whether the residuals have a pattern.

    `row` is the parameter's place in `fit.shape.free`. Uneven noise is allowed for by the
    heteroscedasticity-consistent estimator HC2.
    """
    jacobian = fit.jacobian(fit.points)
    solver = covariance(fit) @ jacobian
    influence = solver[row] / (np.linalg.norm(solver[row]) + 1e-100)
    uneven = 1.0
    if not fit.points.are_counts:
        # Projection noise is largest on a fringe's slopes, which are also what sets its frequency.
        leverage = np.minimum(np.sum(jacobian * solver, axis=0), 0.9)
        uneven = float(np.sum((influence * fit.residuals) ** 2 / (1 - leverage))) / fit.variance
    felt, patterned = _modes(fit.points, influence), 0.0
    variances, costs = _wander(fit)
    if costs[0] - costs.min() > _WANDER_COST:
        # The fit took up the wander where it matters most, so the largest step that is likely is used.
        patterned = float(felt @ variances[np.flatnonzero(costs < costs.min() + 2)[-1]]) / fit.variance
    # A wrong line shape leaves its residuals near the fringe's own frequency.
    window = np.convolve(felt, np.ones(min(11, len(felt))), "same")
    window /= window.sum() + 1e-100
    nearby = float(window @ _modes(fit.points, fit.residuals)) / fit.variance
    count = 1 / (window @ window + 1e-100)
    if nearby > chdtri(count, 0.02) / count:
        patterned = max(patterned, 1.5 * nearby)
    return math.sqrt(max(1, uneven, patterned)), patterned > 2


def gross_errors(points: Points) -> Mask:
    """Glitches so far out that they would take over the search."""
    away = abs(points.values - np.median(points.values)) * points.weights
    is_far = away > 5 * np.sort(away)[-max(3, len(away) // 10)]
    # A fringe that dies early looks the same, but it stands at the start.
    is_fringe = is_far[np.argsort(points.times)[:6]].sum() >= 3
    return np.asarray(is_far & (np.median(away) > 0 and not is_fringe))


def prediction_errors(fit: Fit, points: Points, slack: Floats | float = 0) -> Floats:
    """How far points that the fit has not seen lie from it, in standard errors."""
    jacobian = fit.jacobian(points)
    leverage = np.maximum(np.sum(jacobian * (covariance(fit) @ jacobian), axis=0), 0)
    away = np.maximum(abs(points.values - fit.curve(points)) - slack, 0) * points.weights
    return np.asarray(away / np.sqrt(fit.variance * (1 + leverage)))


def outliers(fit: Fit, points: Points, left_out: Mask, slack: Floats | float) -> Mask:
    """Which points lie too far from a fit to the others. `fit` has seen all but those `left_out`."""
    away = np.maximum(abs(points.values - fit.curve(points)) - slack, 0) * points.weights
    typical = max(1.5 * float(np.median(away)), float(points.are_counts), math.sqrt(fit.floor))
    most = max(1, int(_MOST_OUTLIERS * len(away)))
    suspects = (away > 3.5 * typical) & (away > np.sort(away)[-most - 1])
    if not suspects.any() or fit.freedom < 6:
        return np.asarray(left_out & suspects)
    rest = refine(points.take(~suspects), fit.shape)
    # The last factor allows for noise that is larger at some points than on average.
    limit = -stdtrit(rest.freedom, _OUTLIER_ALPHA / 2 / len(away)) * 1.15
    return np.asarray(suspects & (prediction_errors(rest, points, slack) > limit))
