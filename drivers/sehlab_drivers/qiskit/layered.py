# mypy: disable-error-code="import-untyped"
"""Writes a register's request as a circuit of sx, rz and delays that already meets a target's timing."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from qiskit import QuantumCircuit
from qiskit.transpiler import Target

from sehlab.base import InputError
from sehlab.core import RegisterRequest
from sehlab.model.pauli import Pauli
from sehlab.model.states import spinors
from sehlab_drivers.qiskit.circuits import Grid, empty_circuit

# The precession during an sx at each end adds from one length (spikes) to 4/π of it (squares) to a delay.
_END_PRECESSION = (1 + 4 / math.pi) / 4
_NEAR = 1e-9

_Turns = Sequence[float | None]
"""Slots of one sx each: the angle of its axis from X, or None for an idle slot."""


@dataclass(frozen=True)
class LayeredGrid:
    """The timing that some qubits share, in units of `dt`. A slot is as long as their longest sx."""

    qubits: tuple[int, ...]
    dt: float
    sx: int
    step: int
    min_delay: int
    lengths: tuple[int, ...]
    """Of each qubit's own sx."""

    @classmethod
    def of(cls, target: Target, qubits: Sequence[int]) -> Self:
        if max(qubits) >= target.num_qubits:
            raise InputError(f"physical_qubits must be below {target.num_qubits}, got {max(qubits)}")
        grids = [Grid.of(target, qubit) for qubit in qubits]
        if odd := [grid for grid in grids if grid.sx % grid.gap_step or grid.sx < grid.min_length]:
            raise InputError(f"an idle qubit cannot wait for the length of one sx on this back end: {odd[0]}")
        first, lengths = grids[0], tuple(grid.sx for grid in grids)
        return cls(tuple(qubits), first.dt, max(lengths), first.gap_step, first.shortest_idle, lengths)

    @property
    def min_spacing(self) -> int:
        return 2 * self.sx + self.min_delay + self.step

    def circuit(self, request: RegisterRequest, delay: float, shot: int, *, mirrored: bool) -> QuantumCircuit:
        """One shot's circuit. The first Pauli layer is made part of the state, and `flips` gives the last."""
        writer, layers = _Writer(self, mirrored), _layers(request, shot)
        wait = round(delay / self.dt / (len(layers) - 1))
        states = enumerate(spinors(request.state))
        # Shorter pulses lie in their slots so that all qubits precess equally long.
        inner = _END_PRECESSION if delay else 0.0
        prepared = [_preparation(state, layers[0].factors.get(qubit, "I")) for qubit, state in states]
        writer.margin()
        writer.play(prepared, before=3 - inner)
        since = _END_PRECESSION * self.sx
        for layer in layers[1:-1]:
            if not layer.factors:
                since -= wait
                continue
            writer.wait(wait - since - self.sx)
            letters = [layer.factors.get(qubit, "I") for qubit in range(len(self.qubits))]
            # Always the same way round, so that what a pulse lets through is undone by the next.
            halves = [[{"X": 0.0, "Y": math.pi / 2}.get(letter)] for letter in letters]
            writer.play(halves, before=1)
            writer.turn_frames([math.pi if letter == "Z" else 0.0 for letter in letters])
            writer.play(halves, before=0)
            since = self.sx
        if delay:
            writer.wait(wait - since - _END_PRECESSION * self.sx)
        writer.play([[{"X": -math.pi / 2, "Y": 0.0}.get(letter)] for letter in request.basis], before=inner)
        writer.margin()
        return writer.measured()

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
        self._circuit = empty_circuit(grid.qubits)
        # Waits in a row become one delay, since a part of it may be shorter than the target allows.
        self._idle = dict.fromkeys(grid.qubits, 0)

    def turn_frames(self, angles: Sequence[float]) -> None:
        for qubit, angle in zip(self._grid.qubits, angles, strict=True):
            self._rz(angle, qubit)

    def play(self, turns: Sequence[_Turns], before: float) -> None:
        """A qubit whose sx is shorter than a slot first waits for `before` times the difference."""
        grid = self._grid
        for qubit, length, slots in zip(grid.qubits, grid.lengths, turns, strict=True):
            lead = grid.step * round(before * (grid.sx - length) / grid.step)
            self._idle[qubit] += lead
            for axis in slots:
                if axis is None:
                    self._idle[qubit] += length
                else:
                    self._catch_up(qubit)
                    self._rz(-axis, qubit)
                    self._circuit.sx(qubit)
                    self._rz(axis, qubit)
            self._idle[qubit] += len(slots) * (grid.sx - length) - lead

    def wait(self, length: float) -> None:
        grid = self._grid
        if (samples := grid.step * round(length / grid.step)) < grid.min_delay:
            raise InputError(f"a delay must be zero or at least {grid.min_spacing * grid.dt:g} s")
        for qubit in grid.qubits:
            self._idle[qubit] += samples

    def margin(self) -> None:
        """At either end of a circuit, make what a shorter sx leaves over long enough for a delay."""
        if min(self._grid.lengths) < self._grid.sx:
            self.wait(self._grid.min_delay)

    def measured(self) -> QuantumCircuit:
        for qubit in self._grid.qubits:
            self._catch_up(qubit)
        self._circuit.measure(list(self._grid.qubits), range(len(self._grid.qubits)))
        return self._circuit

    def _catch_up(self, qubit: int) -> None:
        if self._idle[qubit]:
            self._circuit.delay(self._idle[qubit], qubit, unit="dt")
            self._idle[qubit] = 0

    def _rz(self, angle: float, qubit: int) -> None:
        if angle:
            self._circuit.rz(self._sign * angle, qubit)
