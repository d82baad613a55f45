"""A two-level fluctuator that shifts a qubit's frequency: its station keys, and its path through shots."""

import math
from typing import Any

import numpy as np
from pydantic import field_validator

from sehlab.base.arrays import Floats
from sehlab.base.settings import Checked, setting
from sehlab.model.processes import rate_pair
from sehlab.model.telegraph import Switching
from sehlab_sim.wander import Shots

FASTEST_RATE = 1e6  # in 1/s; every hop between the first shot of a round and its last is drawn
_HOPS_AT_ONCE = 1 << 16


class Fluctuator(Checked):
    """Telegraph noise that puts the detuning half of `size` below or above its centre."""

    size: float = setting(..., "Distance between the two states", "Hz", gt=0, le=1e15)
    rate: tuple[float, float] = setting(..., "Rate of leaving each state, or [up, down]", "1/s")

    @field_validator("rate", mode="before")
    @classmethod
    def _one_or_two(cls, given: Any) -> tuple[float, float]:
        return rate_pair(given, FASTEST_RATE)

    @property
    def switching(self) -> Switching:
        return Switching(*self.rate)

    def after_wait(self, upper: bool, seconds: float, rng: np.random.Generator) -> bool:
        """Draw whether it is in its upper state, `seconds` after it was or was not."""
        steady = self.switching.upper_weight
        return rng.random() < steady + (upper - steady) * math.exp(-sum(self.rate) * seconds)

    def through_shots(
        self, upper: bool, shots: Shots, edges: Floats, rng: np.random.Generator
    ) -> tuple[Floats, Floats, bool]:
        """Draw the turns that it adds to each shot, its shift in Hz as each starts, and its last state.

        `edges` has the start of each shot and the end of the last, in s from the start of the first.
        """
        half = shots.delays[shots.order] / 2
        times = np.append(edges[:-1, None] + half[:, None] * np.arange(3), edges[-1])
        areas, states = self._path(upper, np.maximum.accumulate(times), rng)
        start, middle, end = areas[:-1].reshape(-1, 3).T
        turns = np.where(shots.echoes[shots.order], end - 2 * middle + start, end - start)
        return self.size * turns, self.size * states[:-1:3], bool(states[-1] > 0)

    def _path(self, upper: bool, times: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """The integral of the state, which is ±½, up to each of these rising times, and the state then."""
        areas, states = np.empty((2, len(times)))
        rates = np.array(self.rate[::-1] if upper else self.rate)
        cycles = min(int(times[-1] * rates.min()) + 4, _HOPS_AT_ONCE // 2)
        levels = np.tile([upper - 0.5, 0.5 - upper], cycles)
        done, now, area = 0, 0.0, 0.0
        while done < len(times):
            stays = (rng.standard_exponential((cycles, 2)) / rates).ravel()
            hops, totals = np.append(now, stays).cumsum(), np.append(area, stays * levels).cumsum()
            reached = slice(done, int(np.searchsorted(times, hops[-1])))
            stay = np.searchsorted(hops, times[reached], side="right") - 1
            states[reached] = levels[stay]
            areas[reached] = totals[stay] + levels[stay] * (times[reached] - hops[stay])
            done, now, area = reached.stop, hops[-1], totals[-1]
        return areas, states
