"""Chooses the model: one tone or two, on a flat or a sloping baseline."""

import math
from dataclasses import dataclass, replace

import numpy as np

from sehlab.analysis.fringe import (
    EXPONENT,
    FREQUENCY,
    LOG_RATE,
    NO_TONE,
    ONE_TONE,
    PAIR,
    RATE_SPLIT,
    SPLIT,
    WITH_STRAY,
    Fit,
    Points,
    Shape,
    refine,
    shape_of,
)
from sehlab.analysis.scatter import gain_over_wander
from sehlab.analysis.spectrum import Peak, Spectrum

# All in units of χ².
RIVAL_MARGIN = 12.0
_BASELINE_COSTS = (0.0, 5.0, 11.0, 17.0)
_OWN_RATES_COST = 6.0
_OVER_WANDER = 18.0

_FALSE_ALARM = 1e-3
LEAST_PERIODS = 0.9
_WEAKEST_PARTNER = 0.15
_MOST_STARTS = 6


@dataclass(frozen=True)
class Choice:
    fit: Fit
    rivals: list[Fit]
    """Other frequencies that fit about as well."""
    oscillates: bool
    """Whether the fit beats noise, a bare decay and a wandering baseline."""


@dataclass(frozen=True)
class Search:
    """Frequencies are in periods over the trace."""

    reach: float
    band: float
    signed: bool
    on_grid: bool
    near: float | None

    def __call__(self, points: Points) -> Choice:
        spectrum = Spectrum(points, self.reach, self.signed)
        needed = 2 * math.log(spectrum.trials / _FALSE_ALARM)
        singles = self._singles(spectrum)
        fits = self._pairs(spectrum, self._preferred(singles), needed) or singles
        fit = self._preferred(fits)
        rivals = [each for each in fits if fit.gain(each) < RIVAL_MARGIN and each is not fit]
        if len(fit.shape.tones) == 2:
            fit = self._sorted_out(_with_best_baseline(fit))
        bare = _bare_decay(points, fit.shape.degree)
        nulls = [bare, _bare_decay(points, 0)] if fit.shape.degree else [bare]
        # Only a tone of few periods can be mistaken for wander.
        is_slow = periods_seen(fit) < 8
        oscillates = fit.gain(bare) > needed * len(fit.shape.tones) and (
            not is_slow or min(gain_over_wander(fit, null) for null in nulls) > _OVER_WANDER
        )
        return Choice(fit, rivals, oscillates)

    def _singles(self, spectrum: Spectrum) -> list[Fit]:
        points = spectrum.points
        peaks = spectrum.peaks(points.values, _MOST_STARTS)
        flat = self._from_peaks(points, peaks, 0)
        best = _with_best_baseline(flat[0])
        # A strong drift can hide the tone from the first periodogram.
        cubic = Fit(points, shape_of(NO_TONE, 0, 1, degree=3))
        hidden = spectrum.peaks(cubic.residuals / points.weights, _MOST_STARTS)
        if abs(hidden[0].frequency - best.shape.values[FREQUENCY]) > 0.5:
            other = self._from_peaks(points, hidden[:1], 3)[0]
            if other.gain(best) > 0 and _is_better(other := _with_best_baseline(other), best):
                best, peaks = other, hidden
        if best.shape.degree == 0 and best.misfit >= flat[0].misfit:
            return flat
        return sorted([best, *self._from_peaks(points, peaks, best.shape.degree)], key=_misfit)

    def _from_peaks(self, points: Points, peaks: list[Peak], degree: int) -> list[Fit]:
        fits: list[Fit] = []
        for peak in peaks:
            if fits and not _is_promising(peak, peaks[0], fits[0]):
                break
            start = shape_of(ONE_TONE, self._off_edges(peak.frequency), peak.log_rate, degree)
            fits.append(self._folded(refine(points, start)))
        return sorted(fits, key=_misfit)

    def _off_edges(self, frequency: float) -> float:
        """With one quadrature the misfit has no slope at zero, nor at the Nyquist frequency."""
        return frequency if self.signed else min(max(frequency, 0.2), self.reach - 0.2)

    def _folded(self, fit: Fit) -> Fit:
        """The same fit, with each tone at its lowest alias."""
        found = fit.shape.frequencies
        lowest = [math.remainder(each, 2 * self.reach) if self.on_grid else each for each in found]
        lowest = lowest if self.signed else [abs(each) for each in lowest]
        if lowest == found:
            return fit
        split = lowest[-1] - lowest[0]
        shape = fit.shape.having(FREQUENCY, lowest[0] - fit.shape.tones[0] * split).having(SPLIT, split)
        return Fit(fit.points, shape)

    def _preferred(self, fits: list[Fit]) -> Fit:
        """The best, or one nearly as good that needs no undersampling or is nearer the user's guess."""
        best = min(fits, key=_misfit)
        equals = sorted((each for each in fits if best.gain(each) < RIVAL_MARGIN), key=_misfit)
        if (near := self.near) is not None:
            target = min(equals, key=lambda each: abs(each.shape.values[FREQUENCY] - near))
            return next(each for each in equals if is_same(each, target))
        return next((each for each in equals if self.is_in_band(each)), best)

    def is_in_band(self, fit: Fit) -> bool:
        return max(map(abs, fit.shape.frequencies)) <= self.band * (1 + 1e-6)

    def _pairs(self, spectrum: Spectrum, single: Fit, needed: float) -> list[Fit]:
        """The fits with two tones, if the data call for them."""
        points, (frequency, _, log_rate, _, _) = single.points, single.shape.values
        peaks = spectrum.peaks(single.residuals / points.weights, 3)
        if single.freedom < 10 or peaks[0].explained < min(8 * single.variance, 0.2 * single.misfit):
            return []
        # A beat's first node looks like a decay.
        width = max(0.7, 0.4 * math.exp(log_rate))
        starts = [(frequency - width / 2, frequency + width / 2)]
        starts += [(frequency, self._off_edges(peak.frequency)) for peak in peaks]
        fits = []
        for first, second in starts:
            values = np.array([(first + second) / 2, second - first, min(log_rate, 1 + log_rate / 2), 1, 0])
            fits.append(self._folded(refine(points, Shape(PAIR, values, single.shape.degree), steps=15)))
        best = self._preferred(fits)
        own_rates = self._folded(refine(points, replace(best.shape, fixed=())))
        if own_rates.gain(best) > _OWN_RATES_COST:
            fits.append(best := own_rates)
        is_resolved = abs(best.shape.values[SPLIT]) * time_seen(best) > 0.5
        # Near the first tone, noise has only a few chances.
        is_close = abs(best.shape.values[SPLIT]) < 3 * width
        return fits if is_resolved and best.gain(single) > (18 if is_close else needed + 4) else []

    def _sorted_out(self, pair: Fit) -> Fit:
        """Keeps a drift, a harmonic or a faint spur from moving the centre."""
        tones, sizes = pair.shape.frequencies, _sizes(pair)
        low, high = sorted(range(2), key=lambda at: abs(tones[at]))
        weak, strong = sorted(range(2), key=lambda at: sizes[at])
        if not self.signed and tones[low] < min(8, tones[high] / 1.5):
            alone = refine(pair.points, shape_of(ONE_TONE, tones[high], _log_rate(pair, high), 3))
            is_kept = abs(alone.shape.values[FREQUENCY] - tones[high]) < (tones[high] - tones[low]) / 3
            if is_kept and gain_over_wander(pair, alone) < _OVER_WANDER:
                return _with_best_baseline(alone)
            if tones[low] * time_seen(pair) < LEAST_PERIODS and tones[low] < tones[high] / 3:
                return _led_by(pair, high)
        images = [2 * tones[strong], -2 * tones[strong], *([-tones[strong]] * self.signed)]
        period = 2 * self.reach if self.on_grid else math.inf
        is_image = any(
            abs(math.remainder(tones[weak] - each, period)) < 0.2 / time_seen(pair) for each in images
        )
        if sizes[weak] < (0.4 if is_image else _WEAKEST_PARTNER) * sizes[strong]:
            return _led_by(pair, strong)
        return pair


