"""The compiled loops. Each works on eight trajectories at once, and none builds a matrix.

States have the shape (blocks, amplitudes, 2, LANES): real then imaginary parts, of eight paths in a block.
"""

import math

import numpy as np
from numpy.typing import NDArray

from sehlab.model.arrays import Complexes, Integers, Reals
from sehlab.model.lanes import (
    LANES,
    compiled,
    largest,
    load,
    magnitude,
    multiply_add,
    odd_bits,
    spread,
    store,
)

GROUP_SIZE = 4
TABLE = LANES << GROUP_SIZE
AMPLITUDE = 2 * LANES
_LONGEST_PIECE = 8.0  # rad; the Taylor series of a longer one would lose digits to cancellation
LARGEST_ANGLE = 1e7


@compiled
def propagate(
    states: Reals,
    moments: Reals,
    halves: int,
    error: float,
    patches: Integers,
    flips: Integers,
    members: Integers,
    signs: Reals,
    picks: NDArray[np.uint8],
    table: Reals,
    work: Reals,
) -> bool:
    """Apply each step of `moments`, each exponential to within `error`. See Propagator for the layout.

    With A and B a step's integral and first moment, one half is exp(-2πi·A). Two are the commutator-free
    Magnus formula of fourth order, exp(-2πi(A/2 + 2B))·exp(-2πi(A/2 - 2B)). False if an angle is too large.
    """
    steps, parts, terms, paths = moments.shape
    zero, weight = spread(0.0), spread(math.tau / halves)
    for block in range(states.shape[0]):
        for patch in range(patches.shape[0]):
            size, first_pick = patches[patch, 1], patches[patch, 2]
            diagonal, real, imaginary, end = patches[patch, 3], patches[patch, 4], patches[patch, 5], patches[patch, 6]
            if diagonal == end:
                continue
            state, groups = (block * states.shape[1] + patches[patch, 0]) * AMPLITUDE, end - diagonal
            energies = 2 * size * AMPLITUDE
            for exponential in range(steps * halves):
                at = exponential // halves * parts * terms * paths + block * LANES
                tilt = spread(2 * math.tau * (2 * (exponential % 2) - 1))

                # Tabulate each group's sum of angles, for every choice of its terms' signs.
                norm = zero
                for group in range(diagonal, end):
                    store(table, group * TABLE, zero)
                    for bit in range(GROUP_SIZE):
                        term = members[group, bit]
                        if term < 0:
                            break
                        angle = load(moments, at + term * paths) * weight
                        if halves == 2:
                            angle = multiply_add(load(moments, at + (terms + term) * paths), tilt, angle)
                        angle = angle * spread(signs[term])
                        norm = norm + magnitude(angle)
                        for entry in range(1 << bit):
                            place = group * TABLE + entry * LANES
                            so_far = load(table, place)
                            store(table, place, so_far + angle)
                            store(table, place + (LANES << bit), so_far - angle)
                bound = largest(norm)
                if not bound < LARGEST_ANGLE:
                    return False
                for i in range(size):
                    energy, pick = zero, first_pick + i * groups - diagonal
                    for group in range(diagonal, real):
                        energy = energy + load(table, group * TABLE + picks[np.uint64(pick + group)])
                    store(work, energies + i * LANES, energy)

                pieces = int(bound / _LONGEST_PIECE) + 1
                for _ in range(pieces):
                    old, new = 0, size * AMPLITUDE
                    for i in range(2 * size):
                        store(work, i * LANES, load(states, state + i * LANES))
                    for order in range(1, 100):
                        scale = spread(1 / (order * pieces))
                        length, negated = zero, zero - scale
                        for i in range(0, size, 2):  # two at a time hides the latency of the sums
                            here, pick = i * AMPLITUDE, first_pick + i * groups - diagonal
                            a, b = load(work, energies + i * LANES), load(work, energies + (i + 1) * LANES)
                            a_re, a_im = a * load(work, old + here), a * load(work, old + here + LANES)
                            b_re = b * load(work, old + here + AMPLITUDE)
                            b_im = b * load(work, old + here + AMPLITUDE + LANES)
                            for group in range(real, imaginary):
                                a = load(table, group * TABLE + picks[np.uint64(pick + group)])
                                b = load(table, group * TABLE + picks[np.uint64(pick + groups + group)])
                                there = here ^ flips[np.uint64(group)]
                                a_re = multiply_add(a, load(work, old + there), a_re)
                                a_im = multiply_add(a, load(work, old + there + LANES), a_im)
                                b_re = multiply_add(b, load(work, old + (there ^ AMPLITUDE)), b_re)
                                b_im = multiply_add(b, load(work, old + (there ^ AMPLITUDE) + LANES), b_im)
                            for group in range(imaginary, end):
                                a = load(table, group * TABLE + picks[np.uint64(pick + group)])
                                b = load(table, group * TABLE + picks[np.uint64(pick + groups + group)])
                                there = here ^ flips[np.uint64(group)]
                                a_re = a_re - a * load(work, old + there + LANES)
                                a_im = multiply_add(a, load(work, old + there), a_im)
                                b_re = b_re - b * load(work, old + (there ^ AMPLITUDE) + LANES)
                                b_im = multiply_add(b, load(work, old + (there ^ AMPLITUDE)), b_im)
                            square = zero
                            for value in (a_im * scale, a_re * negated, b_im * scale, b_re * negated):
                                store(work, new + here, value)
                                store(states, state + here, load(states, state + here) + value)
                                square = multiply_add(value, value, square)
                                here += LANES
                            length = length + square
                        old, new = new, old
                        # The rest of the series is no longer than its next term, as the evolution is unitary.
                        if largest(length) * bound**2 <= (error * (order + 1)) ** 2:
                            break
    return True


