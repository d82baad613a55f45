"""Plans many delays in one round, for a device on which rounds cost more than shots."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from sehlab.base.arrays import Floats
from sehlab.core import Request
from sehlab.protocols.adaptive.plan import RunPlan

_RATIO = 2.0  # of each delay to the one before
_FIRST_DELAY = 0.33  # the first delay times the half-width of the range that is still open
_LAST_DELAY = 0.074  # the last delay over the root of the Fisher information that is wanted
# At the longest delay, and more for each halving of a shot's cost.
_SHOTS_ON_TOP, _MORE_PER_HALVING = 4.6, 0.7
_MOST_BOOST = 6.0  # the largest factor on the shots, where a round's latency leaves time for more
# Costs, in units of a round's latency. A ladder that would end the run is played whole if it costs no more
# than the first. Otherwise it is cut short, to cost no more than the second.
_WHOLE, _PART = 6.0, 0.7
_FAINTEST = 0.02  # a lower contrast is taken as this, which bounds the shots


@dataclass(frozen=True)
class Ladder:
    """Shots at rising delays, each of which resolves the aliases of the next."""

    plan: RunPlan
    delays: Floats
    shots: Floats

    @classmethod
    def of(cls, plan: RunPlan, contrasts: Floats, half_width: float, top: float, boost: float = 1.0) -> Self:
        """From a delay that cannot alias within ± `half_width`, up to `top`."""
        first = _FIRST_DELAY / half_width
        # Where even the shortest delay aliases, it is the differences from it that form the ladder.
        base = plan.shortest if plan.shortest > first else 0.0
        highest = max(top - base, base, plan.delays[0] - base)
        steps = 1 + max(0, math.ceil(math.log(highest / first, _RATIO)))
        ideal = base + highest / _RATIO ** np.arange(steps)
        delays = plan.limits.nearest_delays(np.append(ideal, base) if base else ideal)
        costs = plan.shot_cost(delays)
        # Picking the wrong alias does as much harm at any delay, so the cheap ones get more shots.
        shots = boost * (_SHOTS_ON_TOP + _MORE_PER_HALVING * np.log2(costs[-1] / costs))
        contrasts = np.clip(np.interp(delays, plan.delays, contrasts), _FAINTEST, 1)
        at_any_phase = 1 - np.sqrt(1 - contrasts**2)  # the mean Fisher information of the phase
        return cls(plan, delays, 2 * np.ceil(shots / at_any_phase / 2))

    @property
    def cost(self) -> float:
        """The seconds that its shots take."""
        return float(self.shots @ self.plan.shot_cost(self.delays))

    def topped_up(self, shots: float) -> "Ladder":
        """The same ladder with this many more shots at its longest delay."""
        return Ladder(
            self.plan, self.delays, self.shots + 2 * (shots // 2) * (self.delays == self.delays[-1])
        )

    def requests(self, rng: np.random.Generator) -> list[Request]:
        """Two quadratures at each delay, turned at random so that no detuning is favoured."""
        turns = math.tau * rng.random(len(self.delays))
        return [
            Request(float(delay), float(turn + quadrature), int(shots) // 2)
            for delay, shots, turn in zip(self.delays, self.shots, turns, strict=True)
            for quadrature in (0, math.pi / 2)
        ]


def ladder_for(
    plan: RunPlan, contrasts: Floats, half_width: float, latency: float, missing: float
) -> Ladder | None:
    """The ladder that is worth a round's latency, if any. `missing` is the part of the goal still to go."""
    best = plan.best_delay(contrasts)
    top = min(_LAST_DELAY * math.sqrt(plan.information * max(missing, 0.5)), best)
    if top * _SHOTS_ON_TOP > _WHOLE * latency:
        top = _PART * latency / _SHOTS_ON_TOP
    elif (whole := Ladder.of(plan, contrasts, half_width, top)).cost <= _WHOLE * latency:
        fuller = Ladder.of(plan, contrasts, half_width, top, min(max(latency / whole.cost, 1.0), _MOST_BOOST))
        if top == best:  # no longer delay would help, so the precision must come from more shots
            affordable = latency / (best + plan.device.shot_overhead)
            fuller = fuller.topped_up(min(3 * plan.forecast(contrasts).shots, affordable))
        return fuller
    while top >= max(_RATIO * _FIRST_DELAY / half_width, plan.delays[0]):
        part = Ladder.of(plan, contrasts, half_width, top)
        if part.cost <= _PART * latency:
            return part
        top /= _RATIO
    return None
