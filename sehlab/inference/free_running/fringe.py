"""The shape of a Ramsey fringe, and its fit by Fisher scoring once the detuning's path is given.

A shot reads 1 with the chance (1 + offset + Re[envelope(t)·exp(i·(2π·detuning·t - phase))])/2.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sehlab.base.arrays import Complexes, Floats, Integers
from sehlab.inference.free_running.scoring import (
    CONTRAST,
    GAUSSIAN,
    PHASE,
    RATE,
    WEIGHT,
    bounded_step,
    envelope_and_gradient,
    inverse,
    scored,
)
from sehlab.inference.free_running.shots import Shots

_HIGHEST_SIGNAL = 0.99  # so that no single shot rules a detuning out
OFFSET_PRIOR, MOST_OFFSET = 0.2, 0.95
_GAUSSIAN_PRIOR = 0.3  # a Gaussian decay must be shown, or it would keep longer delays from being tried


class Fringe(NamedTuple):
    """All that shapes the fringe besides the slow motion of the detuning."""

    shift: float
    """Added to the detuning's whole path, in Hz. It also places the path between the cells of a grid."""
    phase: float
    """The constant phase of the pulses, in rad."""
    contrast: float
    rate: float
    """The envelope is exp(-rate·t - gaussian·t²), with t in s."""
    gaussian: float = 0.0
    weight: float = 0.0
    """The share of a second tone, drawn anew for each shot. Zero means that there is none."""
    splitting: float = 0.0
    """That tone's frequency minus the path's, in Hz."""
    offset: float = 0.0
    """P(read 1 | 0) - P(read 0 | 1)."""

    @property
    def decay_time(self) -> float:
        """The delay at which the envelope has fallen to 1/e, in s."""
        slope = self.rate + math.sqrt(self.rate**2 + 4 * self.gaussian)
        return 2 / slope if slope else math.inf

    def without_second_tone(self) -> "Fringe":
        return self._replace(weight=0.0, splitting=0.0)

    def single_tone(self, delays: Floats) -> Complexes:
        """The envelope without the beat of a second tone."""
        decay = (self.rate + self.gaussian * delays) * delays
        return np.asarray(self.contrast * np.exp(1j * (self.phase + math.tau * self.shift * delays) - decay))

    def envelope(self, delays: Floats) -> Complexes:
        return envelope_and_gradient(np.array(self, float), delays)[0]

    def gradient(self, delays: Floats) -> Complexes:
        """The envelope's derivatives, in a row for each parameter."""
        return envelope_and_gradient(np.array(self, float), delays)[1]


class Visits(NamedTuple):
    """Where the detuning may have been during each request: one entry for each request and detuning."""

    requests: Integers
    chances: Floats
    carriers: Complexes
    """exp(i·(2π·detuning·delay - phase))."""

    @classmethod
    def steady(cls, shots: Shots, detuning: float) -> "Visits":
        carriers = np.exp(1j * (math.tau * detuning * shots.delays - shots.phases))
        return cls(np.arange(len(carriers)), np.ones(len(carriers)), carriers)

    def summed(self, values: Floats | Complexes, requests: int) -> Complexes:
        """For each request, the mean of `values` over its visits."""
        weighted = self.chances * values
        real, imaginary = (
            np.bincount(self.requests, part, requests) for part in (weighted.real, weighted.imag)
        )
        return np.asarray(real + 1j * imaginary)


class Residuals(NamedTuple):
    """For each visit, the log-likelihood's slope and its expected curvature with respect to the signal."""

    slopes: Floats
    curvatures: Floats


def residuals(fringe: Fringe, shots: Shots, visits: Visits) -> Residuals:
    signal = fringe.offset + (fringe.envelope(shots.delays)[visits.requests] * visits.carriers).real
    count, ones = shots.shots[visits.requests], shots.ones[visits.requests]
    variance = 1 - signal**2
    slopes = (2 * ones - count - count * signal) / variance
    return Residuals(slopes, count / variance)


def with_fitted_offset(fringe: Fringe, shots: Shots, visits: Visits) -> Fringe:
    """One step of Fisher scoring. The mean outcome alone is off by the fringe's mean over few requests."""
    slopes, curvatures = (float(visits.chances @ each) for each in residuals(fringe, shots, visits))
    offset = fringe.offset + (slopes - fringe.offset / OFFSET_PRIOR**2) / (curvatures + OFFSET_PRIOR**-2)
    return within_bounds(fringe._replace(offset=max(-MOST_OFFSET, min(offset, MOST_OFFSET))))


