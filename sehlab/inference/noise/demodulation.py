"""Turns raw Ramsey counts into a record of frequency against time, and the envelope of the fringe.

A hidden Markov model on a grid of frequencies decides which fringe each block of shots lies on. It is fitted
by expectation-maximisation, with a free complex envelope at each delay, so neither the pulses' phase nor a
beat needs to be known. The record is not that model's smoothed path. Each point is one step of Fisher scoring
from the path with the block's own shots, so the points' errors are independent.
"""

import cmath
import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import gaussian_filter1d

from sehlab.base.arrays import Complexes, Floats, Integers
from sehlab.inference.noise import kernels
from sehlab.inference.noise.record import FrequencyRecord
from sehlab.inference.noise.timing import Blocks
from sehlab.inference.noise.tracked import weighted_median

_COLUMNS, _PER_PERIOD = 256, 12  # of the grid, in all and in one period of the fringe at the usual delay
_MOST_DELAYS = 32  # more different delays than this are binned
_STEP_WIDTHS = (0.35, 0.7, 1.4, 2.8)  # in columns, from one block to the next
_MOST_CANDIDATES = 200_000  # frequencies that are searched for the qubit
_FALSE_FRINGE = 60.0  # in χ², over all delays
_OFF_THE_SLOPE = 0.8  # the cosine of a shot's angle to the crest
_SURE = 0.8  # the chance with which a block must lie on the fringe that it is put on
# Where the delays cannot tell two fringes apart, the one that is nearer to the grid's middle is taken.
_NEAR_THE_MIDDLE = 1 / (1 + ((np.arange(_COLUMNS) - _COLUMNS // 2) / 6) ** 2)
_NEAR_THE_MIDDLE /= _NEAR_THE_MIDDLE.sum()


@dataclass(frozen=True)
class Envelope:
    """The contrast at each delay in s, without the noise that is slow enough to be followed."""

    delays: Floats
    contrasts: Floats
    errors: Floats


@dataclass(frozen=True)
class _Model:
    """The envelope at each delay, and how the frequency moves on the grid."""

    envelope: Complexes
    landing: Floats
    width: float = 0.7
    jump: float = 0.01


@dataclass(frozen=True)
class _Smoothed:
    """A model's log-likelihood, each block's frequency in columns, and the next model to try."""

    log_likelihood: float
    path: Floats
    chances: Floats
    """That each block lies on the fringe of the path."""
    improved: _Model


def demodulate(blocks: Blocks, max_detuning: float) -> tuple[FrequencyRecord, Envelope] | None:
    """The frequency in each block, and the envelope. None if the shots show no fringe."""
    if not blocks.delays.any() or not np.ptp(blocks.times):
        return None
    fringes = [_Fringe(blocks, max_detuning)]
    if (excursions := fringes[0].far_excursions()) is not None:
        fringes.append(_Fringe(blocks, max_detuning, excursions))
    # A qubit that hops and one that beats look alike at first, so there is a start for each.
    starts = (
        (each, each.smooth(each.smooth(model).improved)) for each in fringes for model in each.first_models()
    )
    fringe, best = max(starts, key=lambda start: start[1].log_likelihood)
    centred = fringe.recentre(best)
    trials = [replace(centred, width=width) for width in _STEP_WIDTHS]
    best = max(map(fringe.smooth, trials), key=lambda each: each.log_likelihood)
    best = fringe.smooth(fringe.smooth(best.improved).improved)
    if 2 * best.log_likelihood < _FALSE_FRINGE + 2 * best.improved.envelope.size:
        return None
    return fringe.record(best), fringe.envelope(best)


class _Fringe:
    """The blocks of shots, with a grid of frequencies around the likely one of each.

    That is a tracker's estimate, or else the strongest tone plus the block's `excursions`, in Hz.
    """

    def __init__(self, blocks: Blocks, max_detuning: float, excursions: Floats | float = 0.0) -> None:
        self.blocks, self.delays, self.shots, self.phases = blocks, blocks.delays, blocks.shots, blocks.phases
        self.owners = np.repeat(np.arange(blocks.times.size), np.diff(blocks.edges))
        self.offset = float(np.average(blocks.signals, weights=self.shots))
        self.signals = blocks.signals - self.offset
        self.usual = weighted_median(self.delays, self.shots * (self.delays > 0))
        self.bins = _delay_bins(self.delays, self.usual)
        self.bin_shots = np.bincount(self.bins, self.shots)
        self.bin_delays = np.bincount(self.bins, self.shots * self.delays) / self.bin_shots
        self.step = 1 / (_PER_PERIOD * self.usual)
        known = np.isfinite(blocks.guides)
        if known.any():
            self.centres = np.interp(blocks.times, blocks.times[known], blocks.guides[known])
        else:
            self.centres = np.zeros(known.size) + excursions
            self.centres += self._strongest_tone(max_detuning)
        self.lowest = np.round(self.centres / self.step).astype(np.int64) - _COLUMNS // 2
        self.angles = math.tau * self.step * self.delays
        self.at_lowest = np.exp(1j * (self.lowest[self.owners] * self.angles - self.phases))
        gaps = np.diff(blocks.times)
        self.gaps = np.maximum(gaps / np.median(gaps[gaps > 0]), 0.1)

    def far_excursions(self) -> Floats | None:
        """The unwrapped phase at the usual delay, in Hz, if it would leave a grid that no tracker guides."""
        terms = self.shots * self.signals * np.exp(1j * self.phases) * (self.delays == self.usual)
        sums = np.bincount(self.owners, terms.real) + 1j * np.bincount(self.owners, terms.imag)
        turns = np.unwrap(np.angle(np.convolve(sums, [1, 2, 1], "same"))) / math.tau
        if np.isfinite(self.blocks.guides).any() or np.ptp(turns) < _COLUMNS / _PER_PERIOD / 3:
            return None
        return np.asarray((turns - np.median(turns)) / self.usual)

    def first_models(self) -> list[_Model]:
        """One with the envelope that a steady qubit would have, and one with a plain decay."""
        phasors = self._phasors(self.centres)
        steady = self._fit_envelope(phasors, phasors**2)
        pulse_phase = cmath.phase(steady @ self.bin_shots)
        plain = 0.8 * np.exp(1j * pulse_phase - 0.8 * self.bin_delays / self.usual)
        return [_Model(steady, _NEAR_THE_MIDDLE), _Model(plain, _NEAR_THE_MIDDLE)]

    def recentre(self, smoothed: _Smoothed) -> _Model:
        """Move the grid's middle to where the qubit turned out to be, and return the model on that grid."""
        shift = round(float(np.median(smoothed.path))) - _COLUMNS // 2
        self.lowest += shift
        self.at_lowest *= np.exp(1j * shift * self.angles)
        return replace(smoothed.improved, landing=np.roll(smoothed.improved.landing, -shift))

    def smooth(self, model: _Model) -> _Smoothed:
        """One round of expectation-maximisation."""
        edges, fringes = self.blocks.edges, model.envelope[self.bins] * self.at_lowest
        table, phasors = np.zeros((edges.size - 1, _COLUMNS)), np.zeros((2, self.delays.size), complex)
        kernels.add_log_likelihoods(table, edges, self.shots, self.signals, fringes, np.exp(1j * self.angles))
        posteriors, total = self._posteriors(table, model)
        kernels.expected_phasors(posteriors, edges, self.angles, phasors)
        path, chances = _likeliest_fringe(posteriors)
        envelope = self._fit_envelope(phasors[0] * self.at_lowest, phasors[1] * self.at_lowest**2)
        leaps = np.abs(np.diff(path + self.lowest)) > 3 * model.width * np.sqrt(self.gaps) + 1
        landing = 0.95 * gaussian_filter1d(posteriors.mean(axis=0), 1, mode="wrap") + 0.05 * _NEAR_THE_MIDDLE
        # Half of the jumps land where they started.
        jump = (2 * leaps.sum() + 1) / self.gaps.sum()
        return _Smoothed(total, path, chances, _Model(envelope, landing, model.width, jump))

    def record(self, smoothed: _Smoothed) -> FrequencyRecord:
        """The blocks' own frequencies, without those that say next to nothing or may be on another fringe."""
        path, envelope = (smoothed.path + self.lowest) * self.step, smoothed.improved.envelope
        fringes = envelope[self.bins] * self._phasors(path)
        slopes = -math.tau * self.delays * fringes.imag
        weights = self.shots / np.maximum(1 - fringes.real**2, 0.2)
        information = np.bincount(self.owners, weights * slopes**2)
        scores = np.bincount(self.owners, weights * slopes * (self.signals - fringes.real))
        kept = (information > 0.1 * np.median(information)) & (smoothed.chances > _SURE)
        # Shots on the slope turn a signal into a frequency by the contrast, which only the others measure.
        along = self.shots * fringes.real**2 * np.isclose(self.delays, self.usual, rtol=0.4)
        return FrequencyRecord(
            times=self.blocks.times[kept],
            frequencies=path[kept] + scores[kept] / information[kept],
            errors=np.asarray(information[kept] ** -0.5),
            windows=self.blocks.windows[kept],
            origin="counts",
            wild_share=min(smoothed.improved.jump / 2, 0.2),
            scale_error=float(along.sum() + 1) ** -0.5,
        )

    def envelope(self, smoothed: _Smoothed) -> Envelope:
        """The contrast at each delay that had shots off the fringe's slope."""
        path, envelope = (smoothed.path + self.lowest) * self.step, smoothed.improved.envelope
        cosines = np.cos(np.angle(envelope[self.bins] * self._phasors(path)))
        errors = (np.bincount(self.bins, self.shots * cosines**2) + 1e-9) ** -0.5
        contrasts = np.abs(envelope)
        if np.isfinite(self.blocks.guides).any():
            contrasts, errors = self._contrasts_on_the_crest(path, envelope)
        kept = errors < 0.2
        return Envelope(self.bin_delays[kept], contrasts[kept], errors[kept])

    def _contrasts_on_the_crest(self, path: Floats, envelope: Complexes) -> tuple[Floats, Floats]:
        """With their errors. A tracker's shots on the slope move the path, and pass for a weak fringe."""
        # Squares give the pulses' phase up to the sign, which a beat reverses.
        turn = cmath.rect(1.0, cmath.phase(envelope**2 @ self.bin_shots) / 2)
        was_aimed = np.abs((turn * self._phasors(self.centres)).real) > _OFF_THE_SLOPE
        cosines = (turn * self._phasors(path)).real * was_aimed
        information = np.bincount(self.bins, self.shots * cosines**2) + 1e-9
        return np.abs(
            np.bincount(self.bins, self.shots * cosines * self.signals)
        ) / information, information**-0.5

    def _phasors(self, frequencies: Floats) -> Complexes:
        return np.asarray(np.exp(1j * (math.tau * frequencies[self.owners] * self.delays - self.phases)))

    def _binned(self, values: Complexes) -> Complexes:
        weighted = self.shots * values
        return np.bincount(self.bins, weighted.real) + 1j * np.bincount(self.bins, weighted.imag)

    def _strongest_tone(self, max_detuning: float) -> float:
        """The peak of the periodogram of all the shots, as a distance from the centres in Hz."""
        sums = self._binned(self.signals * self._phasors(self.centres).conj()) / self.bin_shots
        sums *= np.exp(-self.bin_delays / self.usual)  # where the fringe is strong
        half = min(math.ceil(max_detuning / self.step), _MOST_CANDIDATES // 2)
        tones = self.step * np.arange(-half, half + 1)
        power = sum(
            each * np.exp(-1j * math.tau * tones * t) for each, t in zip(sums, self.bin_delays, strict=True)
        )
        # Of similar peaks it prefers a small phase from the pulses, and then a small detuning.
        heights = np.abs(power) + np.real(power) / 2 - 1e-9 * np.abs(tones) / self.step
        return float(tones[np.argmax(heights)])

    def _fit_envelope(self, phasors: Complexes, squares: Complexes) -> Complexes:
        """The least-squares E at each delay in signal = Re(E·u), from the means of u and of u²."""
        # The normal equation is n·E + conj(b·E) = 2·conj(a). Two more shots in n keep a lone phase solvable.
        n, a, b = self.bin_shots + 2, self._binned(self.signals * phasors), self._binned(squares)
        envelope = 2 * (n * a.conj() - b.conj() * a) / (n**2 - np.abs(b) ** 2)
        return np.asarray(envelope / np.maximum(np.abs(envelope), 1))

    def _posteriors(self, table: Floats, model: _Model) -> tuple[Floats, float]:
        """The forward-backward algorithm. The chain is reversible, so one loop serves both directions."""
        peaks = table.max(axis=1, keepdims=True)
        likelihoods = np.exp(np.maximum(table - peaks, -200))
        shifts = np.diff(self.lowest)
        priors, total = np.empty((2, *table.shape)), 0.0
        for prior, order in zip(priors, (1, -1), strict=True):
            lengths = np.append(1.0, self.gaps[::order])
            total += kernels.propagate(
                np.ascontiguousarray(likelihoods[::order]),
                np.append(0, order * shifts[::order]),
                model.width * np.sqrt(lengths),
                -np.expm1(-model.jump * lengths),
                model.landing,
                prior,
            )
        posteriors = priors[0] * priors[1][::-1] * likelihoods / model.landing
        return posteriors / posteriors.sum(axis=1, keepdims=True), total / 2 + float(peaks.sum())


def _delay_bins(delays: Floats, usual: float) -> Integers:
    """The number of each delay's bin. Few different delays have a bin each."""
    if np.unique(delays).size > _MOST_DELAYS:
        ratios = delays / usual
        delays = np.floor(10 * np.where(ratios < 1, ratios, 1 + np.log(np.maximum(ratios, 1))) + 0.5)
    return np.unique(delays, return_inverse=True)[1]


def _likeliest_fringe(posteriors: Floats) -> tuple[Floats, Floats]:
    """The mean column of each row within its likeliest fringe, and the chance of that fringe."""
    near = posteriors.argmax(axis=1)[:, None] + np.arange(1 - _PER_PERIOD // 2, _PER_PERIOD // 2)
    weights = np.take_along_axis(posteriors, near % _COLUMNS, axis=1)
    return np.average(near, axis=1, weights=weights), weights.sum(axis=1)