@compiled
def observe(states: Reals, masks: Integers, values: Reals) -> None:
    """values[k, path] = ⟨ψ|P|ψ⟩, for the string whose x mask, z mask and count of Y are masks[k]."""
    blocks, size = states.shape[:2]
    for block in range(blocks):
        state = block * size * AMPLITUDE
        for k in range(masks.shape[0]):
            x, z, ys = masks[k, 0], masks[k, 1], masks[k, 2]
            total = spread(0.0)
            for i in range(size):
                here, there = state + i * AMPLITUDE, state + (i ^ x) * AMPLITUDE
                re, im = load(states, here), load(states, here + LANES)
                if ys & 1:
                    overlap = re * load(states, there + LANES) - im * load(states, there)
                else:
                    overlap = re * load(states, there) + im * load(states, there + LANES)
                total = multiply_add(overlap, spread(1.0 - 2 * (odd_bits(i & z) ^ (ys >> 1 & 1))), total)
            store(values, (k * blocks + block) * LANES, total)


@compiled
def add_gaussian_steps(
    moments: Reals,
    latent: Reals,
    normals: Reals,
    transition: Reals,
    links: Integers,
    strengths: Reals,
    work: Reals,
) -> None:
    """Step the latent processes of some sources, and add them to the rows that they move.

    `transition` maps a source's latent values and its normals to their new values, integrals and moments.
    Each link is a row, a source and one of its rates.
    """
    steps, parts, rows, paths = moments.shape
    sources, rates = latent.shape[:2]
    outputs, draws = transition.shape[0], normals.shape[2]
    for lane in range(0, paths, LANES):
        for step in range(steps):
            for source in range(sources):
                values, kicks = source * rates * paths + lane, (step * sources + source) * draws * paths + lane
                for output in range(outputs):
                    total = spread(transition[output, 0]) * load(latent, values + output % rates * paths)
                    for draw in range(min(output + 1, draws)):
                        kick = load(normals, kicks + draw * paths)
                        total = multiply_add(spread(transition[output, 1 + draw]), kick, total)
                    store(work, (source * outputs + output) * LANES, total)
                for rate in range(rates):
                    store(latent, values + rate * paths, load(work, (source * outputs + rate) * LANES))
            for link in range(links.shape[0]):
                strength, first = spread(strengths[link]), links[link, 1] * outputs + links[link, 2]
                for part in range(parts):
                    at = ((step * parts + part) * rows + links[link, 0]) * paths + lane
                    value = load(work, (first + (part + 1 if part < 2 else 0) * rates) * LANES)
                    store(moments, at, multiply_add(strength, value, load(moments, at)))


@compiled
def toggle(moments: Reals, frames: Integers, partners: Integers) -> None:
    """Negate a term wherever frames[step, path] shares an odd count of bits with its partner mask."""
    steps, parts, terms, paths = moments.shape
    for step in range(steps):
        for part in range(parts):
            for term in range(terms):
                for path in range(paths):
                    moments[step, part, term, path] *= 1 - 2 * odd_bits(frames[step, path] & partners[term])


@compiled
def measure(
    states: Reals,
    patches: Integers,
    order: Integers,
    rotations: Complexes,
    uniforms: Reals,
    bits: NDArray[np.uint8],
    vector: Complexes,
    cumulative: Reals,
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
