"""A hidden Markov model of a moving detuning: the filter that `sense` and `track` share.

The state is one of evenly spaced *cells* of detuning, or *lost*: anywhere off that grid. So every array of
weights has one entry more than the grid has cells, and the last is the lost state. In one step the detuning
diffuses, or jumps to a state that is drawn from `landing`. `track` needs only `predict` and `update`, which
make the forward algorithm. `sense` also draws whole paths backwards (Chib, J. Econometrics 75, 79, 1996).
"""

import math

import numpy as np

from sehlab.base.arrays import Complexes, Floats, Integers
from sehlab.model.simd import compiled

_LEAST_LIKELIHOOD = 1e-30  # of the likeliest state; it keeps products out of the slow subnormal range
_MOST_FACTORS = 24  # beyond this many shots, logarithms are faster than repeated multiplication


@compiled
def diffusion_kernel(variance: float, cells: int) -> Floats:
    """The chances of a step of -n to n cells, with a variance in cells²."""
    if variance < 0.5:  # a sampled Gaussian this narrow would have too little variance
        return np.array([variance / 2, 1 - variance, variance / 2])
    widest = min(int(4.5 * math.sqrt(variance)) + 1, cells)
    kernel = np.exp(-(np.arange(-widest, widest + 1) ** 2) / (2 * variance))
    return np.asarray(kernel / kernel.sum())


@compiled
def predict(weights: Floats, variance: float, jump: float, found: float, landing: Floats) -> Floats:
    """The weights one step later. A lost qubit lands anew with the chance `found`, any other with `jump`."""
    cells = len(weights) - 1
    kernel = diffusion_kernel(variance, cells)
    lost, widest = weights[cells], len(kernel) // 2
    moved: Floats = (jump * (1 - lost) + found * lost) * landing
    for offset in range(-widest, widest + 1):
        first, last = max(offset, 0), cells + min(offset, 0)
        chance = (1 - jump) * kernel[offset + widest]
        source, target = weights[first - offset : last - offset], moved[first:last]
        for cell in range(last - first):
            target[cell] += chance * source[cell]
    moved[cells] += (1 - found) * lost
    return moved


@compiled
def update(weights: Floats, likelihood: Floats) -> float:
    """Apply Bayes' rule in place. Returns the logarithm of the likelihood's mean under the weights."""
    weights *= likelihood
    total = weights.sum()
    weights *= 1 / total
    return math.log(total)


@compiled
def likelihoods(
    phasors: Complexes,
    turns: Floats,
    lost_signals: Floats,
    offset: float,
    shots: Integers,
    ones: Integers,
    ends: Integers,
    cells: int,
) -> tuple[Floats, float]:
    """The likelihood of each block of requests in each state, and the logarithm of what was divided out.

    Request r reads 1 with the chance (1 + offset + signal)/2. In cell c the signal is the real part of
    `phasors[r]`·exp(i·c·`turns[r]`). Block b ends before request `ends[b]`.
    """
    table, scale = np.ones((len(ends), cells + 1)), 0.0
    signal, first = np.empty(cells + 1), 0
    for block in range(len(ends)):
        row = table[block]
        for request in range(first, ends[block]):
            _fill_fringe(signal[:cells], phasors[request], turns[request])
            signal[cells] = lost_signals[request]
            signal += offset
            scale += _multiply_in(row, signal, ones[request], shots[request] - ones[request])
        first = ends[block]
    return table, scale


@compiled
def _fill_fringe(signal: Floats, phasor: complex, turn: float) -> None:
    """Chebyshev's recurrence, four cells at a time, is far faster than a cosine for each cell."""
    step = complex(math.cos(turn), math.sin(turn))
    for cell in range(min(8, len(signal))):
        signal[cell] = phasor.real
        phasor *= step
    factor = 2 * math.cos(4 * turn)
    for cell in range(8, len(signal)):
        signal[cell] = factor * signal[cell - 4] - signal[cell - 8]


@compiled
def _multiply_in(row: Floats, signal: Floats, ones: int, zeros: int) -> float:
    """Multiply by (1 + signal)^ones·(1 - signal)^zeros. Returns the log of what was divided out."""
    scale = 0.0
    if ones + zeros > _MOST_FACTORS:
        logs = np.log(row) + ones * np.log1p(signal) + zeros * np.log1p(-signal)
        scale = logs.max()
        row[:] = np.exp(logs - scale)
    else:
        for sign, count in ((1.0, ones), (-1.0, zeros)):
            for _ in range(count):
                for state in range(len(row)):
                    row[state] *= 1 + sign * signal[state]
    largest = 0.0
    for state in range(len(row)):
        largest = row[state] if row[state] > largest else largest
    for state in range(len(row)):
        row[state] = max(row[state] * (1 / largest), _LEAST_LIKELIHOOD)
    return scale + math.log(largest)


@compiled
def forward(
    table: Floats, variances: Floats, jumps: Floats, found: Floats, landing: Floats
) -> tuple[Floats, float]:
    """The weights after each block, and the log evidence. Step b leads from block b - 1 to block b."""
    filtered, evidence = np.empty_like(table), 0.0
    weights = landing.copy()
    for block in range(len(table)):
        if block:
            weights = predict(weights, variances[block], jumps[block], found[block], landing)
        evidence += update(weights, table[block])
        filtered[block] = weights
    return filtered, evidence


@compiled
def backward(
    filtered: Floats, variances: Floats, jumps: Floats, found: Floats, landing: Floats, uniforms: Floats
) -> Integers:
    """Draw paths from the posterior. `uniforms` and the result have a row for each block."""
    blocks, cells = len(filtered), filtered.shape[1] - 1
    paths = np.empty(uniforms.shape, np.int64)
    paths[-1] = np.minimum(np.searchsorted(np.cumsum(filtered[-1]), uniforms[-1]), cells)
    for block in range(blocks - 1, 0, -1):
        before, kernel = filtered[block - 1], diffusion_kernel(variances[block], cells) * (1 - jumps[block])
        leaving = before * jumps[block]
        leaving[cells] = before[cells] * found[block]
        leaving, widest = np.cumsum(leaving), len(kernel) // 2
        staying = np.full(
            cells + 1, -1.0
        )  # the chance of reaching each state with no jump, once it is needed
        staying[cells] = before[cells] * (1 - found[block])
        for path in range(len(paths[0])):
            state = paths[block, path]
            first, last = max(state - widest, 0), min(state + widest + 1, cells)
            if staying[state] < 0:
                staying[state] = 0.0
                for cell in range(first, last):
                    staying[state] += before[cell] * kernel[state - cell + widest]
            left = uniforms[block - 1, path] * (staying[state] + leaving[cells] * landing[state])
            origin = state
            if left > staying[state]:
                origin = min(np.searchsorted(leaving, (left - staying[state]) / landing[state]), cells)
            elif state < cells:
                for origin in range(first, last):
                    left -= before[origin] * kernel[state - origin + widest]
                    if left <= 0:
                        break
            paths[block - 1, path] = origin
    return paths
