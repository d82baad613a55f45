"""Fits 1/f noise, a random walk, fluctuators and white noise to a record of frequency against time.

The fit is by maximum likelihood in the time domain, so gaps do no harm, and a fluctuator is told from other
noise by its two levels and not only by its Lorentzian. Fluctuators are added for as long as each is needed.
"""

import math
from dataclasses import replace
from itertools import product

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import ndtri, stdtrit

from sehlab.base.arrays import Floats
from sehlab.inference.noise.estimate import Estimate
from sehlab.inference.noise.likelihood import FLICKER, GAUSSIAN, HUGE, WALK, WHITE, Likelihood
from sehlab.inference.noise.record import FrequencyRecord
from sehlab.inference.noise.spectrum import Fluctuator, Spectrum, variance_weights

_MOST_FLUCTUATORS = 3
_FLUCTUATOR_SEEN, _FLUCTUATOR_POSSIBLE = 17.0, 9.0  # by how much it lowers the deviance
_LINEARISATION_ERROR = 0.015  # relative, of the excursions of a record that was made from counts


def fit_spectrum(record: FrequencyRecord, confidence: float) -> Spectrum:
    """The spectrum of a record that is sorted in time, has at least eight times, and is not constant."""
    model, from_counts = Likelihood(record), record.origin == "counts"
    best, doubtful = _choose_fluctuators(model)
    # Student's quantile makes up for a short record, on which the χ² limit is too narrow.
    z = float(stdtrit(max(record.times.size - best.size, 2), (1 + confidence) / 2))
    slack = z * math.hypot(record.scale_error, _LINEARISATION_ERROR) if from_counts else 0.0

    lows, highs = ([model.profile_end(best, index, side) for index in range(GAUSSIAN)] for side in (-z, z))
    window = max(float(np.median(record.windows)), model.spacing / 3)
    own = np.array([not from_counts, 1, 1])  # shot noise is not the qubit's

    def variances(parameters: Floats) -> Floats:
        """Those of the qubit, in Hz. The quoted errors explain a part of the white noise."""
        fitted = model.units * np.expm1(parameters[:GAUSSIAN])
        return np.asarray(model.size**2 * np.maximum(fitted - [model.quoted, 0, 0], 0))

    def deviation(index: int) -> Estimate:
        least = [lows[index]]
        if doubtful is not None:  # a fluctuator that is not quite seen would take some of this noise
            least.append(model.profile_end(doubtful, index, -z))
        value, high, *low = (math.sqrt(variances(each)[index]) for each in (best, highs[index], *least))
        return _widened(Estimate(value, min(low), math.inf if highs[index][index] >= HUGE else high), slack)

    # The noises trade off against each other, so their sum is known far better than each of them.
    extremes = []
    for lag, side in product(np.geomspace(model.spacing, model.span, 4), (-z, z)):
        edge = model.extreme(best, own * variance_weights(lag, window), side, np.array([*lows, *highs]))
        extremes.append(own * variances(edge) * math.exp(math.copysign(slack, side)))

    fluctuators = model.fluctuators(best, z)
    if from_counts:
        fluctuators = [_as_blocks_see_it(each, model.spacing, slack / 2) for each in fluctuators]
    return Spectrum(
        flicker=deviation(FLICKER),
        walk=deviation(WALK),
        fluctuators=tuple(sorted(fluctuators, key=lambda each: -each.size.value)),
        other_fluctuators=model.size * _largest_step(model.residuals(best), confidence),
        scatter=None if from_counts else deviation(WHITE),
        resolution=model.spacing,
        span=model.span,
        record=record,
        _white=model.size**2 * float(model.units[WHITE] * math.expm1(best[WHITE]) + model.extra.mean()),
        _extremes=np.array(extremes),
        _window=window,
    )


def _choose_fluctuators(model: Likelihood) -> tuple[Floats, Floats | None]:
    """The fit with the fluctuators that the record needs, and that with one more if it nearly needs it."""
    best = model.fit(min(model.gaussian_starts(), key=model.deviance))
    for _ in range(_MOST_FLUCTUATORS + 2):
        richer = model.with_another(best)
        gain = model.deviance(best) - model.deviance(richer)
        if gain < _FLUCTUATOR_SEEN:
            return best, richer if gain > _FLUCTUATOR_POSSIBLE else None
        # An earlier one may only have been a poor stand-in for the new one.
        places = range(GAUSSIAN, best.size, 3)
        fewer = (model.fit(np.delete(richer, range(place, place + 3))) for place in places)
        limit = model.deviance(richer) + _FLUCTUATOR_SEEN
        best = next((each for each in fewer if model.deviance(each) < limit), richer)
        if best.size == GAUSSIAN + 3 * _MOST_FLUCTUATORS:
            break
    return best, None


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
