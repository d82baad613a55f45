"""A small group of Pauli strings whose average keeps each patch's diagonal terms, and removes the others.

A letter on a qubit has a *syndrome*, whose bit j says that it anticommutes with generator j. A term's
syndrome is the XOR of its letters', and the term survives if that is zero. A qubit only has to avoid the
syndromes that the terms on it rule out, so the group's size depends on its neighbourhood alone.
"""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import count, product
from operator import xor

from sehlab.model.pauli import Pauli
from sehlab.protocols.learning.patches import Patch, Terms

_Letters = dict[str, int]
_FEW_QUBITS = 3  # with no more than this, every qubit counts as near every other


@dataclass(frozen=True)
class Subgroup:
    """A group of Pauli strings with `rank` generators, given by the syndrome of each letter on each qubit."""

    rank: int
    syndromes: Sequence[_Letters]
    """For each qubit."""

    def syndrome(self, term: Pauli) -> int:
        return reduce(xor, (self.syndromes[qubit][letter] for qubit, letter in term.factors.items()))

    def rotated(self, places: int) -> "Subgroup":
        """The same group, with its generators in another order. The first changes most often in a cycle."""
        low, rest = (1 << places) - 1, self.rank - places
        return Subgroup(
            self.rank,
            [
                {key: bits >> places | (bits & low) << rest for key, bits in each.items()}
                for each in self.syndromes
            ],
        )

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


def subgroup_for(patches: Sequence[Patch], terms: Terms, qubits: int, *, remove_unlisted: bool) -> Subgroup:
    """The smallest group that a greedy search finds.

    With `remove_unlisted` it also removes unlisted terms that would flip a qubit of a patch: any that flips
    just one, and any that flips two which are near each other.
    """
    axes = {qubit: letter for patch in patches for qubit, letter in patch.term.factors.items()}
    near = {qubit: _near(qubit, terms, axes) for qubit in axes} if remove_unlisted else None
    patches_last = sorted(range(qubits), key=lambda qubit: qubit in axes)
    orders = [patches_last] if remove_unlisted else [patches_last, list(range(qubits))]
    plans = [(order, _due(order, terms, axes)) for order in orders]
    groups = (_Search(rank, axes, due, near).over(order) for rank in count(1) for order, due in plans)
    return next(filter(None, groups))


def _near(qubit: int, terms: Terms, axes: Mapping[int, str]) -> set[int]:
    """The list may lack a whole link, so qubits with close numbers count too, and a few are all near."""
    if len(axes) <= _FEW_QUBITS:
        return set(axes)
    return terms.around(terms.around([qubit])) | set(range(qubit - 2, qubit + 3))


def _due(order: Sequence[int], terms: Terms, axes: Mapping[int, str]) -> dict[int, list[dict[int, str]]]:
    """For each qubit, the terms of which it is the last qubit that can change the sign."""
    place, due = {qubit: index for index, qubit in enumerate(order)}, defaultdict(list)
    for term in terms.listed:
        if active := {qubit: letter for qubit, letter in term.factors.items() if letter != axes.get(qubit)}:
            due[max(active, key=place.__getitem__)].append(active)
    return due


class _Search:
    """Gives each qubit in turn the first syndromes that remove every term which is decided on it."""

    def __init__(
        self,
        rank: int,
        axes: Mapping[int, str],
        due: Mapping[int, list[dict[int, str]]],
        near: Mapping[int, set[int]] | None,
    ) -> None:
        self._rank, self._axes, self._due, self._near = rank, axes, due, near
        self._chosen: dict[int, _Letters] = {}
        self._outer_bits = 0
        self._classes: dict[int, int] = {}
        """Of each qubit in a patch: the bits of its syndrome that no qubit outside has."""
        self._uses = Counter[int]()

    def over(self, order: Sequence[int]) -> Subgroup | None:
        for qubit in order:
            barred = {letter: {0} for letter in "XYZ"}
            for factors in self._due.get(qubit, ()):
                others = (self._chosen[other][letter] for other, letter in factors.items() if other != qubit)
                barred[factors[qubit]].add(reduce(xor, others, 0))
            letters = self._inside(qubit, barred) if qubit in self._axes else self._outside(barred)
            if letters is None:
                return None
            self._chosen[qubit] = letters
        return Subgroup(self._rank, [self._chosen[qubit] for qubit in sorted(order)])

    def _outside(self, barred: Mapping[str, set[int]]) -> _Letters | None:
        """The syndromes of a qubit that is in no patch, or None if there are none left."""
        for z, x in product(range(1, 1 << self._rank), repeat=2):
            if z not in barred["Z"] and x not in barred["X"] and x ^ z not in barred["Y"]:
                self._outer_bits = max(self._outer_bits, (x | z).bit_length())
                return {"X": x, "Y": x ^ z, "Z": z}
        return None

    def _inside(self, qubit: int, barred: Mapping[str, set[int]]) -> _Letters | None:
        """The syndromes of a qubit in a patch, whose own letter must survive. None if there are none left."""
        free, shift = sorted(set(range(1 << self._rank)).difference(*barred.values())), self._outer_bits
        if self._near:
            taken = {0, *(self._classes.get(other, 0) for other in self._near[qubit])}
            free = [each for each in free if each >> shift not in taken]
            free.sort(key=lambda each: self._uses[each >> shift])  # to tell far qubits apart too, if possible
        if not free:
            return None
        self._classes[qubit] = free[0] >> shift
        self._uses[free[0] >> shift] += 1
        return {letter: 0 if letter == self._axes[qubit] else free[0] for letter in "XYZ"}
