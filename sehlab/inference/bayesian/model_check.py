"""Notices counts that the posterior did not predict, as from a jump or a faulty readout."""

import math
from collections.abc import Sequence

import numpy as np

from sehlab.inference.batch import Batch
from sehlab.inference.bayesian.posterior import Posterior

_ALARM = 14.0  # in nats; a right model gets here once in a million batches
_MOST_SHOTS = 400  # a larger batch counts as this many, as no real qubit follows a model to a per cent
_STUCK_SIGMAS = 6  # by how much χ² must exceed that of a readout which ignores the qubit


class ModelCusum:
    """Page's CUSUM test of the posterior's predictions, against a coin whose bias is new with each batch."""

    def __init__(self) -> None:
        self._level = 0.0

    def update(self, posterior: Posterior, batch: Batch) -> bool:
        """Give the batch to the posterior, and say whether the model still stands."""
        frequencies, density = posterior.grid.frequencies, posterior.marginal
        shots, ones = batch.shots, batch.ones
        # The log probability of these outcomes for a coin whose bias has a uniform prior.
        coin = math.lgamma(ones + 1) + math.lgamma(shots - ones + 1) - math.lgamma(shots + 2)
        step = coin - posterior.update(batch)
        if step > 2:
            # A fringe that is stronger than stated does no harm, and past a beat's node the table is rough.
            past_a_node = posterior.model_probabilities @ (
                posterior.envelopes.beat[posterior.entry] * batch.delay > 0.25
            )
            stronger = np.linspace(-1 if past_a_node > 0.5 else posterior.contrast_at(batch.delay), 1, 21)
            scores = batch.log_likelihood(stronger[:, None] * batch.cosine(frequencies))
            best = scores.max() + math.log(float((np.exp(scores - scores.max()) @ density).max()) + 1e-300)
            step = min(step, max(coin - best, 0.0))
        self._level = max(0.0, self._level + step * min(1, _MOST_SHOTS / shots))
        return self._level < _ALARM


def varies(batches: Sequence[Batch]) -> bool:
    """Whether the batches differ by more than shot noise, by a χ² test.

    Without opposite phases, a readout that ignores the qubit can pass for a fringe at 45°.
    """
    shots, ones = np.array([(batch.shots, batch.ones) for batch in batches]).T
    # A coin has a variance of 1/4 at most.
    scatter, freedom = 4 * np.sum((ones - shots * ones.sum() / shots.sum()) ** 2 / shots), len(batches) - 1
    return bool(scatter > freedom + _STUCK_SIGMAS * math.sqrt(2 * freedom) + 12)
