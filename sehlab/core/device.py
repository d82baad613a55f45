"""The interface between protocols and qubits: requests in, outcomes out, capabilities declared."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from enum import StrEnum
from typing import TYPE_CHECKING

from sehlab.base.errors import InputError, cause_of, choices_hint
from sehlab.base.units import checked, checked_count

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray
    from qcodes.parameters import ParameterBase
    from qcodes.station import Station

    from sehlab.core.register import RegisterDevice

_GRID_TOLERANCE = 1e-9  # in steps: a delay that is on the grid but for float error stays where it is
_LONGEST_TIME = 1e9


class Clock(StrEnum):
    """Whether the detuning starts afresh with each shot, or keeps wandering between shots."""

    RESTART = "restart"
    FREE_RUNNING = "free_running"


@dataclass(frozen=True)
class Request:
    """Ramsey shots with P(1) = [1 + C cos(2π·detuning·delay - phase)] / 2."""

    delay: float
    phase: float
    shots: int


@dataclass(frozen=True)
class Outcome:
    """The count of ones for a request, the delay really played, and each shot (0 or 1) if it is known."""

    ones: int
    delay: float
    single_shots: bytes | None = field(default=None, repr=False)
    iq: "NDArray[np.complex128] | None" = field(default=None, repr=False, compare=False)
    """Raw I + iQ of each shot, to be kept in a linked run."""


@dataclass(frozen=True, kw_only=True)
class Capabilities:
    """What a device can play, and how long it takes.

    Delays are `min_delay` plus any whole number of `delay_step`, up to `max_delay`. A device that serves a
    finite `record` lists its delays, phases and shots left there, and can play nothing else.
    """

    clock: Clock = Clock.FREE_RUNNING
    min_delay: float = 0.0
    max_delay: float | None = None
    delay_step: float | None = None
    max_request_shots: int | None = None
    shot_overhead: float = 0.0
    round_latency: float = 0.0
    readout_error: tuple[float, float] | None = None
    """P(read 1 | 0) and P(read 0 | 1), if the device has measured them."""
    phase_error: tuple[float, ...] = ()
    """A polynomial in |detuning|, constant first, that bounds the pulses' error of the phase, in rad."""
    record: tuple[Request, ...] | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if self.clock not in list(Clock):
            raise InputError(f"unknown clock {self.clock!r}. {choices_hint(self.clock, Clock)}")
        parsed: dict[str, object] = {"clock": Clock(self.clock)}
        for name in ("min_delay", "shot_overhead", "round_latency"):
            parsed[name] = checked(name, getattr(self, name), "s", low=0, high=_LONGEST_TIME)
        for name in ("max_delay", "delay_step"):
            if getattr(self, name) is not None:
                parsed[name] = checked(name, getattr(self, name), "s", low=1e-15, high=_LONGEST_TIME)
        if self.max_request_shots is not None:
            parsed["max_request_shots"] = checked_count("max_request_shots", self.max_request_shots, low=1)
        if self.readout_error is not None:
            parsed["readout_error"] = readout_pair(self.readout_error)
        parsed["phase_error"] = tuple(checked("phase_error", c, low=0, high=1e30) for c in self.phase_error)
        if self.record is not None:
            parsed["record"] = tuple(self.record)
        vars(self).update(parsed)
        if self.max_delay is not None and self.max_delay < self.min_delay:
            raise InputError(f"max_delay ({self.max_delay:g} s) is below min_delay ({self.min_delay:g} s)")

    def delay_at_least(self, delay: float) -> float | None:
        """The shortest delay on the grid that is no shorter than `delay`, if there is one."""
        delay = max(delay, self.min_delay)
        if self.delay_step is not None:
            steps = math.ceil((delay - self.min_delay) / self.delay_step - _GRID_TOLERANCE)
            delay = self.min_delay + steps * self.delay_step
        if self.max_delay is None:
            return delay
        return min(delay, self.max_delay) if delay <= self.max_delay * (1 + 1e-12) else None

    def delay_at_most(self, delay: float) -> float | None:
        """The longest delay on the grid that is no longer than `delay`, if there is one."""
        delay = min(delay, self.max_delay or math.inf)
        if delay < self.min_delay:
            return None
        if self.delay_step is None:
            return delay
        steps = math.floor((delay - self.min_delay) / self.delay_step + _GRID_TOLERANCE)
        return min(self.min_delay + steps * self.delay_step, delay)

    def delay_to_play(self, request: Request) -> float:
        """Round a request's delay up to the grid, or refuse a request beyond the limits."""
        checked("phase", request.phase, "rad", low=-1e9, high=1e9)
        checked_count("shots", request.shots, low=1, high=self.max_request_shots or 10**18)
        delay = self.delay_at_least(checked("delay", request.delay, "s", low=0, high=_LONGEST_TIME))
        if delay is None:
            raise InputError(f"a delay of {request.delay:g} s does not fit max_delay ({self.max_delay:g} s)")
        return delay

    def phase_error_at(self, detuning: float) -> float:
        """The bound of `phase_error` at this detuning."""
        return sum(factor * abs(detuning) ** order for order, factor in enumerate(self.phase_error))

    def duration(self, delay: float, shots: float, rounds: float = 1) -> float:
        """Seconds that these shots should take, by the declared overheads."""
        return shots * (delay + self.shot_overhead) + rounds * self.round_latency


