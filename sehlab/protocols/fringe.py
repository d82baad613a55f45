"""Shots at one delay, summed into the complex fringe X + iY."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median

from sehlab.core import Request
from sehlab.protocols.menu import quadrature

_DIRECTIONS = (1, 1j, -1, -1j)


@dataclass(frozen=True, kw_only=True)
class Look:
    """A planned measurement of X + iY at one delay."""

    delay: float
    shots: int
    """Per quadrature. A look of several rounds may take fewer or more; its bound is tightest here."""
    risk: float
    least_contrast: float
    """Contrast shown to be below this contradicts the protocol's assumptions."""
    blocks: int = 1
    horizon: float | None = None
    """Planned seconds, for a look of several rounds that ends when its data say so."""


@dataclass(frozen=True, kw_only=True)
class Fringe:
    """What a look has shown so far."""

    value: complex
    radius: float
    contrast_bound: float
    """The most that the true contrast can be."""
    visible: bool
    """Whether a qubit with no contrast is ruled out."""
    slack: float
    """The part of the interval's half-width, in Hz, that more shots do not shrink."""


class Tally:
    """The counts at one delay."""

    def __init__(self, blocks: int, readout_offset: float) -> None:
        self.shots = 0
        self.elapsed = 0.0
        self.shortest, self.longest = math.inf, 0.0
        self._offset = readout_offset
        self._sums = [0j] * blocks

    def add(self, requests: Sequence[Request], counts: Sequence[int], delays: Sequence[float]) -> None:
        """Take one round, whose requests run through the blocks in order."""
        per_block = len(requests) // len(self._sums)
        for index, (request, ones) in enumerate(zip(requests, counts, strict=True)):
            signal = 2 * ones - request.shots * (1 + self._offset)
            self._sums[index // per_block] += signal * _DIRECTIONS[quadrature(request.phase) or 0]
        self.shots += sum(request.shots for request in requests) // 2
        self.shortest, self.longest = min(self.shortest, *delays), max(self.longest, *delays)

    @property
    def delay(self) -> float:
        """The delay really played."""
        return (self.shortest + self.longest) / 2

    @property
    def value(self) -> complex:
        """X + iY: the median of the blocks' means, which for one block is the mean."""
        middle = complex(median(z.real for z in self._sums), median(z.imag for z in self._sums))
        return middle * len(self._sums) / self.shots
