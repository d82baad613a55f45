"""The shape of a Ramsey fringe, and its fit by Fisher scoring once the detuning's path is given.

A shot reads 1 with the chance (1 + offset + Re[envelope(t)·exp(i·(2π·detuning·t - phase))])/2.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sehlab.base.arrays import Complexes, Floats, Integers
from sehlab.inference.free_running.shots import Shots

_HIGHEST_SIGNAL = 0.99  # so that no single shot rules a detuning out
_GAUSSIAN_PRIOR = 0.15  # a Gaussian decay must be shown, or it would keep longer delays from being tried
SHIFT, PHASE, CONTRAST, RATE, GAUSSIAN, WEIGHT, SPLITTING = range(7)
"""The places of the fitted parameters in a gradient or a covariance."""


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
        beat = np.exp(1j * math.tau * self.splitting * delays) if self.weight else 0.0
        return np.asarray(self.single_tone(delays) * (1 + self.weight * (beat - 1)))

    def gradient(self, delays: Floats) -> Complexes:
        """The envelope's derivatives, in a row for each parameter."""
        envelope, turning = self.envelope(delays), 1j * math.tau * delays
        rows = [turning * envelope, 1j * envelope, envelope / self.contrast]
        rows += [-delays * envelope, -(delays**2) * envelope]
        if self.weight:
            single, beat = self.single_tone(delays), np.exp(turning * self.splitting)
            rows += [single * (beat - 1), single * self.weight * turning * beat]
        return np.array(rows)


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

    log_likelihood: float
    slopes: Floats
    curvatures: Floats


def residuals(fringe: Fringe, shots: Shots, visits: Visits) -> Residuals:
    signal = fringe.offset + (fringe.envelope(shots.delays)[visits.requests] * visits.carriers).real
    count, ones = shots.shots[visits.requests], shots.ones[visits.requests]
    logs = ones * np.log1p(signal) + (count - ones) * np.log1p(-signal)
    variance = 1 - signal**2
    slopes = (2 * ones - count - count * signal) / variance
    return Residuals(float(np.sum(visits.chances * logs)), slopes, count / variance)


def information(gradient: Complexes, curvatures: Floats, squared_carriers: Complexes) -> Floats:
    """Fisher's matrix. For each request it takes the mean curvature, and that of curvature·carrier²."""
    partner = gradient.conj() * curvatures + gradient * squared_carriers
    return np.asarray(np.einsum("pr,qr->pq", gradient, partner).real / 2)


def inverse(matrix: Floats) -> Floats:
    """The inverse of a positive matrix whose rows are in very different units."""
    scales = np.outer(*2 * [np.sqrt(np.diag(matrix)) + 1e-150])
    return np.asarray(np.linalg.inv(matrix / scales + 1e-12 * np.eye(len(matrix))) / scales)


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
        fringe = within_bounds(start)
        found = residuals(fringe, shots, visits)
        at_start = found.log_likelihood
        for step in range(steps + 1):
            gradient, count = fringe.gradient(shots.delays), len(shots.delays)
            precisions, pull = _prior(fringe, shots, stated_phase)
            score = np.einsum("pr,r->p", gradient, visits.summed(found.slopes * visits.carriers, count)).real
            curvatures = visits.summed(found.curvatures, count).real
            squared = visits.summed(found.curvatures * visits.carriers**2, count)
            matrix = information(gradient, curvatures, squared) + np.diag(precisions)
            fit = cls(fringe, found.log_likelihood, matrix, found.log_likelihood - at_start)
            move = _bounded_step(fringe, fit.information, score + pull)
            if step == steps or move @ (score + pull) < 0.02:
                break
            for share in (1.0, 0.4, 0.15):
                fringe = within_bounds(_moved(fit.fringe, share * move))
                found = residuals(fringe, shots, visits)
                if found.log_likelihood + share * move @ pull > fit.log_likelihood:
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


def _prior(fringe: Fringe, shots: Shots, stated_phase: tuple[float, float] | None) -> tuple[Floats, Floats]:
    """The precision of each parameter's Gaussian prior, and the slope of that prior's logarithm.

    Only a stated phase and the Gaussian decay pull on the fit. The other priors keep its steps finite.
    """
    scale = max(min(fringe.decay_time, float(shots.delays.max())), 1e-15)
    phase, phase_sigma = stated_phase or (fringe.phase, math.pi)
    sigmas = np.array([1 / scale, phase_sigma, 1, 2 / scale, _GAUSSIAN_PRIOR / scale**2, 0.5, 1 / scale])
    pull = np.zeros(7)
    pull[PHASE], pull[GAUSSIAN] = math.remainder(phase - fringe.phase, math.tau), -fringe.gaussian
    count = 7 if fringe.weight else 5
    return sigmas[:count] ** -2.0, (pull / sigmas**2)[:count]


def _bounded_step(fringe: Fringe, matrix: Floats, score: Floats) -> Floats:
    """Newton's step, in which a parameter that would pass its bound stops there and the others adjust."""
    room = np.full(len(score), math.inf)
    below, above = -room, room
    below[[RATE, GAUSSIAN]] = -fringe.rate, -fringe.gaussian
    above[CONTRAST] = _highest_contrast(fringe) - fringe.contrast
    move, free = np.zeros(len(score)), np.ones(len(score), dtype=bool)
    while True:
        move[free] = inverse(matrix[free][:, free]) @ (score - matrix @ (move * ~free))[free]
        if not (beyond := (move < below) | (move > above)).any():
            return move
        move, free = np.clip(move, below, above), free & ~beyond


def _moved(fringe: Fringe, move: Floats) -> Fringe:
    values = np.array(fringe)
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
