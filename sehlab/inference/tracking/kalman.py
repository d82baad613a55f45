"""A bank of Kalman filters that tells flicker from a random walk, and estimates the pulses' phase.

Flicker too fast to follow is still part of the detuning at an instant. Only a model of the spectrum can put
it into the interval, so each filter assumes one mixture of a walk and of flicker with the one-sided spectrum
A²/f. Flicker is a sum of Ornstein-Uhlenbeck processes, a factor of 4 apart in rate, up to a corner of 1 kHz.
The filters are weighted by their innovations (Magill, IEEE Trans. Automatic Control 10, 434, 1965).
"""

import math
from typing import NamedTuple

import numpy as np

from sehlab.base.arrays import Floats
from sehlab.core import Interval
from sehlab.model.simd import compiled

_PHASE, _WALK, _FLICKER = 0, 1, 2  # places in the state; the flicker's processes follow in rising rate
_RATES = math.tau * 1e3 / 4.0 ** np.arange(9, 1, -1)  # in 1/s
_TOO_FAST = 2  # further processes, which only dephase the shots
_STATES = _FLICKER + len(_RATES)
# Each mixture's flicker in Hz and diffusion in Hz/√s, at a scale of one.
_FLICKERS = np.array([0.1, 0.1, 0.1, 1 / 18, 1 / 54, 0.0])
_DIFFUSIONS = np.array([0.0, 0.2, 0.6, 1.0, 1.0, 1.0])
_MIXTURE_PRIORS = np.array([0.5, 0.1, 0.08, 0.06, 0.04, 0.22])
_RUNG, _RUNGS = 1.25, 72  # the ladder of scales, which ends near max_detuning/√s
_USUAL = 1e-2  # in max_detuning/√s: the prior falls beyond this scale
_STATED = 0.95  # the prior chance that a stated diffusion is right
_CHANGE_PER_STEP = 1e-7  # the chance that the noise is drawn anew, by which old evidence is forgotten
_SHOTS_TO_TRUST, _READINGS_TO_TRUST = 80, 4  # a jump is found within so many
_KEPT_OF_A_JUMP = 0.15  # of its evidence, so that a series of seeming jumps does count as faster noise
_LARGEST_SQUARE = 16.0  # of an innovation in standard deviations; beyond it the density has heavy tails


class Reading(NamedTuple):
    """A linear measurement: `value` = `slope`·detuning + `phase_slope`·pulse phase, with this `variance`."""

    value: float
    slope: float
    phase_slope: float
    variance: float


class _Learned(NamedTuple):
    weights: Floats
    phase: float
    phase_variance: float


