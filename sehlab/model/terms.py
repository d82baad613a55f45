"""Checks a list of the Pauli terms whose coefficients are to be learned."""

from collections.abc import Iterable, Mapping
from itertools import islice

from sehlab.base import InputError, quoted
from sehlab.model.pauli import MOST_QUBITS, MOST_TERMS, Pauli, parse_within, too_many_terms

_WIDEST_TERM = 10


def checked_terms(given: object) -> list[str]:
    """As they were spelt, since results are keyed by them."""
    if isinstance(given, str | Mapping) or not isinstance(given, Iterable):
        raise InputError(f"terms must be a list of Pauli terms, such as [X0 X1, Z0]; got {quoted(given)}")
    listed = list(islice(given, MOST_TERMS + 1))
    if len(listed) > MOST_TERMS:
        raise too_many_terms("terms")
    spellings: dict[Pauli, object] = {}
    for text in listed:
        term = parse_within(text, MOST_QUBITS, "terms")
        if term in spellings:
            raise InputError(f"terms: {spellings[term]!r} and {text!r} are the same term")
        if not term.factors:
            raise InputError(f"terms: {text!r} only adds a global phase, which no experiment can see")
        if (width := len(term.factors)) > _WIDEST_TERM:
            raise InputError(
                f"terms: {quoted(text)} acts on {width} qubits, and would need 2^{width - 1} experiments. "
                f"The widest term that can be learned acts on {_WIDEST_TERM}."
            )
        spellings[term] = text
    if not spellings:
        raise InputError("terms: list at least one")
    return [str(text) for text in spellings.values()]
