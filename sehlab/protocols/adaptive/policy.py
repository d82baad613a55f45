"""Chooses each round: a ladder, the best single step, or a stay at the best delay.

The constants here and in the modules that it draws on were tuned by simulation. They change what a run costs,
and never whether its interval holds.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sehlab.core import Request, half_width_of
from sehlab.inference.confidence import z_score
from sehlab.protocols.adaptive.batch import Floats
from sehlab.protocols.adaptive.closing import progress
from sehlab.protocols.adaptive.greedy import prospects
from sehlab.protocols.adaptive.ladder import ladder_for
from sehlab.protocols.adaptive.posterior import Posterior, Window
from sehlab.protocols.adaptive.task import Task, Tracking

_PHASES = np.linspace(0, math.pi, 16, endpoint=False)
_SIZES = np.unique(np.round(1.2 ** np.arange(230)))
_LEAST_LATENCY = 0.0025  # as a part of the run's cost: each round is logged, and takes the computer's time
_KNOWN_PHASE = 1.4  # rad, at the ends of the interval
_CLOSING_EXCESS = 13
_MANY_ROUNDS = 150
_MOST_CONTRAST_SHOTS = 2000
_MOST_CREST_SHOTS = 1000  # at unit noise; more would tell apart envelopes that the table does not


def for_contrast(task: Task, shots_so_far: int, rng: np.random.Generator) -> list[Request]:
    """Shots at the shortest delay. At zero delay the phase is known; otherwise it takes two quadratures."""
    cost = task.shortest + task.device.shot_overhead
    whole = task.forecast(task.expected_contrasts).cost
    if shots_so_far:
        shots = shots_so_far * (1 if cost * shots_so_far > task.device.round_latency + whole / 10 else 3)
    else:
        # The contrast's error, 1/√n, makes the whole run dearer, and each of these shots has its price.
        worth = ((whole + task.device.round_latency) / cost / task.contrast) ** (2 / 3) if cost else math.inf
        # Beyond this many, the pulses' error of the phase would pass for a detuning.
        unbiased = (task.contrast * task.device.phase_error_at(task.max_detuning) + 1e-9) ** -2
        visible = task.shots_to_see_a_fringe
        shots = math.ceil(max(min(worth, unbiased, _MOST_CONTRAST_SHOTS, task.max_shots / 10), visible))
    phases = math.tau * rng.random() + np.array([0, math.pi / 2]) if task.shortest else np.zeros(1)
    return [Request(task.shortest, float(phase), 2 * math.ceil(shots / len(phases) / 2)) for phase in phases]


def opening(task: Task, rng: np.random.Generator) -> list[Request]:
    """What can be played beside the first measurement of the contrast."""
    latency = max(task.device.round_latency, _LEAST_LATENCY * task.forecast(task.expected_contrasts).cost)
    ladder = ladder_for(task, task.expected_contrasts, task.reach, latency, missing=1.0)
    return ladder.wishes(rng) if ladder else []


@dataclass(kw_only=True)
class Situation:
    """What the next round is chosen from."""

    task: Task
    posterior: Posterior
    window: Window
    rng: np.random.Generator
    seconds: float
    shots: int
    """So far, without those that measured the contrast."""
    rounds: int
    latency: float

    def next_round(self) -> list[Request]:
        if math.tau * self.best_delay * self._half_width < _KNOWN_PHASE:
            return self._stay()
        step = self._step()
        if self._latency > 2 * (step.delay + self.task.device.shot_overhead):
            missing = max(self._goal - self._information, self._goal / 2) / self.task.information
            if ladder := ladder_for(self.task, self.contrasts, self._half_width, self._latency, missing):
                return ladder.wishes(self.rng)
        return [step]

    @property
    def contrasts(self) -> Floats:
        """The contrast to expect at each of the task's delays."""
        return self.posterior.expected_contrasts

    @cached_property
    def best_delay(self) -> float:
        task = self.task
        return self._tracking.delay if task.wander else float(task.delays[task.best_delay(self.contrasts)])

    def phase_at(self, delay: float) -> float:
        """Of the fringe's crest, if the detuning is at the window's centre."""
        return math.tau * (self.window.centre * delay % 1)

    def batch_size(self, information: float, cost: float, most: float = math.inf) -> int:
        """The shots, each this informative and this dear, that gain the most for the cost of their round."""
        task = self.task
        if task.wander:  # shots go stale
            fresh_for = 0.1 * (self._half_width / task.sigmas / task.wander) ** 2
            most = min(most, max(self._tracking.seconds, fresh_for) / cost)
        sizes = _SIZES[: max(np.searchsorted(_SIZES, min(most, task.max_shots), side="right"), 1)]
        return int(sizes[np.argmax(np.log1p(sizes * information) / (self._latency + sizes * cost))])

    def _step(self) -> Request:
        task, delays = self.task, self._candidates()
        costs = task.shot_cost(delays)
        outlook = prospects(self.posterior, self.window, delays, _PHASES, self.rng)
        row, column = np.unravel_index(np.argmax(outlook.worth(costs)), outlook.mean.shape)
        information = float(outlook.information[row, column]) + 1e-300
        # Many shots at one phase cannot tell its two sides apart.
        shots = self.batch_size(information, costs[row], most=4 / information)
        if self.rounds > _MANY_ROUNDS and not task.wander:
            shots = max(shots, self.shots // 30)  # so that even a run that gets nowhere soon ends
        if shots == 1 and self.window.excess.max() < _CLOSING_EXCESS and not task.wander:
            worth = progress(self.posterior, self.window, delays, _PHASES) / (costs[:, None] + self._latency)
            row, column = np.unravel_index(np.argmax(worth), worth.shape)
        delay = float(delays[row])
        return Request(delay, self.phase_at(delay) + float(_PHASES[column]), shots)

    def _candidates(self) -> Floats:
        """Delays from one that spans what is still possible to one that resolves the narrowest peak."""
        frequencies = self.posterior.grid.frequencies
        # A longer delay may tell as much, but leaves a comb of aliases that is slow to compute with.
        tempting = self.task.device.shot_overhead * self._half_width > 1  # it would cost no more
        comb = (0.7 if self._learning else 1.5 if tempting else 3.0) / self._half_width
        longest = min(0.3 * math.sqrt(self.posterior.information), 3 * self.best_delay, comb)
        least = min(0.3 / (frequencies[-1] - frequencies[0] + self.posterior.grid.step), longest / 16)
        lots = self.rng.random(2)
        near = longest * 2 ** (-(np.arange(24) + lots[0]) / 7)
        far = near[-1] * (least / near[-1]) ** ((np.arange(8) + lots[1]) / 8)
        return self.task.limits.nearest_delays(self.task.shortest + np.concatenate((near, far)))

    def _stay(self) -> list[Request]:
        """Shots on the slope of the fringe for the detuning, and on its crest for its fading."""
        task = self.task
        wish = self.best_delay * (2 ** self.rng.uniform(-0.15, 0.15) if self._learning else 1)
        delay = float(task.limits.nearest_delays(np.array([wish]))[0])
        contrast = max(float(np.interp(delay, task.delays, self.contrasts)), 1e-9)
        cost, per_shot = delay + task.device.shot_overhead, (math.tau * delay * contrast) ** 2
        whole = self._goal / per_shot
        needed = whole * max(1 - self._information / self._goal, 0.01)
        on_slope = self.batch_size(per_shot / self._information, cost)
        if task.wander and self._half_width < 1.5 * task.precision:
            on_slope = max(round(self._tracking.seconds / cost), 1)
        if not task.wander and needed * cost < 3 * self._latency:
            on_slope = math.ceil(needed + min(whole, 0.6 * self.latency / cost))  # spare another round
        elif not task.wander:
            on_slope = min(on_slope, math.ceil(needed))
        noise = math.sqrt(1.02 - contrast**2) / contrast  # of the relative contrast, in one shot on the crest
        on_crest = min((3.2 * noise * whole) ** (2 / 3), _MOST_CREST_SHOTS * noise**2, whole / 2)
        on_crest = int(self._learning * on_crest * on_slope / whole + self.rng.random())
        crest = self.phase_at(delay)
        return [Request(delay, crest + math.pi / 2, on_slope), Request(delay, crest, on_crest)]

    @cached_property
    def _tracking(self) -> Tracking:
        return self.task.with_latency(self.latency).tracking(self.contrasts)

    @property
    def _learning(self) -> bool:
        return len(self.posterior.envelopes) > 1

    @property
    def _goal(self) -> float:
        """The information wanted."""
        return (self.task.sigmas / self.window.half_width) ** 2

    @property
    def _half_width(self) -> float:
        return half_width_of(self.posterior.span)

    @cached_property
    def _latency(self) -> float:
        whole = max(self.task.forecast(self.contrasts).cost, self.seconds)
        return max(self.latency, _LEAST_LATENCY * whole)

    @cached_property
    def _information(self) -> float:
        """That of a Gaussian posterior which is as far from the goal."""
        task, miss = self.task, self.task.risk * float(self.window.excess.max())
        if miss < 0.5:
            return (z_score(max(miss, 1e-15)) / self.window.half_width) ** 2
        return (task.sigmas / self._half_width) ** 2
