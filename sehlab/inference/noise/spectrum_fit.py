"""Fits 1/f noise, a random walk, fluctuators and white noise to a record of frequency against time.

The fit is by maximum likelihood in the time domain, so gaps do no harm, and a fluctuator is told from other
noise by its two levels and not only by its Lorentzian. Fluctuators are added for as long as each is needed.
"""

import math
from dataclasses import replace
from itertools import product

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.optimize import Bounds, minimize
from scipy.special import expit, ndtri, stdtrit

from sehlab.base.arrays import Floats
from sehlab.inference.noise.estimate import Estimate
from sehlab.inference.noise.kernels import switching_deviance
from sehlab.inference.noise.record import FrequencyRecord
from sehlab.inference.noise.spectrum import Fluctuator, Spectrum

_MOST_FLUCTUATORS = 3
_FLUCTUATOR_SEEN, _FLUCTUATOR_POSSIBLE = 17.0, 5.0  # by how much it lowers the deviance
_FEWEST_IN_A_STATE, _LEAST_SHARE = 5, 0.015  # of the points
_RATE_RATIO = 6.0  # between the Ornstein-Uhlenbeck processes that add up to 1/f. It leaves a ripple of 2 %
_WHITE, _FLICKER, _WALK, _GAUSSIAN = range(4)
_HUGE = 30.0  # the logarithm of a variance that stands for infinity
_LINEARISATION_ERROR = 0.015  # relative, of the excursions of a record that was made from counts


def fit_spectrum(record: FrequencyRecord, confidence: float) -> Spectrum:
    """The spectrum of a record that is sorted in time, has at least eight times, and is not constant."""
    model, from_counts = _Likelihood(record), record.origin == "counts"
    best, doubtful = _choose_fluctuators(model)
    # Student's quantile makes up for a short record, on which the χ² limit is too narrow.
    z = float(stdtrit(max(record.times.size - best.size, 2), (1 + confidence) / 2))
    slack = z * math.hypot(record.scale_error, _LINEARISATION_ERROR) if from_counts else 0.0

    def deviation(index: int, known: float = 0.0) -> Estimate:
        """The square root of a variance, without its `known` part."""
        low, high = (model.profile_end(best, index, side * z) for side in (-1, 1))
        if doubtful is not None:  # a fluctuator that is not quite seen would take some of this noise
            low = min(low, model.profile_end(doubtful, index, -z))
        variances = model.units[index] * np.expm1([best[index], low, high])
        return _widened(Estimate(*(model.size * np.sqrt(np.maximum(variances - known, 0))).tolist()), slack)

    fluctuators = model.fluctuators(best, z)
    if from_counts:
        fluctuators = [_as_blocks_see_it(each, model.spacing, slack / 2) for each in fluctuators]
    return Spectrum(
        flicker=deviation(_FLICKER),
        walk=deviation(_WALK),
        fluctuators=tuple(sorted(fluctuators, key=lambda each: -each.size.value)),
        other_fluctuators=model.size * _largest_step(model.residuals(best), confidence),
        scatter=None if from_counts else deviation(_WHITE, model.quoted),
        resolution=model.spacing,
        span=model.span,
        record=record,
        _white=model.size**2 * float(model.units[_WHITE] * math.expm1(best[_WHITE]) + model.extra.mean()),
        _window=max(float(np.median(record.windows)), model.spacing / 3),
    )


def _choose_fluctuators(model: "_Likelihood") -> tuple[Floats, Floats | None]:
    """The fit with the fluctuators that the record needs, and that with one more if it nearly needs it."""
    best = model.fit(min(model.gaussian_starts(), key=model.deviance))
    for _ in range(_MOST_FLUCTUATORS + 2):
        richer = model.with_another(best)
        gain = model.deviance(best) - model.deviance(richer)
        if gain < _FLUCTUATOR_SEEN:
            return best, richer if gain > _FLUCTUATOR_POSSIBLE else None
        # An earlier one may only have been a poor stand-in for the new one.
        places = range(_GAUSSIAN, best.size, 3)
        fewer = (model.fit(np.delete(richer, range(place, place + 3))) for place in places)
        limit = model.deviance(richer) + _FLUCTUATOR_SEEN
        best = next((each for each in fewer if model.deviance(each) < limit), richer)
        if best.size == _GAUSSIAN + 3 * _MOST_FLUCTUATORS:
            break
    return best, None


