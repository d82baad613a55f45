"""The inner loops of the spectrum's inference, compiled by numba."""

import cmath
import math

import numpy as np

from sehlab.base.arrays import Complexes, Floats, Integers
from sehlab.model.simd import compiled

_OUTLIER_WIDTH = 4.0  # of the Cauchy distribution of wild points, in standard deviations


@compiled
def add_log_likelihoods(
    table: Floats, edges: Integers, shots: Floats, signals: Floats, fringes: Complexes, turns: Complexes
) -> None:
    """Add each request to its block's row of the table, which has a column for each frequency of a grid.

    A request's mean signal is the real part of its `fringes` in the first column, and that is multiplied by
    its `turns` from each column to the next. The variance of a shot is taken as 1, which is its most.
    """
    for block in range(table.shape[0]):
        for request in range(edges[block], edges[block + 1]):
            fringe = fringes[request]
            for column in range(table.shape[1]):
                table[block, column] += shots[request] * fringe.real * (signals[request] - fringe.real / 2)
                fringe *= turns[request]


@compiled
def propagate(
    likelihoods: Floats, shifts: Integers, widths: Floats, jumps: Floats, landing: Floats, priors: Floats
) -> float:
    """One direction of a hidden Markov model on a circular grid. Returns the log-likelihood.

    It fills `priors` with what the earlier blocks say of each block. Before a block the grid moves by its
    `shifts`, and the frequency takes a Gaussian step of its `widths`, both in columns. With the chance in
    `jumps` the frequency is instead drawn afresh from `landing`.
    """
    blocks, columns = likelihoods.shape
    belief, total = landing.copy(), 0.0
    for block in range(blocks):
        reach, norm = min(int(3 * widths[block]) + 1, columns // 4), 0.0
        prior = priors[block]
        prior[:] = 0.0
        for step in range(-reach, reach + 1):
            weight = math.exp(-0.5 * (step / widths[block]) ** 2)
            norm += weight
            source = (shifts[block] + step) % columns
            for column in range(columns):
                prior[column] += weight * belief[source]
                source = source + 1 if source + 1 < columns else 0
        evidence = 0.0
        for column in range(columns):
            prior[column] = (1 - jumps[block]) * prior[column] / norm + jumps[block] * landing[column]
            belief[column] = prior[column] * likelihoods[block, column]
            evidence += belief[column]
        for column in range(columns):
            belief[column] /= evidence
        total += math.log(evidence)
    return total


@compiled
def expected_phasors(posteriors: Floats, edges: Integers, angles: Floats, phasors: Complexes) -> None:
    """Add up the posterior means of exp(i·column·angle) and of its square, in two rows of `phasors`."""
    for block in range(posteriors.shape[0]):
        for column in range(posteriors.shape[1]):
            if posteriors[block, column] > 1e-4:
                for request in range(edges[block], edges[block + 1]):
                    phasor = cmath.exp(1j * column * angles[request])
                    phasors[0, request] += posteriors[block, column] * phasor
                    phasors[1, request] += posteriors[block, column] * phasor * phasor


@compiled
def switching_deviance(
    values: Floats,
    white: Floats,
    loadings: Floats,
    decays: Floats,
    kicks: Floats,
    levels: Floats,
    transitions: Floats,
    outliers: float,
    likeliest: Integers,
) -> float:
    """-2·log likelihood of Gaussian components and white noise on top of a level that switches.

    This is Kim's switching Kalman filter (GPB2), with one covariance for all levels. From one point to the
    next each component is multiplied by its `decays`, and gains the variance in `kicks`. A point is the sum
    of the components times their `loadings`, but for a share of `outliers`. `likeliest` is filled with the
    index of each point's level.
    """
    points, size = loadings.shape
    count = levels.size
    covariance, gain = np.zeros((size, size)), np.zeros(size)
    means, merged = np.zeros((count, size)), np.zeros((count, size))
    chances, updated, predicted = np.ones(count) / count, np.zeros(count), np.zeros(count)
    deviance, best, origins = 0.0, 0, np.zeros((points, count), np.int64)
    for point in range(points):
        variance = white[point]
        for i in range(size):
            covariance[i, i] += kicks[point, i]
            gain[i] = 0.0
            for j in range(size):
                gain[i] += covariance[i, j] * loadings[point, j]
            variance += gain[i] * loadings[point, i]
        if not variance > 0:
            return 1e30
        for old in range(count):
            predicted[old] = 0.0
            for i in range(size):
                predicted[old] += means[old, i] * loadings[point, i]
        evidence, best = 0.0, 0
        for new in range(count):
            merged[new], updated[new], pull, most = 0.0, 1e-300, 0.0, 0.0
            for old in range(count):
                miss = values[point] - levels[new] - predicted[old]
                square, chance = miss * miss / variance, chances[old] * transitions[point, old, new]
                usual = (1 - outliers) * math.exp(-square / 2) / math.sqrt(math.tau)
                wild = outliers * _OUTLIER_WIDTH / (math.pi * (_OUTLIER_WIDTH**2 + square))
                updated[new] += chance * (usual + wild)
                if chance * (usual + wild) > most:
                    most, origins[point, new] = chance * (usual + wild), old
                pull += chance * usual * miss / variance
                for i in range(size):
                    merged[new, i] += chance * (usual + wild) * means[old, i]
            for i in range(size):
                merged[new, i] = (merged[new, i] + pull * gain[i]) / updated[new]
            evidence += updated[new]
            best = new if updated[new] > updated[best] else best
        deviance += math.log(variance / (evidence * evidence))
        ahead = decays[min(point + 1, points - 1)]
        for new in range(count):
            chances[new] = updated[new] / evidence
            for i in range(size):
                means[new, i] = merged[new, i] * ahead[i]
        for i in range(size):
            share = gain[i] / variance
            for j in range(size):
                covariance[i, j] = (covariance[i, j] - share * gain[j]) * ahead[i] * ahead[j]
    for point in range(points - 1, -1, -1):
        likeliest[point], best = best, origins[point, best]
    return deviance
