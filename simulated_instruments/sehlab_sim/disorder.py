"""Averages a shot exactly over a detuning that is drawn anew, from a Gaussian, for each shot."""

import math
from collections.abc import Callable, Iterable

import numpy as np

from sehlab.base.arrays import Complexes

Step = tuple[Callable[[Complexes], Complexes], int]
"""What a pulse or a wait does to the density matrix at the mean detuning, and how many samples it lasts."""


def mean_excitation(steps: Iterable[Step], levels: int, spread: float) -> float:
    """The chance to have left the ground state, if the detuning has this spread in turns per sample.

    This is the method of extended phase graphs. The state is kept as a sum of parts, by the net time for
    which each has precessed, so that the mean over the detuning is a Gaussian weight on each part. Over a
    pulse, half of the extra precession comes before it and half after it.
    """
    parts = {0.0: np.diag(np.eye(levels, dtype=complex)[0])}
    for evolve, samples in steps:
        parts = {time: evolve(part) for time, part in _precessed(parts, samples / 2 if spread else 0).items()}
        parts = _precessed(parts, samples / 2 if spread else 0)
    weights = np.exp(-((math.tau * spread * np.array(list(parts))) ** 2) / 2)
    ground = weights @ [part[0, 0] for part in parts.values()]
    return float(np.clip(1 - ground.real, 0, 1))


def _precessed(parts: dict[float, Complexes], samples: float) -> dict[float, Complexes]:
    """The parts after this long: the element in row j and column k gains j - k times the samples."""
    if not samples:
        return parts
    after: dict[float, Complexes] = {}
    for time, part in parts.items():
        for row, column in zip(*part.nonzero(), strict=True):
            moved = after.setdefault(time + (row - column) * samples, np.zeros_like(part))
            moved[row, column] += part[row, column]
    return after
