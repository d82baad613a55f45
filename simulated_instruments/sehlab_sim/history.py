"""Keeps the true detuning of the shots that a simulator has played, in bounded memory."""

import numpy as np

from sehlab.base import InputError, checked
from sehlab.base.arrays import Floats

_ENTRIES = 1 << 18


def checked_window(start: float | str, end: float | str) -> tuple[float, float]:
    """Two times on a simulator's clock, in s."""
    start, end = checked("start", start, "s", low=0, high=1e18), checked("end", end, "s", low=0, high=1e18)
    if end < start:
        raise InputError(f"end ({end:g} s) is before start ({start:g} s)")
    return start, end


class DetuningHistory:
    """Groups of successive shots, each with its count, and the sums of its shots' times and detunings.

    A group is one shot until the memory is full. Then neighbours among the older groups are pooled.
    """

    def __init__(self, entries: int = _ENTRIES) -> None:
        self._groups, self._used = np.empty((entries, 3)), 0

    def add(self, times: Floats, detunings: Floats) -> None:
        """Note the middle of each further shot, in s, and its detuning in Hz."""
        room = len(self._groups) // 4
        for done in range(0, len(times), room):
            count = min(room, len(times) - done)
            if self._used + count > len(self._groups):
                self._pool()
            added = self._groups[self._used : self._used + count].T
            added[0], added[1], added[2] = 1, times[done : done + count], detunings[done : done + count]
            self._used += count

    def mean(self, start: float, end: float) -> float:
        """The mean detuning of the shots between these times."""
        counts, times, detunings = self._groups[: self._used].T
        inside = (start <= times / counts) & (times / counts <= end)
        if not inside.any():
            raise InputError(f"no shot is on record from {start:g} to {end:g} s of the qubit's clock")
        return float(detunings[inside].sum() / counts[inside].sum())

    def _pool(self) -> None:
        """Keep the newest quarter as it is, and pool the rest into at most as many groups of even size."""
        room = len(self._groups) // 4
        old, new = self._groups[: self._used - room], self._groups[self._used - room : self._used]
        shots = old[:, 0].cumsum()
        firsts = np.unique(np.searchsorted(shots, np.arange(room) * shots[-1] / room, side="right"))
        kept = np.concatenate([np.add.reduceat(old, firsts), new])
        self._groups[: len(kept)], self._used = kept, len(kept)