@dataclass(frozen=True)
class FringeFit:
    """A fringe that is likeliest for some shots, and Fisher's matrix there, with the prior's included."""

    fringe: Fringe
    log_likelihood: float
    information: Floats
    gain: float
    """How much the log-likelihood rose from the start."""

    @classmethod
    def of(
        cls,
        start: Fringe,
        shots: Shots,
        visits: Visits,
        stated_phase: tuple[float, float] | None,
        steps: int = 8,
    ) -> "FringeFit":
        """Climb from `start`. `stated_phase` is the mean and the standard deviation of the phase's prior."""
        data = shots.delays, shots.shots, shots.ones, (visits.requests, visits.chances, visits.carriers)
        fringe, longest = within_bounds(start), float(shots.delays.max())
        at_start, score, matrix = scored(np.array(fringe, float), *data)
        log_likelihood = at_start
        for step in range(steps + 1):
            precisions, pull = _prior(fringe, longest, stated_phase)
            fit = cls(fringe, log_likelihood, matrix + np.diag(precisions), log_likelihood - at_start)
            if step == steps:
                break
            move = bounded_step(fit.information, score + pull, *_room(fringe))
            if move @ (score + pull) < 0.02:
                break
            for share in (1.0, 0.4, 0.15):
                fringe = within_bounds(_moved(fit.fringe, share * move))
                log_likelihood, score, matrix = scored(np.array(fringe, float), *data)
                if log_likelihood + share * move @ pull > fit.log_likelihood:
                    break
            else:
                break
        return fit

    @property
    def covariance(self) -> Floats:
        return inverse(self.information)


def relative_errors(fringe: Fringe, matrix: Floats, delays: Floats) -> Floats:
    """The relative standard error of the contrast at each delay, given Fisher's matrix."""
    gradients = np.array([np.full(len(delays), 1 / fringe.contrast), -delays, -(delays**2)])
    covariance = inverse(matrix)[CONTRAST : GAUSSIAN + 1, CONTRAST : GAUSSIAN + 1]
    return np.asarray(np.sqrt(np.einsum("pd,pq,qd->d", gradients, covariance, gradients)))


def _prior(fringe: Fringe, longest: float, stated_phase: tuple[float, float] | None) -> tuple[Floats, Floats]:
    """The precision of each parameter's Gaussian prior, and the slope of that prior's logarithm.

    Only a stated phase and the Gaussian decay pull on the fit. The other priors keep its steps finite.
    """
    scale = max(min(fringe.decay_time, longest), 1e-15)
    phase, phase_sigma = stated_phase or (fringe.phase, math.pi)
    sigmas = np.array([1 / scale, phase_sigma, 1, 2 / scale, _GAUSSIAN_PRIOR / scale**2, 0.5, 1 / scale])
    pull = np.zeros(7)
    pull[PHASE], pull[GAUSSIAN] = math.remainder(phase - fringe.phase, math.tau), -fringe.gaussian
    count = 7 if fringe.weight else 5
    return sigmas[:count] ** -2.0, (pull / sigmas**2)[:count]


def _room(fringe: Fringe) -> tuple[Floats, Floats]:
    """How far each parameter may move down and up."""
    below, above = np.full(7, -math.inf), np.full(7, math.inf)
    below[RATE], below[GAUSSIAN] = -fringe.rate, -fringe.gaussian
    above[CONTRAST] = _highest_contrast(fringe) - fringe.contrast
    return below, above


def _moved(fringe: Fringe, move: Floats) -> Fringe:
    values = np.array(fringe, float)
    values[: len(move)] += move
    if fringe.weight:
        values[WEIGHT] = min(max(values[WEIGHT], 0.01), 0.99)
    return Fringe(*values.tolist())


def within_bounds(fringe: Fringe) -> Fringe:
    """The nearest fringe that decays, and whose every outcome has a chance above zero."""
    return fringe._replace(
        phase=math.remainder(fringe.phase, math.tau),
        contrast=min(max(fringe.contrast, 0.005), _highest_contrast(fringe)),
        rate=max(fringe.rate, 0.0),
        gaussian=max(fringe.gaussian, 0.0),
    )


def _highest_contrast(fringe: Fringe) -> float:
    return _HIGHEST_SIGNAL - abs(fringe.offset)
