"""The errors of a failed connection, and a way to switch the outputs off in spite of them."""

from collections.abc import Callable, Mapping

from qcodes.utils import DelayedKeyboardInterrupt

from sehlab.base import InstrumentError, SehlabError, TransientError, cause_of

_TRIES_TO_SWITCH_OFF = 3


class LinkError(TransientError):
    """A command or its reply was lost or garbled. The link is made anew before it is used again."""

    def __str__(self) -> str:
        return str(self.args[0])  # QCoDeS appends to the args of whatever passes through a parameter


class UnreachableError(LinkError):
    """The link could not be made anew."""


def switch_off(switches: Mapping[str, Callable[[], None]]) -> None:
    """Call each named function that switches an output off, and retry those that fail."""
    failures: dict[str, str] = {}
    with DelayedKeyboardInterrupt():
        for attempt in range(_TRIES_TO_SWITCH_OFF):
            for name in list(failures if attempt else switches):
                try:
                    switches[name]()
                    failures.pop(name, None)
                except Exception as error:
                    cause = error if isinstance(error, SehlabError) else cause_of(error)
                    failures[name] = f"{name} may still be on. {cause}"
    if failures:
        raise InstrumentError(" ".join(failures.values()))
