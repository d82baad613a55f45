"""Closes what a failed load of a station leaves behind, so that a notebook cell can be run again."""

import gc
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from qcodes.instrument import Instrument


@contextmanager
def closing_half_built(kind: type[Instrument]) -> Iterator[None]:
    """Around a constructor: if it fails, close what it had connected and free any name that it took."""
    before = set(Instrument._all_instruments.values())
    try:
        yield
    except BaseException as error:
        for instrument in _under_construction(error, kind) - before:
            # Its own close may trip over what the constructor never got to.
            for cls in kind.__mro__:
                with suppress(Exception):
                    vars(cls)["close"](instrument)
                    break
        raise


@contextmanager
def freeing_names() -> Iterator[None]:
    """Around a load, for instruments that other instruments made.

    QCoDeS holds names only weakly, but a notebook keeps the last traceback, and with it all that it saw.
    """
    before = set(Instrument._all_instruments)
    try:
        yield
    except BaseException as error:
        if set(Instrument._all_instruments) - before:
            for each in _chain(error):
                traceback.clear_frames(each.__traceback__)
            gc.collect()
        raise


def _under_construction(error: BaseException, kind: type[Instrument]) -> set[Instrument]:
    """The instruments whose constructors the error passed through, found in its traceback."""
    frames = (frame for each in _chain(error) for frame, _ in traceback.walk_tb(each.__traceback__))
    selves = (frame.f_locals.get("self") for frame in frames if frame.f_code.co_name == "__init__")
    return {each for each in selves if isinstance(each, kind)}


def _chain(error: BaseException | None) -> list[BaseException]:
    """An error and all of its causes."""
    chain: list[BaseException] = []
    while error is not None and not any(error is each for each in chain):
        chain.append(error)
        error = error.__cause__ or error.__context__
    return chain
