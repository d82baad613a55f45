"""The tracker's hypotheses of how the detuning moves: a ladder of diffusions, times rates of jumps."""

import numpy as np

from sehlab.base.arrays import Floats
from sehlab.inference.free_running.paths import Motion

JUMP_RATES = (0.0, 0.3, 3.0, 30.0)  # in 1/s. The fastest stand in for flicker, which also comes back
_JUMP_PRIORS = (0.94, 0.04, 0.015, 0.005)
_RUNG = 3.0  # the ratio of neighbouring diffusions
_UNSTATED = (0.35, 0.3, 0.2, 0.1, 0.05)  # the prior of the rungs
_STATED = (0.01, 0.01, 0.97, 0.008, 0.002)
_USUAL, _SLOWEST, _FASTEST = 3e-3, 1e-7, 1e3  # of the middle rung, in max_detuning/√s
_RULED_OUT = 1e-3


class MotionLadder:
    """Five diffusions in Hz/√s, which slide to keep the likeliest in view. Weights go rung by rung."""

    def __init__(self, max_detuning: float, stated: float | None) -> None:
        self._slowest, self._fastest = _SLOWEST * max_detuning, _FASTEST * max_detuning
        middle = _USUAL * max_detuning if stated is None else max(stated, self._slowest)
        self._centre_on(middle)
        self.weights = np.outer(_UNSTATED if stated is None else _STATED, _JUMP_PRIORS).ravel()

    def diffusion(self, share: float = 0.7) -> float:
        """The rung at or below which this share of the weight lies."""
        rung = int(np.searchsorted(np.cumsum(self.weights), share)) // len(JUMP_RATES)
        return float(self._diffusions[rung])

    @property
    def jump_rate(self) -> float:
        """The median, in 1/s."""
        chances = self.weights.reshape(-1, len(JUMP_RATES)).sum(axis=0)
        return JUMP_RATES[int(np.searchsorted(np.cumsum(chances), 0.5))]

    def slide(self, rows: Floats) -> None:
        """Move by one rung if the weight is at an end. `rows` has a row for each motion, and moves along."""
        size, weights, middle = len(JUMP_RATES), self.weights, float(self._diffusions[2])
        if weights[-size:].sum() > 0.5 and middle < self._fastest:
            self._centre_on(middle * _RUNG)
            weights[size : 2 * size] += weights[:size]
            weights[:-size], rows[:-size] = weights[size:], rows[size:]
            weights[-size:] *= 0.2
        elif weights[2 * size :].sum() < _RULED_OUT and middle > self._slowest:
            self._centre_on(middle / _RUNG)
            weights[size:], rows[size:] = weights[:-size], rows[:-size]
        else:
            return
        weights /= weights.sum()

    def _centre_on(self, middle: float) -> None:
        self._diffusions = middle * _RUNG ** np.arange(-2.0, 3.0)
        motions = [
            Motion(diffusion**2, rate, rung_prior * jump_prior)
            for diffusion, rung_prior in zip(self._diffusions.tolist(), _UNSTATED, strict=True)
            for rate, jump_prior in zip(JUMP_RATES, _JUMP_PRIORS, strict=True)
        ]
        self.variance_rates, self.jump_rates, self.priors = np.array(motions).T[:3].copy()
