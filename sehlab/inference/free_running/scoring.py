"""The compiled loops of Fisher scoring for a fringe: its likelihood, its derivatives, and a bounded step.

A fringe is given here as an array of the fields of `Fringe`, in their order.
"""

import cmath
import math

import numpy as np

from sehlab.base.arrays import Complexes, Floats, Integers
from sehlab.model.simd import compiled

SHIFT, PHASE, CONTRAST, RATE, GAUSSIAN, WEIGHT, SPLITTING, OFFSET = range(8)
"""The places of the parameters in a fringe, and of the fitted ones in a gradient or a covariance."""


@compiled
def envelope_and_gradient(fringe: Floats, delays: Floats) -> tuple[Complexes, Complexes]:
    """The envelope at each delay, and its derivatives in a row for each fitted parameter."""
    weight, count = fringe[WEIGHT], len(delays)
    envelope, gradient = np.empty(count, np.complex128), np.empty((7 if weight else 5, count), np.complex128)
    for at in range(count):
        delay = delays[at]
        decay, turning = (fringe[RATE] + fringe[GAUSSIAN] * delay) * delay, 1j * math.tau * delay
        whole = single = fringe[CONTRAST] * cmath.exp(1j * fringe[PHASE] + turning * fringe[SHIFT] - decay)
        if weight:
            beat = cmath.exp(turning * fringe[SPLITTING])
            whole = single * (1 + weight * (beat - 1))
            gradient[WEIGHT, at] = single * (beat - 1)
            gradient[SPLITTING, at] = single * weight * turning * beat
        envelope[at], gradient[SHIFT, at], gradient[PHASE, at] = whole, turning * whole, 1j * whole
        gradient[CONTRAST, at], gradient[RATE, at] = whole * (1 / fringe[CONTRAST]), -delay * whole
        gradient[GAUSSIAN, at] = -delay * delay * whole
    return envelope, gradient


@compiled
def scored(
    fringe: Floats,
    delays: Floats,
    shots: Integers,
    ones: Integers,
    visits: tuple[Integers, Floats, Complexes],
) -> tuple[float, Floats, Floats]:
    """The log-likelihood, its gradient and Fisher's matrix, each averaged over the `Visits`."""
    envelope, gradient = envelope_and_gradient(fringe, delays)
    slopes, squares = np.zeros(len(delays), np.complex128), np.zeros(len(delays), np.complex128)
    curvatures, log_likelihood = np.zeros(len(delays)), 0.0
    requests, chances, carriers = visits
    for visit in range(len(requests)):
        at, chance, carrier = requests[visit], chances[visit], carriers[visit]
        signal, count, up = fringe[OFFSET] + (envelope[at] * carrier).real, shots[at], ones[at]
        if count <= 100:  # one logarithm is faster than two
            log_likelihood += chance * math.log((1 + signal) ** up * (1 - signal) ** (count - up))
        else:
            log_likelihood += chance * (up * math.log1p(signal) + (count - up) * math.log1p(-signal))
        weight = chance / (1 - signal * signal)
        slopes[at] += weight * (2 * up - count - count * signal) * carrier
        curvatures[at] += weight * count
        squares[at] += weight * count * carrier * carrier
    score = np.zeros(len(gradient))
    for row in range(len(gradient)):
        for at in range(len(delays)):
            score[row] += (gradient[row, at] * slopes[at]).real
    return log_likelihood, score, information(gradient, curvatures, squares)


@compiled
def information(gradient: Complexes, curvatures: Floats, squared_carriers: Complexes) -> Floats:
    """Fisher's matrix. For each request it takes the mean curvature, and that of curvature·carrier²."""
    size = len(gradient)
    matrix = np.zeros((size, size))
    for at in range(len(curvatures)):
        for row in range(size):
            slope = gradient[row, at]
            partner = slope.conjugate() * curvatures[at] + slope * squared_carriers[at]
            for column in range(row + 1):
                matrix[row, column] += (gradient[column, at] * partner).real / 2
    for row in range(size):
        for column in range(row):
            matrix[column, row] = matrix[row, column]
    return matrix


@compiled
def inverse(matrix: Floats) -> Floats:
    """The inverse of a small positive matrix whose rows are in very different units (Gauss and Jordan)."""
    size = len(matrix)
    scales, result = np.empty(size), np.empty((size, size))
    for row in range(size):
        scales[row] = 1 / (math.sqrt(matrix[row, row]) + 1e-150)
    for row in range(size):
        for column in range(size):
            result[row, column] = matrix[row, column] * scales[row] * scales[column] + 1e-12 * (row == column)
    for pivot in range(size):
        factor, result[pivot, pivot] = 1 / max(result[pivot, pivot], 1e-13), 1.0
        for column in range(size):
            result[pivot, column] *= factor
        for row in range(size):
            if row != pivot:
                factor, result[row, pivot] = result[row, pivot], 0.0
                for column in range(size):
                    result[row, column] -= factor * result[pivot, column]
    for row in range(size):
        for column in range(size):
            result[row, column] *= scales[row] * scales[column]
    return result


@compiled
def bounded_step(matrix: Floats, score: Floats, below: Floats, above: Floats) -> Floats:
    """Newton's step, in which a parameter that would pass its bound stops there and the others adjust."""
    size = len(score)
    reduced, pull, move, is_held = matrix.copy(), score.copy(), np.zeros(size), np.zeros(size, np.bool_)
    while True:
        covariance, is_inside = inverse(reduced), True
        for row in range(size):
            if not is_held[row]:
                move[row] = 0.0
                for column in range(size):
                    move[row] += covariance[row, column] * pull[column]
        for row in range(size):
            if not is_held[row] and (move[row] < below[row] or move[row] > above[row]):
                move[row], is_held[row], is_inside = min(max(move[row], below[row]), above[row]), True, False
                for other in range(size):
                    if other != row:
                        pull[other] -= reduced[other, row] * move[row]
                        reduced[other, row] = reduced[row, other] = 0.0
        if is_inside:
            return move
