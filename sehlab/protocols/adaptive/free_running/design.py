"""Shares a round's shots among delays and phases, for the least variance of the mean in the least time.

This is a c-optimal design, found by the multiplicative algorithm (Silvey, Titterington and Torsney, 1978).
It learns the pulses' phase and the weights of two tones only as far as the mean needs them.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sehlab.base.arrays import Complexes, Floats
from sehlab.inference.free_running.finding import Finding
from sehlab.inference.free_running.fringe import Fringe, relative_errors
from sehlab.inference.free_running.scoring import PHASE, SHIFT, information, inverse

_TURNS = np.linspace(0, math.pi, 6, endpoint=False)  # from the crest; the fourth is the steepest slope
_ITERATIONS = 18  # stopping early leaves the delays spread, which rules out aliases
# The share of the checks that measure the contrast. Shots on the slope cannot, and if the fringe has faded
# sooner than the fit believes, as a Gaussian decay does, they only confirm the detuning that steered them.
_AT_THE_WORKING_DELAY = 0.42
# The delays are chosen for a contrast that is lower by this many standard errors, and blurred by this many
# times the variance with which the path is followed. Otherwise the path slips by whole fringes.
_CAUTION, _TRACKING = 0.3, 3.0


class Design(NamedTuple):
    """Delays in s and phases in rad, each pair with its share of the shots."""

    delays: Floats
    phases: Floats
    shares: Floats

    @property
    def mean_delay(self) -> float:
        return float(self.shares @ self.delays)


@dataclass(frozen=True, kw_only=True)
class Forecast:
    """Where the qubit should be during the next round, and what the shots so far have taught."""

    fringe: Fringe
    detunings: Floats
    chances: Floats
    variance: float
    """Of the detuning about each of those, in Hz²."""
    tracking_variance: float = 0.0
    """Of the detuning about the path that the shots will show, in Hz²."""
    information: Floats
    gradient: Floats
    """Of the reported frequency, with respect to the fringe's parameters."""

    @classmethod
    def of(cls, finding: Finding, seconds: float) -> "Forecast":
        """For shots that are played about this long after the last."""
        paths, fit = finding.model.paths, finding.model.fit
        usual, last = paths.histogram(paths.shots.blocks.shots), paths.occupancy[-1, :-1]
        # A walk that would leave all that the qubit has visited is taken for flicker, which comes back.
        wander = paths.variance_rate * seconds
        spread = float(np.cov(paths.grid.detunings, aweights=usual + 1e-12, ddof=0)) + paths.grid.step**2
        stays = math.exp(-paths.jump_rate * seconds - wander / (2 * spread))
        chances = stays * last + (1.001 - stays) * usual
        kept = chances > 0.003 * chances.max()
        covariance = fit.covariance
        return cls(
            fringe=fit.fringe,
            detunings=paths.grid.detunings[kept],
            chances=chances[kept] / chances[kept].sum(),
            variance=min(wander, spread / 2) + float(covariance[SHIFT, SHIFT]) / 4,
            tracking_variance=paths.tracking_variance * (1.0 if paths.has_moved else 0.3),
            information=fit.information,
            gradient=finding.posterior.gradient,
        )

    @classmethod
    def before_any_shot(cls, detuning: float, fringe: Fringe, sigma: float, phase_sigma: float) -> "Forecast":
        """From an earlier run, which found the detuning to within `sigma`. It steers, and teaches nothing."""
        scale = min(fringe.decay_time, 1 / sigma)
        sigmas = np.array([100 / scale, phase_sigma, 0.1, 0.1 / scale, 0.1 / scale**2])
        return cls(
            fringe=fringe,
            detunings=np.array([detuning]),
            chances=np.ones(1),
            variance=sigma**2,
            information=np.diag(sigmas**-2.0),
            gradient=np.eye(PHASE + 4)[SHIFT],
        )

    def reliability(self, delays: Floats) -> Floats:
        """The share of the contrast to count on: it is uncertain, and the path is followed only roughly."""
        errors = relative_errors(self.fringe, self.information, delays)
        return np.asarray(
            np.exp(-_CAUTION * errors - _TRACKING * self.tracking_variance * (math.tau * delays) ** 2 / 2)
        )

    def carrier(self, delays: Floats, order: int) -> Complexes:
        """The mean of exp(2πi·order·detuning·delay)."""
        turns = math.tau * order * delays
        mean = np.einsum("dc,c->d", np.exp(1j * np.outer(turns, self.detunings)), self.chances)
        return np.asarray(mean * np.exp(-self.variance * turns**2 / 2))


