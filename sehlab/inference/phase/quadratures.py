"""Sums the Ramsey shots at one delay into the complex fringe X + iY = C·exp(2πi·detuning·delay)."""

import math
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache
from itertools import groupby
from statistics import median
from typing import Self

from sehlab.core import Outcome, PulseSequence, Request

# X, Y, then their opposites, which cancel the offset of unequal readout errors.
PHASES = (0.0, math.pi / 2, math.pi, 3 * math.pi / 2)
_DIRECTIONS = (1, 1j, -1, -1j)  # exp(i·phase) of each, without rounding
_PHASE_TOLERANCE = 1e-3  # a file may write π/2 as 1.571


@lru_cache(maxsize=16)  # every request is looked up
def quadrature(phase: float) -> int | None:
    """The index in PHASES of this phase, if it is one of them."""
    quarter_turns = round(phase / (math.pi / 2))
    return quarter_turns % 4 if abs(phase - quarter_turns * math.pi / 2) < _PHASE_TOLERANCE else None


def is_balanced(requests: Sequence[PulseSequence], *, with_opposites: bool = False) -> bool:
    """Whether these are Ramsey shots, shared equally at each delay by X and Y, or by all four PHASES."""
    for _, point in groupby(requests, lambda request: request.delay):
        shots = Counter[int | None]()
        for request in point:
            shots[quadrature(request.phase) if isinstance(request, Request) else None] += request.shots
        x, y, minus_x, minus_y = (shots[index] for index in range(4))
        if shots[None] or x + minus_x != y + minus_y or (with_opposites and (x, y) != (minus_x, minus_y)):
            return False
    return bool(requests)


class QuadratureSums:
    """The running sums of shots at one delay, of which half measure X and half measure Y.

    Args:
        readout_offset: P(read 1 | 0) - P(read 0 | 1), which is taken off each shot.
        blocks: Into how many equal blocks each round is divided, for a median of means.
    """

    def __init__(self, readout_offset: float, blocks: int = 1) -> None:
        self.shots = 0.0
        """For each quadrature."""
        self.shortest, self.longest = math.inf, 0.0
        self._offset = readout_offset
        self._sums = [0j] * blocks

    def add(self, pairs: Sequence[tuple[Request, Outcome]]) -> Self:
        """Take requests with their outcomes. They run through the blocks in order."""
        per_block = len(pairs) // len(self._sums)
        for index, (request, outcome) in enumerate(pairs):
            signal = 2 * outcome.ones - request.shots * (1 + self._offset)
            self._sums[index // per_block] += signal * _DIRECTIONS[quadrature(request.phase) or 0]
        delays = [outcome.delay for _, outcome in pairs]
        self.shortest, self.longest = min([self.shortest, *delays]), max([self.longest, *delays])
        self.shots += sum([request.shots for request, _ in pairs]) / 2
        return self

    @property
    def delay(self) -> float:
        """The middle of the delays that were really played."""
        return (self.shortest + self.longest) / 2

    @property
    def value(self) -> complex:
        """X + iY: the median of the blocks' means, which for one block is the mean."""
        middle = complex(median(z.real for z in self._sums), median(z.imag for z in self._sums))
        return middle * len(self._sums) / self.shots
