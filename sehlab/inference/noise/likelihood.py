"""The likelihood of a noise spectrum for a record of frequency against time, its maxima and its profiles."""

import math
from functools import partial
from itertools import product

import numpy as np
from scipy.optimize import Bounds, minimize
from scipy.special import expit

from sehlab.base.arrays import Floats
from sehlab.inference.noise.estimate import Estimate
from sehlab.inference.noise.kernels import switching_deviance
from sehlab.inference.noise.record import FrequencyRecord
from sehlab.inference.noise.spectrum import Fluctuator

_OUTLIERS = 2e-3  # the share of points that may be wild for no known reason
_RATE_RATIO = 6.0  # between the Ornstein-Uhlenbeck processes that add up to 1/f. It leaves a ripple of 2 %
WHITE, FLICKER, WALK, GAUSSIAN = range(4)
HUGE = 30.0  # the logarithm of a variance that stands for infinity


class Likelihood:
    """The deviance of a record, as a function of a vector of parameters.

    The first three are log(1 + variance/unit) of white noise, flicker and walk. A unit is about the least
    that can be seen, so a variance can reach zero and still range over decades. Each fluctuator adds the
    logarithms of its size, of its rate, and of the odds of its upper state.
    """

    def __init__(self, record: FrequencyRecord) -> None:
        times, steps = record.times, np.abs(np.diff(record.frequencies))
        self.size = float(np.quantile(steps, 0.6) or steps.mean())  # the unit of frequency
        self.values = (record.frequencies - record.frequencies[0]) / self.size
        self.gaps, self.span = np.append(np.inf, np.diff(times)), float(times[-1] - times[0])
        self.spacing = float(np.median(self.gaps[1:][self.gaps[1:] > 0]))
        variances = np.zeros(times.size) if record.errors is None else (record.errors / self.size) ** 2
        self.quoted = float(np.quantile(variances, 0.1))
        self.extra = np.maximum(variances - self.quoted, 0)
        self.outliers = _OUTLIERS + record.wild_share
        self.units = np.array([0.1, 1 / times.size, 10 / (times.size * self.span)])

        fastest = 3 / self.spacing
        count = min(math.ceil(math.log(20 * fastest * self.span, _RATE_RATIO)), 14)
        rates, share = fastest / _RATE_RATIO ** np.arange(count), math.log(_RATE_RATIO)
        windows = np.broadcast_to(record.windows, times.shape)
        # A mean over a window has the covariances of a point value times sinh(x/2)/(x/2), and less variance.
        x = np.clip(windows[:, None] * rates, 1e-4, 5)
        loadings = np.sinh(x / 2) / (x / 2)
        self.own = share * np.sum(2 * (x + np.expm1(-x)) / x**2 - loadings**2, axis=1), -windows / 6
        decays, ones = np.exp(-self.gaps[:, None] * rates), np.ones(times.size)
        # The last component is the walk, which starts from an unknown mean.
        self.loadings, self.decays = np.column_stack([loadings, ones]), np.column_stack([decays, ones])
        self.kicks = np.column_stack([share * (1 - decays**2), np.append(0, self.gaps[1:])])
        self.unknown_mean = 1e4 * (1 + float(np.ptp(self.values))) ** 2
        self._levels, self._states = np.zeros(1), np.zeros(times.size, np.int64)  # of the latest deviance

    def deviance(self, parameters: Floats, first: int | None = None) -> float:
        """-2·log likelihood, given the level of the `first` point. By default that is the likeliest."""
        return self._filter(parameters, self._first_level(parameters) if first is None else first)

    def _first_level(self, parameters: Floats) -> int:
        """Until the first switch, any level fits with its own mean, and the filter would blur those means."""
        levels = range(2 ** ((parameters.size - GAUSSIAN) // 3))
        return min(levels, key=partial(self._filter, parameters)) if len(levels) > 1 else 0

    def _filter(self, parameters: Floats, first: int) -> float:
        white, flicker, walk = self.units * np.expm1(parameters[:GAUSSIAN])
        kicks = self.kicks * np.append(np.full(self.kicks.shape[1] - 1, flicker), walk)
        kicks[0, -1] = self.unknown_mean
        levels, transitions = np.zeros(1), np.ones((self.gaps.size, 1, 1))
        for size, rate, odds in np.exp(parameters[GAUSSIAN:]).reshape(-1, 3):
            kept, shares = np.exp(-2 * rate * self.gaps)[:, None, None], np.array([1, odds]) / (1 + odds)
            own = shares + kept * (np.eye(2) - shares)
            levels = np.add.outer([0, size], levels).ravel()
            transitions = own[:, :, None, :, None] * transitions[:, None, :, None, :]
            transitions = transitions.reshape(-1, levels.size, levels.size)
        white = white + 1e-9 + self.extra + flicker * self.own[0] + walk * self.own[1]
        transitions[0] *= np.arange(levels.size) == first
        self._levels = levels
        return switching_deviance(
            self.values,
            white,
            self.loadings,
            self.decays,
            kicks,
            levels,
            transitions,
            self.outliers,
            self._states,
        )

    def residuals(self, parameters: Floats) -> Floats:
        """The record without the fluctuators."""
        self.deviance(parameters)
        return np.asarray(self.values - self._levels[self._states])

    def fit(self, start: Floats, fixed: int | None = None, restarts: int = 2) -> Floats:
        """The likeliest parameters near `start`, with the one at the index `fixed` left as it is."""
        count = (start.size - GAUSSIAN) // 3
        # A state must last for about two points, or it cannot be told from white noise.
        low = np.array([0.0] * 3 + count * [-3, math.log(0.1 / self.span), -3])
        high = np.array([HUGE] * 3 + count * [HUGE, math.log(0.5 / self.spacing), 3])
        # The search is quickest if a step of 1 is about one standard error in every parameter.
        points = self.values.size
        scales = np.array([2 / points**0.5, 0.3, 1.0] + count * [0.02, 0.2, 0.3])
        start = np.clip(start, low, high)
        if fixed is not None:
            low[fixed] = high[fixed] = start[fixed]
        first = self._first_level(start)
        found = minimize(  # type: ignore[call-overload]
            lambda scaled: self.deviance(scaled * scales, first),
            start / scales,
            method="L-BFGS-B",
            bounds=Bounds(low / scales, high / scales),
            options={"gtol": 0.1, "ftol": 1e-9, "eps": 1e-4, "maxiter": 60},
        )
        best = np.asarray(found.x * scales)
        # Under strong flicker a weak walk changes nothing, so the gradient does not lead to a strong one.
        others = [best + step * np.eye(best.size)[WALK] for step in ((0,) if fixed == WALK else (0, 2, 4, 6))]
        other = min(others, key=self.deviance)  # with a step of 0, another first level may be better
        is_better = restarts and self.deviance(other) < found.fun - 0.1
        return self.fit(other, fixed, restarts - 1) if is_better else best

    def gaussian_starts(self) -> list[Floats]:
        """A coarse grid of variances."""
        steps = float(np.mean(np.diff(self.values) ** 2))
        flickers, walks = (0.003, 0.03, 0.3, steps / 4), (0, 0.1 / self.spacing, steps / self.spacing)
        return [np.log1p(np.array(each) / self.units) for each in product((0.1, 0.5), flickers, walks)]

    def with_another(self, parameters: Floats) -> Floats:
        """The best fit with one more fluctuator, from starts of two different sizes."""
        starts = sorted(self._starts_with_another(parameters), key=self.deviance)
        fits: list[Floats] = []
        while starts and len(fits) < 2:
            richer = self.fit(starts[0])
            fits.append(richer if self._last_is_resolved(richer) else parameters)
            starts = [each for each in starts if abs(each[-3] - starts[0][-3]) > 0.3]
        return min(fits, key=self.deviance, default=parameters)

    def _last_is_resolved(self, parameters: Floats) -> bool:
        """Whether the last fluctuator is more than a few wild points, or white noise with heavy tails."""
        self.deviance(parameters)
        points, (size, rate) = self.values.size, np.exp(parameters[-3:-1])
        upper = np.count_nonzero(self._states & 1 << (parameters.size - GAUSSIAN) // 3 - 1)
        fewest = max(5, min(points / 10, 20), 0.02 * points)
        white = self.units[WHITE] * math.expm1(parameters[WHITE]) + np.median(self.extra)
        return bool(
            min(upper, points - upper) >= fewest and (rate * self.spacing < 0.1 or size**2 > 16 * white)
        )

    def _starts_with_another(self, parameters: Floats) -> list[Floats]:
        """Its size is that of the few largest steps. The Gaussian noise stood in for it, and may shrink."""
        residuals = self.residuals(parameters)
        steps = np.sort(np.abs(residuals[2:] - residuals[:-2]))[::-1]
        quiet = [np.log1p(np.array([0.5, flicker, 0]) / self.units) for flicker in (0.01, 0.2)]
        shares = [1, 0.7, 0], [1, 0.3, 0.3], [1, 0.05, 0.05]
        calmer = np.log1p(np.expm1(parameters[:GAUSSIAN]) * shares)
        starts = []
        for switches in 3 ** np.arange(math.ceil(math.log(steps.size / 3, 3))):
            sizes = max(steps[switches], 0.1) * np.array([1, 0.7])
            for size, gaussian in product(sizes, (*calmer, *quiet)):
                another = math.log(size), math.log(switches / self.span), 0.0
                starts.append(np.concatenate([gaussian, parameters[GAUSSIAN:], another]))
        return starts

    def profile_end(self, best: Floats, index: int, z: float) -> Floats:
        """The fit with the parameter at `index` moved until the deviance rises by z², down if z < 0."""
        least, trial, start = self.deviance(best), best.copy(), float(best[index])
        # The root of the rise is nearly a straight line, so the secant method needs few steps.
        inside, outside, place = (start, 0.0), None, max(start + math.copysign(0.6, z), 0.0)
        for _ in range(12):
            trial[index] = place
            trial = self.fit(trial, fixed=index)
            root = math.sqrt(max(self.deviance(trial) - least, 0)) / abs(z)
            if abs(root - 1) < 0.02 or (root < 1 and place in (0, HUGE)):
                break
            if root > 1:
                outside = place, root
            else:
                inside = place, root
            if outside:
                part = min(max((1 - inside[1]) / (outside[1] - inside[1]), 0.1), 0.9)
                place = inside[0] + part * (outside[0] - inside[0])
            else:
                place = min(max(start + (place - start) / max(root, 1 / 3), 0.0), HUGE)
        return trial

    def extreme(self, best: Floats, weights: Floats, z: float, ends: Floats) -> Floats:
        """The Gaussian noise with the largest weighted sum of variances within z² of the best deviance.

        A negative z gives the smallest. The search starts from one of the `ends` that `profile_end` gave.
        """
        limit, scales = self.deviance(best) + z * z, np.clip(np.ptp(ends[:, :GAUSSIAN], axis=0), 1e-3, 3)
        known, first = ends[:, :GAUSSIAN] / scales, self._first_level(best)

        def total(scaled: Floats) -> float:
            return float(math.copysign(1, z) * weights @ (self.units * np.expm1(scaled * scales)))

        def room(scaled: Floats) -> float:
            return (limit - self.deviance(np.concatenate([scaled * scales, best[GAUSSIAN:]]), first)) / z**2

        start, unit = max(known, key=total), np.ptp([total(each) for each in known]) + 1e-300
        found = minimize(  # type: ignore[call-overload]
            lambda scaled: -total(scaled) / unit,
            start,
            method="SLSQP",
            bounds=Bounds(known.min(axis=0), known.max(axis=0) + 1e-3),
            constraints={"type": "ineq", "fun": room},
            options={"ftol": 2e-3, "eps": 1e-5, "maxiter": 40},
        )
        return np.asarray(max(start, found.x, key=total) * scales)

    def fluctuators(self, best: Floats, z: float) -> list[Fluctuator]:
        """Each one's intervals, from the curvature of the deviance in the logarithms."""
        if best.size == GAUSSIAN:
            return []
        free = [index for index in range(best.size) if index >= GAUSSIAN or best[index] > 0.1]
        deviance = partial(self.deviance, first=self._first_level(best))
        least, shifts = deviance(best), 0.05 * np.eye(best.size)[free]
        for shift in shifts:  # a large size is known so well that the deviance is no parabola over that step
            while deviance(best + shift) + deviance(best - shift) - 2 * least > 8:
                shift /= 3
        curvature, steps = np.zeros((len(free), len(free))), shifts.sum(axis=1)
        for i, j in zip(*np.triu_indices(len(free)), strict=True):
            corners = product((1, -1), repeat=2)
            rise = sum(a * b * deviance(best + a * shifts[i] + b * shifts[j]) for a, b in corners)
            curvature[i, j] = curvature[j, i] = rise / (4 * steps[i] * steps[j])
        strengths, directions = np.linalg.eigh(curvature / 2)
        errors = np.sqrt(directions**2 @ (1 / np.maximum(strengths, 0.1)))[GAUSSIAN - best.size :]
        ends = best[GAUSSIAN:, None] + z * errors[:, None] * np.array([0, -1, 1])
        return [
            Fluctuator(
                size=Estimate(*(self.size * np.exp(size)).tolist()),
                rate=Estimate(*np.exp(rate).tolist()),
                upper_share=Estimate(*expit(odds).tolist()),
            )
            for size, rate, odds in ends.reshape(-1, 3, 3)
        ]
