"""What a device reads for a sequence: a count, each qubit's bits, or an averaged signal."""

import cmath
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from numbers import Complex, Real
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from sehlab.base import InputError, checked, checked_count, quoted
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


AnyOutcome = Outcome | RegisterOutcome | SignalOutcome
READOUTS: dict[str, type[AnyOutcome]] = {"counts": Outcome, "bits": RegisterOutcome, "signal": SignalOutcome}
_PLURALS = {"counts": "counts", "bits": "arrays of bits", "signal": "signals"}


def checked_outcomes(
    readout: str, requests: Sequence[PulseSequence], readings: object, delays: object = None
) -> tuple[Any, ...]:
    """The outcomes that these readings and played delays make, or an InputError if they are impossible."""
    readings = _one_each(_PLURALS[readout], readings, requests)
    delays = [each.delay for each in requests] if delays is None else _one_each("delays", delays, requests)
    played = [checked("a played delay", delay, "s", low=0, high=1e9) for delay in delays]
    return tuple(map(READOUTS[readout]._of, range(len(requests)), requests, readings, played))


def _one_each(name: str, values: object, requests: Sequence[PulseSequence]) -> list[object]:
    listed = list(values) if isinstance(values, Iterable) else [values]
    if len(listed) != len(requests):
        raise InputError(f"expected {len(requests)} {name}, one for each request, got {len(listed)}")
    return listed
