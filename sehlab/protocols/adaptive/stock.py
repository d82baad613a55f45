"""Rounds on a device that serves a finite record."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from sehlab.core import Request
from sehlab.protocols.adaptive.greedy import prospects
from sehlab.protocols.adaptive.policy import Situation

_PHASES = np.linspace(0, math.pi, 4, endpoint=False)
_FAINTEST = 0.1
_LEAST_INFORMATION = 0.01  # in what is left at a delay


class Stock:
    """The shots that a record has left. All phases of a delay are drawn together: they check each other."""

    def __init__(self, record: Iterable[Request]) -> None:
        self._left: dict[float, Counter[float]] = {}
        for entry in record:
            self._left.setdefault(entry.delay, Counter())[entry.phase] += entry.shots

    def left(self, delay: float) -> int:
        return self._left[delay].total()

    def requests(self, delay: float, shots: int) -> list[Request]:
        """About this many shots, or what is left."""
        stocked = +self._left[delay]
        each = math.ceil(shots / max(len(stocked), 1))
        return [Request(delay, phase, min(each, left)) for phase, left in stocked.items()]

    def spend(self, requests: Sequence[Request]) -> None:
        for request in requests:
            self._left[request.delay][request.phase] -= request.shots

    def next_round(self, now: Situation) -> list[Request]:
        """Shots at the best delay that has any left; none if they would tell nothing."""
        task = now.task
        delays = np.array(
            [delay for delay in task.delays[now.contrasts > _FAINTEST * now.contrasts[0]] if self.left(delay)]
        )
        # Beyond this the grid cannot resolve the fringe, nor would the posterior tell its aliases apart.
        delays = delays[delays <= max(0.25 / now.posterior.grid.step, min(delays, default=0))]
        if not len(delays):
            return []
        costs = task.shot_cost(delays)
        outlook = prospects(now.posterior, now.window, delays, _PHASES, now.rng)
        information = outlook.variance.mean(axis=1)
        useful = information * [self.left(delay) for delay in delays] > _LEAST_INFORMATION
        if not useful.any():
            return []
        best = int(np.argmax(useful * information / costs))
        shots = now.batch_size(information[best], costs[best], most=4 / information[best])
        return self.requests(float(delays[best]), max(shots, now.shots // 8))
