"""The shots that `verify` spends to test a finished estimate for a jump, and its fringe for a beat."""

import math

import numpy as np

from sehlab.core import Request
from sehlab.inference.bayesian.verification import JumpTest
from sehlab.protocols.adaptive.ladder import Ladder
from sehlab.protocols.adaptive.plan import RunPlan
from sehlab.protocols.adaptive.policy import Policy

# In units of the most informative delay. A beat has its node at 2.4 of them, and revives at 4.8.
BEYOND_BEST = np.array([1.6, 2.4, 3.3, 4.4, 5.7])
_SHOTS_BEYOND = (12, 100)  # least and most, for each quadrature at full contrast


def beat_test_requests(policy: Policy) -> list[Request]:
    """Shots where a fringe that fades by beating would come back, or no shots if it never faded."""
    plan, best = policy.plan, policy.best_delay
    if best > policy.posterior.longest or best == plan.delays[-1]:
        return []
    whole = plan.forecast(policy.contrasts).cost
    delays = plan.limits.nearest_delays(best * BEYOND_BEST)
    affordable = 0.15 * whole / plan.shot_cost(delays).sum() / 2
    shots = math.ceil(np.clip(affordable, *_SHOTS_BEYOND) / policy.contrasts[0] ** 2)
    return [
        Request(float(delay), policy.phase_at(delay) + turn, shots)
        for delay in delays
        for turn in (0, math.pi / 2)
    ]


def jump_test_requests(plan: RunPlan, test: JumpTest, rng: np.random.Generator) -> list[Request]:
    """A ladder over all that the test still allows, and shots on the fringe's slope at its longest delay."""
    top = min(plan.best_delay(test.contrasts), 0.1 / plan.precision)
    widest = max(abs(end - test.centre) for end in test.fresh.span)
    ladder = Ladder.of(plan, test.contrasts, max(widest, 0.1 / top), top, boost=1.5)
    top = float(ladder.delays[-1])
    per_shot = (math.tau * top * float(np.interp(top, plan.delays, test.contrasts))) ** 2
    on_slope = math.ceil(0.15 * plan.information / per_shot)
    return [*ladder.requests(rng), Request(top, math.tau * (test.centre * top % 1 + 0.25), on_slope)]
