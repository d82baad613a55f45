"""The laws by which a Ramsey contrast decays, and their least-squares fits.

The contrast is amplitude·exp(-Σ weight·shape(t)), where t is the delay over the curve's time scale. The
shapes are t for T2, t² for static disorder, t³ for Brownian noise, and one for each Ornstein-Uhlenbeck rate.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np
import scipy  # its slow parts load on first use

from sehlab.base.arrays import Floats
from sehlab.inference.noise.curve import Curve

POWERS = {"t2": 1, "static": 2, "brownian": 3}
LOG_RATES = (-7.0, 9.0)
"""Beyond these, the logarithm of an Ornstein-Uhlenbeck rate times the time scale changes no curve."""

Shape = str | float
"""A key of POWERS, or the logarithm of an Ornstein-Uhlenbeck rate times the time scale."""

EVERY_SHAPE: tuple[Shape, ...] = (*POWERS, *map(math.log, (0.5, 1.5, 4.0, 10.0, 30.0)))

_STEPS = 40  # the most Gauss-Newton steps
_SETTLED = 1e-3  # a fit ends when a step would lower χ² by less than this


def ou_exponent(rate: float, t: Floats, stationary: bool) -> Floats:
    """-ln(contrast)/(2π·diffusion)², for an Ornstein-Uhlenbeck process."""
    x = np.maximum(rate * t, 1e-2)
    closed = (x + 2 * np.expm1(-x) - np.expm1(-2 * x) / 2) / x**3
    x = rate * t
    variance = t**3 * np.where(x < 1e-2, 1 / 3 - x / 4 + 7 * x**2 / 60 - x**3 / 24, closed)
    # Where the shot finds the process has a variance of 1/(2·rate), and is then forgotten.
    return (variance + np.expm1(-x) ** 2 / (2 * rate**3) if stationary else variance) / 2


@lru_cache(maxsize=256)
def ou_unit(log_rate: float, stationary: bool) -> float:
    """The exponent at t = 1, by which an Ornstein-Uhlenbeck shape is divided."""
    return float(ou_exponent(math.exp(log_rate), np.ones(1), stationary)[0])


def shape_at(shape: Shape, t: Floats, stationary: bool) -> Floats:
    """The values of a shape. Every shape is 1 at t = 1, the time scale."""
    if isinstance(shape, str):
        return t ** POWERS[shape]
    return ou_exponent(math.exp(shape), t, stationary) / ou_unit(shape, stationary)


@dataclass(frozen=True)
class Fit:
    """A fitted mix of shapes. `time_scale`, in s, is about where the contrast falls to 1/e."""

    amplitude: float
    weights: dict[Shape, float]
    chi2: float
    time_scale: float
    stationary: bool

    @property
    def log_rate(self) -> float:
        return next(shape for shape in self.weights if not isinstance(shape, str))

    def contrast(self, delays: Floats) -> Floats:
        t = delays / self.time_scale
        exponent = sum((w * shape_at(shape, t, self.stationary) for shape, w in self.weights.items()), 0 * t)
        return self.amplitude * np.exp(-exponent)


class Fitter:
    """Fits mixes of shapes to one decay curve, all from the same starting guess."""

    def __init__(self, curve: Curve) -> None:
        self.curve = curve
        self._amplitude, self.time_scale = _rough_decay(curve)
        self._t = curve.delays / self.time_scale

    def fit(self, free: Sequence[Shape], fixed: dict[Shape, float] | None = None) -> Fit:
        """Fit the weights of the `free` shapes by Gauss-Newton steps, each a non-negative least squares."""
        curve, fixed = self.curve, fixed or {}
        shapes = np.array([self._column(shape) for shape in free]).reshape(len(free), self._t.size).T
        base = sum(weight * self._column(shape) for shape, weight in fixed.items())

        def state(x: Floats) -> tuple[float, Floats, Floats]:
            contrast = x[0] * self._amplitude * np.exp(-base - shapes @ x[1:])
            mean, slope = curve.expected(contrast)
            residuals = curve.whitened(curve.values - mean)
            return float(residuals @ residuals), residuals, slope * contrast

        x = np.array([1.0, *[max(1 - sum(fixed.values()), 0) / len(free) for _ in free]])
        chi2, residuals, slope = state(x)
        for _ in range(_STEPS):
            jacobian = curve.whitened(np.column_stack([slope / x[0], -slope[:, None] * shapes]))
            step = _non_negative(jacobian, residuals + jacobian @ x) - x
            if np.sum((jacobian @ step) ** 2) < _SETTLED * min(1, chi2 / curve.free_points + 1e-12):
                break
            for shrink in 0.5 ** np.arange(12):
                if (trial := x + shrink * step)[0] > 0 and (better := state(trial))[0] < chi2:
                    x, (chi2, residuals, slope) = trial, better
                    break
            else:
                break
        weights = dict(zip(free, map(float, x[1:]), strict=True)) | fixed
        return Fit(float(x[0]) * self._amplitude, weights, chi2, self.time_scale, curve.stationary)

    def fit_ou(self, others: Sequence[Shape] = (), log_rates: tuple[float, float] = LOG_RATES) -> Fit:
        """Fit Ornstein-Uhlenbeck noise with its rate free, beside the `others`."""
        return best_over_rates(lambda log_rate: self.fit([log_rate, *others]), log_rates)

    def _column(self, shape: Shape) -> Floats:
        return shape_at(shape, self._t, self.curve.stationary)


def best_over_rates(fit_at: Callable[[float], Fit], log_rates: tuple[float, float]) -> Fit:
    """The best of the fits at each Ornstein-Uhlenbeck rate between these two."""
    grid = np.linspace(*log_rates, max(3, round((log_rates[1] - log_rates[0]) / 2) + 1)).tolist()
    cached = cache(fit_at)
    return cached(minimum_near_grid(lambda log_rate: cached(float(log_rate)).chi2, grid, 5e-4)[0])


def minimum_near_grid(
    function: Callable[[float], float], grid: Sequence[float], tolerance: float
) -> tuple[float, float]:
    """The place and value of a minimum, by Brent's method around the best point of a coarse grid.

    The grid is needed because these likelihoods are flat toward their limits.
    """
    values = [function(point) for point in grid]
    best = int(np.argmin(values))
    around = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    found = scipy.optimize.minimize_scalar(
        function, bounds=around, method="bounded", options={"xatol": tolerance}
    )
    return (float(found.x), float(found.fun)) if found.fun < values[best] else (grid[best], values[best])


def crossing(excess: Callable[[float], float], start: float, step: float, limit: float) -> float | None:
    """Where `excess`, negative at `start`, first turns positive on the way to `limit`; None if never."""
    inside = start
    while inside != limit:
        outside = min(inside + step, limit) if limit > start else max(inside - step, limit)
        if excess(outside) > 0:
            if inside == start and excess(start) > 0:
                return start
            found = float(scipy.optimize.brentq(excess, inside, outside, xtol=1e-3 * step))
            is_coarse = abs(found - start) < 0.02 * step and step > 1e-9
            return crossing(excess, start, 0.03 * step, limit) if is_coarse else found
        inside, step = outside, 3 * step
    return None


def _non_negative(matrix: Floats, target: Floats) -> Floats:
    norms = np.linalg.norm(matrix, axis=0) + 1e-150
    # The tiny ridge keeps the solver from cycling among shapes that the data cannot tell apart.
    ridged = np.vstack([matrix / norms, 1e-7 * np.eye(norms.size)])
    solved: Floats = scipy.optimize.nnls(
        ridged, np.concatenate([target, np.zeros(norms.size)]), maxiter=1000
    )[0]
    return np.asarray(solved / norms)


def _rough_decay(curve: Curve) -> tuple[float, float]:
    """The amplitude, and the delay at which 1/e of it is left or else the last, by a coarse search."""
    delays, values = curve.delays, curve.whitened(curve.values)
    best = (-1.0, 1.0, float(delays.max()))
    scales = np.geomspace(delays[delays > 0].min(), delays.max(), 60)
    for power in POWERS.values():
        models = curve.whitened((curve.gains * np.exp(-((delays / scales[:, None]) ** power))).T)
        overlaps, norms = values @ models, np.sum(models**2, axis=0) + 1e-300
        at = int(np.argmax(explained := overlaps * np.abs(overlaps) / norms))
        if explained[at] > max(best[0], 0):
            best = float(explained[at]), float(overlaps[at] / norms[at]), float(scales[at])
    return best[1:]
