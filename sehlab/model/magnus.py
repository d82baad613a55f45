"""Sums up a time step of a noise path by K constant pieces that have its first K Legendre moments.

Evolving under the pieces in turn is a commutator-free Magnus method. One piece is the plain integral, two
give the usual formula of fourth order, and more also catch the wiggles of the noise within the step.

*Turns* are an array (steps, parts, rows, paths). The parts are each piece's integral, in Hz·s, which is a
phase in whole turns, and then, if it was asked for, the value at the step's end.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.polynomial import legendre

from sehlab.base.arrays import Floats

_ERROR = 1e-11  # in turns, for each part of a step
_SPARE_PARTS = 50_000  # a function that is rough everywhere is left to the test of the time step

# Lobatto's nodes include the ends, so that no jump can hide beside one.
_LAST = legendre.Legendre.basis(8)
_PLACES = np.concatenate([[-1.0], _LAST.deriv().roots().real, [1.0]])
_NODES, _WEIGHTS = (_PLACES + 1) / 2, 1 / (72 * _LAST(_PLACES) ** 2)


@cache
def quadrature(count: int) -> tuple[Floats, Floats]:
    """Gauss's nodes and weights on [0, 1]."""
    nodes, weights = legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def _moments_of(edges: Floats, count: int) -> Floats:
    """[k, j] is the mean of the Legendre polynomial k over piece j of [0, 1]."""
    areas = legendre.legval(2 * edges - 1, legendre.legint(np.eye(count))) / 2
    return np.asarray(np.diff(areas) / np.diff(edges), dtype=np.float64)


@cache
def _from_moments(pieces: int) -> Floats:
    # Pieces as wide as Gauss's weights keep this well conditioned, and equal ones would not.
    edges = np.concatenate([[0], quadrature(pieces)[1].cumsum()])
    return np.asarray(np.linalg.inv(_moments_of(edges, pieces)), dtype=np.float64)


def shares(places: Floats, pieces: int) -> Floats:
    """How much of an impulse at each place of [0, 1] goes to each piece, along a new last axis."""
    return np.asarray(legendre.legvander(2 * places - 1, pieces - 1) @ _from_moments(pieces).T, np.float64)


@cache
def of_line(pieces: int) -> Floats:
    """The pieces of 1 and of s, over [0, 1]."""
    nodes, weights = quadrature(pieces + 1)
    return np.asarray(np.stack([weights, weights * nodes]) @ shares(nodes, pieces), dtype=np.float64)


def of_step(places: Floats, pieces: int) -> Floats:
    """The pieces, along a new last axis, of a function that rises from 0 to 1 at each place of [0, 1]."""
    nodes, weights = quadrature(pieces)
    widths = 1 - places[:, None]
    return np.asarray(widths * (weights @ shares(places[:, None] + widths * nodes, pieces)), dtype=np.float64)


@cache
def _merging(pieces: int) -> Floats:
    nodes, weights = quadrature(pieces)
    # A share is a polynomial of low degree, so a half step's own pieces integrate it exactly.
    widths = np.concatenate([weights, weights]) / 2
    places = (widths.cumsum() - widths)[:, None] + np.outer(widths, nodes)
    return np.asarray((weights @ shares(places, pieces)).T, dtype=np.float64)


def merged(turns: Floats, pieces: int) -> Floats:
    """The same paths in steps that are twice as long."""
    whole = turns[1::2].copy()
    halves = turns[:, :pieces].reshape(len(whole), 2 * pieces, -1)
    whole[:, :pieces] = (_merging(pieces) @ halves).reshape(whole[:, :pieces].shape)
    return whole


def as_moments(turns: Floats) -> tuple[Floats, Floats]:
    """∫c ds and ∫(s/h - ½)·c ds over each step, from two pieces."""
    return turns[:, 0] + turns[:, 1], (turns[:, 1] - turns[:, 0]) / 4


def from_moments(integral: Floats, moment: Floats, value: Floats) -> Floats:
    """The inverse of `as_moments`, with the value at each step's end as a third part."""
    return np.stack([integral / 2 - 2 * moment, integral / 2 + 2 * moment, value], axis=1)


def pieces_of(
    function: Callable[[Floats], Floats], pieces: int, time: float, step: float, steps: int
) -> Floats:
    """The integral in each Magnus piece (columns) of each step (rows), from `time` on, in Hz·s.

    This is adaptive Gauss-Lobatto quadrature: a part of a step is halved until its halves agree with it. So
    it follows a function across its jumps and kinks too.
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
