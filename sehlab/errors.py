"""The errors that sehlab raises on purpose."""

from collections.abc import Iterable
from difflib import get_close_matches


class SehlabError(Exception):
    """Base of every error below."""


class InputError(SehlabError, ValueError):
    """An argument, a setting or a file is wrong."""


class InstrumentError(SehlabError):
    """An instrument failed, or returned something impossible."""


class StorageError(SehlabError):
    """A database or an output file could not be read or written."""


def choices_hint(given: object, choices: Iterable[str]) -> str:
    """Name the nearest valid choice, if one is close, and list them all."""
    valid = sorted(choices)
    nearest = get_close_matches(str(given).lower(), valid, n=1)
    guess = f"Did you mean {nearest[0]!r}? " if nearest else ""
    return f"{guess}Valid choices: {', '.join(valid) or 'none'}."


def cause_of(error: BaseException) -> str:
    """Describe the first error of a chain, since QCoDeS wraps the telling one in generic ones."""
    while error.__cause__ is not None:
        error = error.__cause__
    return f"{type(error).__name__}: {error}"
