# mypy: disable-error-code="import-untyped"
"""Plays sequences on one qubit of a Qiskit back end, and gives the chip of any others."""

from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike
from qcodes.parameters import ParameterBase

from sehlab.base import InputError, instrument_errors
from sehlab.core import Capabilities
from sehlab.hardware.instrument import named_parameter
from sehlab.hardware.pulsed import PulsedDevice
from sehlab.hardware.pulses import Schedule, Timing
from sehlab_drivers.qiskit.chip import QiskitChip
from sehlab_drivers.qiskit.circuits import Grid, timed_circuit
from sehlab_drivers.qiskit.connection import BackendDevice
from sehlab_drivers.qiskit.qasm import program
from sehlab_drivers.qiskit.qubit import PhysicalQubit
from sehlab_drivers.qiskit.settings import QiskitSettings


class QiskitDevice(BackendDevice[QiskitSettings], PulsedDevice[QiskitSettings]):
    """One physical qubit of a Qiskit back end, which plays timed circuits through a V2 sampler.

    With `qubits`, a run measures any physical qubits of that back end, which are named by their numbers.

    Args:
        name: The instrument's name in QCoDeS.
        backend: The name of an IBM back end, a `BackendV2`, or a function that returns one.
        sampler: A V2 sampler, or a function of the back end that returns one. By default one is made.
        **settings: `physical_qubit`, which is the qubit's index, and the other keys in docs/qiskit.md.

    Example:
        >>> from sehlab_drivers.qiskit import QiskitDevice
        >>> from sehlab_sim.qiskit import QiskitTwin
        >>> with QiskitTwin("twin") as twin, QiskitDevice("qiskit", twin.backend(), physical_qubit=1) as one:
        ...     one.play([sehlab.Relaxation(delay=1e-6, shots=20)])[0].ones
        20
    """

    settings_model = QiskitSettings
    _grid: Grid
    _drive_shift: ParameterBase | None = None

    def __init__(self, name: str, backend: Any, sampler: Any = None, **settings: Any) -> None:
        super().__init__(name, backend, sampler, **settings)
        if self.settings.drive_shift is not None:
            self._drive_shift = named_parameter(self.settings.drive_shift, "drive_shift")

    @property
    def timing(self) -> Timing:
        return self._qubit.timing

    @property
    def capabilities(self) -> Capabilities:
        return self._qubit.capabilities(self.requests_per_load, self._readout_error)

    def as_chip(self, qubits: object) -> QiskitChip:
        return QiskitChip(self, range(self._backend.num_qubits), qubits, lambda: self.settings)

    def fits(self, schedules: Sequence[Schedule]) -> bool:
        most = self.requests_per_load  # the shots set no limit, since `acquire` shares them out among jobs
        return most is None or len(schedules) <= most

    def acquire(self, schedules: Sequence[Schedule]) -> Sequence[ArrayLike]:
        qubit, settings = self._qubit, self.settings
        rows = [[qubit.part(schedule)] for schedule in schedules]
        bits = self._measure(rows, self._batching, settings.qasm_folder, mirrored=settings.swap_iq)
        return [each[:, 0] for each in bits]

    def to_qasm(self, requests: Sequence[Any]) -> list[str]:
        """The OpenQASM 3 program that `play` would run for each request. Nothing is sent."""
        qubit, mirrored = self._qubit, self.settings.swap_iq
        return [
            program(timed_circuit([qubit.part(each)], mirrored=mirrored), each.shots, self._grid.dt)
            for each in self._schedules(requests)
        ]

    def shift_drive(self, shift: float) -> bool:
        # A phase that grows with the delay would be mirrored along with the rest, and so prove nothing.
        if self._drive_shift is None:
            return False
        with instrument_errors(f"{self.name}: setting {self.settings.drive_shift} to {shift:g} Hz"):
            self._drive_shift.set(shift)
        return True

    def _read_grid(self, settings: QiskitSettings) -> Grid:
        target = self._backend.target
        if (last := max(settings.pulse_phase_of, default=0)) >= (target.num_qubits or 1):
            raise InputError(f"pulse_phase_of names qubit {last}, and the back end has {target.num_qubits}")
        return Grid.of(target, settings.physical_qubit)

    def _before_change(self, key: str, changed: QiskitSettings) -> None:
        if key in ("physical_qubit", "pulse_phase_of"):
            self._grid = self._read_grid(changed)
        super()._before_change(key, changed)

    @property
    def _qubit(self) -> PhysicalQubit:
        return PhysicalQubit(self._grid, self.settings.of_qubit(self._grid.qubit))
