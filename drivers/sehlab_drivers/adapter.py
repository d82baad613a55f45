"""The base of devices that adapt a lab's own Ramsey measurement: it converts delays, phases and counts."""

import math
from abc import abstractmethod
from collections.abc import Iterable, Sequence
from typing import Any, Literal, Self, TypeVar

from pydantic import field_validator, model_validator

from sehlab.base.settings import setting
from sehlab.core import Capabilities, Request
from sehlab.hardware.instrument import InstrumentDevice, capabilities_from
from sehlab.hardware.pulsed_settings import DelayGridSettings, RoundSettings
from sehlab_drivers.readings import SIGNALS, Reader, Returns


class AdapterSettings(RoundSettings, DelayGridSettings):
    """The station keys of both adapters. Their delays are the lab's own, without `delay_offset`."""

    returns: Returns = setting("ones", "What the measurement returns")
    phase_sign: Literal[1, -1] = setting(1, "Sign of the lab's phase")
    delay_offset: float = setting(0.0, "Precession time added by the pulses", "s", ge=0, le=1e9)
    max_request_shots: int | None = setting(None, "Most shots in one call", ge=1)
    min_request_shots: int = setting(1, "Fewest shots in one call", ge=1)
    shot_step: int = setting(1, "The shots of a call are a multiple of this", ge=1)
    shot_counts: tuple[int, ...] | None = setting(None, "The only counts of shots that a call may have")
    fixed_shots: int | None = setting(None, "The one count of shots that every call has", ge=1)

    @field_validator("shot_counts", mode="before")
    @classmethod
    def _counts(cls, given: Any) -> tuple[int, ...] | None:
        if given is not None and (isinstance(given, str) or not isinstance(given, Iterable)):
            raise ValueError(f"must be a list, got {given!r}. For one count, use fixed_shots")
        return Capabilities(shot_counts=given).shot_counts

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if self.fixed_shots and self.shot_counts:
            raise ValueError("give fixed_shots or shot_counts, and not both")
        self.declared()
        return self

    def declared(self) -> Capabilities:
        """The capabilities that these settings state, in effective delays."""
        shortest = self.min_delay + self.delay_offset
        longest = self.max_delay and self.max_delay + self.delay_offset
        return capabilities_from(
            Capabilities,
            self,
            min_delay=shortest,
            max_delay=longest,
            readout="signal" if self.returns in SIGNALS else "counts",
            shot_counts=(self.fixed_shots,) if self.fixed_shots else self.shot_counts,
        )


S = TypeVar("S", bound=AdapterSettings)


class Adapter(InstrumentDevice[S]):
    """Translates requests into the lab's terms, and the lab's results into outcomes."""

    def __init__(self, name: str, **settings: Any) -> None:
        super().__init__(name, **settings)
        self._reader = Reader(name)

    @abstractmethod
    def _measure(self, requests: Sequence[Request]) -> list[tuple[object, float]]:
        """Play requests that are in the lab's terms, and return each one's result and played delay."""

    @property
    def capabilities(self) -> Capabilities:
        return self.settings.declared()

    def play(self, requests: Sequence[Request]) -> list[Any]:
        capabilities, offset, sign = self.capabilities, self.settings.delay_offset, self.settings.phase_sign
        translated = [
            Request(capabilities.delay_to_play(each) - offset, sign * each.phase % math.tau, each.shots)
            for each in requests
        ]
        measured = zip(requests, self._measure(translated), strict=True)
        return [
            self._reader.outcome(self.settings.returns, result, delay + offset, request.shots)
            for request, (result, delay) in measured
        ]
