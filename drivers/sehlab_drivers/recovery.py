"""What the drivers share for a link that fails: the errors, and switching off all the same."""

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
    """Work each named switch, whatever the others do, and those that fail again: twice off does no harm."""
    failures: dict[str, Exception] = {}
    left = list(switches)
    with DelayedKeyboardInterrupt():
        for _ in range(_TRIES_TO_SWITCH_OFF):
            failures = {}
            for name in left:
                try:
                    switches[name]()
                except Exception as error:
                    failures[name] = error
            left = list(failures)
    if failures:
        raise InstrumentError(
            " ".join(
                f"{name} may still be on. {error if isinstance(error, SehlabError) else cause_of(error)}"
                for name, error in failures.items()
            )
        )
