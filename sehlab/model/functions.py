"""Integrates a coefficient that is a function of time over each time step, across its jumps and kinks too."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import legendre

from sehlab.base.arrays import Floats
from sehlab.model.magnus import shares

_ERROR = 1e-11  # in turns, for each part of a step
_SPARE_PARTS = 50_000  # a function that is rough everywhere is left to the test of the time step

# Lobatto's nodes include the ends, so that no jump can hide beside one.
_LAST = legendre.Legendre.basis(8)
_PLACES = np.concatenate([[-1.0], _LAST.deriv().roots().real, [1.0]])
_NODES, _WEIGHTS = (_PLACES + 1) / 2, 1 / (72 * _LAST(_PLACES) ** 2)


def pieces_of(
    function: Callable[[Floats], Floats], pieces: int, time: float, step: float, steps: int
) -> Floats:
    """The integral in each Magnus piece (columns) of each step (rows), from `time` on, in Hz·s.

    This is adaptive Gauss-Lobatto quadrature: a part of a step is halved until its halves agree with it.
    """

    def integrals(rows: Floats, starts: Floats, width: float) -> Floats:
        places = starts[:, None] + width * _NODES
        values = function(time + step * (rows[:, None] + places)) * (step * width * _WEIGHTS)
        return np.asarray(np.einsum("in,inp->ip", values, shares(places, pieces)))

    total = np.zeros((steps, pieces))
    rows, starts, width = np.arange(steps, dtype=float), np.zeros(steps), 1.0
    whole, spare = integrals(rows, starts, width), _SPARE_PARTS + 4 * steps
    while len(rows):
        width, spare = width / 2, spare - len(rows)
        left, right = integrals(rows, starts, width), integrals(rows, starts + width, width)
        allowed = _ERROR + 1e-13 * np.abs(whole).max(axis=1)
        rough = (np.abs(left + right - whole).max(axis=1) > allowed) & (spare > 0)
        np.add.at(total, rows[~rough].astype(int), (left + right)[~rough])
        rows, starts = np.tile(rows[rough], 2), np.concatenate([starts[rough], starts[rough] + width])
        whole = np.concatenate([left[rough], right[rough]])
    return total
