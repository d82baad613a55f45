"""The names of a chip's qubits, and the links between them, as users write them."""

import re
from collections import Counter
from collections.abc import Collection, Iterable
from numbers import Integral
from typing import Any, TypeVar

from sehlab.base import InputError, choices_hint, quoted
from sehlab.base.keys import known_as
from sehlab.model.pauli import MOST_QUBITS

QubitName = int | str
"""A number, or the lab's own name. Digits alone always stand for the number."""
Link = tuple[QubitName, QubitName]
ALL = "all"
T = TypeVar("T")


class ByQubit(dict[QubitName, T]):
    """A dict in which 2 and "2" name the same qubit, since JSON has only the second."""

    def __missing__(self, key: object) -> T:
        if isinstance(key, str) and (name := qubit_name(key)) != key and name in self:
            return self[name]
        raise KeyError(f"no qubit {key!r}. {choices_hint(str(key), [*map(str, self)])}")


def qubit_name(given: object) -> QubitName:
    if isinstance(given, Integral) and not isinstance(given, bool) and int(given) >= 0:
        return int(given)
    if isinstance(given, str) and re.fullmatch(r"[^\s,:]+", name := given.strip()) and name.isprintable():
        return int(name) if re.fullmatch("[0-9]+", name) else name
    raise InputError(
        f"a qubit is named by a number from 0, or by text with no space, comma or colon; got {quoted(given)}"
    )


def chosen_qubits(given: object, known: Collection[QubitName]) -> tuple[QubitName, ...]:
    """The names of the qubits that a user chose. Raises InputError for one that is unknown or named twice.

    Args:
        given: "all", a name, a list, or text such as "0,2,5-8" or "q1,q2".
        known: The names of the device's qubits.

    Example:
        >>> sehlab.chip.chosen_qubits("0,2-4", range(6))
        (0, 2, 3, 4)
    """
    if isinstance(given, str) and given.strip().lower() == ALL:
        return tuple(known)
    chosen = [name for entry in _entries(given) for name in _names_in(entry, known)]
    if not chosen:
        raise InputError('qubits names no qubit. Give "all", or a list such as 0,2,5.')
    if twice := [name for name, count in Counter(chosen).items() if count > 1]:
        raise InputError(f"qubits names {twice[0]} twice")
    return tuple(chosen)


def link_pairs(given: object) -> tuple[Link, ...]:
    """Pairs of qubits, from a list of pairs or from text such as "0:1,1:2". Each link is listed once."""
    links: dict[frozenset[QubitName], Link] = {}
    for entry in () if isinstance(given, str) and given.strip().lower() == "none" else _entries(given):
        ends = re.split(":" if ":" in entry else "-", entry) if isinstance(entry, str) else entry
        pair = tuple(map(qubit_name, ends)) if isinstance(ends, Iterable) else ()
        if len(pair) != 2 or pair[0] == pair[1]:
            raise InputError(
                f'a link joins two different qubits, as (0, 1) or "0:1" does; got {quoted(entry)}'
            )
        links.setdefault(frozenset(pair), (pair[0], pair[1]))
    return tuple(links.values())


def links_among(
    links: Iterable[Link], known: Collection[QubitName], chosen: Iterable[QubitName]
) -> tuple[Link, ...]:
    """The links that join two chosen qubits. One that names an unknown qubit raises InputError."""
    known, kept = dict.fromkeys(known), set(chosen)
    named = [(_known(first, known, "links"), _known(second, known, "links")) for first, second in links]
    return tuple(link for link in named if kept.issuperset(link))


def _entries(given: object) -> list[Any]:
    if isinstance(given, str):
        return [entry.strip() for entry in given.split(",") if entry.strip()]
    return list(given) if isinstance(given, Iterable) else [given]


def _names_in(entry: object, known: Collection[QubitName]) -> list[QubitName]:
    span = re.fullmatch("([0-9]+)-([0-9]+)", entry) if isinstance(entry, str) and entry not in known else None
    if span and not int(span[1]) <= int(span[2]) < MOST_QUBITS:
        raise InputError(
            f"a range of qubits runs upwards, as 5-8 does, and ends below {MOST_QUBITS:,}; got {entry}"
        )
    names = range(int(span[1]), int(span[2]) + 1) if span else [qubit_name(entry)]
    return [_known(name, known, "qubits") for name in names]


def _known(name: QubitName, known: Collection[QubitName], where: str) -> QubitName:
    if name in known:
        return name
    if (respelt := known_as(name, [each for each in known if isinstance(each, str)])) in known:
        return str(respelt)
    numbers = list(known) == list(range(len(known)))
    hint = f"It has 0 to {len(known) - 1}." if numbers else choices_hint(str(name), [*map(str, known)])
    raise InputError(f"{where}: the device has no qubit {name}. {hint}")
