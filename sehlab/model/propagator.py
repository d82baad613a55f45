"""Arranges Pauli terms and states in the form that the compiled kernel needs, and calls it to evolve them."""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from sehlab.base.arrays import Complexes, Floats
from sehlab.base.memory import require_memory
from sehlab.model import kernels
from sehlab.model.arrays import parity
from sehlab.model.coefficients import Diverged
from sehlab.model.kernels import GROUP_SIZE, LARGEST_ANGLE
from sehlab.model.pauli import Pauli, all_commute
from sehlab.model.simd import LANES, aligned

_DIAGONAL, _REAL, _IMAGINARY = range(3)  # the kinds of term, by the entries of their matrices


class Propagator:
    """Evolves disjoint patches of qubits, whose amplitudes lie one after another in a state.

    Terms that flip the same qubits, and are all real or all imaginary, form a group: one pass over the state
    applies them together. `picks` says, for each amplitude and group, which signs its terms have there.
    """

    def __init__(self, terms: Sequence[Pauli], patches: Sequence[Sequence[int]], what: str) -> None:
        self.terms, self.commuting = list(terms), all_commute(terms)
        widest = 1 << max(map(len, patches))
        self.amplitudes = sum(1 << len(patch) for patch in patches)
        self._work_vectors = 7 * widest
        # Beside the work space: the two states that choosing a step compares, the start, and the picks.
        needed = 64 * self._work_vectors + (2 * 256 + 48) * self.amplitudes + widest * len(terms)
        self.copies_that_fit = require_memory(needed, what)

        patch_of = {qubit: index for index, patch in enumerate(patches) for qubit in patch}
        terms_in = defaultdict(list)
        for index, term in enumerate(terms):
            terms_in[patch_of[next(iter(term.factors), patches[0][0])]].append(index)
        layout, flips, members, picks = [], list[int](), [], []
        first_amplitude = first_pick = self.cost = 0
        """`cost` counts the vector operations of one product of H and a state, roughly."""
        for index, patch in enumerate(patches):
            masks = {term: terms[term].index_masks(patch) for term in terms_in[index]}
            groups = self._groups(masks)
            indices = np.arange(1 << len(patch), dtype=np.int64)
            picks.append(np.zeros((indices.size, len(groups)), dtype=np.uint8))
            for column, (_, _, group) in enumerate(groups):
                signs = sum(parity(indices & masks[term][1]) << bit for bit, term in enumerate(group))
                picks[-1][:, column] = signs
            ends = [len(flips) + sum(kind < limit for kind, _, _ in groups) for limit in range(4)]
            layout.append([first_amplitude, indices.size, first_pick, *ends])
            flips += [x for _, x, _ in groups]
            members += [group + [-1] * (GROUP_SIZE - len(group)) for _, _, group in groups]
            first_amplitude, first_pick = first_amplitude + indices.size, first_pick + picks[-1].size
            self.cost += indices.size * (len(groups) + 2)
        self.layout = np.array(layout, dtype=np.int64)
        """For each patch: its first amplitude, size and first pick, and where each kind of group starts."""
        self._groups_for_kernel = (
            np.array(flips, dtype=np.int64),
            np.array(members, dtype=np.int64).reshape(-1, GROUP_SIZE),
            np.array([(1.0, -1.0, -1.0, 1.0)[term.y_count % 4] for term in terms]),
            np.concatenate([each.ravel() for each in picks]),
        )

    def _groups(self, masks: dict[int, tuple[int, int]]) -> list[tuple[int, int, list[int]]]:
        alike = defaultdict(list)
        for term, (x, _) in masks.items():
            kind = _IMAGINARY if self.terms[term].y_count % 2 else _REAL if x else _DIAGONAL
            alike[kind, x].append(term)
        return [
            (kind, x, group[first : first + GROUP_SIZE])
            for (kind, x), group in sorted(alike.items())
            for first in range(0, len(group), GROUP_SIZE)
        ]

    def apply(self, states: Floats, turns: Floats, error: float, may_round: bool = False) -> None:
        """Take the steps of `turns`, in place, adding at most `error` in each by cutting series short.

        `may_round` allows single precision, in which a vector holds twice as many paths.
        """
        assert turns.shape[2:] == (len(self.terms), len(states) * LANES)
        assert states.shape[1] == self.amplitudes
        pieces, turns = turns.shape[1], turns.reshape(turns.shape[0] * turns.shape[1], *turns.shape[2:])
        if self.commuting:  # order does not matter, and nor do whole turns
            turns = turns.sum(axis=0, keepdims=True)
            turns -= np.rint(turns)
        dtype, width = (np.float32, 2 * LANES) if may_round and len(states) % 2 == 0 else (np.float64, LANES)
        fits = kernels.propagate(
            states,
            np.ascontiguousarray(turns),
            error / (pieces * len(self.layout)),
            self.layout,
            *self._groups_for_kernel,
            aligned(len(self._groups_for_kernel[0]) * width << GROUP_SIZE, dtype=dtype),
            aligned(self._work_vectors * width, dtype=dtype),
        )
        if not fits:
            raise Diverged(f"the noise grows until one step turns the state by over {LARGEST_ANGLE:g} rad")


def on_register(terms: Sequence[Pauli], qubits: int) -> Propagator:
    """Evolves a state vector of this many qubits."""
    return Propagator(terms, [range(qubits)], f"a model of {qubits} qubits")


def on_matrices(terms: Sequence[Pauli], qubits: int) -> Propagator:
    """Evolves a flattened matrix from the left, as a state with a second, idle register."""
    return Propagator(terms, [range(2 * qubits)], f"a unitary on {qubits} qubits")


def identity_state(qubits: int) -> Complexes:
    """The identity matrix, flattened and normalised, from which `on_matrices` builds a unitary."""
    return np.eye(1 << qubits, dtype=np.complex128).ravel() / 2 ** (qubits / 2)


def packed(vector: Complexes, paths: int) -> Floats:
    """The same state for each path, as the kernel holds it."""
    states = aligned(paths // LANES, len(vector), 2, LANES)
    states[0, :, 0], states[0, :, 1] = vector.real[:, None], vector.imag[:, None]
    states[1:] = states[0]
    return states


def unpacked(states: Floats) -> Complexes:
    """The kernel's states as complex vectors, with a row for each path."""
    return np.ascontiguousarray(states.transpose(0, 3, 1, 2)).view(np.complex128).reshape(-1, states.shape[1])


def as_unitaries(rows: Complexes) -> Complexes:
    """What became of `identity_state`, as matrices."""
    size = math.isqrt(rows.shape[1])
    return rows.reshape(-1, size, size) * math.sqrt(size)
