"""Checks a list of the Pauli terms whose coefficients are to be learned."""

from collections.abc import Iterable, Mapping

from sehlab.base import InputError, quoted
from sehlab.model.pauli import distinct_terms

_WIDEST_TERM = 10


def checked_terms(given: object) -> list[str]:
    """The terms as they were spelt, since results are keyed by them. Refuses any that cannot be learned."""
    if isinstance(given, str | Mapping) or not isinstance(given, Iterable):
        raise InputError(f"terms must be a list of Pauli terms, such as [X0 X1, Z0]; got {quoted(given)}")
    spellings = distinct_terms(given, "terms")
    for term, text in spellings.items():
        if not term.factors:
            raise InputError(f"terms: {text!r} only adds a global phase, which no experiment can see")
        if (width := len(term.factors)) > _WIDEST_TERM:
            raise InputError(
                f"terms: {quoted(text)} acts on {width} qubits, and would need 2^{width - 1} experiments. "
                f"The widest term that can be learned acts on {_WIDEST_TERM}."
            )
    if not spellings:
        raise InputError("terms: list at least one")
    return [str(text) for text in spellings.values()]