class _Likelihood:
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

    def deviance(self, parameters: Floats) -> float:
        white, flicker, walk = self.units * np.expm1(parameters[:_GAUSSIAN])
        kicks = self.kicks * np.append(np.full(self.kicks.shape[1] - 1, flicker), walk)
        kicks[0, -1] = self.unknown_mean
        levels, transitions = np.zeros(1), np.ones((self.gaps.size, 1, 1))
        for size, rate, odds in np.exp(parameters[_GAUSSIAN:]).reshape(-1, 3):
            kept, shares = np.exp(-2 * rate * self.gaps)[:, None, None], np.array([1, odds]) / (1 + odds)
            own = shares + kept * (np.eye(2) - shares)
            levels = np.add.outer([0, size], levels).ravel()
            transitions = own[:, :, None, :, None] * transitions[:, None, :, None, :]
            transitions = transitions.reshape(-1, levels.size, levels.size)
        white = white + 1e-9 + self.extra + flicker * self.own[0] + walk * self.own[1]
        self._levels = levels
        return switching_deviance(
            self.values, white, self.loadings, self.decays, kicks, levels, transitions, self._states
        )

    def residuals(self, parameters: Floats) -> Floats:
        """The record without the fluctuators."""
        self.deviance(parameters)
        return self.values - self._levels[self._states]

    def fit(self, start: Floats, fixed: int | None = None) -> Floats:
        """The likeliest parameters near `start`, with the one at the index `fixed` left as it is."""
        count = (start.size - _GAUSSIAN) // 3
        # A state must last for about two points, or it cannot be told from white noise.
        low = np.array([0.0] * 3 + count * [-3, math.log(0.1 / self.span), -3])
        high = np.array([_HUGE] * 3 + count * [_HUGE, math.log(0.5 / self.spacing), 3])
        # The search is quickest if a step of 1 is about one standard error in every parameter.
        points = self.values.size
        scales = np.array([2 / points**0.5, 0.3, 1.0] + count * [0.02, 0.2, 0.3])
        start = np.clip(start, low, high)
        if fixed is not None:
            low[fixed] = high[fixed] = start[fixed]
        found = minimize(
            lambda scaled: self.deviance(scaled * scales),
            start / scales,
            method="L-BFGS-B",
            bounds=Bounds(low / scales, high / scales),
            options={"gtol": 0.1, "ftol": 1e-9, "eps": 1e-4, "maxiter": 60},
        )
        best = np.asarray(found.x * scales)
        # Under strong flicker a weak walk changes nothing, so the gradient does not lead to a strong one.
        stronger = min((best + step * np.eye(best.size)[_WALK] for step in (2, 4, 6)), key=self.deviance)
        is_better = fixed != _WALK and self.deviance(stronger) < found.fun - 0.1
        return self.fit(stronger, fixed) if is_better else best

    def gaussian_starts(self) -> list[Floats]:
        """A coarse grid of variances."""
        steps = float(np.mean(np.diff(self.values) ** 2))
        flickers, walks = (0.003, 0.03, 0.3, steps / 4), (0, 0.1 / self.spacing, steps / self.spacing)
        return [np.log1p(np.array(each) / self.units) for each in product((0.1, 0.5), flickers, walks)]

    def with_another(self, parameters: Floats) -> Floats:
        """The best fit with one more fluctuator, from starts of two different sizes."""
        starts, fits = sorted(self._starts_with_another(parameters), key=self.deviance), []
        while starts and len(fits) < 2:
            self.deviance(richer := self.fit(starts[0]))
            upper = np.count_nonzero(self._states & 1 << (parameters.size - _GAUSSIAN) // 3)
            # A few wild points are no fluctuator.
            fewest = max(_FEWEST_IN_A_STATE, _LEAST_SHARE * self._states.size)
            fits.append(richer if min(upper, self._states.size - upper) >= fewest else parameters)
            starts = [each for each in starts if abs(each[-3] - starts[0][-3]) > 0.3]
        return min(fits, key=self.deviance, default=parameters)

    def _starts_with_another(self, parameters: Floats) -> list[Floats]:
        """Its size is that of the few largest steps. The Gaussian noise has stood in for it, and may shrink."""
        residuals = self.residuals(parameters)
        steps = np.sort(np.abs(residuals[2:] - residuals[:-2]))[::-1]
        quiet = [np.log1p(np.array([0.5, flicker, 0]) / self.units) for flicker in (0.01, 0.2)]
        calmer = np.log1p(np.expm1(parameters[:_GAUSSIAN]) * [1, 0.7, 0])
        starts = []
        for switches in 3 ** np.arange(math.ceil(math.log(steps.size / 3, 3))):
            sizes = max(steps[switches], 0.1) * np.array([1, 0.7])
            for size, gaussian in product(sizes, (calmer, *quiet)):
                another = math.log(size), math.log(switches / self.span), 0.0
                starts.append(np.concatenate([gaussian, parameters[_GAUSSIAN:], another]))
        return starts

    def profile_end(self, best: Floats, index: int, z: float) -> float:
        """Where the deviance, with all else fitted again, has risen by z², on the side of the sign of z."""
        least, trial, start = self.deviance(best), best.copy(), float(best[index])
        # The root of the rise is nearly a straight line, so the secant method needs few steps.
        inside, outside, place = (start, 0.0), None, max(start + math.copysign(0.6, z), 0.0)
        for _ in range(12):
            trial[index] = place
            trial = self.fit(trial, fixed=index)
            root = math.sqrt(max(self.deviance(trial) - least, 0)) / abs(z)
            if abs(root - 1) < 0.02 or (root < 1 and place == 0):
                return place
            if root > 1:
                outside = place, root
            elif place < _HUGE:
                inside = place, root
            else:
                return math.inf
            if outside:
                part = min(max((1 - inside[1]) / (outside[1] - inside[1]), 0.1), 0.9)
                place = inside[0] + part * (outside[0] - inside[0])
            else:
                place = min(max(start + (place - start) / max(root, 1 / 3), 0.0), _HUGE)
        return outside[0] if outside else place

    def fluctuators(self, best: Floats, z: float) -> list[Fluctuator]:
        """Each one's intervals, from the curvature of the deviance in the logarithms."""
        if best.size == _GAUSSIAN:
            return []
        free = [index for index in range(best.size) if index >= _GAUSSIAN or best[index] > 0.1]
        least, shifts = self.deviance(best), 0.05 * np.eye(best.size)[free]
        for shift in shifts:  # a large size is known so well that the deviance is no parabola over that step
            while self.deviance(best + shift) + self.deviance(best - shift) - 2 * least > 8:
                shift /= 3
        curvature, steps = np.zeros((len(free), len(free))), shifts.sum(axis=1)
        for i, j in zip(*np.triu_indices(len(free)), strict=True):
            corners = product((1, -1), repeat=2)
            rise = sum(a * b * self.deviance(best + a * shifts[i] + b * shifts[j]) for a, b in corners)
            curvature[i, j] = curvature[j, i] = rise / (4 * steps[i] * steps[j])
        strengths, directions = np.linalg.eigh(curvature / 2)
        errors = np.sqrt(directions**2 @ (1 / np.maximum(strengths, 0.1)))[_GAUSSIAN - best.size :]
        ends = best[_GAUSSIAN:, None] + z * errors[:, None] * np.array([0, -1, 1])
        return [
            Fluctuator(
                size=Estimate(*(self.size * np.exp(size)).tolist()),
                rate=Estimate(*np.exp(rate).tolist()),
                upper_share=Estimate(*expit(odds).tolist()),
            )
            for size, rate, odds in ends.reshape(-1, 3, 3)
        ]


def _widened(each: Estimate, slack: float) -> Estimate:
    """The interval with an independent relative error added in quadrature."""
    below, above = (math.hypot(end - each.value, slack * each.value) for end in (each.low, each.high))
    return Estimate(each.value, max(each.value - below, 0.0) if each.low else 0.0, each.value + above)


def _as_blocks_see_it(found: Fluctuator, spacing: float, slack: float) -> Fluctuator:
    """Allow for switches within a block of shots, which make a fluctuator look slower and smaller.

    A visit of up to about a block is missed, and joins three stays into one. A dead time d thus lowers a
    rate r by the factor exp(2·r·d). The dead times here are those seen in simulation, and a margin.
    """

    def raised(value: float, rate: float, blocks: float) -> float:
        return value * math.exp(min(2 * rate * blocks * spacing, 1))

    rate, size = found.rate, _widened(found.size, slack)
    return replace(
        found,
        size=replace(size, high=raised(size.high, rate.value, 0.2)),
        rate=Estimate(raised(rate.value, rate.value, 0.8), rate.low, raised(rate.high, rate.high, 1.4)),
    )


def _largest_step(values: Floats, confidence: float) -> float:
    """An upper bound on any step: the largest that shows, and what the noise could have hidden of it."""
    width = 5 if values.size >= 200 else 1
    levels = np.median(sliding_window_view(values, width), axis=1)
    steps = levels[width:] - levels[:-width]
    return float(np.abs(steps).max() + ndtri(confidence) * steps.std())
