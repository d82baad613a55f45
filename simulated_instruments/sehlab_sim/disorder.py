"""Averages a shot exactly over a detuning that is drawn anew, from a Gaussian, for each shot."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable

import numpy as np
from numpy.typing import NDArray

DensityMatrix = NDArray[np.complex128]
Step = tuple[Callable[[DensityMatrix], DensityMatrix], int]
"""What a pulse or a wait does to the state at the mean detuning, and how many samples it lasts."""


def mean_excitation(steps: Iterable[Step], levels: int, spread: float) -> float:
    """The chance to have left the ground state, if the detuning has this spread in turns per sample.

    This is the method of extended phase graphs. The state is kept as a sum of parts, by the net time for
    which each has precessed, so that the mean over the detuning is a Gaussian weight on each part. Over a
    pulse, half of the extra precession comes before it and half after it.
    """
    parts = {0.0: np.diag(np.eye(levels, dtype=complex)[0])}
    orders = np.subtract.outer(range(levels), range(levels))

    def precessed(parts: dict[float, DensityMatrix], samples: float) -> dict[float, DensityMatrix]:
        after: dict[float, DensityMatrix] = defaultdict(lambda: np.zeros((levels, levels), dtype=complex))
        for time, part in parts.items():
            for order in range(1 - levels, levels):
                after[time + order * samples] += part * (orders == order)
        return {time: part for time, part in after.items() if part.any()}

    for evolve, samples in steps:
        parts = precessed(parts, samples / 2) if spread else parts
        parts = {time: evolve(part) for time, part in parts.items()}
        parts = precessed(parts, samples / 2) if spread else parts
    ground = sum(
        part[0, 0] * math.exp(-((math.tau * spread * time) ** 2) / 2) for time, part in parts.items()
    )
    return float(np.clip(1 - ground.real, 0, 1))
