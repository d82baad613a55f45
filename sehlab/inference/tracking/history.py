"""Where the tracked qubit has lately been, and how often it has jumped."""

import math

import numpy as np

from sehlab.base.arrays import Floats
from sehlab.core import Interval

_PLACES = 256
_SPACING = 0.08  # s between remembered detunings, at the least
_MEMORY = 300.0  # s, of the rate of jumps


class History:
    """Takes only the estimates of a firm lock, since a chance excursion would otherwise confirm itself."""

    def __init__(self) -> None:
        self.jumps = 0
        self._places, self._count, self._since = np.zeros(_PLACES), 0, math.inf
        self._recent_jumps = self._recent_seconds = 0.0

    @property
    def seen(self) -> Floats:
        """Recent detunings, in Hz."""
        return self._places[: self._count].copy()

    @property
    def jump_rate(self) -> float:
        """In 1/s. One jump is not yet a habit, so the first does not count."""
        return max(self._recent_jumps - 1, 0.0) / (self._recent_seconds + 1.0)

    def wait(self, seconds: float) -> None:
        """Count time in which a jump would have been noticed."""
        kept = math.exp(-seconds / _MEMORY)
        self._recent_jumps *= kept
        self._recent_seconds = self._recent_seconds * kept + (1 - kept) * _MEMORY
        self._since += seconds

    def note_jump(self) -> None:
        self.jumps += 1
        self._recent_jumps += 1
        self._since = math.inf

    def note(self, detuning: float) -> bool:
        """Remember a detuning, unless it comes too soon after the last. Returns whether it was kept."""
        if self._since < _SPACING:
            return False
        self._places[self._count % _PLACES] = detuning
        self._count, self._since = self._count + 1, 0.0
        return True

    def extent(self, tail: float) -> Interval:
        """The recent detunings, without this share of them on either side."""
        places = np.sort(self.seen)
        skipped = int(min(tail, 0.5) * (len(places) - 1))
        return float(places[skipped]), float(places[-1 - skipped])
