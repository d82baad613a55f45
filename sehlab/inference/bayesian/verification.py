"""Tests of a finished estimate: whether the detuning has jumped, and whether its fringe is a beat."""

import math
from collections.abc import Sequence

import numpy as np

from sehlab.inference.batch import Batch
from sehlab.inference.bayesian.envelopes import Envelopes, UnknownDecay
from sehlab.inference.bayesian.posterior import Posterior
from sehlab.inference.bayesian.problem import Problem
from sehlab.model.noise import Noise

SURE_OF_A_BEAT = 0.999  # the posterior probability from which two tones are reported
_SMALLEST_JUMP = 2.0  # in units of the precision
_ODDS_TO_REJECT, _ODDS_TO_ACCEPT = 0.005, 300.0  # Wald's bounds on the odds of a jump, which start at 1:1
_MOST_ROUNDS = 8  # after these, the likelier side wins


def beat_of(posterior: Posterior) -> tuple[float, float]:
    """The probability of two tones, and how far each then lies from their centre."""
    beats = posterior.envelopes.beat[posterior.entry]
    chance = float(posterior.model_probabilities[beats > 0].sum())
    return chance, float(posterior.model_probabilities @ beats / chance) if chance else 0.0


def beat_is_open(posterior: Posterior) -> bool:
    """Whether the data leave it open if there are two tones."""
    return 1 - SURE_OF_A_BEAT < beat_of(posterior)[0] < SURE_OF_A_BEAT


def can_predict(posterior: Posterior, batch: Batch) -> bool:
    """False beyond the first revival of a likely beat, which the table of envelopes cannot follow."""
    return bool(
        posterior.model_probabilities[posterior.envelopes.beat[posterior.entry] * batch.delay > 0.65].sum()
        < 0.05
    )


class JumpTest:
    """Wald's sequential test of "still in the interval" against a jump, whose size is log-uniform."""

    def __init__(self, problem: Problem, posterior: Posterior, centre: float) -> None:
        self._problem, self.centre = problem, centre
        self.contrasts = posterior.expected_contrasts
        no_decay = Envelopes(
            UnknownDecay(stated=Noise()), 0.0, problem.max_detuning, problem.precision, problem.delays
        )
        self.fresh = Posterior(problem.search_range, [1.0], no_decay, 1e-4)
        """The posterior of the test's own shots."""
        self.rounds = 0
        self.jumped: bool | None = None
        """None while the shots leave it open."""

    def take(self, batches: Sequence[Batch]) -> None:
        """Take a round of fresh shots."""
        problem, fresh = self._problem, self.fresh
        for batch in batches:
            fresh.contrast[:] = np.interp(batch.delay, problem.delays, self.contrasts)
            fresh.update(batch)
            fresh.prune()
        self.rounds += 1
        smallest = _SMALLEST_JUMP * problem.precision
        sizes = np.abs(fresh.grid.frequencies - self.centre)
        beyond = 1 - fresh.grid.share_within(self.centre, smallest)
        octaves = math.log(max(problem.search_range / smallest, 2))
        moved = fresh.marginal @ (beyond / np.maximum(sizes, smallest)) / octaves
        stayed = fresh.marginal @ fresh.grid.share_within(self.centre, problem.precision) / problem.precision
        last = self.rounds == _MOST_ROUNDS
        if moved >= (1 if last else _ODDS_TO_ACCEPT) * stayed:
            self.jumped = True
        elif last or moved < _ODDS_TO_REJECT * stayed:
            self.jumped = False
