"""Looks for a second tone that is drawn anew for each shot, as fast charge parity gives."""

import math
from enum import Enum
from typing import NamedTuple

import numpy as np

from sehlab.base.arrays import Floats
from sehlab.inference.free_running.fringe import Fringe, FringeFit, Visits, residuals
from sehlab.inference.free_running.scoring import SHIFT, SPLITTING, WEIGHT
from sehlab.inference.free_running.search import periodogram
from sehlab.inference.free_running.shots import Shots

_MOST_SPLITTINGS = 2000  # on either side of the main tone
_PRIOR_ODDS = 0.1  # of a second tone against none
_LEFT_OUT = ((1 / 3, 10), (0.1, 4))  # a weaker tone that is more linewidths off is not averaged in
_RESOLVED, _THIRD_TONE_ODDS, _THIRD_TONE_WEIGHT = 4, 7.0, 0.15  # in linewidths, as log odds, and a share
# In precisions, for any two tones and for equal ones. A mean costs as the square of the splitting.
_WIDEST_MEAN, _WIDEST_EQUAL = 50, 12


class SecondTone(NamedTuple):
    """The best fringe with two tones."""

    fringe: Fringe
    log_odds: float
    """Against one tone, with the cost of its two parameters taken off."""
    occam: float
    """That cost."""


class Reported(Enum):
    """Which frequency of two tones an interval is for."""

    MEAN = "their weighted mean"
    MIDPOINT = "their midpoint"
    STRONGER = "the stronger one"

    @classmethod
    def choice(cls, fit: FringeFit, precision: float, is_averaged: bool) -> "Reported":
        """The mean, unless a weak tone lies far off, or the weights could not be found finely enough."""
        fringe, splitting = fit.fringe, abs(fit.fringe.splitting)
        if not fringe.weight or is_averaged:  # in an averaged round, the tones may be slow states
            return cls.MEAN
        linewidths = splitting * math.pi * fringe.decay_time
        if any(fringe.weight < weak and linewidths > far for weak, far in _LEFT_OUT):
            return cls.STRONGER
        equal = abs(fringe.weight - 0.5) < 4 * math.sqrt(fit.covariance[WEIGHT, WEIGHT])
        if equal and splitting > _WIDEST_EQUAL * precision:
            return cls.MIDPOINT
        return cls.MEAN if splitting <= _WIDEST_MEAN * precision else cls.STRONGER

    def above_path(self, fringe: Fringe) -> float:
        """How far this frequency lies above the path, in Hz."""
        return fringe.shift + self._share(fringe) * fringe.splitting

    def gradient(self, fringe: Fringe, precision: float) -> Floats:
        """The derivatives of `above_path` with respect to the fringe's parameters."""
        gradient = np.zeros(7)
        gradient[[SHIFT, SPLITTING]] = 1, self._share(fringe)
        if self is not Reported.STRONGER:
            # The midpoint needs no weights, but has them measured well enough to be called equal.
            gradient[WEIGHT] = fringe.splitting if self is Reported.MEAN else _WIDEST_EQUAL * precision
        return gradient[: 7 if fringe.weight else 5]

    def _share(self, fringe: Fringe) -> float:
        return {Reported.MEAN: fringe.weight, Reported.MIDPOINT: 0.5, Reported.STRONGER: 0.0}[self]


