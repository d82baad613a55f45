"""The errors that sehlab raises on purpose, and helpers that word their messages."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class SehlabError(Exception):
    """Base of every error below."""

    _resumable = True  # false if the cure is a change of the station, which `resume` refuses


class InputError(SehlabError, ValueError):
    """An argument, a setting or a file is wrong."""


class FormatError(InputError):
    """A file is not of the format that was tried, so another reader may have more luck."""


class InstrumentError(SehlabError):
    """An instrument failed, or returned something impossible."""


class TransientError(InstrumentError):
    """A fault after which it is safe to call the device's `recover` and play the same round again."""


class NoTriggerError(InstrumentError):
    """The shots were started, and the readout never recorded them."""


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


@contextmanager
def instrument_errors(action: str) -> Iterator[None]:
    """Report whatever a driver raises as an InstrumentError that names the action."""
    try:
        yield
    except SehlabError:
        raise
    except Exception as error:
        raise InstrumentError(f"{action} failed. {cause_of(error)}") from error


@contextmanager
def input_errors(where: str, *also: type[Exception]) -> Iterator[None]:
    """Put the place, such as a file and a key, before the message of an InputError or of the other kinds."""
    kinds: tuple[type[Exception], ...] = (InputError, *also)
    try:
        yield
    except kinds as error:
        raise InputError(f"{where}: {'; '.join(map(str, error.args))}") from None
