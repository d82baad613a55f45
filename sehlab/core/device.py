"""The contract between protocols and qubits: a device plays sequences, and returns what it read."""

import time
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, ClassVar

from sehlab.base import InputError, InstrumentError, cause_of, instrument_errors
from sehlab.core.capabilities import Capabilities
from sehlab.core.outcomes import checked_returns
from sehlab.core.qubit_names import QubitName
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

    has_many_qubits: ClassVar[bool] = False
    """Whether the class is a chip or a register, which `--qubits` prefers to a station's other devices."""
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

    def calibrate(self) -> list[Any]:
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

    def drive_parameters(self) -> "Mapping[QubitName, ParameterBase]":
        """On a chip, the `drive_parameter` of each qubit that has one, by the qubit's name."""
        return {}

    def as_chip(self, qubits: object) -> "Device | None":
        """A device that plays a `ChipRequest` on these qubits, for a driver that has its own way to do so.

        `qubits` is as the user gave it, and `sehlab.chip.chosen_qubits` reads it. docs/chips.md says more.
        """
        return None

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

    has_many_qubits = True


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
        return checked_returns(readout, requests, outcomes)
    except InputError as error:
        raise InstrumentError(
            f"{name_of(device)} returned something impossible: {error}. It returned {list(outcomes)}"
        ) from None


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
