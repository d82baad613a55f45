"""The adaptive estimator: a posterior for each gap, and delays chosen for the least known one."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from sehlab.base.arrays import Floats, Integers
from sehlab.core import Interval, Status, StopShort, half_width_of
from sehlab.model.noise import Noise
from sehlab.protocols.adaptive.batch import Batch
from sehlab.protocols.adaptive.envelopes import Envelopes, Unknowns
from sehlab.protocols.adaptive.inference import Inference
from sehlab.protocols.adaptive.ladder import Ladder
from sehlab.protocols.adaptive.task import Task
from sehlab.protocols.adaptive.verify import BEYOND_BEST
from sehlab.protocols.learning.gaps import TURN, GapGoal, Gaps, Rung, Shots, blamed_on, radians
from sehlab.protocols.limits import RequestLimits

_CONTRAST_SHOTS = 128  # at each of four phases
_UNAMBIGUOUS = 0.33  # the delay at which an interval cannot alias, in 1/half-width
_LAST_DELAY, _CHEAP_DELAY = 0.25, 0.03  # in 1/precision
_LEAP, _STEP = 8.0, 2.0  # how far beyond that delay a round goes, among cheap delays and among dear ones
_BOOST, _CHEAP_BOOST, _MOST_BOOST = 1.5, 4.0, 40.0
_LEAST_GROWTH = 0.2  # of the cost so far, in each round
_SHARP = 0.7  # rad; a phase known this well is measured near the fringe's steepest point
_BESIDE_STEEPEST = TURN // 16
_UNEXPLAINED, _BEAT_SHOTS = 0.2, 12
_LADDER_COST, _AVERAGING_COST = 1.5, 2.5  # measured, over the ideal


@lru_cache(maxsize=64)
def _task_of(goal: GapGoal) -> Task:
    false_one, false_zero = goal.device.readout_error or (0.0, 0.0)
    return Task(
        max_detuning=goal.largest,
        precision=goal.precision,
        risk=goal.risk,
        max_shots=10**18,  # the budget is the whole run's
        limits=RequestLimits(goal.device),
        contrast=1 - false_one - false_zero,
        expected=Noise(t2=goal.t2 or math.inf),
        # An unlisted term that survives makes a beat. Pulses and neighbours add to any stated decay.
        unknowns=Unknowns.all() if goal.verify else Unknowns.given(None, None, goal.diffusion or None),
        wander=0.0,
    )


class AdaptiveGaps(Gaps):
    def __init__(self, goal: GapGoal, count: int) -> None:
        super().__init__(goal, count)
        self._task = _task_of(goal)
        self._inferences = [Inference(self._task) for _ in range(count)]
        self._envelopes: Envelopes | None = None
        self._spent, self._shots, self._looked_for_a_beat = 0.0, 0, False

    @classmethod
    def forecast(cls, goal: GapGoal, diffusion: float) -> list[list[tuple[float, float]]]:
        task, drift = _task_of(goal), Noise(diffusion=diffusion)
        if stop := task.obstacle():
            raise stop
        contrasts = task.expected_contrasts * [drift.contrast(delay) for delay in task.delays]
        top = min(float(task.delays[task.best_delay(contrasts)]), _LAST_DELAY / goal.precision)
        ladder = Ladder.of(task, contrasts, task.reach, top, _BOOST)
        boosts = np.where(ladder.delays < _CHEAP_DELAY / goal.precision, _CHEAP_BOOST / _BOOST, _LADDER_COST)
        rungs = list(zip(ladder.delays.tolist(), (ladder.shots * boosts).tolist(), strict=True))
        slope = math.tau * top * max(float(np.interp(top, task.delays, contrasts)), 1e-50)
        averaging = [(top, _AVERAGING_COST * task.information / slope**2 / 3)]
        climb = [rungs[first : first + 2] for first in range(0, len(rungs), 2)]
        return [[(task.shortest, 4.0 * _CONTRAST_SHOTS)], *climb, *[averaging] * 3]

    @property
    def finished(self) -> bool:
        return self._converged and not self._delays_for_a_beat()

    @property
    def _converged(self) -> bool:
        return all(inference.converged for inference in self._inferences)

    def _delays_for_a_beat(self) -> list[float]:
        """Before its first node a beat passes for decay. Where that exceeds what was stated, look beyond."""
        task, drift = self._task, Noise(t2=self.goal.t2 or math.inf, diffusion=self.goal.diffusion)
        if self._looked_for_a_beat or not self.goal.verify:
            return []
        allowed, fading = np.array([drift.contrast(delay) for delay in task.delays]), []
        for posterior in (each.posterior for each in self._inferences if each.posterior):
            hoped = posterior.hoped_contrasts()
            if (hoped < hoped[0] * (allowed - _UNEXPLAINED)).any():
                fading.append(float(task.delays[task.best_delay(posterior.expected_contrasts)]))
        return task.limits.nearest_delays(min(fading) * BEYOND_BEST).tolist() if fading else []

    def wish(self, rng: np.random.Generator) -> list[Rung]:
        if self._converged:
            phases = np.tile([0, TURN // 4], (self.count, 1))
            return [Rung(delay, _BEAT_SHOTS, phases) for delay in self._delays_for_a_beat()]
        task, going = self._task, [each for each in self._inferences if not each.converged]
        posteriors = [each.posterior for each in going if each.posterior]
        if len(posteriors) < len(going):
            shots = max(_CONTRAST_SHOTS, *(each.contrast_shots // 4 for each in going if not each.posterior))
            pair = [0, TURN // 4 if task.shortest else 0]
            return [Rung(task.shortest, shots, np.tile(pair, (self.count, 1)))]
        worst = max(posteriors, key=lambda posterior: half_width_of(posterior.span))
        ladder = self._ladder(half_width_of(worst.span), worst.expected_contrasts, rng)
        return [
            Rung(delay, math.ceil(shots / 4), self._phases(delay, rng))
            for delay, shots in zip(ladder.delays.tolist(), ladder.shots.tolist(), strict=True)
        ]

    def _ladder(self, half_width: float, contrasts: Floats, rng: np.random.Generator) -> Ladder:
        task, safe = self._task, _UNAMBIGUOUS / half_width
        cheap = _CHEAP_DELAY / task.precision
        best = float(task.delays[task.best_delay(contrasts)])
        top = min(max(_STEP * safe, min(_LEAP * safe, cheap)), _LAST_DELAY / task.precision, best)
        # Delays that vary by lot leave no alias that they all share.
        top, boost = top * rng.uniform(0.8, 1), _CHEAP_BOOST if top <= cheap else _BOOST
        ladder = Ladder.of(task, contrasts, half_width, top, boost)
        if ladder.cost < task.device.round_latency:
            boost = min(boost * task.device.round_latency / ladder.cost, _MOST_BOOST)
            ladder = Ladder.of(task, contrasts, half_width, top, boost)
        missing = _LEAST_GROWTH * self._spent - float(ladder.shots @ ladder.delays)
        return ladder.topped_up(
            min(max(missing, 0) / ladder.delays[-1], 10 * ladder.shots[-1] + self._shots / 4)
        )

    def _phases(self, delay: float, rng: np.random.Generator) -> Integers:
        phases = rng.integers(TURN, size=(self.count, 1)) + np.array([0, TURN // 4])
        for gap, inference in enumerate(self._inferences):
            span = inference.posterior.span if inference.posterior else (-math.inf, math.inf)
            if math.tau * delay * half_width_of(span) < _SHARP:
                steepest = round(TURN * (inference.estimate * delay + 0.25))
                phases[gap] = steepest - _BESIDE_STEEPEST, steepest + _BESIDE_STEEPEST
        return np.asarray(phases % TURN, dtype=np.int64)

    def take(self, shots: Sequence[Shots]) -> None:
        self._spent += sum(delay * len(bits) for (delay, _), bits in shots[0].items())
        self._shots += sum(len(bits) for (delay, _), bits in shots[0].items() if delay > self._task.shortest)
        self._looked_for_a_beat = self._converged
        for gap, inference in enumerate(self._inferences):
            if inference.converged and not self._looked_for_a_beat:
                continue
            with blamed_on(gap):
                if inference.converged and inference.posterior:  # its interval stays as it is
                    for batch in _batches(shots[gap]):
                        if inference.posterior.has_room_for(batch):
                            inference.posterior.update(batch)
                else:
                    inference.take(_batches(shots[gap]), 0.0)
                if inference.two_tones:
                    raise StopShort(Status.TWO_TONES, "The fringe beats between two tones.")
            if inference.posterior:  # the tables are all alike, and large
                self._envelopes = self._envelopes or inference.posterior.envelopes
                inference.posterior.envelopes = self._envelopes

    def interval(self, gap: int) -> Interval:
        return self._inferences[gap].interval

    def estimate(self, gap: int) -> float:
        return self._inferences[gap].estimate


def _batches(shots: Shots) -> list[Batch]:
    """Opposite phases are merged, which cancels the offset of unequal readout errors."""
    merged: dict[tuple[float, int], list[int]] = {}
    for (delay, phase), bits in shots.items():
        opposite, phase = divmod(phase, TURN // 2)
        total = merged.setdefault((delay, phase), [0, 0])
        total[0] += len(bits)
        total[1] += bits.count(1 - opposite)
    return [Batch(delay, radians(phase), *total) for (delay, phase), total in sorted(merged.items())]
