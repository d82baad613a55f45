"""The compiled inner loops, which draw noise, evolve states and measure them.

Each works on eight trajectories at once, with the vectors of simd.py, and none builds a matrix. States have
the shape (blocks, amplitudes, 2, LANES): real then imaginary parts, of eight paths in a block.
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

GROUP_SIZE = 4
LARGEST_ANGLE = 1e7
_AMPLITUDE = 2 * LANES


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
    """Apply exp(-2πi Σ turns[k, term]·P) for each k, to within `error`. See Propagator for the layout.

    It computes in the precision of `work`: one block at a time in double, or two in single. Returns False if
    an angle is beyond all reason.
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
                norm = zero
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
                            for value in (a_im * scale, a_re * negated, b_im * scale, b_re * negated):
                                store(work, new + here, value)
                                store(work, here, load(work, here) + value)
                                square = multiply_add(value, value, square)
                                here += width
                            length = length + square
                        old, new = new, old
                        # The rest of the series is no longer than its next term, as the evolution is unitary.
                        if largest(length) * bound**2 <= (error * (order + 1)) ** 2:
                            break
            _exchange(states, path // LANES, first, size, work, False)
    return True


@compiled
def _exchange(states: Floats, block: int, first: int, size: int, work: NDArray[Any], inward: bool) -> None:
    """Copy a patch of as many blocks as fill a vector into `work`, or back."""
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
    """Step the latent processes of some sources, and add them to the rows that they move.

    `transition` maps a source's latent values and its normals to their new values and their pieces. Each link
    is a row, a source and one of its rates, in the order of the sources.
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
    """Negate a term wherever frames[step, path] shares an odd count of bits with its partner mask."""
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
    """Rotate each qubit to its basis and draw bits[path, draw, qubit]. `order` lists the patches' qubits."""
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
