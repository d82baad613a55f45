"""The sparse, refined grid against dense sums and closed forms."""

import math

import numpy as np
import pytest

from sehlab.inference.batch import Batch
from sehlab.inference.bayesian.envelopes import Envelopes, UnknownDecay
from sehlab.inference.bayesian.posterior import Posterior
from sehlab.model.noise import Noise

DELAYS = np.geomspace(1e-3, 1, 20)


def posterior_after(batches, contrast=0.9):
    posterior = Posterior(
        100.0, [contrast], Envelopes(UnknownDecay(stated=Noise()), 0.0, 100.0, 0.1, DELAYS), 0.01
    )
    predicted = 0.0
    for batch in batches:
        predicted += posterior.update(batch)
        posterior.prune()
    return posterior, predicted


@pytest.mark.parametrize("seed", range(5))
def test_many_modes_keep_their_weights(seed):
    # Too few shots for each delay, so that aliases survive.
    rng, dense = np.random.default_rng(seed), np.linspace(-100, 100, 40_001)
    batches, score = [], np.zeros(len(dense))
    for delay in np.geomspace(4e-3, 1, 7):
        phase = rng.uniform(0, math.tau)
        ones = int(rng.binomial(3, (1 + 0.9 * math.cos(math.tau * 17 * delay - phase)) / 2))
        batches.append(Batch(delay, phase, 3, ones))
        one = (1 + 0.9 * np.cos(math.tau * dense * delay - phase)) / 2
        score += ones * np.log(one) + (3 - ones) * np.log1p(-one)
    exact = np.exp(score)
    assert (
        np.sum((exact[1:-1] > exact[2:]) & (exact[1:-1] > exact[:-2]) & (exact[1:-1] > exact.max() / 20)) > 3
    )

    posterior, predicted = posterior_after(batches)
    on_grid = (
        np.interp(posterior.grid.frequencies, dense, exact / exact.sum(), 0, 0) * posterior.grid.step / 0.005
    )
    assert np.abs(posterior.marginal - on_grid).sum() / 2 < 0.02
    assert on_grid.sum() > 0.995
    assert predicted == pytest.approx(math.log(exact.mean()), abs=0.05)


@pytest.mark.parametrize("unknowns", [UnknownDecay.all(), UnknownDecay.given(1.0, None, 5.0)])
def test_each_row_has_rivals_whose_weights_add_up_to_one(unknowns):
    # The proof of the confidence needs this.
    envelopes = Envelopes(unknowns, 0.0, 100.0, 0.1, DELAYS)
    weights = np.array([envelopes.rivals(one) for one in np.eye(len(envelopes))])
    assert weights.min() >= 0
    assert weights.sum(axis=0) == pytest.approx(1)
