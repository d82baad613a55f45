"""The model of a Ramsey fringe, decaying tones on a polynomial baseline, and its least-squares fit.

The amplitudes, phases and baseline are linear, and are solved for at each step (variable projection). Time
runs from 0 to 1 over the trace, so a frequency here is a number of periods.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sehlab.analysis.sampling import distinct_delays, phase_groups
from sehlab.base.arrays import Floats, Mask

NO_TONE, ONE_TONE, PAIR, WITH_STRAY = (), (0.0,), (-0.5, 0.5), (0.0, 1.0)
"""Where each tone lies, in splits from the frequency. A stray tone is fitted, but is not the qubit's."""
_PARAMETERS = ("frequency", "split", "log_rate", "exponent", "rate_split", "added_rate")
_SLOWEST = math.log(1e-4)  # the least `log_rate`
# Data with no noise at all would make every trifle significant.
_LEAST_VARIANCE = 1e-12
# For each of _PARAMETERS, in one step of a fit.
_LONGEST_STEPS = np.array([np.inf, np.inf, 1.5, 1.0, 0.7, np.inf])


@dataclass(frozen=True, eq=False)
class Points:
    """The data to fit, scaled to numbers of order one. `phases` are those of the second pulse, in rad."""

    times: Floats
    values: Floats
    phases: Floats
    weights: Floats
    """The inverse of each standard error, exactly for counts and otherwise up to a factor."""
    start: float
    """The first delay, in spans: decay begins at zero delay, not at the first."""
    are_counts: bool

    def take(self, which: Mask) -> "Points":
        times, values, phases = self.times[which], self.values[which], self.phases[which]
        return replace(self, times=times, values=values, phases=phases, weights=self.weights[which])

    @cached_property
    def polynomials(self) -> Floats:
        return np.asarray(np.polynomial.legendre.legvander(2 * self.times - 1, 8).T)

    @cached_property
    def log_delays(self) -> Floats:
        return np.log(np.maximum(self.times + self.start, 1e-30))

    @cached_property
    def fastest(self) -> float:
        """The logarithm of the fastest decay that still leaves several delays to fit."""
        distinct = distinct_delays(self.times)
        return math.log(1.5 / (distinct[min(4, len(distinct) - 1)] - distinct[0]))

    @cached_property
    def order(self) -> NDArray[np.intp]:
        """Puts the points next to those that a slow disturbance treats alike."""
        return np.lexsort((self.times, phase_groups(self.phases, len(self.times))))


@dataclass(frozen=True, eq=False)
class Shape:
    """The parameters of a fringe that do not enter linearly.

    Each tone decays as exp(-(rate·delay)^exponent - added_rate·delay).

    Args:
        tones: Where each tone lies, in splits from the frequency: NO_TONE, ONE_TONE, PAIR or WITH_STRAY.
        frequency: The qubit's frequency, in periods over the trace.
        log_rate: The logarithm of the decay rate.
        degree: The degree of the baseline.
        split: The difference between the frequencies of two tones.
        exponent: 1 for an exponential decay, and 2 for a Gaussian one.
        rate_split: The difference between the log_rates of two tones.
        added_rate: The rate of a further, exponential decay.
        fixed: The parameters that a fit must leave as they are.
        is_mixed: Whether a fit may change the added rate.
    """

    tones: tuple[float, ...]
    frequency: float
    log_rate: float
    degree: int = 0
    split: float = 0.0
    exponent: float = 1.3
    rate_split: float = 0.0
    added_rate: float = 0.0
    fixed: tuple[str, ...] = ("rate_split",)
    is_mixed: bool = False

    @cached_property
    def free(self) -> list[str]:
        """The names of the parameters that a fit may change."""
        idle = (("frequency", "split", "rate_split"), ("split", "rate_split"), ())[len(self.tones)]
        return [name for name in _PARAMETERS[: 5 + self.is_mixed] if name not in self.fixed + idle]

    @property
    def frequencies(self) -> list[float]:
        return [float(self.frequency + place * self.split) for place in self.tones]

    def log_rate_of(self, tone: int) -> float:
        return self.log_rate + self.tones[tone] * self.rate_split

    def decay(self, points: Points, place: float) -> tuple[Floats, Floats, Floats]:
        """A tone's envelope, 1 at the first delay, and its logarithm's slopes in log_rate and exponent."""
        log_rate = self.log_rate + place * self.rate_split
        logs, first_log = points.log_delays + log_rate, math.log(max(points.start, 1e-30)) + log_rate
        lost, first = np.exp(self.exponent * logs), math.exp(self.exponent * first_log)
        envelope = np.exp(np.clip(first - lost - self.added_rate * points.times, -100, 50))
        return envelope, self.exponent * (first - lost), first * first_log - lost * logs

    def basis(self, points: Points) -> Floats:
        """A cosine and a sine for each tone, or with none a bare decay, and then the baseline."""
        rows = [] if self.tones else [self.decay(points, 0)[0]]
        for place, frequency in zip(self.tones, self.frequencies, strict=True):
            envelope = self.decay(points, place)[0]
            angle = math.tau * frequency * points.times - points.phases
            rows += [envelope * np.cos(angle), envelope * np.sin(angle)]
        return np.array([*rows, *points.polynomials[: self.degree + 1]])

    def slopes(self, points: Points, basis: Floats, linear: Floats) -> Floats:
        """The curve's derivative in each free value, with the weights that the basis has."""
        rows = dict(zip(_PARAMETERS, np.zeros((6, basis.shape[1])), strict=True))
        for index, place in enumerate(self.tones or (0.0,)):
            _, by_rate, by_exponent = self.decay(points, place)
            part = linear[0] * basis[0]
            if self.tones:
                (a, b), (cosine, sine) = linear[2 * index : 2 * index + 2], basis[2 * index : 2 * index + 2]
                part, turning = a * cosine + b * sine, math.tau * points.times * (b * cosine - a * sine)
                rows["frequency"] += turning
                rows["split"] += place * turning
            rows["log_rate"] += part * by_rate
            rows["exponent"] += part * by_exponent
            rows["rate_split"] += place * part * by_rate
            rows["added_rate"] -= part * points.times
        return np.array([rows[name] for name in self.free])


