"""Warnings go through `logging`, which prints them unless the lab has set up handlers of its own."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from sehlab.base.units import quoted
from sehlab.base.words import printable

_log = logging.getLogger("sehlab")


def warn(text: str) -> None:
    _log.warning("Warning: %s", printable(text))


def warn_if_dropped(name: str, dropped: object, kept: object) -> None:
    """Say which of two values for one option counts, unless they are the same."""
    if repr(dropped) != repr(kept):
        warn(f"{name} is given more than once. {quoted(kept)} counts, and not {quoted(dropped)}.")


@contextmanager
def without_tracebacks() -> Iterator[None]:
    """Shorten to a line each fault that a library logs and gets over.

    This acts on the handler that Python falls back on, so a lab's own handlers still get every record whole.
    """

    def shorten(record: logging.LogRecord) -> bool:  # one for each block, since blocks nest
        if not (record.exc_info and (error := record.exc_info[1])):
            return True
        text = record.getMessage()
        if record.name == "qcodes.dataset.sqlite.connection":
            return False  # the failed write is raised too
        if "*IDN?" in text and isinstance(error, NotImplementedError):
            return False  # an instrument that takes no commands has no identity to give
        cause = "; ".join(map(str, error.args))  # QCoDeS appends what it was doing
        record.msg, record.args = f"{text} ({type(error).__name__}: {cause})", None
        record.exc_info = record.exc_text = None
        return True

    fallback = logging.lastResort or logging.NullHandler()
    fallback.addFilter(shorten)
    try:
        yield
    finally:
        fallback.removeFilter(shorten)