class KalmanBank:
    """The last axis of every array runs over the filters. Frequencies are in Hz and phases in rad."""

    def __init__(self, max_detuning: float, stated: float | None) -> None:
        rungs = np.arange(1.0 - _RUNGS, 1.0)
        scales = max_detuning * _RUNG**rungs
        rung = int(np.argmin(np.abs(scales - (stated or 0.0))))
        if stated and stated > scales[0]:
            scales *= stated / scales[rung]
        # A prior that rises with the scale allows for as much noise as the shots have not ruled out.
        usual = scales / (_USUAL * max_detuning)
        priors = np.outer(_MIXTURE_PRIORS, usual**0.7 / (1 + usual**3))
        self._priors = priors.ravel() / priors.sum()
        self.weights = self._priors.copy()
        if stated is not None:
            self.weights *= 1 - _STATED
            self.weights[rung - _RUNGS] += _STATED
        flickers, diffusions = (np.outer(each, scales).ravel() for each in (_FLICKERS, _DIFFUSIONS))
        self._ranked = [(values, np.argsort(values, kind="stable")) for values in (flickers, diffusions)]
        self._levels, self._walks = math.log(4) * flickers**2, diffusions**2
        self._means = np.zeros((_STATES, len(self.weights)))
        self._covariances = np.zeros((_STATES, *self._means.shape))
        for state in range(_FLICKER, _STATES):
            self._covariances[state, state] = self._levels
        # What was known a while ago, which the start of a jump cannot have spoiled, and the next such.
        self._trusted = self._next_trusted = _Learned(self.weights, 0.0, 0.0)
        self._shots = self._readings = 0
        self.unread = 0.0
        """The seconds since the last reading."""

    def noise(self, alpha: float) -> tuple[Interval, Interval]:
        """Bounds on the flicker's amplitude A in Hz, and on the walk's diffusion in Hz/√s."""
        flicker, diffusion = (
            values[order[np.searchsorted(np.cumsum(self.weights[order]), (alpha / 2, 1 - alpha / 2))]]
            * (1 / _RUNG, _RUNG)  # the truth lies between the rungs
            for values, order in self._ranked
        )
        return (float(flicker[0]), float(flicker[1])), (float(diffusion[0]), float(diffusion[1]))

    @property
    def phase(self) -> tuple[float, float]:
        """The mean and the variance of the pulses' phase."""
        return _moments(self.weights, self._means[_PHASE], self._covariances[_PHASE, _PHASE])

    def set_phase(self, mean: float, variance: float) -> None:
        self._covariances[:, _PHASE] = 0.0
        self._means[_PHASE], self._covariances[_PHASE, _PHASE] = mean, variance
        self._trusted = self._next_trusted = _Learned(self.weights, mean, variance)

    def retract(self) -> None:
        """Undo most of what the last readings said of the noise and the phase, as the qubit had jumped."""
        weights = self._trusted.weights ** (1 - _KEPT_OF_A_JUMP) * self.weights**_KEPT_OF_A_JUMP
        self.weights, self._shots, self._readings = weights / weights.sum(), 0, 0
        self.set_phase(self._trusted.phase, self._trusted.phase_variance)

    def doubt_phase(self, variance: float) -> None:
        self._covariances[_PHASE, _PHASE] += variance

    def wait(self, seconds: float) -> None:
        self.unread += seconds

    def update(self, reading: Reading, seconds: float, shots: int) -> None:
        """Take a reading that is a mean over `seconds`, centred on now."""
        self._catch_up()
        weights = self.weights * _update(self._means, self._covariances, seconds, *reading)
        self.weights = (1 - _CHANGE_PER_STEP) / weights.sum() * weights + _CHANGE_PER_STEP * self._priors
        self._shots, self._readings = self._shots + shots, self._readings + 1
        if self._shots >= _SHOTS_TO_TRUST and self._readings >= _READINGS_TO_TRUST:
            self._trusted, self._next_trusted = self._next_trusted, _Learned(self.weights, *self.phase)
            self._shots = self._readings = 0

    def move_to(self, reading: Reading, seconds: float) -> None:
        """Take up the detuning at a new place."""
        self._catch_up()
        self._means[_WALK] += reading.value / reading.slope - self._forecast(0.0, seconds)[0]
        self._covariances[_WALK], self._covariances[:, _WALK] = 0.0, 0.0
        self._covariances[_WALK, _WALK] = 1e3 * (reading.variance / reading.slope**2 + self._levels)
        _update(self._means, self._covariances, seconds, *reading)

    def expected(self, seconds: float) -> tuple[float, float]:
        """The forecast of a mean over `seconds` that is centred on now, and its variance."""
        means, variances = self._forecast(self.unread, seconds)
        return _typical(self._trusted.weights, means, variances)

    def interval(self, ahead: float, alpha: float) -> tuple[float, Interval]:
        """The detuning at the instant this many seconds from now, and its interval."""
        means, variances = self._forecast(self.unread + ahead, 0.0)
        middle = float(self.weights @ means)
        half_width = _half_width(self.weights, means - middle, variances + _TOO_FAST * self._levels, alpha)
        return middle, (middle - half_width, middle + half_width)

    def _forecast(self, ahead: float, seconds: float) -> tuple[Floats, Floats]:
        return _forecast(self._means, self._covariances, self._levels, self._walks, ahead, seconds)

    def _catch_up(self) -> None:
        _predict(self._means, self._covariances, self._levels, self._walks, self.unread)
        self.unread = 0.0


@compiled
def _moments(weights: Floats, means: Floats, variances: Floats) -> tuple[float, float]:
    mean = (weights * means).sum()
    return mean, (weights * (variances + (means - mean) ** 2)).sum()


@compiled
def _typical(weights: Floats, means: Floats, variances: Floats) -> tuple[float, float]:
    """Filters that are all but ruled out have vast variances, so those are averaged by their logarithms."""
    logarithm = 0.0
    for each in np.flatnonzero(weights > 1e-5):
        logarithm += weights[each] * math.log(variances[each] + 1e-300)
    return (weights * means).sum(), math.exp(logarithm)


