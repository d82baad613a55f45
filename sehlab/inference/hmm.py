"""A hidden Markov model of a moving detuning: the filter that `sense` and `track` share.

The state is one of evenly spaced *cells* of detuning, or *lost*: anywhere off that grid. So every array of
weights has one entry more than the grid has cells, and the last is the lost state. In one step the detuning
diffuses, or jumps to a state that is drawn from `landing`. `track` needs only `predict` and `update`, which
make the forward algorithm. `sense` also draws whole paths backwards (Chib, J. Econometrics 75, 79, 1996).
"""

import math

import numpy as np
from numpy.typing import NDArray

from sehlab.base.arrays import Complexes, Floats, Integers
from sehlab.model.simd import compiled, compiled_sums

States = NDArray[np.int16]
_LEAST_LIKELIHOOD = 1e-30  # of the likeliest state; it keeps products out of the slow subnormal range
_MOST_FACTORS = 24  # beyond this many shots, logarithms are faster than repeated multiplication


@compiled
def diffusion_kernel(variance: float, cells: int) -> Floats:
    """The chances of a step of -n to n cells, with a variance in cells²."""
    return _fill_kernel(np.empty(2 * cells + 3), variance, cells)


@compiled
def _fill_kernel(room: Floats, variance: float, cells: int) -> Floats:
    """The same in the start of `room`, since a new array for each step would take longer than the step."""
    if variance < 0.5:  # a sampled Gaussian this narrow would have too little variance
        room[0], room[1], room[2] = variance / 2, 1 - variance, variance / 2
        return room[:3]
    widest = min(int(4.5 * math.sqrt(variance)) + 1, cells)
    factor = math.exp(-1 / (2 * variance))
    height, ratio, total = 1.0, factor, -1.0
    for offset in range(widest + 1):
        room[widest - offset] = room[widest + offset] = height
        total, height, ratio = total + 2 * height, height * ratio, ratio * factor * factor
    for index in range(2 * widest + 1):
        room[index] /= total
    return room[: 2 * widest + 1]


@compiled
def predict(weights: Floats, variance: float, jump: float, found: float, landing: Floats) -> Floats:
    """The weights one step later. A lost qubit lands anew with the chance `found`, any other with `jump`."""
    moved = np.empty(len(weights))
    _step(moved, weights, diffusion_kernel(variance, len(weights) - 1), jump, found, landing)
    return moved


@compiled
def _step(moved: Floats, weights: Floats, kernel: Floats, jump: float, found: float, landing: Floats) -> None:
    cells, widest = len(weights) - 1, len(kernel) // 2
    lost = weights[cells]
    landed, staying = jump * (1 - lost) + found * lost, (1 - jump) * kernel[widest]
    for cell in range(cells):
        moved[cell] = landed * landing[cell] + staying * weights[cell]
    moved[cells] = landed * landing[cells] + (1 - found) * lost
    for offset in range(1, widest + 1):
        chance = (1 - jump) * kernel[widest + offset]
        _add_scaled(moved[offset:cells], weights, chance)
        _add_scaled(moved[: cells - offset], weights[offset:], chance)


@compiled
def _add_scaled(target: Floats, source: Floats, factor: float) -> None:
    for cell in range(len(target)):
        target[cell] += factor * source[cell]


@compiled_sums
def update(weights: Floats, likelihood: Floats) -> float:
    """Apply Bayes' rule in place. Returns the logarithm of the likelihood's mean under the weights."""
    total = 0.0
    for state in range(len(weights)):
        weights[state] *= likelihood[state]
        total += weights[state]
    scale = 1 / total
    for state in range(len(weights)):
        weights[state] *= scale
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
    filtered, evidence, cells = np.empty_like(table), 0.0, table.shape[1] - 1
    room = np.empty(2 * cells + 3)
    for state in range(cells + 1):
        filtered[0, state] = landing[state]
    for block in range(len(table)):
        if block:
            kernel = _fill_kernel(room, variances[block], cells)
            _step(filtered[block], filtered[block - 1], kernel, jumps[block], found[block], landing)
        evidence += update(filtered[block], table[block])
    return filtered, evidence


@compiled
def backward(
    filtered: Floats, variances: Floats, jumps: Floats, found: Floats, landing: Floats, uniforms: Floats
) -> States:
    """Draw paths from the posterior. `uniforms` and the result have a row for each block."""
    blocks, cells = len(filtered), filtered.shape[1] - 1
    paths, room, running = (
        np.empty(uniforms.shape, np.int16),
        np.empty(2 * cells + 3),
        np.cumsum(filtered[-1]),
    )
    for path in range(uniforms.shape[1]):
        paths[-1, path] = min(np.searchsorted(running, uniforms[-1, path]), cells)
    # The chance of reaching each state with no jump is worked out once it is needed, as is `running`.
    staying, known_for = np.empty(cells + 1), np.zeros(cells + 1, np.int64)
    for block in range(blocks - 1, 0, -1):
        before, kernel, jump = filtered[block - 1], _fill_kernel(room, variances[block], cells), jumps[block]
        leaving, widest, is_summed = (
            jump * (1 - before[cells]) + found[block] * before[cells],
            len(kernel) // 2,
            False,
        )
        staying[cells], known_for[cells] = before[cells] * (1 - found[block]), block
        for path in range(uniforms.shape[1]):
            origin = state = int(paths[block, path])
            first, last = max(state - widest, 0), min(state + widest + 1, cells)
            if known_for[state] != block:
                staying[state], known_for[state] = 0.0, block
                for cell in range(first, last):
                    staying[state] += (1 - jump) * before[cell] * kernel[state - cell + widest]
            left = uniforms[block - 1, path] * (staying[state] + leaving * landing[state])
            if left > staying[state]:
                if not is_summed:
                    running, is_summed = np.cumsum(before[:cells]), True
                origin = np.searchsorted(running, (left - staying[state]) / (landing[state] * jump))
            elif state < cells:
                origin = first
                for cell in range(first, last - 1):  # an early exit would often be mispredicted
                    left -= (1 - jump) * before[cell] * kernel[state - cell + widest]
                    origin += left > 0
            paths[block - 1, path] = origin
    return paths
