"""A small group of Pauli strings whose average keeps each patch's diagonal terms, and removes the others.

A letter on a qubit has a *syndrome*, whose bit j says that it anticommutes with generator j. A term's
syndrome is the XOR of its letters', and the term survives if that is zero. A qubit only has to avoid the
syndromes that the terms on it rule out, so the group's size depends on the neighbourhood, not on the register.
"""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import count, permutations
from operator import xor

from sehlab.model.pauli import Pauli
from sehlab.protocols.learning.patches import Patch

_Letters = dict[str, int]


@dataclass(frozen=True)
class Subgroup:
    rank: int
    syndromes: Sequence[_Letters]
    """For each qubit."""

    def syndrome(self, term: Pauli) -> int:
        return reduce(xor, (self.syndromes[qubit][letter] for qubit, letter in term.factors.items()))

    @cached_property
    def generators(self) -> tuple[str, ...]:
        return tuple(self._element(1 << bit) for bit in range(self.rank))

    @property
    def order(self) -> list[int]:
        """The generators in each frame of the symmetric cycle: counting up, and then down."""
        return [*range(1 << self.rank), *reversed(range(1 << self.rank))]

    @cached_property
    def frames(self) -> tuple[str, ...]:
        elements = [self._element(subset) for subset in range(1 << self.rank)]
        return tuple(elements[subset] for subset in self.order)

    def _element(self, subset: int) -> str:
        letters = (
            "IXZY"[(each["Z"] & subset).bit_count() % 2 + 2 * ((each["X"] & subset).bit_count() % 2)]
            for each in self.syndromes
        )
        return " ".join(f"{letter}{qubit}" for qubit, letter in enumerate(letters) if letter != "I") or "I"


def subgroup_for(patches: Sequence[Patch], terms: Sequence[Pauli], qubits: int, *, wary: bool) -> Subgroup:
    """The smallest group that a greedy search finds.

    A `wary` one also removes unlisted terms: any on two qubits of which one is in a patch and one in none,
    and any on two qubits of one patch that is not diagonal.
    """
    axes = {qubit: letter for patch in patches for qubit, letter in patch.term.factors.items()}
    unwanted = [term.factors for term in terms]
    if wary:
        pairs = (pair for patch in patches for pair in permutations(patch.term.factors, 2))
        unwanted += [{qubit: "X" if axes[qubit] == "Z" else "Z" for qubit in pair} for pair in pairs]
    order = sorted(range(qubits), key=lambda qubit: qubit in axes)
    # A term is dealt with by the last qubit that can change its sign.
    due: dict[int, list[dict[int, str]]] = defaultdict(list)
    for factors in unwanted:
        if active := {qubit: letter for qubit, letter in factors.items() if letter != axes.get(qubit)}:
            due[max(active, key=lambda qubit: (qubit in axes, qubit))].append(active)
    tries = (_assigned(rank, order, axes, due, wary) for rank in count(1))
    return next(filter(None, tries))


def _assigned(
    rank: int,
    order: Sequence[int],
    axes: Mapping[int, str],
    due: Mapping[int, list[dict[int, str]]],
    wary: bool,
) -> Subgroup | None:
    values, outside, uses = range(1, 1 << rank), set[int](), Counter[int]()
    chosen: dict[int, _Letters] = {}
    for qubit in order:
        barred = {letter: {0} for letter in "XYZ"}
        for factors in due.get(qubit, ()):
            others = (chosen[other][letter] for other, letter in factors.items() if other != qubit)
            barred[factors[qubit]].add(reduce(xor, others, 0))
        if qubit in axes:
            taken = set.union(*barred.values(), outside if wary else ())
            # Distinct syndromes remove unlisted terms between patches. A low bit changes sign most often.
            free = sorted(set(values) - taken, key=lambda each: (wary and uses[each], each & -each, each))
            if not free:
                return None
            uses[free[0]] += 1
            chosen[qubit] = {letter: 0 if letter == axes[qubit] else free[0] for letter in "XYZ"}
        else:
            options = ({"Z": z, "X": x, "Y": x ^ z} for z in values if z not in barred["Z"] for x in values)
            fits = (each for each in options if each["X"] not in barred["X"] and each["Y"] not in barred["Y"])
            if (letters := next(fits, None)) is None:
                return None
            chosen[qubit] = letters
            outside.update(letters.values())
    return Subgroup(rank, [chosen[qubit] for qubit in range(len(order))])
