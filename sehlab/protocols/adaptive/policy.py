"""Chooses each round of an adaptive run: a ladder of delays, the best single step, or averaging at one delay.

The constants here and in the modules that it draws on were tuned by simulation. They change what a run costs,
and never whether its interval holds.

The fringe is P(1) against the phase. Shots on its *slope* measure the detuning, and shots on its *crest*
measure the contrast. Information is Fisher information, and a cost is a time in s.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sehlab.base.arrays import Floats
from sehlab.core import Request, half_width_of
from sehlab.inference.bayesian.posterior import Posterior, Window
from sehlab.inference.confidence import z_score
from sehlab.protocols.adaptive.ladder import ladder_for
from sehlab.protocols.adaptive.plan import RunPlan
from sehlab.protocols.adaptive.single_shot import expected_progress, predicted_signal

# The phases to choose from, counted from the fringe's crest.
_PHASES = np.linspace(0, math.pi, 16, endpoint=False)
_SIZES = np.unique(np.round(1.2 ** np.arange(230)))  # the numbers of shots to choose from
_LEAST_LATENCY = 0.0025  # as a part of the run's cost: each round is logged, and takes the computer's time
_KNOWN_PHASE = 1.4  # rad; the phase counts as known if the interval's ends move it by less than this
# Below this `Window.excess` the run is nearly over, and single shots look one step ahead.
_CLOSING_EXCESS = 13
_MANY_ROUNDS = 150  # after these, rounds grow with the shots so far
_MOST_CONTRAST_SHOTS = 2000  # in the first round, unless it takes more to see a fringe
_MOST_CREST_SHOTS = 1000  # at unit noise; more would tell apart envelopes that the table does not


def contrast_requests(plan: RunPlan, shots_so_far: int, rng: np.random.Generator) -> list[Request]:
    """Shots at the shortest delay. At zero delay the phase is known; otherwise it takes two quadratures."""
    cost = plan.shortest + plan.device.shot_overhead
    whole = plan.forecast(plan.expected_contrasts).cost
    if shots_so_far:
        shots = shots_so_far * (1 if cost * shots_so_far > plan.device.round_latency + whole / 10 else 3)
    else:
        # The contrast's error, 1/√n, makes the whole run dearer, and each of these shots has its price.
        worth = ((whole + plan.device.round_latency) / cost / plan.contrast) ** (2 / 3) if cost else math.inf
        # Beyond this many, the pulses' error of the phase would pass for a detuning.
        unbiased = (plan.contrast * plan.problem.phase_error + 1e-9) ** -2
        visible = plan.shots_to_see_a_fringe
        shots = math.ceil(max(min(worth, unbiased, _MOST_CONTRAST_SHOTS, plan.max_shots / 10), visible))
    phases = math.tau * rng.random() + np.array([0, math.pi / 2]) if plan.shortest else np.zeros(1)
    return [Request(plan.shortest, float(phase), 2 * math.ceil(shots / len(phases) / 2)) for phase in phases]


def opening_ladder(plan: RunPlan, rng: np.random.Generator) -> list[Request]:
    """The ladder that is worth playing beside the first measurement of the contrast."""
    latency = max(plan.device.round_latency, _LEAST_LATENCY * plan.forecast(plan.expected_contrasts).cost)
    ladder = ladder_for(plan, plan.expected_contrasts, plan.search_range, latency, missing=1.0)
    return ladder.requests(rng) if ladder else []


@dataclass(kw_only=True)
class Policy:
    """Chooses the next round from the posterior, once a fringe has been seen."""

    plan: RunPlan
    posterior: Posterior
    window: Window
    rng: np.random.Generator
    seconds: float
    """The time of the shots so far."""
    shots: int
    """The shots so far, without those that measured the contrast."""
    rounds: int
    latency: float

    def next_round(self) -> list[Request]:
        """Average once the phase at the best delay is known. Until then, climb to that delay."""
        if math.tau * self.best_delay * self._half_width < _KNOWN_PHASE:
            return self._average()
        step = self._step()
        if self._latency > 2 * (step.delay + self.plan.device.shot_overhead):
            missing = max(self._goal - self._information, self._goal / 2) / self.plan.information
            if ladder := ladder_for(self.plan, self.contrasts, self._half_width, self._latency, missing):
                return ladder.requests(self.rng)
        return [step]

    @property
    def contrasts(self) -> Floats:
        """The contrast to expect at each of the plan's delays."""
        return self.posterior.expected_contrasts

    @cached_property
    def best_delay(self) -> float:
        return self.plan.best_delay(self.contrasts)

    def phase_at(self, delay: float) -> float:
        """The phase of the fringe's crest, if the detuning is at the window's centre."""
        return math.tau * (self.window.centre * delay % 1)

    def batch_size(self, information: float, cost: float, most: float = math.inf) -> int:
        """How many shots, each this informative and this costly, gain most for their round's cost."""
        plan = self.plan
        sizes = _SIZES[: max(np.searchsorted(_SIZES, min(most, plan.max_shots), side="right"), 1)]
        return int(sizes[np.argmax(np.log1p(sizes * information) / (self._latency + sizes * cost))])

    def _step(self) -> Request:
        """The one delay and phase that tell most for their cost."""
        plan, delays = self.plan, self._candidates()
        costs = plan.shot_cost(delays)
        predicted = predicted_signal(self.posterior, self.window, delays, _PHASES, self.rng)
        row, column = np.unravel_index(np.argmax(predicted.worth(costs)), predicted.mean.shape)
        information = float(predicted.information[row, column]) + 1e-300
        # Many shots at one phase cannot tell its two sides apart.
        shots = self.batch_size(information, costs[row], most=4 / information)
        if self.rounds > _MANY_ROUNDS:
            shots = max(shots, self.shots // 30)  # so that even a run that gets nowhere soon ends
        if shots == 1 and self.window.excess.max() < _CLOSING_EXCESS:
            worth = expected_progress(self.posterior, self.window, delays, _PHASES) / (
                costs[:, None] + self._latency
            )
            row, column = np.unravel_index(np.argmax(worth), worth.shape)
        delay = float(delays[row])
        return Request(delay, self.phase_at(delay) + float(_PHASES[column]), shots)

    def _candidates(self) -> Floats:
        """Delays from one that spans what is still possible to one that resolves the narrowest peak."""
        frequencies = self.posterior.grid.frequencies
        # A longer delay may tell as much, but leaves a comb of aliases that is slow to compute with.
        overhead_dominates = self.plan.device.shot_overhead * self._half_width > 1
        comb = (0.7 if self._decay_is_unknown else 1.5 if overhead_dominates else 3.0) / self._half_width
        longest = min(0.3 * math.sqrt(self.posterior.information), 3 * self.best_delay, comb)
        least = min(0.3 / (frequencies[-1] - frequencies[0] + self.posterior.grid.step), longest / 16)
        jitter = self.rng.random(2)
        near = longest * 2 ** (-(np.arange(24) + jitter[0]) / 7)
        far = near[-1] * (least / near[-1]) ** ((np.arange(8) + jitter[1]) / 8)
        return self.plan.limits.nearest_delays(self.plan.shortest + np.concatenate((near, far)))

    def _average(self) -> list[Request]:
        """Shots on the slope of the fringe for the detuning, and on its crest for its decay."""
        plan = self.plan
        ideal = self.best_delay * (2 ** self.rng.uniform(-0.15, 0.15) if self._decay_is_unknown else 1)
        delay = float(plan.limits.nearest_delays(np.array([ideal]))[0])
        contrast = max(float(np.interp(delay, plan.delays, self.contrasts)), 1e-9)
        cost, per_shot = delay + plan.device.shot_overhead, (math.tau * delay * contrast) ** 2
        whole = self._goal / per_shot
        needed = whole * max(1 - self._information / self._goal, 0.01)
        on_slope = self.batch_size(per_shot / self._information, cost)
        if needed * cost < 3 * self._latency:
            on_slope = math.ceil(needed + min(whole, 0.6 * self.latency / cost))  # spare another round
        else:
            on_slope = min(on_slope, math.ceil(needed))
        noise = math.sqrt(1.02 - contrast**2) / contrast  # of the relative contrast, in one shot on the crest
        on_crest = min((3.2 * noise * whole) ** (2 / 3), _MOST_CREST_SHOTS * noise**2, whole / 2)
        on_crest = int((on_crest * on_slope / whole if self._decay_is_unknown else 0) + self.rng.random())
        crest = self.phase_at(delay)
        return [Request(delay, crest + math.pi / 2, on_slope), Request(delay, crest, on_crest)]

    @property
    def _decay_is_unknown(self) -> bool:
        return len(self.posterior.envelopes) > 1

    @property
    def _goal(self) -> float:
        """The information wanted."""
        return (self.plan.z / self.window.half_width) ** 2

    @property
    def _half_width(self) -> float:
        return half_width_of(self.posterior.span)

    @cached_property
    def _latency(self) -> float:
        """The cost of a round, which is never taken as zero."""
        whole = max(self.plan.forecast(self.contrasts).cost, self.seconds)
        return max(self.latency, _LEAST_LATENCY * whole)

    @cached_property
    def _information(self) -> float:
        """The information so far: that of a Gaussian posterior which would be as far from the goal."""
        plan, miss = self.plan, self.plan.alpha * float(self.window.excess.max())
        if miss < 0.5:
            return (z_score(max(miss, 1e-15)) / self.window.half_width) ** 2
        return (plan.z / self._half_width) ** 2