def time_seen(fit: Fit) -> float:
    """For how much of the trace the fringe stands out of the noise."""
    points, shape = fit.points, fit.shape
    count = 1 if shape.tones == WITH_STRAY else len(shape.tones)
    size = sum(
        a * shape.decay(points, place)[0]
        for a, place in zip(fit.amplitudes[:count], shape.tones, strict=False)
    )
    noise = math.sqrt(fit.variance) / np.median(points.weights)
    return float(np.ptp(points.times[size >= np.clip(noise, 0.01 * np.max(size), 0.15 * np.max(size))]))


def periods_seen(fit: Fit) -> float:
    return abs(float(fit.shape.values[FREQUENCY])) * time_seen(fit)


def is_same(first: Fit, second: Fit) -> bool:
    distance = abs(first.shape.values[FREQUENCY] - second.shape.values[FREQUENCY])
    return bool(distance * time_seen(first) < 0.25)


def _misfit(fit: Fit) -> float:
    return fit.misfit


def _is_promising(peak: Peak, highest: Peak, fit: Fit) -> bool:
    """The grid and the trial envelopes lose up to a fifth of a peak."""
    if highest.explained < 12 * fit.variance:
        return False
    return peak.explained > 0.75 * highest.explained - RIVAL_MARGIN * fit.variance


def _is_better(fit: Fit, other: Fit) -> bool:
    return fit.gain(other) > _BASELINE_COSTS[fit.shape.degree] - _BASELINE_COSTS[other.shape.degree]


def _with_best_baseline(fit: Fit) -> Fit:
    best = fit
    for degree in range(4):
        if degree != fit.shape.degree and fit.freedom + fit.shape.degree - degree >= 6:
            other = refine(fit.points, replace(fit.shape, degree=degree), steps=8)
            best = other if _is_better(other, best) else best
    return best if best is fit else refine(best.points, best.shape)


def _bare_decay(points: Points, degree: int) -> Fit:
    starts = [shape_of(NO_TONE, 0, log_rate, degree) for log_rate in np.linspace(0, points.fastest, 4)]
    return refine(points, min((Fit(points, start) for start in starts), key=_misfit).shape)


def _log_rate(fit: Fit, tone: int) -> float:
    return float(fit.shape.values[LOG_RATE] + fit.shape.tones[tone] * fit.shape.values[RATE_SPLIT])


def _sizes(pair: Fit) -> list[float]:
    """The root of each tone's sum of squares."""
    parts = [pair.linear[at : at + 2] @ pair.basis[at : at + 2] for at in (0, 2)]
    return [float(np.linalg.norm(part)) for part in parts]


def _led_by(pair: Fit, main: int) -> Fit:
    tones, stray = pair.shape.frequencies, 1 - main
    rates = _log_rate(pair, main), _log_rate(pair, stray)
    values = [
        tones[main],
        tones[stray] - tones[main],
        rates[0],
        pair.shape.values[EXPONENT],
        rates[1] - rates[0],
    ]
    return refine(pair.points, Shape(WITH_STRAY, np.array(values), pair.shape.degree, fixed=()))
