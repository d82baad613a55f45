"""How far a finite number of layers can shift a gap. docs/learning.md derives it.

With every coefficient at most c and a period T, the shift is at most K·c·(2πcT)² for a symmetric cycle, and
K·c·(2πcT) for random layers, whose period is one step. Both are of leading order in T. This module finds K.
"""

from collections import defaultdict
from collections.abc import Sequence
from itertools import combinations_with_replacement

import numpy as np

from sehlab.base.arrays import Floats, Integers
from sehlab.model.pauli import Pauli, anticommuting_pairs
from sehlab.protocols.learning.patches import Patch, Terms
from sehlab.protocols.learning.subgroup import Subgroup

_NUMBERS_AT_ONCE = 1 << 20


class Commutators:
    """Each [a, [b, c]] of the terms that is not zero: b anticommutes with a and c, which commute."""

    def __init__(self, terms: Sequence[Pauli]) -> None:
        self._terms = terms
        anticommuting: dict[int, set[int]] = defaultdict(set)
        for one, other in anticommuting_pairs(terms):
            anticommuting[one].add(other)
            anticommuting[other].add(one)
        self.most_anticommuting = max(map(len, anticommuting.values()), default=0)
        products: dict[tuple[int, int], int] = {}
        rows = []
        for b, others in anticommuting.items():
            for a, c in combinations_with_replacement(sorted(others), 2):
                if c not in anticommuting[a]:
                    product = terms[a].x ^ terms[b].x ^ terms[c].x, terms[a].z ^ terms[b].z ^ terms[c].z
                    rows.append((a, b, c, products.setdefault(product, len(products))))
        table = np.array(rows, dtype=np.int64).reshape(-1, 4)
        self._triples, self._product = table[:, :3], table[:, 3]
        factors = [
            (index, qubit, ord(letter))
            for index, product in enumerate(products)
            for qubit, letter in Pauli(*product).factors.items()
        ]
        self._owner, self._qubit, self._letter = np.array(factors, dtype=np.int64).reshape(-1, 3).T

    def cycle_factor(self, patches: Sequence[Patch], group: Subgroup) -> float:
        """K of the worst patch, from the third term of the Magnus series."""
        if not len(self._triples):
            return 0.0
        syndromes = np.array([group.syndrome(term) for term in self._terms])[self._triples]
        codes, kind = np.unique(syndromes @ (1 << group.rank * np.arange(3)), return_inverse=True)
        a, b, c = (codes >> group.rank * place & (1 << group.rank) - 1 for place in range(3))
        weights = 2 * _ordered(group, a, b, c) - _ordered(group, a, c, b) - _ordered(group, c, a, b)
        once = np.where(self._triples[:, 0] == self._triples[:, 2], 0.5, 1.0)
        sizes = np.bincount(self._product, 4 / 3 * np.abs(weights[kind]) * once)[self._owner]

        qubits = len(group.syndromes)
        axes = np.full(qubits, ord("Z"))
        for patch in patches:
            axes[list(patch.term.factors)] = list(map(ord, patch.term.factors.values()))
        flips = np.bincount(self._owner, self._letter != axes[self._qubit])[self._owner] > 0
        # A diagonal string on the probe shifts its gap. One that flips a qubit acts in second order only.
        shifts = np.bincount(self._qubit, sizes * ~flips, qubits)
        leaks = np.bincount(self._qubit, sizes**2 * flips, qubits)
        return max(
            float(2 * shifts[patch.probe] + np.sqrt(leaks[list(patch.term.factors)].sum()))
            for patch in patches
        )


def _ordered(group: Subgroup, last: Integers, middle: Integers, first: Integers) -> Floats:
    """The time-ordered integral of three terms' signs over a cycle of length 1."""
    steps = len(group.order)
    parity = np.array([1 - 2 * (value.bit_count() % 2) for value in range(1 << group.rank)])
    signs = parity[np.arange(1 << group.rank)[:, None] & group.order] / steps
    before = signs.cumsum(axis=1) - signs / 2
    after = signs.sum(axis=1, keepdims=True) - before
    size = max(1, _NUMBERS_AT_ONCE // steps)
    parts = [slice(start, start + size) for start in range(0, len(last), size)]
    return np.concatenate(
        [
            (signs[b] * (after[a] * before[c] - signs[a] * signs[c] / 12)).sum(axis=1)
            for a, b, c in ((last[part], middle[part], first[part]) for part in parts)
        ]
    )


def random_factor(patches: Sequence[Patch], terms: Terms, group: Subgroup) -> float:
    """K of the worst patch. Only terms of one syndrome keep their product's sign from step to step."""
    syndromes = [group.syndrome(term) for term in terms.listed]

    def pairs(patch: Patch) -> int:
        return sum(
            syndromes[outer] == syndromes[inner]
            for inner in terms.touching(patch.term.factors)
            if syndromes[inner] and _disturbs(terms.listed[inner], patch)
            for outer in terms.touching(patch.term.factors | terms.listed[inner].factors)
        )

    return 2.0 * max(map(pairs, patches))


def unlisted_factor(states: int, *, cyclic: bool) -> float:
    """What one more term adds to K if it changes sign twice in a cycle, and anticommutes with every part."""
    return states / 12 if cyclic else 2.0


def _disturbs(term: Pauli, patch: Patch) -> bool:
    """Whether a term acts on the probe, or flips a spectator."""
    axes = patch.term.factors
    return patch.probe in term.factors or any(axes.get(q, own) != own for q, own in term.factors.items())
