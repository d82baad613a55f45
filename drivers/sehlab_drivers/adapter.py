"""The base of devices that adapt a lab's own Ramsey measurement: it converts delays, phases and counts."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import Literal, Self, TypeVar

import numpy as np
from pydantic import model_validator

from sehlab.base import InstrumentError
from sehlab.base.settings import setting
from sehlab.core import Capabilities, Outcome, Request
from sehlab.hardware.instrument import InstrumentDevice, capabilities_from
from sehlab.hardware.pulsed_settings import DelayGridSettings, RoundSettings

_COUNT_TOLERANCE = 1e-7  # per shot; admits a probability that passed through a float32


class AdapterSettings(RoundSettings, DelayGridSettings):
    """The station keys of both adapters. Their delays are the lab's own, without `delay_offset`."""

    returns: Literal["ones", "zeros", "probability"] = setting("ones", "What the result counts")
    phase_sign: Literal[1, -1] = setting(1, "Sign of the lab's phase")
    delay_offset: float = setting(0.0, "Precession time added by the pulses", "s", ge=0, le=1e9)
    max_request_shots: int | None = setting(None, "Most shots in one call", ge=1)

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        self.declared()
        return self

    def declared(self) -> Capabilities:
        """The capabilities that these settings state, in effective delays."""
        shortest = self.min_delay + self.delay_offset
        longest = self.max_delay and self.max_delay + self.delay_offset
        return capabilities_from(Capabilities, self, min_delay=shortest, max_delay=longest)


S = TypeVar("S", bound=AdapterSettings)


class Adapter(InstrumentDevice[S]):
    """Translates requests into the lab's terms, and the lab's results into outcomes."""

    @abstractmethod
    def _measure(self, requests: Sequence[Request]) -> list[tuple[object, float]]:
        """Play requests that are in the lab's terms, and return each one's result and played delay."""

    @property
    def capabilities(self) -> Capabilities:
        return self.settings.declared()

    def play(self, requests: Sequence[Request]) -> list[Outcome]:
        capabilities, offset, sign = self.capabilities, self.settings.delay_offset, self.settings.phase_sign
        translated = [
            Request(capabilities.delay_to_play(each) - offset, sign * each.phase % math.tau, each.shots)
            for each in requests
        ]
        measured = zip(requests, self._measure(translated), strict=True)
        return [self._outcome(result, delay + offset, request.shots) for request, (result, delay) in measured]

    def _outcome(self, result: object, delay: float, shots: int) -> Outcome:
        """Read a result as single shots, a count or a probability, and refuse anything else."""
        returns, values = self.settings.returns, np.asarray(result)
        if values.dtype.kind not in "biuf" or not values.size or not np.all(np.isfinite(values)):
            raise InstrumentError(f"{self.name}: the measurement returned {result!r}, which is no count")
        if values.ndim and values.size == shots and np.isin(values, (0, 1)).all():
            bits = values.ravel() == (0 if returns == "zeros" else 1)
            return Outcome(int(bits.sum()), delay, bits.tobytes())
        if values.size != 1:
            raise InstrumentError(
                f"{self.name}: the measurement returned {values.size} values from {values.min()} to "
                f"{values.max()}; expected one count, or {shots} shots that are each 0 or 1"
            )
        count = values.item() * (shots if returns == "probability" else 1)
        if not 0 <= round(count) <= shots or abs(count - round(count)) > min(_COUNT_TOLERANCE * shots, 0.5):
            raise InstrumentError(
                f"{self.name}: the measurement returned {values.item()!r}, which with returns={returns!r} is "
                f"no whole count out of {shots} shots. Use returns='probability' for a plain fraction of "
                "ones; volts and probabilities corrected for readout error cannot be used."
            )
        return Outcome(shots - round(count) if returns == "zeros" else round(count), delay)