class Designer:
    """Finds the best design among these delays, where a shot costs its delay and `overhead`."""

    def __init__(self, forecast: Forecast, delays: Floats, overhead: float) -> None:
        self._known, self._target = forecast.information, forecast.gradient
        envelope, first = forecast.fringe.envelope(delays), forecast.carrier(delays, 1)
        crests = np.angle(envelope * first)
        self._delays, self._phases = np.repeat(delays, len(_TURNS)), (crests[:, None] + _TURNS).ravel()
        self._gradient = np.repeat(forecast.fringe.gradient(delays), len(_TURNS), axis=1)
        self._curvatures = 1 / (1 - np.outer(np.abs(envelope * first), np.cos(_TURNS)).ravel() ** 2 * 0.8)
        second = np.repeat(forecast.carrier(delays, 2), len(_TURNS))
        self._squared = self._curvatures * second * np.exp(-2j * self._phases)
        self._costs, self._amplitudes = self._delays + overhead, np.abs(forecast.fringe.single_tone(delays))
        at_rest = np.repeat(envelope, len(_TURNS)) * np.exp(-1j * self._phases)
        mean_square = (np.abs(at_rest) ** 2 + (at_rest**2 * second).real) / 2
        self._scatter = np.maximum(mean_square - (at_rest * np.repeat(first, len(_TURNS))).real ** 2, 1e-9)
        self._reliability = np.repeat(forecast.reliability(delays) ** 2, len(_TURNS))

    def best(self, shots: float, checks: float, timing: float = 0.0, is_moving: bool = False) -> Design:
        """The design for about this many shots, of which the share `checks` tests the model.

        The share `timing` goes where the qubit's states differ most, to tell when it jumps.
        """
        shares = np.full(len(self._delays), 1 / len(self._delays))
        for _ in range(_ITERATIONS):
            direction = (
                inverse(self._known + shots * self._information(shares * self._reliability)) @ self._target
            )
            slopes = np.einsum("p,pr->r", direction, self._gradient)
            gains = np.abs(slopes) ** 2 * self._curvatures + (slopes**2 * self._squared).real
            gains *= self._reliability / self._costs
            shares = shares * np.maximum(gains / gains.max(), 1e-9) ** 0.75
            shares /= shares.sum()
        telling = (self._scatter / self._scatter.max()) ** 4
        shares = (
            (1 - checks - timing) * shares
            + checks * self._checks(shares, is_moving)
            + timing * telling / telling.sum()
        )
        return Design(self._delays, self._phases, shares)

    def crests(self) -> Design:
        """Shots on the crest at the delays that tell most, which show that the fringe is there."""
        amplitudes = np.repeat(self._amplitudes, len(_TURNS)) * np.tile(_TURNS == 0, len(self._amplitudes))
        shares = ((self._delays - self._delays[0]) * amplitudes**2) ** 2 + 1e-300
        return Design(self._delays, self._phases, shares / shares.sum())

    def shots_for(self, design: Design, allowed: Callable[[float], float], afresh: bool = False) -> float:
        """The fewest shots of this design that bring the variance down to what is `allowed` for that many.

        With `afresh`, what is known of the detuning so far does not count.
        """
        per_shot, known, low, high = self._information(design.shares), self._known, 1.0, 1e18
        if afresh:
            known = known - 0.999 * np.outer(known[SHIFT], known[SHIFT]) / known[SHIFT, SHIFT]
        while high > 1.02 * low:
            middle = math.sqrt(low * high)
            reached = self._target @ inverse(known + middle * per_shot) @ self._target <= allowed(middle)
            low, high = (low, middle) if reached else (middle, high)
        return high

    def _information(self, shares: Floats) -> Floats:
        return information(self._gradient, shares * self._curvatures, shares * self._squared)

    def _checks(self, shares: Floats, is_moving: bool) -> Floats:
        """Shots on the crest. Long delays measure the contrast, and shorter ones show a jump at once."""
        delays = self._delays[:: len(_TURNS)]
        used = shares.reshape(len(delays), -1).sum(axis=1) * (delays * self._amplitudes) ** 2 + 1e-300
        offsets = delays - delays[0] + 1e-300
        working = float(np.average(offsets, weights=used))
        shorter = (offsets >= working / 14) * (offsets <= working / 2) + 1e-150
        checks = np.zeros((len(delays), len(_TURNS)))
        if is_moving:  # to follow it takes both quadratures, at delays at which the path cannot slip
            shorter = np.sqrt(offsets) * (offsets >= working / 14) * (offsets <= 0.7 * working) + 1e-150
        turns = len(_TURNS) if is_moving else 1
        checks[:, :turns] = (1 - _AT_THE_WORKING_DELAY) * shorter[:, None] / (shorter.sum() * turns)
        checks[:, 0] += _AT_THE_WORKING_DELAY * used / used.sum()
        return checks.ravel()


def mixed(first: Design, second: Design, share: float) -> Design:
    """Two designs in one, where `second` has this share of the shots."""
    shares = np.append((1 - share) * first.shares, share * second.shares)
    return Design(np.append(first.delays, second.delays), np.append(first.phases, second.phases), shares)
