"""Pools the counts of Ramsey shots by delay and phase, with each phase merged with its opposite."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from sehlab.base.arrays import Floats
from sehlab.core import Round


@dataclass(frozen=True, order=True)
class Batch:
    """The count of ones in shots with P(1) = [1 + offset + C cos(2π·detuning·delay - phase)] / 2."""

    delay: float
    phase: float
    shots: int
    ones: int
    offset: float = 0.0

    def cosine(self, detunings: Floats) -> Floats:
        """cos(2π·detuning·delay - phase) for each of these detunings."""
        return np.cos(math.tau * self.delay * detunings - self.phase)

    def log_likelihood(self, signal: Floats) -> Floats:
        """The log of the probability of this sequence of outcomes, for each value of C cos(...)."""
        chance = np.clip((1 + self.offset + signal) / 2, 1e-9, 1 - 1e-9)
        zeros = self.shots - self.ones
        return np.asarray(self.ones * np.log(chance) + zeros * np.log1p(-chance))


def merge_opposite_phases(batches: Iterable[Batch], offset: float = 0.0, digits: int = 2) -> list[Batch]:
    """Pool batches by delay and by phase modulo π, in the order in which they first appear.

    A zero at the opposite phase counts as a one, which cancels unequal readout errors as far as both phases
    have equal shots.

    Args:
        batches: The counts.
        offset: P(read 1 | 0) - P(read 0 | 1), which is kept for the shots that have no opposite.
        digits: Phases that agree to this many decimals are the same. A file may write π/2 as 1.571, and
            its opposite as 4.712.
    """
    pools = defaultdict(list)
    for each in batches:
        half_turns = math.floor(each.phase / math.pi + 1e-3)
        phase = each.phase - half_turns * math.pi
        ones, sign = (each.shots - each.ones, -1) if half_turns % 2 else (each.ones, 1)
        pools[each.delay, round(phase, digits)].append(
            (each.shots, ones, each.shots * phase, sign * each.shots)
        )
    merged = []
    for (delay, _), rows in pools.items():
        shots, ones, phases, unpaired = map(sum, zip(*rows, strict=True))
        merged.append(Batch(delay, phases / shots, shots, ones, offset * unpaired / shots))
    return merged


def batches_of(played: Round) -> list[Batch]:
    """A batch for each request of a round, at the delay that was really played."""
    return [
        Batch(outcome.delay, request.phase, request.shots, outcome.ones) for request, outcome in played.pairs
    ]