@compiled
def _kept(seconds: float) -> Floats:
    """How much of each state is left after this time."""
    kept = np.ones(_STATES)
    kept[_FLICKER:] = np.exp(-np.minimum(_RATES * seconds, 50.0))
    return kept


@compiled
def _shares(seconds: float) -> Floats:
    """How strongly each state shows in the detuning's mean over this time."""
    shares = np.ones(_STATES)
    shares[_PHASE] = 0.0
    for state in range(_FLICKER, _STATES):
        x = _RATES[state - _FLICKER] * seconds
        if x > 1e-4:
            shares[state] = math.sqrt(2 * (x + math.expm1(-x))) / x
    return shares


@compiled
def _predict(means: Floats, covariances: Floats, levels: Floats, walks: Floats, seconds: float) -> None:
    """Only the lower triangle of the covariances is kept, here and below."""
    kept, filters = _kept(seconds), len(levels)
    for row in range(_STATES):
        for column in range(row + 1):
            entries, factor = covariances[row, column], kept[row] * kept[column]
            for each in range(filters):
                entries[each] *= factor
        mean, variance, added = means[row], covariances[row, row], 1 - kept[row] ** 2
        for each in range(filters):
            mean[each] *= kept[row]
            variance[each] += added * levels[each]
    covariances[_WALK, _WALK] += walks * seconds


@compiled
def _project(means: Floats, covariances: Floats, slopes: Floats) -> tuple[Floats, Floats, Floats]:
    """The mean and the variance of slopes·state, and its covariance with each state."""
    filters = means.shape[1]
    expected, variances, shared = np.zeros(filters), np.zeros(filters), np.zeros(means.shape)
    for row in range(_STATES):
        target, mean, own = shared[row], means[row], slopes[row]
        for column in range(_STATES):
            entries, slope = covariances[max(row, column), min(row, column)], slopes[column]
            for each in range(filters):
                target[each] += slope * entries[each]
        for each in range(filters):
            expected[each] += own * mean[each]
            variances[each] += own * target[each]
    return expected, np.maximum(variances, 0.0), shared


@compiled
def _forecast(
    means: Floats, covariances: Floats, levels: Floats, walks: Floats, ahead: float, seconds: float
) -> tuple[Floats, Floats]:
    kept, shares = _kept(ahead), _shares(seconds)
    expected, variances, _ = _project(means, covariances, kept * shares)
    return expected, variances + walks * ahead + levels * (shares**2 * (1 - kept**2)).sum()


@compiled
def _update(
    means: Floats,
    covariances: Floats,
    seconds: float,
    value: float,
    slope: float,
    phase_slope: float,
    variance: float,
) -> Floats:
    """Returns the density of the reading in each filter, up to a common factor."""
    slopes = slope * _shares(seconds)
    slopes[_PHASE] = phase_slope
    expected, variances, shared = _project(means, covariances, slopes)
    # The factor keeps rounding errors from making a variance negative after a very long pause.
    innovations, precisions = value - expected, 1 / ((1 + 1e-9) * variances + variance)
    for row in range(_STATES):
        gains, mean = shared[row] * precisions, means[row]
        for each in range(len(gains)):
            mean[each] += gains[each] * innovations[each]
        for column in range(row + 1):
            entries, other = covariances[row, column], shared[column]
            for each in range(len(gains)):
                entries[each] -= gains[each] * other[each]
    squares = innovations**2 * precisions
    tails = np.maximum(squares / _LARGEST_SQUARE, 1.0)
    return np.asarray(np.sqrt(precisions * variance) * np.exp(-squares / tails / 2) / tails**2)


@compiled
def _half_width(weights: Floats, offsets: Floats, variances: Floats, alpha: float) -> float:
    """The half-width about zero that leaves out `alpha` of a mixture of Gaussians, by bisection."""
    kept = weights > 1e-3 * alpha
    weights, offsets, scales = weights[kept], offsets[kept], np.sqrt(2 * variances[kept]) + 1e-150
    low, high = 0.4 * scales.min(), (np.abs(offsets) + 3 * scales).max()
    while high > 1.01 * low:
        middle, outside = math.sqrt(low * high), 0.0
        for each in range(len(weights)):
            for distance in (middle - offsets[each], middle + offsets[each]):
                if distance < 4 * scales[each]:
                    outside += weights[each] * math.erfc(distance / scales[each]) / 2
        low, high = (middle, high) if outside > alpha else (low, middle)
    return math.sqrt(low * high)
