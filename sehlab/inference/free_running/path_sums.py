"""Compiled sums over drawn paths, which have a row for each block and a column for each path."""

import cmath
import math

import numpy as np

from sehlab.base.arrays import Complexes, Floats, Integers
from sehlab.inference.hmm import States
from sehlab.model.simd import compiled


@compiled
def occupancy(paths: States, states: int) -> tuple[Floats, Integers]:
    """The share of the paths in each state, with a row for each block, and each block's median state."""
    shares, medians = np.zeros((len(paths), states)), np.zeros(len(paths), np.int64)
    for block in range(len(paths)):
        for path in range(paths.shape[1]):
            shares[block, paths[block, path]] += 1
        below = 0.0
        for state in range(states):
            below += shares[block, state]
            medians[block] += 2 * below < paths.shape[1]
            shares[block, state] *= 1 / paths.shape[1]
    return shares, medians


@compiled
def summed_along(paths: States, table: Floats) -> Floats:
    """For each path, the sum of the table's entries for its state in each block."""
    sums = np.zeros(paths.shape[1])
    for block in range(len(paths)):
        for path in range(paths.shape[1]):
            sums[path] += table[block, paths[block, path]]
    return sums


@compiled
def moments(paths: States, weights: Floats, cells: int) -> tuple[Floats, Floats, Floats]:
    """For each path, the weighted sums of 1, the cell and its square, over the blocks that are not lost."""
    held, first, second = np.zeros(paths.shape[1]), np.zeros(paths.shape[1]), np.zeros(paths.shape[1])
    for block in range(len(paths)):
        for path in range(paths.shape[1] if weights[block] else 0):
            cell = float(paths[block, path])
            weight = weights[block] * (cell < cells)
            held[path] += weight
            first[path] += weight * cell
            second[path] += weight * cell * cell
    return held, first, second


@compiled
def visits(
    shares: Floats, least: float, ends: Integers, delays: Floats, phases: Floats, first: float, step: float
) -> tuple[Integers, Floats, Complexes, Integers]:
    """The request, the chance, the carrier and the cell of each visit with a chance above `least`."""
    count = start = 0
    for block in range(len(ends)):
        for cell in range(shares.shape[1] - 1):
            count += (shares[block, cell] > least) * (ends[block] - start)
        start = ends[block]
    requests, cells = np.empty(count, np.int64), np.empty(count, np.int64)
    chances, carriers = np.empty(count), np.empty(count, np.complex128)
    count = start = 0
    for block in range(len(ends)):
        for cell in range(shares.shape[1] - 1):
            for at in range(start, ends[block] if shares[block, cell] > least else start):
                requests[count], cells[count], chances[count] = at, cell, shares[block, cell]
                carriers[count] = cmath.rect(1.0, math.tau * (first + cell * step) * delays[at] - phases[at])
                count += 1
        start = ends[block]
    return requests, chances, carriers, cells
