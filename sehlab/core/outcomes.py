"""What a device reads for a sequence: a count, each qubit's bits, or an averaged signal."""

import cmath
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from numbers import Complex, Real
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from sehlab.base import InputError, checked, checked_count, quoted
from sehlab.core.qubit_names import QubitName
from sehlab.core.sequences import PulseSequence


@dataclass(frozen=True)
class Outcome:
    """The count that a sequence on one qubit gave.

    Args:
        ones: How many of the shots read as 1.
        delay: The delay that was really played, in s.
        single_shots: One byte, 0 or 1, for each shot, if they are known.
        iq: The raw I + iQ of each shot in V, if it is to be kept in a linked run.

    Example:
        >>> sehlab.Outcome(ones=2, delay=1e-6, single_shots=bytes([1, 0, 1])).reading
        2
    """

    ones: int
    delay: float
    single_shots: bytes | None = field(default=None, repr=False)
    iq: NDArray[np.complex128] | None = field(default=None, repr=False, compare=False)

    @property
    def reading(self) -> int:
        """What a protocol is told."""
        return self.ones

    @classmethod
    def _of(cls, index: int, request: PulseSequence, reading: Any, delay: float) -> Self:
        if (
            type(reading) is not int or not 0 <= reading <= request.shots
        ):  # the usual case is spared the message
            reading = checked_count(f"the count for request {index}", reading, high=request.shots)
        return cls(reading, delay)

    def _checked(self, index: int, request: PulseSequence) -> "Outcome":
        """The same in plain types, or an InputError if that request cannot have given it."""
        ones, delay, bits, shots = self.ones, self.delay, self.single_shots, request.shots
        if not (type(ones) is int and 0 <= ones <= shots and type(delay) is float and 0 <= delay <= 1e9):
            plain = self._of(index, request, ones, checked("a played delay", delay, "s", low=0, high=1e9))
            return Outcome(plain.ones, plain.delay, bits, self.iq)._checked(index, request)
        if bits is None:
            return self
        if type(bits) is not bytes:
            return Outcome(ones, delay, bytes(bits), self.iq)._checked(index, request)
        if len(bits) != shots or bits.count(1) != ones or bits.count(0) != shots - ones:
            raise InputError("single_shots must be one byte, 0 or 1, for each shot, and add up to ones")
        return self


@dataclass(frozen=True, eq=False)
class RegisterOutcome:
    """The bits that a sequence on a register gave.

    Args:
        bits: `bits[shot, qubit]` is 0 for the eigenvalue +1, and 1 for -1.
        delay: The delay that was really played, in s.

    Example:
        >>> sehlab.register.RegisterOutcome(np.zeros((100, 2), np.int8), delay=1e-6).reading.shape
        (100, 2)
    """

    bits: NDArray[np.int8] = field(repr=False)  # signed, so that 1 - 2*bits is the eigenvalue
    delay: float

    @property
    def reading(self) -> NDArray[np.int8]:
        """What a protocol is told."""
        return self.bits

    @classmethod
    def _of(cls, index: int, request: Any, reading: Any, delay: float) -> Self:
        shots, qubits = request.shots, len(request.state)
        bits: NDArray[Any] = np.empty(0)
        with suppress(ValueError):  # ragged rows
            bits = np.asarray(reading)
        if bits.shape != (shots, qubits) or not ((bits == 0) | (bits == 1)).all():
            raise InputError(f"the bits of request {index} must be 0 or 1, in {shots} rows of {qubits}")
        return cls(bits.astype(np.int8, copy=False), delay)


