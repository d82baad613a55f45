"""Covers the terms with patches, and colours the patches so that those of one colour can share shots."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import networkx as nx

from sehlab.model.pauli import Pauli


@dataclass(frozen=True)
class Patch:
    """The qubits of `term`, reshaped until only what is diagonal in its letters acts on them.

    The probe precesses at a gap that depends on the state of the others, the spectators. Bit k of a state is
    set if spectator k has the eigenvalue -1, and bit k of a mask if a term acts on spectator k.
    """

    term: Pauli
    probe: int

    @cached_property
    def spectators(self) -> tuple[int, ...]:
        return tuple(qubit for qubit in self.term.factors if qubit != self.probe)

    @property
    def states(self) -> int:
        return 1 << len(self.spectators)

    @cached_property
    def parts(self) -> tuple[Pauli, ...]:
        """The term of each mask. The gap in a state is 2·Σ (-1)^|mask & state|·c over them."""
        supports = [1 << self.probe]
        for qubit in self.spectators:
            supports += [support | 1 << qubit for support in supports]
        return tuple(Pauli(self.term.x & support, self.term.z & support) for support in supports)

    def gap(self, state: int, coefficients: Mapping[Pauli, float]) -> float:
        """The gap that these coefficients give in a state of the spectators."""
        values = (coefficients.get(term, 0.0) for term in self.parts)
        return 2 * sum((-1) ** (mask & state).bit_count() * value for mask, value in enumerate(values))


@dataclass(frozen=True, eq=False)
class Colour:
    """Patches that share their shots."""

    patches: Sequence[Patch]

    @cached_property
    def states(self) -> int:
        return max(patch.states for patch in self.patches)


class Terms:
    """The listed terms, indexed by qubit."""

    def __init__(self, terms: Sequence[Pauli]) -> None:
        self.listed = list(terms)
        self._members = set(terms)
        self._on: dict[int, list[int]] = defaultdict(list)
        for index, term in enumerate(terms):
            for qubit in term.factors:
                self._on[qubit].append(index)

    def __contains__(self, term: Pauli) -> bool:
        return term in self._members

    def touching(self, qubits: Iterable[int]) -> set[int]:
        """The indices of the terms that act on any of these qubits."""
        return {index for qubit in qubits for index in self._on.get(qubit, ())}

    def around(self, qubits: Iterable[int]) -> set[int]:
        """The qubits that share a term with any of these."""
        return {qubit for index in self.touching(qubits) for qubit in self.listed[index].factors}


def cover(terms: Terms) -> list[Patch]:
    """Patches whose gaps determine every term, the widest first. Stored runs depend on this very rule."""
    left, patches = set(terms.listed), []
    for term in sorted(left, key=lambda term: (-len(term.factors), *term.factors, *term.factors.values())):
        if term in left:
            choices = [Patch(term, probe) for probe in term.factors]
            patches.append(max(choices, key=lambda patch: len(left.intersection(patch.parts))))
            left.difference_update(patches[-1].parts)
    return patches


def coloured(patches: Sequence[Patch], terms: Terms) -> list[Colour]:
    """Sets of patches of which no term touches two. Stored runs depend on this very rule."""
    touched: dict[int, list[int]] = defaultdict(list)
    for index, patch in enumerate(patches):
        for term in terms.touching(patch.term.factors):
            touched[term].append(index)
    conflicts: nx.Graph[int] = nx.empty_graph(len(patches))
    for clique in set(map(tuple, touched.values())):
        conflicts.add_edges_from(combinations(clique, 2))

    def in_order(*_: object) -> Iterator[int]:
        return iter(range(len(patches)))

    def busiest_first(*_: object) -> Iterator[int]:
        return iter(sorted(in_order(), key=lambda index: (-patches[index].states, -conflicts.degree[index])))

    def colours_by(colouring: dict[int, int]) -> list[Colour]:
        colours: list[list[Patch]] = [[] for _ in set(colouring.values())]
        for index, patch in enumerate(patches):
            colours[colouring[index]].append(patch)
        return [Colour(members) for members in colours]

    # The orders are spelt out, as the library's own may break ties otherwise in another release.
    tries = [colours_by(nx.greedy_color(conflicts, order)) for order in (in_order, busiest_first)]
    return min(tries, key=lambda colours: sum(colour.states for colour in colours))