class Fit:
    """A shape with the amplitudes and baseline that fit the points best. `misfit` is its χ²."""

    def __init__(self, points: Points, shape: Shape) -> None:
        self.points, self.shape = points, shape
        self.basis = shape.basis(points) * points.weights
        gram = self.basis @ self.basis.T
        gram.flat[:: len(gram) + 1] += 1e-13 * gram.trace()
        self.solver = np.linalg.solve(gram, self.basis)
        weighted = points.values * points.weights
        self.linear: Floats = self.solver @ weighted
        self.residuals: Floats = weighted - self.linear @ self.basis
        """In units of the standard errors that the weights stand for."""
        self.freedom = max(len(weighted) - len(gram) - len(shape.free), 1)
        self.floor = _LEAST_VARIANCE * float(gram[-1 - shape.degree, -1 - shape.degree]) / len(weighted)
        self.misfit = float(self.residuals @ self.residuals) + self.floor * self.freedom

    @property
    def variance(self) -> float:
        """Of a residual. Counts can scatter more than binomially, but not less."""
        return max(self.misfit / self.freedom, float(self.points.are_counts))

    @property
    def amplitudes(self) -> list[float]:
        return [math.hypot(*self.linear[2 * at : 2 * at + 2]) for at in range(len(self.shape.tones))]

    @property
    def frequency(self) -> float:
        return float(self.shape.frequency)

    def visible_time(self, tone: int | None = None) -> float:
        """For how much of the trace a tone, or the qubit's whole fringe, stands out of the noise."""
        places = self.shape.tones
        tones = [tone] if tone is not None else range(2 if places == PAIR else 1)
        size = np.sum([self.amplitudes[at] * self.shape.decay(self.points, places[at])[0] for at in tones], 0)
        noise = math.sqrt(self.variance) / np.median(self.points.weights)
        return float(np.ptp(self.points.times[size >= np.clip(noise, 0.01 * size.max(), 0.15 * size.max())]))

    def is_near(self, other: "Fit") -> bool:
        """Whether both found the same peak."""
        return abs(self.frequency - other.frequency) * self.visible_time() < 0.25

    def refit(self, steps: int = 30, **changes: Any) -> "Fit":
        """Fit the same points again, from this fit's shape with some of its fields changed."""
        return refine(self.points, replace(self.shape, **changes), steps=steps)

    def curve(self, points: Points) -> Floats:
        """The model's values at these points."""
        return self.linear @ self.shape.basis(points)

    def jacobian(self, points: Points) -> Floats:
        """Weighted: a row for each free value, then for each linear one."""
        basis = self.shape.basis(points) * points.weights
        return np.vstack([self.shape.slopes(points, basis, self.linear), basis])

    def gain(self, other: "Fit") -> float:
        """Twice the log of this fit's likelihood over the other's."""
        if self.points.are_counts and self.variance < 1.5:
            return (other.misfit - self.misfit) / self.variance
        return self.freedom * math.log(other.misfit / self.misfit)


def refine(points: Points, shape: Shape, *, steps: int = 30) -> Fit:
    """Fit a shape's free parameters, within their bounds, by the Levenberg-Marquardt method.

    SciPy's bounded solver spends several times as long on problems this small.
    """
    free = np.array([_PARAMETERS.index(name) for name in shape.free])
    low = np.array([-np.inf, -np.inf, _SLOWEST, 0.7, -4, 0])
    high = np.array([np.inf, np.inf, points.fastest, 4, 4, np.inf])

    def fit_at(unbounded: Floats) -> tuple[Fit, Floats]:
        values = np.clip(unbounded, low, high)
        return Fit(points, replace(shape, **dict(zip(_PARAMETERS, values.tolist(), strict=True)))), values

    fit, values = fit_at(np.array([getattr(shape, name) for name in _PARAMETERS], dtype=float))
    damping = 1e-3
    for _ in range(steps):
        noise = fit.misfit / fit.freedom
        slopes = fit.shape.slopes(points, fit.basis, fit.linear)
        slopes -= (slopes @ fit.solver.T) @ fit.basis
        pull = slopes @ fit.residuals
        slopes[np.where(pull < 0, values[free] <= low[free], values[free] >= high[free])] = 0
        curvature, pull = slopes @ slopes.T, slopes @ fit.residuals
        # The noise term holds back a value that the data do not see, such as the exponent of no decay.
        scale = np.diag(curvature.diagonal() + 100 * noise)
        while True:
            step = np.zeros(6)
            step[free] = np.linalg.solve(curvature + damping * scale, pull)
            if step[free] @ pull < 0.003 * noise or damping > 1e6:
                return fit
            step /= max(1.0, *(abs(step) / _LONGEST_STEPS))
            trial, moved = fit_at(values + step)
            if trial.misfit < fit.misfit:
                break
            damping = max(8 * damping, 1e-3)
        if fit.misfit - trial.misfit < 0.01 * noise:
            return trial
        fit, values, damping = trial, moved, max(damping / 8, 1e-9)
    return fit
