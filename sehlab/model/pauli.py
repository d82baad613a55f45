"""Pauli strings such as "X0 Z3", held as bit masks, with their products and commutation."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import islice
from typing import TypeVar

from sehlab.base import InputError, quoted

MOST_QUBITS = 100_000
MOST_TERMS = 100_000
_FACTOR = re.compile(r"([IXYZ])([0-9]{1,20})\s*")
_NO_TERM = "is no Pauli term: write X, Y or Z with each qubit, such as 'X0 Z3'"

V = TypeVar("V")


@dataclass(frozen=True)
class Pauli:
    """A Pauli string. Bit q of `x` and of `z` says what acts on qubit q: X, Z, or with both, Y."""

    x: int = 0
    z: int = 0

    def __hash__(self) -> int:
        # Python hashes integers modulo 2^61 - 1, so the masks alone would give every 61st qubit one hash.
        return hash((self.x, self.z, self.x.bit_length(), self.z.bit_length()))

    @staticmethod
    def parse(text: object) -> "Pauli":
        """From letters with their qubits, such as "X0 Z3", in any letter case. "I" is the identity."""
        if not isinstance(text, str):
            raise InputError(f"{quoted(text)} {_NO_TERM}")
        return _parse(text)

    @cached_property
    def factors(self) -> dict[int, str]:
        """The letter on each qubit that has one, lowest qubit first."""
        found, left = {}, self.x | self.z
        while left:
            qubit = (left & -left).bit_length() - 1  # the lowest bit that is set
            found[qubit] = "IXZY"[(self.x >> qubit & 1) + 2 * (self.z >> qubit & 1)]
            left &= left - 1
        return found

    @property
    def min_qubits(self) -> int:
        """The fewest qubits that a register needs to hold it."""
        return (self.x | self.z).bit_length()

    @property
    def y_count(self) -> int:
        return (self.x & self.z).bit_count()

    def anticommutes(self, other: "Pauli") -> bool:
        return ((self.x & other.z) ^ (self.z & other.x)).bit_count() % 2 == 1

    def times(self, other: "Pauli") -> tuple[complex, "Pauli"]:
        """The product self·other, as a phase and a string."""
        product = Pauli(self.x ^ other.x, self.z ^ other.z)
        # A string is i^y_count·XˣZᶻ, as Y = iXZ. Each Z that passes an X of `other` adds a factor of i².
        quarter_turns = self.y_count + other.y_count - product.y_count + 2 * (self.z & other.x).bit_count()
        return (1, 1j, -1, -1j)[quarter_turns % 4], product

    def index_masks(self, qubits: Sequence[int]) -> tuple[int, int]:
        """`x` and `z` as masks on the index of an amplitude, whose highest bit is the first of `qubits`."""
        x = z = 0
        for qubit in qubits:
            x, z = 2 * x + (self.x >> qubit & 1), 2 * z + (self.z >> qubit & 1)
        return x, z

    def __str__(self) -> str:
        return " ".join(f"{letter}{qubit}" for qubit, letter in self.factors.items()) or "I"


@lru_cache(maxsize=1 << 14)
def _parse(text: str) -> Pauli:
    written = text.strip().upper()
    if written == "I":
        return Pauli()
    if not written or _FACTOR.sub("", written):
        raise InputError(f"{quoted(text)} {_NO_TERM}")
    x = z = seen = 0
    for letter, digits in _FACTOR.findall(written):
        if int(digits) >= MOST_QUBITS:
            raise InputError(f"the term {quoted(text)} names qubit {digits}; the last is {MOST_QUBITS - 1}")
        bit = 1 << int(digits)
        if seen & bit:
            raise InputError(f"the term {quoted(text)} names qubit {int(digits)} twice")
        seen, x, z = seen | bit, x | bit * (letter in "XY"), z | bit * (letter in "YZ")
    return Pauli(x, z)


def parse_within(text: object, qubits: int, where: str) -> Pauli:
    """Parse a term that must fit a register of this many qubits. `where` begins any message."""
    try:
        term = Pauli.parse(text)
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
    if term.min_qubits > qubits:
        last = term.min_qubits - 1
        raise InputError(f"{where}: {quoted(text)} names qubit {last}, but the last is {qubits - 1}")
    return term


def too_many_terms(where: str) -> InputError:
    """The error to raise for more than MOST_TERMS terms. `where` begins its message."""
    return InputError(f"{where}: more than the limit of {MOST_TERMS:,} terms")


def keyed_by_term(given: Mapping[str, V], where: str) -> dict[Pauli, V]:
    """Parse the keys, and refuse two spellings of one term."""
    if not isinstance(given, Mapping):
        raise InputError(
            f"{where}: expected a value for each term, such as 'X0 X1: 31 kHz'; got {quoted(given)}"
        )
    return {term: given[text] for term, text in distinct_terms(given, where).items()}


def distinct_terms(texts: Iterable[str], where: str) -> dict[Pauli, str]:
    """Each term with its spelling. Refuses a term that is given twice, and too many terms."""
    listed, spellings = list(islice(texts, MOST_TERMS + 1)), dict[Pauli, str]()
    if len(listed) > MOST_TERMS:
        raise too_many_terms(where)
    for text in listed:
        term = parse_within(text, MOST_QUBITS, where)
        if term in spellings:
            raise InputError(f"{where}: {spellings[term]!r} and {quoted(text)} are the same term")
        spellings[term] = text
    return spellings


def anticommuting_pairs(terms: Sequence[Pauli]) -> Iterator[tuple[int, int]]:
    """The indices of each pair that anticommutes, once.

    Only terms that differ on a shared qubit are compared, so a local Hamiltonian takes linear time.
    """
    earlier: dict[tuple[int, str], list[int]] = defaultdict(list)
    for index, term in enumerate(terms):
        clashing: set[int] = set()
        for qubit, letter in term.factors.items():
            clashing.update(*(earlier[qubit, other] for other in "XYZ" if other != letter))
            earlier[qubit, letter].append(index)
        yield from ((other, index) for other in sorted(clashing) if term.anticommutes(terms[other]))


def all_commute(terms: Sequence[Pauli]) -> bool:
    return next(anticommuting_pairs(terms), None) is None


def patches_of(terms: Iterable[Pauli], qubits: int) -> list[list[int]]:
    """The sets of qubits that the terms connect, each a *patch*. An idle qubit is a patch of its own.

    These are the connected components, found by merging the smaller sets into the largest.
    """
    patch_at = [[qubit] for qubit in range(qubits)]
    for term in terms:
        touched = sorted({patch_at[q][0]: patch_at[q] for q in term.factors}.values(), key=len, reverse=True)
        for smaller in touched[1:]:
            touched[0] += smaller
            for qubit in smaller:
                patch_at[qubit] = touched[0]
    return [sorted(patch) for patch in {patch[0]: patch for patch in patch_at}.values()]