@dataclass(frozen=True)
class SignalOutcome:
    """The readout signal of a sequence on one qubit, averaged over its shots.

    Args:
        signal: A voltage or I + iQ, of any gain and offset.
        delay: The delay that was really played, in s.

    Example:
        >>> sehlab.SignalOutcome(signal=0.21 - 0.05j, delay=1e-6).reading
        (0.21-0.05j)
    """

    signal: float | complex
    delay: float

    @property
    def reading(self) -> float | complex:
        """What a protocol is told."""
        return self.signal

    @classmethod
    def _of(cls, index: int, request: PulseSequence, reading: Any, delay: float) -> Self:
        if not isinstance(reading, Complex) or not cmath.isfinite(reading):
            raise InputError(f"the signal of request {index} must be a finite number, got {quoted(reading)}")
        return cls(float(reading) if isinstance(reading, Real) else complex(reading), delay)


@dataclass(frozen=True)
class ChipOutcome:
    """What a `ChipRequest` gave.

    Args:
        parts: The `Outcome` of each qubit that played a sequence, by its name.

    Example:
        >>> sehlab.chip.ChipOutcome({0: sehlab.Outcome(40, 2e-6), 2: sehlab.Outcome(71, 5e-6)}).delay
        5e-06
    """

    parts: Mapping[QubitName, Outcome]

    @property
    def delay(self) -> float:
        """The longest delay that was played, in s."""
        return max([part.delay for part in self.parts.values()])

    @property
    def reading(self) -> Mapping[QubitName, Outcome]:
        """What a protocol is told."""
        return self.parts

    @classmethod
    def _of(cls, index: int, request: Any, reading: Any, delay: float = 0.0) -> Self:
        """A bare count stands for an outcome at the delay that was asked for."""
        if not isinstance(reading, Mapping) or reading.keys() != request.parts.keys():
            raise InputError(f"request {index} needs an outcome for each of the qubits {list(request.parts)}")
        parts = {}
        for name, part in request.parts.items():
            given = reading[name]
            parts[name] = (given if isinstance(given, Outcome) else Outcome(given, part.delay))._checked(
                index, part
            )
        return cls(parts)


AnyOutcome = Outcome | RegisterOutcome | SignalOutcome | ChipOutcome
READOUTS: dict[str, type[AnyOutcome]] = {
    "counts": Outcome,
    "bits": RegisterOutcome,
    "signal": SignalOutcome,
    "counts_by_qubit": ChipOutcome,
}
_PLURALS = {"counts": "counts", "bits": "arrays of bits", "signal": "signals", "counts_by_qubit": "outcomes"}


def checked_outcomes(
    readout: str, requests: Sequence[PulseSequence], readings: object, delays: object = None
) -> tuple[Any, ...]:
    """The outcomes that these readings and played delays make, or an InputError if they are impossible."""
    readings = _one_each(_PLURALS[readout], readings, requests)
    delays = [each.delay for each in requests] if delays is None else _one_each("delays", delays, requests)
    played = [checked("a played delay", delay, "s", low=0, high=1e9) for delay in delays]
    return tuple(map(READOUTS[readout]._of, range(len(requests)), requests, readings, played))


def checked_returns(
    readout: str, requests: Sequence[PulseSequence], outcomes: Sequence[Any]
) -> tuple[Any, ...]:
    """What `play` returned, in plain types, or an InputError if it is impossible."""
    if not all(isinstance(outcome, READOUTS[readout]) for outcome in outcomes):
        raise InputError(f"play must return a sehlab.{READOUTS[readout].__name__} for each request")
    readings = _one_each(_PLURALS[readout], [each.reading for each in outcomes], requests)
    if readout == "counts":
        return tuple(map(Outcome._checked, outcomes, range(len(requests)), requests))
    delays = None if readout == "counts_by_qubit" else [each.delay for each in outcomes]
    return checked_outcomes(readout, requests, readings, delays)


def _one_each(name: str, values: object, requests: Sequence[PulseSequence]) -> list[object]:
    listed = list(values) if isinstance(values, Iterable) else [values]
    if len(listed) != len(requests):
        raise InputError(f"expected {len(requests)} {name}, one for each request, got {len(listed)}")
    return listed
