"""Where the tracked qubit has lately been, and how often it jumps back there."""

import math

import numpy as np

from sehlab.base.arrays import Floats
from sehlab.core import Interval

_PLACES = 256
_SPACING = 0.08  # s between remembered detunings, at the least
_MEMORY = 300.0  # s, of the rate of returns
_PRIOR_SECONDS = 3.0  # are added, so that one early return is not taken for a high rate
_SHOTS_TO_CONFIRM = 60  # a new place that is left sooner was probably an alias


class History:
    """Takes only the estimates of a firm lock, since a chance excursion would otherwise confirm itself."""

    def __init__(self) -> None:
        self.jumps = 0
        self.places, self._count, self._since = np.full(_PLACES, math.nan), 0, math.inf
        self._returns = self._seconds = 0.0
        self._unconfirmed, self._has_returned = 0, False

    @property
    def seen(self) -> Floats:
        """Recent detunings, in Hz."""
        return self.places[: self._count]

    @property
    def return_rate(self) -> float:
        """Of jumps to a place that was seen before, as a fluctuator makes them, in 1/s."""
        return self._returns / (self._seconds + _PRIOR_SECONDS) if self._returns > 0.1 else 0.0

    def wait(self, seconds: float) -> None:
        kept = math.exp(-seconds / _MEMORY)
        self._returns *= kept
        self._seconds = self._seconds * kept + (1 - kept) * _MEMORY
        self._since += seconds

    def note_jump(self, detuning: float, tolerance: float) -> None:
        """The qubit was found here, to within this tolerance. Moves in quick succession are one jump."""
        self.jumps += not self._unconfirmed
        self._has_returned = bool(np.abs(self.seen - detuning).min() < tolerance) and not self._unconfirmed
        self._unconfirmed, self._since = _SHOTS_TO_CONFIRM, math.inf

    def note(self, detuning: float, shots: int) -> bool:
        """The qubit stayed here for these shots. Returns whether that has added to what is `seen`."""
        self._unconfirmed = max(self._unconfirmed - shots, 0)
        if self._unconfirmed or self._since < _SPACING:
            return False
        self._returns += self._has_returned
        self.places[self._count % _PLACES] = detuning
        self._count, self._since, self._has_returned = self._count + 1, 0.0, False
        return True

    def extent(self, tail: float) -> Interval:
        """The recent detunings, without this share of them on either side."""
        places = np.sort(self.seen)
        skipped = int(min(tail, 0.5) * (len(places) - 1))
        return float(places[skipped]), float(places[-1 - skipped])
