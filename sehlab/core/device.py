"""The contract between protocols and qubits: a device plays sequences, and returns what it read."""

import time
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from sehlab.base import InputError, InstrumentError, cause_of, instrument_errors
from sehlab.core.capabilities import Capabilities
from sehlab.core.outcomes import READOUTS, Outcome, checked_outcomes
from sehlab.core.sequences import PulseSequence

if TYPE_CHECKING:
    from qcodes.parameters import ParameterBase
    from qcodes.station import Station


class Device(ABC):
    """Anything that plays sequences on one qubit or many. A subclass gives `capabilities` and `play`.

    docs/drivers.md describes the contract.

    Example:
        >>> class AlwaysOne(sehlab.Device):
        ...     capabilities = sehlab.Capabilities(delay_step=4e-9)
        ...
        ...     def play(self, requests):
        ...         return [sehlab.Outcome(r.shots, self.capabilities.delay_to_play(r)) for r in requests]
        >>> AlwaysOne().play([sehlab.Request(8e-9, 0.0, 100)])
        [Outcome(ones=100, delay=8e-09)]
    """

    station: "Station | None" = None
    """The station whose snapshot goes into the log. `open_station` sets it."""

    @property
    @abstractmethod
    def capabilities(self) -> Capabilities:
        """What the device can play now."""

    @abstractmethod
    def play(self, requests: Sequence[Any]) -> list[Any]:
        """Play a batch of the sequences that `capabilities` lists, and return their outcomes in order."""

    def now(self) -> float:
        """Seconds on the clock by which the qubits wander: real time, except in a simulator."""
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
        """The parameter that an update raises by the detuning: `drive_frequency`, if there is one."""
        found: ParameterBase | None = getattr(self, "parameters", {}).get("drive_frequency")
        return found

    def recover(self) -> None:  # noqa: B027
        """Get the instruments back into a known state after a TransientError, before the next try."""

    def shutdown(self) -> None:  # noqa: B027
        """Turn every output off. It follows every run, may be called twice, and `play` must work after it."""


class RegisterDevice(Device):
    """A `Device` of many qubits. It declares `RegisterCapabilities`, and plays a `RegisterRequest`.

    docs/register.md describes the contract.

    Example:
        >>> from sehlab.register import RegisterCapabilities, RegisterDevice, RegisterOutcome, RegisterRequest
        >>> class AlwaysZero(RegisterDevice):
        ...     capabilities = RegisterCapabilities(qubits=2)
        ...
        ...     def play(self, requests):
        ...         return [RegisterOutcome(np.zeros((r.shots, 2), np.int8), r.delay) for r in requests]
        >>> AlwaysZero().play([RegisterRequest("00", 1e-6, "ZZ", 100)])
        [RegisterOutcome(delay=1e-06)]
    """


def name_of(device: object) -> str:
    """An instrument's name, or else that of the device's class."""
    return str(getattr(device, "name", type(device).__name__))


def play_checked(
    device: Device, requests: Sequence[PulseSequence], readout: str = "counts"
) -> tuple[Any, ...]:
    """Play a round, and raise InstrumentError if the device fails or returns something impossible."""
    with instrument_errors(name_of(device)):
        outcomes = tuple(device.play(requests))
    try:
        if not all(isinstance(outcome, READOUTS[readout]) for outcome in outcomes):
            raise InputError(f"play must return a sehlab.{READOUTS[readout].__name__} for each request")
        readings, delays = [each.reading for each in outcomes], [each.delay for each in outcomes]
        tidy = checked_outcomes(readout, requests, readings, delays)
        return tuple(map(_with_single_shots, requests, tidy, outcomes))
    except InputError as error:
        raise InstrumentError(
            f"{name_of(device)} returned something impossible: {error}. It returned {list(outcomes)}"
        ) from None


def _with_single_shots(request: PulseSequence, tidy: Any, returned: Any) -> Any:
    if not isinstance(returned, Outcome) or (returned.single_shots is None and returned.iq is None):
        return tidy
    bits = None if returned.single_shots is None else bytes(returned.single_shots)
    expected = request.shots, request.shots - tidy.ones, tidy.ones
    if bits is not None and (len(bits), bits.count(0), bits.count(1)) != expected:
        raise InputError("single_shots must be one byte, 0 or 1, for each shot, and add up to ones")
    return Outcome(tidy.ones, tidy.delay, bits, returned.iq)


@contextmanager
def off_on_error(device: Device) -> Iterator[None]:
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
