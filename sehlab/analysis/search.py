"""Finds the fringe model that fits a Ramsey trace: one tone or two, on a flat or a sloping baseline.

Fits start from the peaks of a periodogram. A richer model is kept only if it lowers χ² by a set margin.
"""

import math
from dataclasses import dataclass, replace
from itertools import product

from sehlab.analysis import two_tones
from sehlab.analysis.baseline import bare_decay, is_better, with_best_baseline
from sehlab.analysis.fringe import NO_TONE, ONE_TONE, PAIR, Fit, Points, Shape, refine
from sehlab.analysis.periodogram import Peak, Periodogram
from sehlab.analysis.residuals import gain_over_wander

# By how much χ² one model must beat another. *Wander* is a baseline that moves like a random walk.
_RIVAL_MARGIN = 12.0
_OVER_WANDER, _OVER_WANDER_ON_A_SLOPE, _OVER_WANDER_AS_A_PAIR = 20.0, 38.0, 50.0
_CLOSE_PARTNER = 23.0  # for a second tone close to the first
_FREE_ENVELOPE = 7.0  # what noise gains by choosing its own decay

_FALSE_ALARM = 1e-3  # the chance that noise passes for a tone anywhere in the periodogram
_FIRST_STARTS, _MOST_PEAKS = 4, 40


@dataclass(frozen=True)
class ModelChoice:
    """The model that a search chose, and what speaks against trusting it."""

    fit: Fit
    rivals: list[Fit]
    """Other frequencies that fit about as well."""
    oscillates: bool
    """Whether the fit beats noise, a bare decay and a wandering baseline."""
    third_tone: float | None
    """The frequency of a strong tone that is left beside two."""


