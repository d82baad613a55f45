"""Moves a lab's drive away from its set frequency, and back."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from qcodes.parameters import ParameterBase
from qcodes.utils import DelayedKeyboardInterrupt

from sehlab.base import InputError, instrument_errors
from sehlab_drivers.allowed_values import accepted, allowed_by, common_multiple, size_in
from sehlab_drivers.borrowed import value_of


class Drive:
    """The parameter of a drive's frequency. Shifts are in Hz, and times in s.

    Args:
        parameter: The parameter, in any unit of frequency.
        step: The source's grid in Hz, if its validators do not give it.
        settling: How long to wait after each change.
    """

    def __init__(self, parameter: ParameterBase, step: float | None, settling: float) -> None:
        self.parameter, self._stated_step, self._settling = parameter, step or 0.0, settling
        self._hertz = size_in(parameter, "Hz")
        self._unshifted: Any = None
        self._while_shifted: Any = None

    @property
    def step(self) -> float:
        """The source's grid in Hz, or 0 if it has none."""
        return common_multiple(allowed_by(self.parameter).step * self._hertz, self._stated_step)

    def room(self) -> tuple[float, float]:
        """The lowest and the highest shift from the present frequency that the validators allow."""
        allowed = allowed_by(self.parameter)
        if allowed.listed is not None:
            raise InputError(
                f"{self.parameter.full_name} takes only listed values, so it cannot give a phase"
            )
        now = self.parameter.cache.get(get_if_invalid=self.parameter.gettable)
        if now is None:
            return -math.inf, math.inf
        return (allowed.low - now) * self._hertz, (allowed.high - now) * self._hertz

    def frequency(self) -> Any:
        """The present frequency, in the parameter's own unit."""
        if (now := value_of(self.parameter)) is None:
            raise InputError(
                f"the frequency of {self.parameter.full_name} is unknown, so it could not be put back. "
                "Set it first, or give it an initial_value in the station file."
            )
        return now

    def shifted(self, frequency: float, shift: float) -> float:
        """The value to set for a shift from this frequency. Raises InputError if the parameter refuses it."""
        return accepted(self.parameter, frequency + shift / self._hertz) if shift else frequency

    def move(self, value: float, origin: float) -> float:
        """Set the source and let it settle. Returns the shift from `origin` that it reports."""
        self._set(value)
        return float(value_of(self.parameter) - origin) * self._hertz

    @contextmanager
    def put_back(self, frequency: float) -> Iterator[None]:
        """Return to this frequency at the end of a block, however it ends."""
        try:
            yield
        finally:
            self._set_back(frequency)

    def hold(self, shift: float) -> None:
        """Stay this far above the set frequency. 0 ends that, unless the drive has been set anew since."""
        if self._while_shifted is not None and value_of(self.parameter) != self._while_shifted:
            self._unshifted = self._while_shifted = None
        if shift:
            unshifted = self.frequency() if self._unshifted is None else self._unshifted
            value = self.shifted(unshifted, shift)
            self._unshifted, self._while_shifted = unshifted, None
            self._set(value)
            self._while_shifted = value_of(self.parameter)
        elif self._unshifted is not None:
            self._set_back(self._unshifted)
            self._unshifted = self._while_shifted = None

    def _set(self, value: float) -> None:
        self.parameter.set(value)
        if self._settling:
            time.sleep(self._settling)

    def _set_back(self, value: float) -> None:
        doing = f"setting {self.parameter.full_name} back to {value!r}"
        with DelayedKeyboardInterrupt(), instrument_errors(doing):
            self._set(value)
