# mypy: disable-error-code="import-untyped"
"""Writes a register's request as a circuit of sx, rz and delays that already meets a target's timing."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.transpiler import Target

from sehlab.base import InputError
from sehlab.core import RegisterRequest
from sehlab.model.pauli import Pauli
from sehlab.model.states import spinors
from sehlab_drivers.qiskit.circuits import REGISTER, Grid

# The precession during an sx at each end adds from one length (spikes) to 4/π of it (squares) to a delay.
_END_PRECESSION = (1 + 4 / math.pi) / 4
_NEAR = 1e-9

_Turns = Sequence[float | None]
"""Slots of one sx each: the angle of its axis from X, or None for an idle slot."""


@dataclass(frozen=True)
class LayeredGrid:
    """The timing that some qubits share, in units of `dt`."""

    qubits: tuple[int, ...]
    dt: float
    sx: int
    step: int
    min_delay: int

    @classmethod
    def of(cls, target: Target, qubits: Sequence[int]) -> Self:
        if max(qubits) >= target.num_qubits:
            raise InputError(f"physical_qubits must be below {target.num_qubits}, got {max(qubits)}")
        first, *others = (Grid.of(target, qubit) for qubit in qubits)
        if odd := [grid.qubit for grid in others if grid.sx != first.sx]:
            raise InputError(
                f"sx differs in length on qubits {first.qubit} and {odd[0]}, so they cannot share layers"
            )
        if first.sx % first.gap_step or first.sx < first.min_length:
            raise InputError(f"an idle qubit cannot wait for the length of one sx on this back end: {first}")
        shortest = first.gap_step * math.ceil(first.min_length / first.gap_step)
        return cls(tuple(qubits), first.dt, first.sx, first.gap_step, shortest)

    @property
    def min_spacing(self) -> int:
        return 2 * self.sx + self.min_delay + self.step

    def circuit(self, request: RegisterRequest, delay: float, shot: int, *, mirrored: bool) -> QuantumCircuit:
        """One shot's circuit. The first Pauli layer is made part of the state, and `flips` gives the last."""
        writer, layers = _Writer(self, mirrored), _layers(request, shot)
        wait = round(delay / self.dt / (len(layers) - 1))
        states = enumerate(spinors(request.state))
        writer.play([_preparation(state, layers[0].factors.get(qubit, "I")) for qubit, state in states])
        since = _END_PRECESSION * self.sx
        for layer in layers[1:-1]:
            if not layer.factors:
                since -= wait
                continue
            writer.wait(wait - since - self.sx)
            letters = [layer.factors.get(qubit, "I") for qubit in range(len(self.qubits))]
            # Always the same way round, so that what a pulse lets through is undone by the next.
            halves = [[{"X": 0.0, "Y": math.pi / 2}.get(letter)] for letter in letters]
            writer.play(halves)
            writer.turn_frames([math.pi if letter == "Z" else 0.0 for letter in letters])
            writer.play(halves)
            since = self.sx
        if delay:
            writer.wait(wait - since - _END_PRECESSION * self.sx)
        writer.play([[{"X": -math.pi / 2, "Y": 0.0}.get(letter)] for letter in request.basis])
        writer.circuit.measure(list(self.qubits), range(len(self.qubits)))
        return writer.circuit

    @staticmethod
    def flips(request: RegisterRequest, shot: int) -> list[bool]:
        """The bits that the last layer would have flipped."""
        last = _layers(request, shot)[-1].factors
        return [last.get(qubit, letter) != letter for qubit, letter in enumerate(request.basis)]


def _layers(request: RegisterRequest, shot: int) -> list[Pauli]:
    return [Pauli.parse(text) for text in (request.layers.pulses(shot) if request.layers else "II")]


def _preparation(spinor: tuple[complex, complex], letter: str) -> _Turns:
    """The three pulse slots that prepare a state, with this Pauli applied to it.

    A state on the equator uses only the last slot, so that it starts to precess on time.
    """
    zero, one = spinor
    one = -one if letter in "YZ" else one
    zero, one = (one, zero) if letter in "XY" else (zero, one)
    polar, azimuth = 2 * math.atan2(abs(one), abs(zero)), cmath.phase(one * complex(zero).conjugate())
    if abs(polar - math.pi / 2) < _NEAR:
        return None, None, azimuth + math.pi / 2
    if min(polar, math.pi - polar) < _NEAR:
        return (None, None, None) if polar < 1 else (0.0, 0.0, None)
    return None, azimuth + math.pi - polar, azimuth


class _Writer:
    """Builds a circuit in which all qubits keep the same time: one that is not pulsed waits as long."""

    def __init__(self, grid: LayeredGrid, mirrored: bool) -> None:
        self._grid, self._sign = grid, -1 if mirrored else 1
        self.circuit = QuantumCircuit(
            QuantumRegister(max(grid.qubits) + 1, "q"), ClassicalRegister(len(grid.qubits), REGISTER)
        )

    def turn_frames(self, angles: Sequence[float]) -> None:
        for qubit, angle in zip(self._grid.qubits, angles, strict=True):
            self._rz(angle, qubit)

    def play(self, turns: Sequence[_Turns]) -> None:
        for qubit, slots in zip(self._grid.qubits, turns, strict=True):
            for axis in slots:
                if axis is None:
                    self.circuit.delay(self._grid.sx, qubit, unit="dt")
                else:
                    self._rz(-axis, qubit)
                    self.circuit.sx(qubit)
                    self._rz(axis, qubit)

    def wait(self, length: float) -> None:
        grid = self._grid
        if (samples := grid.step * round(length / grid.step)) < grid.min_delay:
            raise InputError(f"a delay must be zero or at least {grid.min_spacing * grid.dt:g} s")
        self.circuit.delay(samples, list(grid.qubits), unit="dt")

    def _rz(self, angle: float, qubit: int) -> None:
        if angle:
            self.circuit.rz(self._sign * angle, qubit)
