"""Lets the protocols for one qubit run on a qubit of a register."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any

from sehlab.base import InputError, checked_count
from sehlab.core.capabilities import Capabilities
from sehlab.core.device import Device, RegisterDevice, name_of, play_checked
from sehlab.core.outcomes import Outcome
from sehlab.core.sequences import ONE_QUBIT_SEQUENCES, Echo, RegisterRequest, Relaxation
from sehlab.model.layers import Cycle

PULSE_TIMING_ERROR = 0.07
"""A part of a register's `pulse_duration`. Its first and last pulses add 1/2 to 2/π of it to a delay."""


class RegisterQubit(Device):
    """One qubit of a register, as a device that plays Ramsey, echo and T1 sequences. The others stay in 0.

    Args:
        register: The register.
        index: The qubit's number, from 0.

    Example:
        >>> model = sehlab.model.Hamiltonian({"Z0": 10e3, "Z1": -30e3})
        >>> with SimulatedRegister(model=model) as register:
        ...     result = sehlab.sense(sehlab.register.RegisterQubit(register, 1), 1e6, 1e3, db=None, seed=1)
        >>> round(result.detuning, -4)  # a term c·Z is a detuning of -2c
        60000.0
    """

    def __init__(self, register: RegisterDevice, index: int) -> None:
        self._register, self.station = register, register.station
        self._index = checked_count("index", index, high=register.capabilities.qubits - 1)
        self.name = f"{name_of(register)}[{self._index}]"

    @property
    def capabilities(self) -> Capabilities:
        return capabilities_of_a_qubit(self._register.capabilities)

    def play(self, requests: Sequence[Any]) -> list[Outcome]:
        own, qubits = self.capabilities, self._register.capabilities.qubits
        translated = [register_request({self._index: each}, own, qubits) for each in requests]
        outcomes = play_checked(self._register, translated, "bits")
        columns = [outcome.bits[:, self._index] for outcome in outcomes]
        return [
            Outcome(int(bits.sum()), outcome.delay, bits.tobytes())
            for bits, outcome in zip(columns, outcomes, strict=True)
        ]

    def now(self) -> float:
        return self._register.now()

    def recover(self) -> None:
        self._register.recover()

    def shutdown(self) -> None:
        self._register.shutdown()

    def _instruments(self) -> list[object]:
        return [self._register]


def capabilities_of_a_qubit(whole: Capabilities) -> Capabilities:
    """What one qubit of this register can play."""
    timing_error = whole.pulse_duration and PULSE_TIMING_ERROR * whole.pulse_duration + (
        whole.delay_step or 0
    )
    own: dict[str, Any] = {
        "qubits": 1,
        "links": None,
        "sequences": ONE_QUBIT_SEQUENCES,
        "readout": "counts",
        "min_delay": whole.delay_at_least(whole.min_pulse_spacing),
        "phase_error": (whole.phase_error_at(0), math.tau * timing_error),
    }
    return Capabilities(**{spec.name: getattr(whole, spec.name) for spec in fields(Capabilities)} | own)


def register_request(parts: Mapping[Any, Any], own: Capabilities, qubits: int) -> RegisterRequest:
    """The sequences of some qubits, by their numbers, as one on the register. They must have one delay."""
    first = next(iter(parts.values()))
    delay, layers = own.delay_to_play(first), None
    state: list[Any] = ["0"] * qubits
    basis = ["Z"] * qubits
    for index, part in parts.items():
        if part.delay != first.delay:
            raise InputError("a register has one delay for all qubits of a shot, and the request has several")
        if isinstance(part, Relaxation):
            state[index] = "1" if part.excited else "0"
        else:  # a one is the eigenvalue -1 of X, hence the π
            state[index], basis[index] = (math.pi / 2, (part.phase + math.pi) % math.tau), "X"
    if echoed := [f"X{index}" for index, part in parts.items() if isinstance(part, Echo)]:
        delay, layers = max(delay, 2 * own.min_delay), Cycle(("I", " ".join(echoed)))
    return RegisterRequest(state, delay, "".join(basis), first.shots, layers)