@dataclass(frozen=True)
class Search:
    """Call it with a trace's points to get the best model. Frequencies are in periods over the trace.

    Args:
        search_range: The largest frequency to try.
        band: Half the typical sampling rate. A frequency beyond it must fit clearly better than one within.
        signed: Whether the phases tell a frequency from its negative.
        on_grid: Whether the delays lie on an even grid, whose Nyquist frequency is the search range.
        near: The user's guess, which decides among fits that are equally good.
    """

    search_range: float
    band: float
    signed: bool
    on_grid: bool
    near: float | None

    def __call__(self, points: Points) -> ModelChoice:
        periodogram = Periodogram(points, self.search_range, self.signed)
        needed = 2 * math.log(periodogram.trials / _FALSE_ALARM)
        singles = self._singles(periodogram)
        pairs = self._pairs(periodogram, self._preferred(singles), needed)
        fits = pairs or singles
        fit = self._preferred(fits)
        rivals = [each for each in fits if fit.gain(each) < _RIVAL_MARGIN and each is not fit]
        if pairs:
            pair = self._folded(with_best_baseline(fit))
            alias_period = 2 * self.search_range if self.on_grid else math.inf
            fit = self._folded(two_tones.classified(pair, self.signed, alias_period))
            rivals = rivals if fit.shape.tones == PAIR else []
        third = two_tones.third_tone(periodogram, fit, needed) if len(fit.shape.tones) == 2 else None
        return ModelChoice(fit, rivals, _oscillates(fit, needed), third)

    def _singles(self, periodogram: Periodogram) -> list[Fit]:
        """Fits of one tone, the best first."""
        points = periodogram.points
        peaks = periodogram.peaks(points.values, _MOST_PEAKS)
        flat = self._from_peaks(points, peaks, 0)
        best = self._folded(with_best_baseline(flat[0]))
        # A strong drift can hide the tone from the first periodogram.
        cubic = Fit(points, Shape(NO_TONE, 0, 1, degree=3))
        hidden = periodogram.peaks(cubic.residuals / points.weights, _MOST_PEAKS)
        if abs(hidden[0].frequency - best.frequency) > 0.5:
            other = self._from_peaks(points, hidden[:1], 3)[0]
            if other.gain(best) > 0 and is_better(other := self._folded(with_best_baseline(other)), best):
                best, peaks = other, hidden
        if best.shape.degree == 0 and best.misfit >= flat[0].misfit:
            return flat
        return sorted([best, *self._from_peaks(points, peaks, best.shape.degree)], key=_misfit)

    def _from_peaks(self, points: Points, peaks: list[Peak], degree: int) -> list[Fit]:
        """Fit one tone from each promising peak, on a baseline of this degree. The best comes first."""

        def from_peak(peak: Peak) -> Fit:
            start = Shape(ONE_TONE, self._off_edges(peak.frequency), peak.log_rate, degree)
            return self._folded(refine(points, start))

        fits = [from_peak(peaks[0])]
        others = [peak for peak in peaks[1:] if _is_promising(peak, peaks[0], fits[0])]
        fits += map(from_peak, others[:_FIRST_STARTS])
        others = others[_FIRST_STARTS:]
        # Delays in distant bursts make a comb of peaks, which the grid ranks poorly, so it is climbed.
        while others:
            best = self._preferred(fits)
            others.sort(key=lambda peak: abs(peak.frequency - best.frequency))
            fits += map(from_peak, others[:2])
            others = others[2:] if self._preferred(fits) is not best else []
        # So slow a turn, or beat with the grid, trades against the decay in several ways.
        seen, again = max(fits[0].visible_time(), 1e-6), []
        if self.beat_with_grid(fits[0]) < 1:
            again = [self.search_range - beat / seen for beat in (0.1, 0.4, 0.7)]
        elif self.signed and abs(fits[0].frequency) * seen < 0.6:
            again = [turn / seen for turn in (-0.3, 0, 0.3)]
        for frequency, exponent in product(again, (1, 3)):
            start = Shape(ONE_TONE, frequency, max(peaks[0].log_rate, 0), degree, exponent=exponent)
            fits.append(self._folded(refine(points, start, steps=15)))
        return sorted(fits, key=_misfit)

    def beat_with_grid(self, fit: Fit) -> float:
        """How many periods show of the distance to the Nyquist frequency, which one quadrature needs."""
        if self.signed or not self.on_grid or not (seen := fit.visible_time()):
            return math.inf
        return min(abs(self.search_range - each) for each in fit.shape.frequencies) * seen

    def _off_edges(self, frequency: float) -> float:
        """With one quadrature the misfit has no slope at zero, nor at the Nyquist frequency."""
        return frequency if self.signed else min(max(frequency, 0.2), self.search_range - 0.2)

    def _folded(self, fit: Fit) -> Fit:
        """The same fit, with each tone at its lowest alias."""
        found = fit.shape.frequencies
        lowest = [math.remainder(each, 2 * self.search_range) if self.on_grid else each for each in found]
        lowest = lowest if self.signed else [abs(each) for each in lowest]
        if lowest == found:
            return fit
        split = lowest[-1] - lowest[0]
        frequency = lowest[0] - fit.shape.tones[0] * split
        return Fit(fit.points, replace(fit.shape, frequency=frequency, split=split))

    def _preferred(self, fits: list[Fit]) -> Fit:
        """The best, or one nearly as good that needs no undersampling or is nearer the user's guess."""
        best = min(fits, key=_misfit)
        equals = sorted((each for each in fits if best.gain(each) < _RIVAL_MARGIN), key=_misfit)
        if (near := self.near) is not None:
            target = min(equals, key=lambda each: abs(each.frequency - near))
            return next(each for each in equals if target.is_near(each))
        return next((each for each in equals if self.is_in_band(each)), best)

    def is_in_band(self, fit: Fit) -> bool:
        return max(map(abs, fit.shape.frequencies)) <= self.band * (1 + 1e-6)

    def _pairs(self, periodogram: Periodogram, single: Fit, needed: float) -> list[Fit]:
        """The fits with two tones, if the data call for them."""
        points, frequency, log_rate = single.points, single.frequency, single.shape.log_rate
        peaks = periodogram.peaks(single.residuals / points.weights, 3)
        if single.freedom < 10 or peaks[0].explained < min(8 * single.variance, 0.2 * single.misfit):
            return []
        # The single tone may have taken a beat's first node for a decay.
        width = max(0.7, 0.4 * math.exp(log_rate))
        starts = [(frequency - width / 2, frequency + width / 2)]
        starts += [(frequency, self._off_edges(peak.frequency)) for peak in peaks]
        slower = min(log_rate, 1 + log_rate / 2)
        fits = [self._folded(two_tones.fit_pair(single, start, slower)) for start in starts]
        best = self._folded(two_tones.with_free_decay(first := self._preferred(fits)))
        fits[fits.index(first)] = best
        # Near the first tone, noise has only a few chances.
        split, rate_split = abs(best.shape.split), abs(best.shape.rate_split)
        needed = _CLOSE_PARTNER if split < 3 * width and rate_split < 1.5 else needed + 6
        return fits if two_tones.is_significant(best, single, needed) else []


def _oscillates(fit: Fit, needed: float) -> bool:
    """Whether the fringe beats a bare decay by `needed` in χ², and also beats a wandering baseline."""
    bare = bare_decay(fit.points, fit.shape.degree)
    if fit.gain(bare) < needed * len(fit.shape.tones) + _FREE_ENVELOPE:
        return False
    nulls = [bare, bare_decay(fit.points, 0)] if fit.shape.degree else [bare]
    margin = _OVER_WANDER_ON_A_SLOPE if fit.shape.degree else _OVER_WANDER
    margin = _OVER_WANDER_AS_A_PAIR if len(fit.shape.tones) == 2 else margin
    # Only a tone of few periods can be mistaken for wander.
    is_fast = abs(fit.frequency) * fit.visible_time() > 12
    return is_fast or min(gain_over_wander(fit, null) for null in nulls) > margin


def _misfit(fit: Fit) -> float:
    return fit.misfit


def _is_promising(peak: Peak, highest: Peak, fit: Fit) -> bool:
    """The grid and the trial envelopes lose up to a quarter of a peak."""
    if highest.explained < 12 * fit.variance:
        return False
    return peak.explained > 0.75 * highest.explained - _RIVAL_MARGIN * fit.variance
