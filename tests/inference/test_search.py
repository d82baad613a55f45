import math

import numpy as np

from sehlab.core import Outcome, Request, Round
from sehlab.inference.free_running.search import search
from sehlab.inference.free_running.shots import Shots


def test_a_strong_fringe_at_few_delays_is_not_pruned_by_the_short_decay_times():
    """These are the shots of a first round on a cloud device, whose latency buys many."""
    rng, count, each = np.random.default_rng(0), 48, 217
    for detuning in rng.uniform(-5e5, 5e5, 400):
        delays = np.append(np.geomspace(10e-9, 130e-6, 26), np.geomspace(26e-6, 130e-6, 22)) + 40e-9
        phases = rng.uniform(0, math.tau, count)
        fringe = 0.95 * np.exp(-delays / 140e-6) * np.cos(math.tau * detuning * delays - phases)
        requests = tuple(map(Request, delays.tolist(), phases.tolist(), [each] * count))
        outcomes = tuple(map(Outcome, rng.binomial(each, (1 + fringe) / 2).tolist(), delays.tolist()))
        shots = Shots.of(Round(requests, outcomes, 13.0), 0, 13.0, 3.0, True)
        assert abs(search(shots, 0.0, 1e6, 10.5e6).detuning - detuning) < 20e3
