"""Sets a lab's parameters for a while, and gives each its earlier value back."""

import logging
from contextlib import ExitStack, suppress
from typing import Any

from qcodes.parameters import ParameterBase
from qcodes.utils import DelayedKeyboardInterrupt

from sehlab.base import instrument_errors

_logger = logging.getLogger(__name__)


class Borrowed:
    """The parameters that have been set, each with the value that it had before."""

    def __init__(self) -> None:
        self._earlier: dict[ParameterBase, Any] = {}

    def note(self, parameter: ParameterBase) -> None:
        """Call this before setting any of them, since one parameter may change with another."""
        if parameter not in self._earlier:
            self._earlier[parameter] = value_of(parameter)

    def give_back(self) -> None:
        """One that fails keeps none of the others from being set, and is tried again at the next call."""
        with DelayedKeyboardInterrupt(), ExitStack() as in_reverse:
            for parameter in self._earlier:
                in_reverse.callback(self._restore, parameter)

    def _restore(self, parameter: ParameterBase) -> None:
        if (earlier := self._earlier[parameter]) is not None:  # else nobody knows what it was
            try:
                parameter.validate(earlier)
            except (TypeError, ValueError):
                _logger.warning("%s is not set back to %r, which it refuses", parameter.full_name, earlier)
            else:
                with instrument_errors(f"setting {parameter.full_name} back to {earlier!r}"):
                    parameter.set(earlier)
        del self._earlier[parameter]


def value_of(parameter: ParameterBase) -> Any:
    """From the instrument if it can be asked, or else as it was last set. None if that is unknown."""
    if parameter.gettable:
        with suppress(KeyError, TypeError):  # QCoDeS maps or parses the None of a value that was never set
            return parameter.get()
    return parameter.cache.get(get_if_invalid=False)