class Device(ABC):
    """Anything that plays Ramsey requests on one qubit."""

    station: "Station | None" = None
    """The station whose snapshot goes into the log. `open_station` sets it."""

    @property
    @abstractmethod
    def capabilities(self) -> Capabilities:
        """What the device can play now."""

    @abstractmethod
    def play(self, requests: Sequence[Request]) -> list[Outcome]:
        """Play a batch and return one outcome for each request, in order."""

    def now(self) -> float:
        """Seconds on the clock by which the qubit wanders: real time, except in a simulator."""
        return time.perf_counter()

    def calibrate(self) -> list[Outcome]:
        """Measure the readout before a run, and return the outcomes of prepared 0 and prepared 1, if any."""
        return []

    def shift_drive(self, shift: float) -> bool:
        """Keep the drive's oscillator `shift` Hz above its set frequency, through shutdowns too.

        Returns False if the device cannot, and raises InputError if that is beyond a safety limit.
        """
        return False

    def drive_parameter(self) -> "ParameterBase | None":
        """The parameter that `--update` raises by the detuning: `drive_frequency`, if there is one."""
        found: ParameterBase | None = getattr(self, "parameters", {}).get("drive_frequency")
        return found

    def recover(self) -> None:  # noqa: B027
        """Get the instruments back into a known state after a TransientError, before the next try."""

    def shutdown(self) -> None:  # noqa: B027
        """Turn every output off. It follows every run, may be called twice, and `play` must work after it."""


def name_of(device: object) -> str:
    return str(getattr(device, "name", type(device).__name__))


@contextmanager
def off_on_error(device: "Device | RegisterDevice") -> Iterator[None]:
    """Shut the device down after an error or Ctrl-C, without hiding that error."""
    try:
        yield
    except BaseException as error:
        try:
            device.shutdown()
        except Exception as failure:
            warning = f"The outputs may still be on: turning them off failed too. {cause_of(failure)}"
            if warning not in getattr(error, "__notes__", ()):
                error.add_note(warning)
        raise


def readout_pair(given: object) -> tuple[float, float]:
    """P(read 1 | 0) and P(read 0 | 1), from one rate or two."""
    rates = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given, given]
    if len(rates) != 2:
        raise InputError(f"readout_error is one rate, or P(1|0) and P(0|1); got {given!r}")
    false_one, false_zero = (checked("readout_error", rate, low=0, high=1) for rate in rates)
    if false_one + false_zero > 0.999:
        raise InputError(f"readout_error leaves no contrast: P(1|0) + P(0|1) must be below 1, got {given!r}")
    return false_one, false_zero
