"""Estimates gaps adaptively: each has its own posterior, and the least known one chooses the delays."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from sehlab.base.arrays import Floats, Integers
from sehlab.core import Interval, Status, StopShort, half_width_of
from sehlab.inference.batch import Batch, merge_opposite_phases
from sehlab.inference.bayesian.envelopes import Envelopes, UnknownDecay
from sehlab.inference.bayesian.estimator import BayesianEstimator
from sehlab.model.noise import Noise
from sehlab.protocols.adaptive.ladder import Ladder
from sehlab.protocols.adaptive.plan import RunPlan
from sehlab.protocols.adaptive.verify import BEYOND_BEST
from sehlab.protocols.learning.gaps import TURN, DelayStep, GapGoal, Gaps, Shots, radians, stops_of_gap
from sehlab.protocols.limits import RequestLimits

_CONTRAST_SHOTS = 128  # at each of four phases
_UNAMBIGUOUS = 0.33  # the delay at which an interval cannot alias, in 1/half-width
_LAST_DELAY, _CHEAP_DELAY = 0.25, 0.03  # in 1/precision
_LEAP, _STEP = 8.0, 2.0  # how far beyond that delay a round goes, among cheap delays and among costly ones
# Factors on a ladder's shots: usual, at cheap delays, and at most.
_BOOST, _CHEAP_BOOST, _MOST_BOOST = 1.5, 4.0, 40.0
_LEAST_GROWTH = 0.2  # of the cost so far, in each round
_SHARP = 0.7  # rad; a phase known this well is measured near the fringe's steepest point
_BESIDE_STEEPEST = TURN // 16  # the two phases lie this far to either side of the steepest point
# A fringe that fades by this share more than is allowed for is tested for a beat, with this many shots.
_UNEXPLAINED, _BEAT_SHOTS = 0.2, 12
_LADDER_COST, _AVERAGING_COST = 1.5, 2.5  # measured, over the ideal


@lru_cache(maxsize=64)
def _plan_of(goal: GapGoal) -> RunPlan:
    false_one, false_zero = goal.device.readout_error or (0.0, 0.0)
    return RunPlan(
        max_detuning=goal.largest,
        precision=goal.precision,
        alpha=goal.alpha,
        max_shots=10**18,  # the budget is the whole run's
        limits=RequestLimits(goal.device),
        contrast=1 - false_one - false_zero,
        expected=Noise(t2=goal.t2 or math.inf),
        # An unlisted term that survives makes a beat. Pulses and neighbours add to any stated decay.
        unknowns=UnknownDecay.all()
        if goal.verify
        else UnknownDecay.given(None, None, goal.diffusion or None),
    )


class AdaptiveGaps(Gaps):
    """The gaps of one colour, each with the Bayesian estimator of a single qubit's detuning."""

    def __init__(self, goal: GapGoal, count: int) -> None:
        super().__init__(goal, count)
        self._plan = _plan_of(goal)
        self._estimators = [BayesianEstimator(self._plan.problem) for _ in range(count)]
        self._envelopes: Envelopes | None = None
        self._spent, self._shots, self._looked_for_a_beat = 0.0, 0, False

    @classmethod
    def forecast(cls, goal: GapGoal, diffusion: float) -> list[list[tuple[float, float]]]:
        plan, drift = _plan_of(goal), Noise(diffusion=diffusion)
        if stop := plan.obstacle():
            raise stop
        contrasts = plan.expected_contrasts * [drift.contrast(delay) for delay in plan.delays]
        top = min(plan.best_delay(contrasts), _LAST_DELAY / goal.precision)
        ladder = Ladder.of(plan, contrasts, plan.search_range, top, _BOOST)
        boosts = np.where(ladder.delays < _CHEAP_DELAY / goal.precision, _CHEAP_BOOST / _BOOST, _LADDER_COST)
        steps = list(zip(ladder.delays.tolist(), (ladder.shots * boosts).tolist(), strict=True))
        slope = math.tau * top * max(float(np.interp(top, plan.delays, contrasts)), 1e-50)
        averaging = [(top, _AVERAGING_COST * plan.information / slope**2 / 3)]
        climb = [steps[first : first + 2] for first in range(0, len(steps), 2)]
        return [[(plan.shortest, 4.0 * _CONTRAST_SHOTS)], *climb, *[averaging] * 3]

    @property
    def finished(self) -> bool:
        return self._converged and not self._delays_for_a_beat()

    @property
    def _converged(self) -> bool:
        return all(estimator.converged for estimator in self._estimators)

    def _delays_for_a_beat(self) -> list[float]:
        """Before its first node a beat passes for decay. Where that exceeds what was stated, look beyond."""
        plan, drift = self._plan, Noise(t2=self.goal.t2 or math.inf, diffusion=self.goal.diffusion)
        if self._looked_for_a_beat or not self.goal.verify:
            return []
        allowed, fading = np.array([drift.contrast(delay) for delay in plan.delays]), []
        for posterior in (each.posterior for each in self._estimators if each.posterior):
            highest = posterior.optimistic_contrasts()
            if (highest < highest[0] * (allowed - _UNEXPLAINED)).any():
                fading.append(plan.best_delay(posterior.expected_contrasts))
        return plan.limits.nearest_delays(min(fading) * BEYOND_BEST).tolist() if fading else []

    def next_steps(self, rng: np.random.Generator) -> list[DelayStep]:
        if self._converged:
            phases = np.tile([0, TURN // 4], (self.count, 1))
            return [DelayStep(delay, _BEAT_SHOTS, phases) for delay in self._delays_for_a_beat()]
        plan, unfinished = self._plan, [each for each in self._estimators if not each.converged]
        posteriors = [each.posterior for each in unfinished if each.posterior]
        if len(posteriors) < len(unfinished):
            shots = max(
                _CONTRAST_SHOTS, *(each.contrast_shots // 4 for each in unfinished if not each.posterior)
            )
            pair = [0, TURN // 4 if plan.shortest else 0]
            return [DelayStep(plan.shortest, shots, np.tile(pair, (self.count, 1)))]
        worst = max(posteriors, key=lambda posterior: half_width_of(posterior.span))
        ladder = self._ladder(half_width_of(worst.span), worst.expected_contrasts, rng)
        return [
            DelayStep(delay, math.ceil(shots / 4), self._phases(delay, rng))
            for delay, shots in zip(ladder.delays.tolist(), ladder.shots.tolist(), strict=True)
        ]

    def _ladder(self, half_width: float, contrasts: Floats, rng: np.random.Generator) -> Ladder:
        """The delays of a round, for the least known gap, whose interval has this half-width."""
        plan, safe = self._plan, _UNAMBIGUOUS / half_width
        cheap = _CHEAP_DELAY / plan.precision
        best = plan.best_delay(contrasts)
        top = min(max(_STEP * safe, min(_LEAP * safe, cheap)), _LAST_DELAY / plan.precision, best)
        # Delays that vary at random leave no alias that they all share.
        top, boost = top * rng.uniform(0.8, 1), _CHEAP_BOOST if top <= cheap else _BOOST
        ladder = Ladder.of(plan, contrasts, half_width, top, boost)
        if ladder.cost < plan.device.round_latency:
            boost = min(boost * plan.device.round_latency / ladder.cost, _MOST_BOOST)
            ladder = Ladder.of(plan, contrasts, half_width, top, boost)
        missing = _LEAST_GROWTH * self._spent - float(ladder.shots @ ladder.delays)
        return ladder.topped_up(
            min(max(missing, 0) / ladder.delays[-1], 10 * ladder.shots[-1] + self._shots / 4)
        )

    def _phases(self, delay: float, rng: np.random.Generator) -> Integers:
        """Two phases for each gap: random quadratures, or beside the steepest point if that is known."""
        phases = rng.integers(TURN, size=(self.count, 1)) + np.array([0, TURN // 4])
        for gap, estimator in enumerate(self._estimators):
            span = estimator.posterior.span if estimator.posterior else (-math.inf, math.inf)
            if math.tau * delay * half_width_of(span) < _SHARP:
                steepest = round(TURN * (estimator.estimate * delay + 0.25))
                phases[gap] = steepest - _BESIDE_STEEPEST, steepest + _BESIDE_STEEPEST
        return np.asarray(phases % TURN, dtype=np.int64)

    def take(self, shots: Sequence[Shots]) -> None:
        self._spent += sum(delay * len(bits) for (delay, _), bits in shots[0].items())
        self._shots += sum(len(bits) for (delay, _), bits in shots[0].items() if delay > self._plan.shortest)
        self._looked_for_a_beat = self._converged
        for gap, estimator in enumerate(self._estimators):
            if estimator.converged and not self._looked_for_a_beat:
                continue
            with stops_of_gap(gap):
                if estimator.converged and estimator.posterior:  # its interval stays as it is
                    for batch in _batches(shots[gap]):
                        if estimator.posterior.has_room_for(batch):
                            estimator.posterior.update(batch)
                else:
                    estimator.take(_batches(shots[gap]))
                if estimator.two_tones:
                    raise StopShort(Status.TWO_TONES, "The fringe beats between two tones.")
            if estimator.posterior:  # the tables are all alike, and large
                self._envelopes = self._envelopes or estimator.posterior.envelopes
                estimator.posterior.envelopes = self._envelopes

    def estimate(self, gap: int) -> tuple[float, Interval]:
        return self._estimators[gap].estimate, self._estimators[gap].interval


def _batches(shots: Shots) -> list[Batch]:
    """Opposite phases are merged, which cancels the offset of unequal readout errors."""
    counts = (
        Batch(delay, radians(phase), len(bits), bits.count(1)) for (delay, phase), bits in shots.items()
    )
    return sorted(merge_opposite_phases(counts))
