"""The adaptive protocol on a finite record, where a round can only take shots that are left."""

import math

import numpy as np

from sehlab.core import Request, Round
from sehlab.protocols.adaptive.contrast import no_contrast
from sehlab.protocols.adaptive.greedy import prospects
from sehlab.protocols.adaptive.policy import Situation
from sehlab.protocols.adaptive.search import Search
from sehlab.protocols.adaptive.task import Task
from sehlab.protocols.adaptive.verify import beat_is_open, beyond_the_best_delay
from sehlab.protocols.limits import RemainingShots
from sehlab.protocols.stops import record_exhausted

_CONTRAST_SHOTS = 400
_PHASES = np.linspace(0, math.pi, 4, endpoint=False)
_FAINTEST = 0.1
_LEAST_INFORMATION = 0.01  # in what is left at a delay


class RecordSearch(Search):
    """One adaptive run on a record. All phases of a delay are drawn together, as they check each other."""

    def __init__(self, task: Task, seed: int, remaining: RemainingShots, readout_offset: float) -> None:
        super().__init__(task, seed)
        self._remaining, self._readout_offset = remaining, readout_offset

    def infer(self, played: Round) -> None:
        self._remaining.spend(played.requests)
        super().infer(played)

    def _requests(self, rng: np.random.Generator) -> list[Request]:
        estimator = self.estimator
        if (now := self._situation(rng)) is None:
            return self._draw(self.task.shortest, 3 * estimator.contrast_shots or _CONTRAST_SHOTS)
        if not estimator.verifying and (requests := self._most_informative(now)):
            return requests
        # A record that runs out should still say whether it beats.
        if not estimator.verifying and not (self.task.verify and beat_is_open(now.posterior)):
            return []
        shots = {request.delay: 2 * request.shots for request in beyond_the_best_delay(now)}
        return [each for delay in shots for each in self._draw(delay, shots[delay])]

    def _require_useful_shots(self) -> None:
        estimator = self.estimator
        if estimator.verifying and not self.pending():
            estimator.take([], 0.0)
        if estimator.converged or self.pending():
            return
        if estimator.posterior is None:
            raise no_contrast("The record's shortest delay lacks contrast, shots or a second quadrature.")
        estimator.require_live_record()
        raise record_exhausted()

    def _draw(self, delay: float, shots: int) -> list[Request]:
        """About this many shots, or what is left."""
        left = self._remaining.at(delay)
        each = math.ceil(shots / max(len(left), 1))
        return [Request(delay, phase, min(each, left[phase])) for phase in left]

    def _most_informative(self, now: Situation) -> list[Request]:
        """Shots at the best delay that has any left, or none if they would tell nothing."""
        task = now.task
        visible = task.delays[now.contrasts > _FAINTEST * now.contrasts[0]]
        delays = np.array([delay for delay in visible if self._remaining.at(delay)])
        # Beyond this the grid cannot resolve the fringe, nor would the posterior tell its aliases apart.
        delays = delays[delays <= max(0.25 / now.posterior.grid.step, min(delays, default=0))]
        if not len(delays):
            return []
        costs = task.shot_cost(delays)
        outlook = prospects(now.posterior, now.window, delays, _PHASES, now.rng)
        information = outlook.variance.mean(axis=1)
        useful = information * [self._remaining.at(delay).total() for delay in delays] > _LEAST_INFORMATION
        if not useful.any():
            return []
        best = int(np.argmax(useful * information / costs))
        shots = now.batch_size(information[best], costs[best], most=4 / information[best])
        return self._draw(float(delays[best]), max(shots, now.shots // 8))
