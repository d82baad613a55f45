"""What a neighbour does to a qubit's fringe through ZZ, in closed form.

ZZ is diagonal, so only the neighbour's populations matter. They are followed through its sequence, each with
the mean of exp(i·phase) that the qubit has gathered. All sequences of a shot end together, at time 0.
"""

import math
from typing import NamedTuple

import numpy as np

from sehlab.base.arrays import Complexes, Floats, Mask


class Timing(NamedTuple):
    """For each of some sequences, its delay in s, whether it is an echo, and P(1) after its first pulse."""

    delays: Floats
    echoes: Mask
    excited: Floats


def mean_phasor(own: Timing, neighbour: Timing, zz: float, t1: float) -> Complexes:
    """The factor on the qubit's coherence. `zz` is in Hz, and `t1` is the neighbour's, in s."""
    ground, excited = (1 - neighbour.excited).astype(complex), neighbour.excited.astype(complex)
    first_sign = np.where(own.echoes, -1.0, 1.0)
    stretches: tuple[tuple[float | Floats, ...], ...] = (
        (-math.inf, -own.delays, 0.0),
        (-own.delays, -own.delays / 2, first_sign),
        (-own.delays / 2, 0, 1),
    )
    midway = -neighbour.delays / 2
    for half, (first, last) in enumerate([(-neighbour.delays, midway), (midway, 0 * midway)]):
        if half:
            ground, excited = np.where(neighbour.echoes, (excited, ground), (ground, excited))
        for start, end, sign in stretches:
            seconds = np.maximum(np.minimum(end, last) - np.maximum(start, first), 0.0)
            rate = 1j * math.tau * zz * sign - 1 / t1
            change = excited * np.expm1(rate * seconds)
            if t1 < math.inf:
                ground = ground + change / (rate * t1)
            excited = excited + change
    return np.asarray(ground + excited)
