"""The adaptive protocol on a finite record, where a round can only take shots that are left."""

import math

import numpy as np

from sehlab.core import Request, Round
from sehlab.inference.bayesian.contrast import no_contrast
from sehlab.inference.bayesian.verification import beat_is_open
from sehlab.protocols.adaptive.plan import RunPlan
from sehlab.protocols.adaptive.policy import Policy
from sehlab.protocols.adaptive.run import AdaptiveRun
from sehlab.protocols.adaptive.single_shot import predicted_signal
from sehlab.protocols.adaptive.verify import beat_test_requests
from sehlab.protocols.limits import RemainingShots
from sehlab.protocols.stops import record_exhausted

_CONTRAST_SHOTS = 400  # in the first round
_PHASES = np.linspace(0, math.pi, 4, endpoint=False)  # a delay's worth is averaged over these
_FAINTEST = 0.1  # delays with less than this share of the first contrast are not used
_LEAST_INFORMATION = 0.01  # a delay is not used if all its remaining shots together would tell less


class RecordRun(AdaptiveRun):
    """One adaptive run on a record. All phases of a delay are drawn together, as they check each other."""

    def __init__(self, plan: RunPlan, seed: int, remaining: RemainingShots, readout_offset: float) -> None:
        super().__init__(plan, seed)
        self._remaining, self._readout_offset = remaining, readout_offset

    def infer(self, played: Round) -> None:
        self._remaining.spend(played.requests)
        super().infer(played)

    def _requests(self, rng: np.random.Generator) -> list[Request]:
        estimator = self.estimator
        if (policy := self._policy(rng)) is None:
            return self._draw(self.plan.shortest, 3 * estimator.contrast_shots or _CONTRAST_SHOTS)
        if not estimator.verifying and (requests := self._most_informative(policy)):
            return requests
        # A record that runs out should still say whether it beats.
        if not estimator.verifying and not (self.plan.verify and beat_is_open(policy.posterior)):
            return []
        shots = {request.delay: 2 * request.shots for request in beat_test_requests(policy)}
        return [each for delay in shots for each in self._draw(delay, shots[delay])]

    def _require_useful_shots(self) -> None:
        estimator = self.estimator
        if estimator.verifying and not self.pending():
            estimator.take([])
        if estimator.converged or self.pending():
            return
        if estimator.posterior is None:
            raise no_contrast("The record's shortest delay lacks contrast, shots or a second quadrature.")
        estimator.require_varying_counts()
        raise record_exhausted()

    def _draw(self, delay: float, shots: int) -> list[Request]:
        """About this many shots, or what is left."""
        left = self._remaining.at(delay)
        each = math.ceil(shots / max(len(left), 1))
        return [Request(delay, phase, min(each, left[phase])) for phase in left]

    def _most_informative(self, policy: Policy) -> list[Request]:
        """Shots at the best delay that has any left, or none if they would tell nothing."""
        plan = policy.plan
        visible = plan.delays[policy.contrasts > _FAINTEST * policy.contrasts[0]]
        delays = np.array([delay for delay in visible if self._remaining.at(delay)])
        # Beyond this the grid cannot resolve the fringe, nor would the posterior tell its aliases apart.
        delays = delays[delays <= max(0.25 / policy.posterior.grid.step, min(delays, default=0))]
        if not len(delays):
            return []
        costs = plan.shot_cost(delays)
        predicted = predicted_signal(policy.posterior, policy.window, delays, _PHASES, policy.rng)
        information = predicted.variance.mean(axis=1)
        useful = information * [self._remaining.at(delay).total() for delay in delays] > _LEAST_INFORMATION
        if not useful.any():
            return []
        best = int(np.argmax(useful * information / costs))
        shots = policy.batch_size(information[best], costs[best], most=4 / information[best])
        return self._draw(float(delays[best]), max(shots, policy.shots // 8))
