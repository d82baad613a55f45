"""Fresh shots that test a finished estimate for a jump, and its fringe for a beat."""

import math
from collections.abc import Sequence

import numpy as np

from sehlab.core import Request
from sehlab.model.noise import Noise
from sehlab.protocols.adaptive.batch import Batch
from sehlab.protocols.adaptive.envelopes import Envelopes, Unknowns
from sehlab.protocols.adaptive.ladder import Ladder
from sehlab.protocols.adaptive.policy import Situation
from sehlab.protocols.adaptive.posterior import Posterior
from sehlab.protocols.adaptive.task import Task

SURE_OF_A_BEAT = 0.999
_SMALLEST_JUMP = 2.0  # in precisions
_CLEARED, _CONVICTED = 0.005, 300.0  # odds of a jump, from even ones
_MOST_ROUNDS = 8
BEYOND_BEST = np.array(
    [1.6, 2.4, 3.3, 4.4, 5.7]
)  # a beat has its node at 2.4 best delays, and revives at 4.8
_SHOTS_BEYOND = (12, 100)  # least and most, for each quadrature at full contrast


def beat_of(posterior: Posterior) -> tuple[float, float]:
    """The probability of two tones, and how far each then lies from their centre."""
    beats = posterior.envelopes.beat[posterior.entry]
    chance = float(posterior.belief[beats > 0].sum())
    return chance, float(posterior.belief @ beats / chance) if chance else 0.0


def beat_is_open(posterior: Posterior) -> bool:
    return 1 - SURE_OF_A_BEAT < beat_of(posterior)[0] < SURE_OF_A_BEAT


def can_predict(posterior: Posterior, batch: Batch) -> bool:
    """Not beyond the first revival of a likely beat, which the table of envelopes is too coarse to follow."""
    return bool(posterior.belief[posterior.envelopes.beat[posterior.entry] * batch.delay > 0.65].sum() < 0.05)


def beyond_the_best_delay(now: Situation) -> list[Request]:
    """Where a fringe that fades by beating comes back. Nothing, if the run never saw it fade."""
    task, best = now.task, now.best_delay
    if best > now.posterior.longest or best == task.delays[-1]:
        return []
    whole = task.forecast(now.contrasts).cost
    delays = task.limits.nearest_delays(best * BEYOND_BEST)
    affordable = 0.15 * whole / task.shot_cost(delays).sum() / 2
    shots = math.ceil(np.clip(affordable, *_SHOTS_BEYOND) / now.contrasts[0] ** 2)
    return [
        Request(float(delay), now.phase_at(delay) + turn, shots)
        for delay in delays
        for turn in (0, math.pi / 2)
    ]


class JumpTest:
    """Wald's test of "still in the interval" against a jump, whose size is even in its logarithm."""

    def __init__(self, task: Task, posterior: Posterior, centre: float) -> None:
        self._task, self._centre = task, centre
        self._contrasts = posterior.expected_contrasts
        self._fresh = Posterior(
            task.reach,
            [1.0],
            Envelopes(Unknowns(stated=Noise()), 0.0, task.max_detuning, task.precision, task.delays),
            1e-4,
        )
        self.rounds = 0
        self.jumped: bool | None = None
        """None while the shots leave it open."""

    def wishes(self, rng: np.random.Generator) -> list[Request]:
        task = self._task
        top = min(float(task.delays[task.best_delay(self._contrasts)]), 0.1 / task.precision)
        widest = max(abs(end - self._centre) for end in self._fresh.span)
        ladder = Ladder.of(task, self._contrasts, max(widest, 0.1 / top), top, boost=1.5)
        top = float(ladder.delays[-1])
        per_shot = (math.tau * top * float(np.interp(top, task.delays, self._contrasts))) ** 2
        on_slope = math.ceil(0.15 * task.information / per_shot)
        return [*ladder.wishes(rng), Request(top, math.tau * (self._centre * top % 1 + 0.25), on_slope)]

    def take(self, batches: Sequence[Batch], wandered: float) -> None:
        task, fresh = self._task, self._fresh
        for batch in batches:
            fresh.contrast[:] = np.interp(batch.delay, task.delays, self._contrasts)
            fresh.update(batch)
            fresh.prune()
        if wandered:
            fresh.wander(wandered)
        self.rounds += 1
        smallest = _SMALLEST_JUMP * task.precision
        sizes = np.abs(fresh.grid.frequencies - self._centre)
        beyond = 1 - fresh.grid.share_within(self._centre, smallest)
        octaves = math.log(max(task.reach / smallest, 2))
        moved = fresh.marginal @ (beyond / np.maximum(sizes, smallest)) / octaves
        stayed = fresh.marginal @ fresh.grid.share_within(self._centre, task.precision) / task.precision
        last = self.rounds == _MOST_ROUNDS
        if moved >= (1 if last else _CONVICTED) * stayed:
            self.jumped = True
        elif last or moved < _CLEARED * stayed:
            self.jumped = False