def best_second_tone(
    single: Fringe,
    shots: Shots,
    visits: Visits,
    max_detuning: float,
    stated_phase: tuple[float, float] | None,
) -> SecondTone:
    """Fit two tones from the starts that a periodogram of the residuals suggests."""
    delays, mean = shots.delays, _mean_visits(visits, shots)
    base = FringeFit.of(single, shots, mean, stated_phase, steps=2)
    single = base.fringe
    longest = min(float(delays.max()), 3 * single.decay_time)
    step = 1 / (4 * longest)
    side = min(math.ceil(2 * max_detuning / step), _MOST_SPLITTINGS) + 2
    splittings = step * np.arange(-side, side + 1.0)
    # Two tones that were fitted as one look like a fast decay, so the scan assumes a slower one.
    slower = single._replace(rate=0.5 / single.decay_time, gaussian=0.0)
    overlap, norm = _residual_tones(single, slower, shots, mean, splittings, step)
    gains = np.maximum(overlap, 0) ** 2 / (2 * norm) - np.log(np.abs(splittings) + 2 * step)
    peak = float(splittings[np.argmax(gains)])
    starts = [single._replace(weight=0.25, splitting=peak, rate=single.rate * 0.7)]
    for splitting in (2 * abs(peak), 0.4 / min(single.decay_time, longest)):  # the fit may sit between them
        pair = slower._replace(weight=0.5, splitting=splitting, shift=single.shift - splitting / 2)
        starts.append(pair._replace(rate=min(slower.rate, 1 / float(delays.max()) + single.rate / 4)))
    fits = [FringeFit.of(start, shots, mean, stated_phase, steps=2) for start in starts]
    best = max(fits, key=lambda fit: fit.log_likelihood)
    if best.log_likelihood > base.log_likelihood - 2:
        best = FringeFit.of(best.fringe, shots, mean, stated_phase, steps=6)
    occam = _occam_factor(best, math.log(side))
    return SecondTone(stronger_first(best.fringe), best.log_likelihood - base.log_likelihood - occam, occam)


def third_tone(fringe: Fringe, shots: Shots, visits: Visits, max_detuning: float) -> float | None:
    """How far from the path the residuals of two tones show another, in Hz, if it is strong and resolved."""
    step = 1 / (4 * min(float(shots.delays.max()), 3 * fringe.decay_time))
    side = min(math.ceil(max(2 * max_detuning, 2.2 * abs(fringe.splitting)) / step), _MOST_SPLITTINGS)
    splittings = step * np.arange(-side, side + 1.0)
    overlaps, norm = _residual_tones(fringe, fringe, shots, _mean_visits(visits, shots), splittings, step)
    nearest = np.minimum(np.abs(splittings), np.abs(splittings - fringe.splitting))
    overlaps *= nearest * math.pi * fringe.decay_time > _RESOLVED
    best = int(np.argmax(overlaps))
    is_sure = overlaps[best] ** 2 / (2 * norm) > math.log(2 * side) + _THIRD_TONE_ODDS
    return float(splittings[best]) if is_sure and overlaps[best] > _THIRD_TONE_WEIGHT * norm else None


def stronger_first(fringe: Fringe) -> Fringe:
    """The same fringe, with the path on the stronger tone."""
    if fringe.weight <= 0.5:
        return fringe
    shift = fringe.shift + fringe.splitting
    return fringe._replace(shift=shift, weight=1 - fringe.weight, splitting=-fringe.splitting)


def _mean_visits(visits: Visits, shots: Shots) -> Visits:
    """One mean carrier for each request is close enough here, and much faster than all its visits."""
    count = len(shots.delays)
    return Visits(np.arange(count), np.ones(count), visits.summed(visits.carriers, count))


def _residual_tones(
    fitted: Fringe, shape: Fringe, shots: Shots, mean: Visits, splittings: Floats, step: float
) -> tuple[Floats, float]:
    """The overlap of a fit's residuals with a tone of this shape at each splitting, and that tone's norm."""
    found, carriers = residuals(fitted, shots, mean), shape.single_tone(shots.delays) * mean.carriers
    overlaps = periodogram(found.slopes * carriers, shots.delays, splittings, step).real
    return overlaps, float(np.sum(found.curvatures * np.abs(carriers) ** 2) / 2)


def _occam_factor(fit: FringeFit, log_range: float) -> float:
    """Laplace's factor for a splitting that is log-uniform, of either sign, and a uniform weight."""
    sigma = math.sqrt(fit.covariance[SPLITTING, SPLITTING])
    resolved = max(abs(fit.fringe.splitting) / (math.sqrt(math.tau) * sigma), 2.0)
    return math.log(2 * log_range * resolved / _PRIOR_ODDS) + 1.0  # the weight costs about one nat
