"""The inner loops, compiled by numba, which draw noise, evolve states and measure them.

A *path* is one trajectory of the noise. The loops work on many paths at once, one in each *lane* of the SIMD
vectors of simd.py, whose `spread` puts one number in every lane. None builds a matrix.

States have the shape (blocks, amplitudes, 2, LANES): the real and then the imaginary parts, of eight paths in
a block. A *patch* is a set of qubits that no term couples to the others, and has its own stretch of
amplitudes. *Turns* are the terms' coefficients in Hz, integrated over a time step or a piece of one.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sehlab.base.arrays import Complexes, Floats, Integers
from sehlab.model.simd import (
    LANES,
    compiled,
    copy_lanes,
    largest,
    load,
    load_as,
    magnitude,
    multiply_add,
    odd_bits,
    spread,
    store,
    width_of,
)

GROUP_SIZE = 4  # the most terms that one pass over the state applies together
LARGEST_ANGLE = 1e7  # rad in one step; beyond it the noise is taken to have diverged
_AMPLITUDE = 2 * LANES  # the numbers that one complex amplitude takes up in a block


@compiled
def propagate(
    states: Floats,
    turns: Floats,
    error: float,
    patches: Integers,
    flips: Integers,
    members: Integers,
    signs: Floats,
    picks: NDArray[np.uint8],
    table: NDArray[Any],
    work: NDArray[Any],
) -> bool:
    """Apply exp(-2πi Σ turns[k, term]·P) for each k, by a Taylor series that is cut off at `error`.

    P is the term's Pauli string. A large angle is split into equal parts. Returns False if an angle exceeds
    LARGEST_ANGLE. `Propagator` builds the arguments.

    Args:
        patches: For each patch: its first amplitude, its size, its first pick, the first of its diagonal,
            real and imaginary groups of terms, and the end of its groups.
        flips: For each group, the bits that its terms flip in the index of an amplitude.
        members: For each group, its terms, padded with -1.
        signs: For each term, the sign that its factors of Y contribute.
        picks: For each amplitude and group, the entry of `table` with the signs that its terms have there.
        table: Work space, for each group's sums of angles.
        work: Work space, which sets the precision: one block at a time in double, or two in single.
    """
    exponentials, terms, paths = turns.shape
    width, zero = width_of(work), spread(work, 0.0)
    longest = 64 / width  # rad; the Taylor series of a larger angle would lose digits to cancellation
    entries, amplitude = width << GROUP_SIZE, 2 * width
    for path in range(0, paths, width):
        for patch in range(patches.shape[0]):
            first, size, first_pick = patches[patch, 0], patches[patch, 1], patches[patch, 2]
            diagonal, real, imaginary = patches[patch, 3], patches[patch, 4], patches[patch, 5]
            end = patches[patch, 6]
            if diagonal == end:
                continue
            # `work` holds the state, two successive terms of the series, and the diagonal of H.
            span, groups = size * amplitude, end - diagonal
            energies = 3 * span
            _exchange(states, path // LANES, first, size, work, True)
            for exponential in range(exponentials):
                # Tabulate each group's sum of angles, for every choice of its terms' signs.
                norm = zero  # the sum of the angles' sizes bounds the norm of the exponent
                for group in range(diagonal, end):
                    store(table, group * entries, zero)
                    for bit in range(GROUP_SIZE):
                        term = members[group, bit]
                        if term < 0:
                            break
                        angle = load_as(work, turns, (exponential * terms + term) * paths + path)
                        angle = angle * spread(work, math.tau * signs[term])
                        norm = norm + magnitude(angle)
                        for entry in range(1 << bit):
                            place = group * entries + entry * width
                            so_far = load(table, place)
                            store(table, place, so_far + angle)
                            store(table, place + (width << bit), so_far - angle)
                bound = largest(norm)
                if not bound < LARGEST_ANGLE:
                    return False
                for i in range(size):
                    energy, pick = zero, first_pick + i * groups - diagonal
                    for group in range(diagonal, real):
                        at = group * entries + picks[np.uint64(pick + group)] * width
                        energy = energy + load(table, at)
                    store(work, energies + i * width, energy)

                repeats = int(bound / longest) + 1
                for _ in range(repeats):
                    old, new = span, 2 * span
                    for i in range(2 * size):
                        store(work, old + i * width, load(work, i * width))
                    for order in range(1, 100):
                        scale = spread(work, 1 / (order * repeats))
                        # `length` is the squared norm of this order's term.
                        length, negated = zero, zero - scale
                        for i in range(0, size, 2):  # two amplitudes at a time hide the latency of the sums
                            here, pick = i * amplitude, first_pick + i * groups - diagonal
                            a, b = load(work, energies + i * width), load(work, energies + (i + 1) * width)
                            a_re, a_im = a * load(work, old + here), a * load(work, old + here + width)
                            b_re = b * load(work, old + here + amplitude)
                            b_im = b * load(work, old + here + amplitude + width)
                            for group in range(real, end):
                                row = group * entries
                                a = load(table, row + picks[np.uint64(pick + group)] * width)
                                b = load(table, row + picks[np.uint64(pick + groups + group)] * width)
                                partner = i ^ flips[np.uint64(group)]
                                at_a, at_b = old + partner * amplitude, old + (partner ^ 1) * amplitude
                                if group < imaginary:
                                    a_re = multiply_add(a, load(work, at_a), a_re)
                                    a_im = multiply_add(a, load(work, at_a + width), a_im)
                                    b_re = multiply_add(b, load(work, at_b), b_re)
                                    b_im = multiply_add(b, load(work, at_b + width), b_im)
                                else:
                                    a_re = multiply_add(zero - a, load(work, at_a + width), a_re)
                                    a_im = multiply_add(a, load(work, at_a), a_im)
                                    b_re = multiply_add(zero - b, load(work, at_b + width), b_re)
                                    b_im = multiply_add(b, load(work, at_b), b_im)
                            square = zero
                            # Multiplying by -i/(order·repeats) gives the next term of the series.
                            for value in (a_im * scale, a_re * negated, b_im * scale, b_re * negated):
                                store(work, new + here, value)
                                store(work, here, load(work, here) + value)
                                square = multiply_add(value, value, square)
                                here += width
                            length = length + square
                        old, new = new, old
                        # As the evolution is unitary, the bound on the next term bounds the whole remainder.
                        if largest(length) * bound**2 <= (error * (order + 1)) ** 2:
                            break
            _exchange(states, path // LANES, first, size, work, False)
    return True


@compiled
def _exchange(states: Floats, block: int, first: int, size: int, work: NDArray[Any], inward: bool) -> None:
    """Copy a patch's amplitudes into `work` if `inward`, or else back, for one vector's worth of paths."""
    width = width_of(work)
    for half in range(width // LANES):
        outer, inner = ((block + half) * states.shape[1] + first) * _AMPLITUDE, half * LANES
        for i in range(2 * size):
            if inward:
                copy_lanes(states, outer + i * LANES, work, inner + i * width)
            else:
                copy_lanes(work, inner + i * width, states, outer + i * LANES)


@compiled
def observe(states: Floats, masks: Integers, values: Floats) -> None:
    """values[k, path] = ⟨ψ|P|ψ⟩, for the string whose x mask, z mask and count of Y are masks[k]."""
    blocks, size = states.shape[:2]
    for block in range(blocks):
        state = block * size * _AMPLITUDE
        for k in range(masks.shape[0]):
            x, z, ys = masks[k, 0], masks[k, 1], masks[k, 2]
            total = spread(states, 0.0)
            for i in range(size):
                here, there = state + i * _AMPLITUDE, state + (i ^ x) * _AMPLITUDE
                re, im = load(states, here), load(states, here + LANES)
                if ys & 1:
                    overlap = re * load(states, there + LANES) - im * load(states, there)
                else:
                    overlap = re * load(states, there) + im * load(states, there + LANES)
                sign = 1.0 - 2 * (odd_bits(i & z) ^ (ys >> 1 & 1))
                total = multiply_add(overlap, spread(states, sign), total)
            store(values, (k * blocks + block) * LANES, total)


@compiled
def add_gaussian_steps(
    turns: Floats,
    latent: Floats,
    transition: Floats,
    links: Integers,
    strengths: Floats,
    rng: np.random.Generator,
    work: Floats,
) -> None:
    """Draw exact time steps of Gaussian noise, and add their integrals to `turns`.

    A *source* is one white noise. Filtered at each of its decay rates it gives an Ornstein-Uhlenbeck process,
    or at a rate of zero a Brownian one, whose present value is latent[source, rate, path].

    Args:
        turns: Indexed by step, piece of the step, row and path. A row is one noisy coefficient.
        transition: Maps a process's value (column 0) and fresh standard normal draws (the other columns) to
            its next value and its integrals over the pieces.
        links: Each is a row, a source and the index of one of its rates, in the order of the sources.
        strengths: For each link, the factor by which that process moves the row.
    """
    steps, parts, rows, paths = turns.shape
    sources, rates = latent.shape[:2]
    outputs, draws = transition.shape[0], transition.shape[1] - 1
    for step in range(steps):
        link = 0
        for source in range(sources):
            for draw in range(draws):
                for path in range(paths):
                    work[outputs + draw, path] = rng.standard_normal()
            for output in range(outputs):
                values = (source * rates + output % rates) * paths
                for lane in range(0, paths, LANES):
                    total = spread(work, transition[output, 0]) * load(latent, values + lane)
                    for draw in range(min(output + 1, draws)):  # the root of the covariance is triangular
                        kick = load(work, (outputs + draw) * paths + lane)
                        total = multiply_add(spread(work, transition[output, 1 + draw]), kick, total)
                    store(work, output * paths + lane, total)
            for lane in range(0, rates * paths, LANES):
                store(latent, source * rates * paths + lane, load(work, lane))
            while link < len(links) and links[link, 1] == source:
                strength = spread(work, strengths[link])
                for part in range(parts):
                    origin = ((part + 1) * rates % outputs + links[link, 2]) * paths
                    target = ((step * parts + part) * rows + links[link, 0]) * paths
                    for lane in range(0, paths, LANES):
                        total = multiply_add(strength, load(work, origin + lane), load(turns, target + lane))
                        store(turns, target + lane, total)
                link += 1


@compiled
def toggle(turns: Floats, frames: Integers, partners: Integers) -> None:
    """Go to the toggling frame: negate each term that anticommutes with the Pauli pulses played so far.

    Those are frames[step, path], as a bit mask. It then shares an odd count of bits with partners[term].
    """
    steps, parts, terms, paths = turns.shape
    for step in range(steps):
        for part in range(parts):
            for term in range(terms):
                partner = partners[term]
                for path in range(paths):
                    turns[step, part, term, path] *= 1.0 - 2.0 * odd_bits(frames[step, path] & partner)


@compiled
def measure(
    states: Floats,
    patches: Integers,
    order: Integers,
    rotations: Complexes,
    uniforms: Floats,
    bits: NDArray[np.uint8],
    vector: Complexes,
    cumulative: Floats,
) -> None:
    """Rotate each qubit to its measurement basis, and draw bits[path, draw, qubit] by the Born rule.

    `order` lists the patches' qubits. Each draw is a binary search of the cumulative probabilities for one of
    the `uniforms`. `vector` and `cumulative` are work space.
    """
    paths, draws = bits.shape[:2]
    for path in range(paths):
        block, lane, listed = path // LANES, path % LANES, 0
        for patch in range(patches.shape[0]):
            first, size = patches[patch, 0], patches[patch, 1]
            for i in range(size):
                vector[i] = complex(states[block, first + i, 0, lane], states[block, first + i, 1, lane])
            bit, width = size >> 1, 0
            while bit:
                qubit = order[listed + width]
                for i in range(size):
                    if not i & bit:
                        low, high = vector[i], vector[i | bit]
                        vector[i] = rotations[qubit, 0, 0] * low + rotations[qubit, 0, 1] * high
                        vector[i | bit] = rotations[qubit, 1, 0] * low + rotations[qubit, 1, 1] * high
                bit, width = bit >> 1, width + 1
            total = 0.0
            for i in range(size):
                cumulative[i] = total
                total += vector[i].real ** 2 + vector[i].imag ** 2
            for draw in range(draws):
                level, found = uniforms[path, draw, patch] * total, 0
                for place in range(width):
                    bit = size >> (place + 1)
                    is_set = cumulative[found | bit] <= level
                    found |= bit * is_set
                    bits[path, draw, order[listed + place]] = is_set
            listed += width
