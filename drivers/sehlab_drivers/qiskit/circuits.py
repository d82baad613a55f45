# mypy: disable-error-code="import-untyped"
"""Writes schedules as circuits that already meet a target's timing, so that they need no transpiler."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.transpiler import Target

from sehlab.base import InputError
from sehlab.hardware.pulses import Schedule, Timing
from sehlab.hardware.pulses.schedule import whole_samples

REGISTER = "c"
_CONSTRAINTS = "granularity", "min_length", "pulse_alignment", "acquire_alignment"


@dataclass(frozen=True, kw_only=True)
class Grid:
    """What a target says of one qubit's timing. Lengths are in units of `dt`."""

    qubit: int
    dt: float
    sx: int
    measure: int
    granularity: int
    min_length: int
    pulse_alignment: int
    acquire_alignment: int

    @classmethod
    def of(cls, target: Target, qubit: int) -> Self:
        if not target.dt:
            raise InputError("the back end states no dt, so the time that a delay takes is unknown")
        if qubit >= target.num_qubits:
            raise InputError(f"physical_qubit must be below {target.num_qubits}, got {qubit}")
        durations = {}
        for name in ("sx", "rz", "delay", "measure"):
            if not target.instruction_supported(name, (qubit,)):
                raise InputError(f"the back end has no {name} instruction on qubit {qubit}")
            durations[name] = getattr(target[name].get((qubit,)), "duration", None) or 0.0
        if not durations["sx"]:
            raise InputError(f"the back end states no duration for sx on qubit {qubit}")
        if durations["rz"]:
            raise InputError(f"rz takes time on qubit {qubit}; it must be a change of frame")
        sx = whole_samples(f"the duration of sx on qubit {qubit}", durations["sx"], target.dt)
        measure = round(durations["measure"] / target.dt)
        constraints = {key: getattr(target, key) for key in _CONSTRAINTS}
        return cls(qubit=qubit, dt=target.dt, sx=sx, measure=measure, **constraints)

    @property
    def alignment(self) -> int:
        """Everything starts on both alignments, or Qiskit's rescheduler may move a gate."""
        return math.lcm(self.pulse_alignment, self.acquire_alignment)

    @property
    def gap_step(self) -> int:
        return math.lcm(self.alignment, self.granularity)

    @property
    def min_gap(self) -> int:
        """The shortest gap between pulses from which every further step can be played too."""
        if self.sx % self.alignment == 0 and self.gap_step >= self.min_length:
            return 0
        return self._shortest_delay(self.sx)

    @property
    def shortest_idle(self) -> int:
        """The shortest delay that keeps what follows it aligned."""
        return self.gap_step * math.ceil(self.min_length / self.gap_step)

    def length(self, timing: Timing, schedule: Schedule) -> int:
        """The time from the start of a schedule to its measurement."""
        end = timing.readout_start(schedule)
        return end + self._shortest_delay(end) if end % self.alignment else end

    def write(self, circuit: QuantumCircuit, timing: Timing, schedule: Schedule, *, mirrored: bool) -> None:
        """Add the schedule as sx gates and delays, with an rz for each change of phase."""
        now, frame = 0, 0.0
        for index, (start, phase) in enumerate(timing.pulses(schedule)):
            if start:
                self._wait(circuit, now, start - now)
            if index or phase:
                # A wait is rz(-2πft), and sx·rz(θ)·sx gives P(1) = (1 + cos θ)/2. So rz(+φ) gives 2πft - φ.
                circuit.rz(math.remainder(frame - phase if mirrored else phase - frame, math.tau), self.qubit)
            circuit.sx(self.qubit)
            now, frame = start + self.sx, phase
        if (end := timing.readout_start(schedule)) > now:
            circuit.delay(end - now, self.qubit, unit="dt")
        if end % self.alignment:
            self._wait(circuit, end, self._shortest_delay(end))

    def _wait(self, circuit: QuantumCircuit, start: int, length: int) -> None:
        too_short = length != 0 and length < self.min_length
        if too_short or length % self.granularity or (start + length) % self.alignment:
            raise InputError(f"a gap of {length} dt does not meet the back end's timing: {self}")
        if length:
            circuit.delay(length, self.qubit, unit="dt")
        else:
            circuit.barrier(self.qubit)  # or an optimiser could merge the two pulses

    def _shortest_delay(self, start: int) -> int:
        """The shortest delay that the target allows from `start` to an aligned time."""
        fewest = math.ceil(self.min_length / self.granularity)
        for grains in range(fewest, fewest + self.alignment):
            if (start + grains * self.granularity) % self.alignment == 0:
                return grains * self.granularity
        raise InputError(f"no delay can align what follows an sx on this back end: {self}")


class Part(NamedTuple):
    """What one qubit plays in a circuit."""

    grid: Grid
    timing: Timing
    schedule: Schedule


def empty_circuit(qubits: Sequence[int]) -> QuantumCircuit:
    """A circuit on physical qubits, with a classical bit for each of these."""
    return QuantumCircuit(QuantumRegister(max(qubits) + 1, "q"), ClassicalRegister(len(qubits), REGISTER))


def timed_circuit(parts: Sequence[Part], *, mirrored: bool) -> QuantumCircuit:
    """All parts end at one measurement. A shorter one waits first, in 0, where it cannot decay."""
    qubits = [part.grid.qubit for part in parts]
    circuit = empty_circuit(qubits)
    for (grid, timing, schedule), wait in zip(parts, _waits(parts), strict=True):
        if wait:
            circuit.delay(wait, grid.qubit, unit="dt")
        grid.write(circuit, timing, schedule, mirrored=mirrored)
    if len(parts) > 1:  # it takes up what is less than one step, and holds under any scheduler
        circuit.barrier(qubits)
    circuit.measure(qubits, range(len(qubits)))
    return circuit


def _waits(parts: Sequence[Part]) -> list[int]:
    if len(parts) == 1:
        return [0]
    lengths, shared = [grid.length(timing, schedule) for grid, timing, schedule in parts], parts[0].grid
    end, step = max(lengths), shared.gap_step
    waits = [(end - length) // step * step for length in lengths]
    too_short = any(0 < wait < shared.min_length for wait in waits)
    return [wait + shared.shortest_idle for wait in waits] if too_short else waits
