# mypy: disable-error-code="import-untyped"
"""Plays sequences on one qubit of a Qiskit back end."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike
from qcodes.parameters import ParameterBase
from qiskit import QuantumCircuit

from sehlab.base import instrument_errors
from sehlab.base.arrays import Complexes
from sehlab.core import Capabilities
from sehlab.hardware.instrument import named_parameter
from sehlab.hardware.pulsed import PulsedDevice
from sehlab.hardware.pulses import Pulse, Schedule, Timing
from sehlab_drivers.qiskit.circuits import Grid
from sehlab_drivers.qiskit.connection import BackendDevice
from sehlab_drivers.qiskit.qasm import program, write_round
from sehlab_drivers.qiskit.settings import QiskitSettings


class QiskitDevice(BackendDevice[QiskitSettings], PulsedDevice[QiskitSettings]):
    """One physical qubit of a Qiskit back end, which plays timed circuits through a V2 sampler.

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
        grid, settings = self._grid, self.settings
        shape: Any = "square" if settings.pulse_shape == "square" else "gaussian"
        pulse = Pulse(
            shape=shape, samples=grid.sx, sample_period=grid.dt, anharmonicity=settings.anharmonicity
        )
        reset = round(settings.reset_time / grid.dt)  # only for planning; the back end does the reset
        return Timing(
            pulse=pulse, reset=reset, readout=grid.measure, min_gap=grid.min_gap, gap_step=grid.gap_step
        )

    @property
    def capabilities(self) -> Capabilities:
        capabilities, pulse = super().capabilities, self.timing.pulse
        if self.settings.pulse_shape != "unknown":
            return capabilities
        # Two pulses that peak in the middle add from one length (spikes) to 4/π of it (squares) to a delay.
        spread = max(abs(pulse.precession_time - factor * pulse.length) for factor in (1, 4 / math.pi))
        constant, linear, *higher = capabilities.phase_error
        return replace(capabilities, phase_error=(constant, linear + math.tau * spread, *higher))

    def fits(self, schedules: Sequence[Schedule]) -> bool:
        counts = {schedule.shots for schedule in schedules}  # IBM's sampler takes one for a whole job
        return len(counts) <= 1 and len(schedules) <= self._circuits_per_job(max(counts, default=1))

    def measure(self, schedules: Sequence[Schedule]) -> list[Complexes]:
        if self.settings.qasm_folder is not None:
            write_round(self.settings.qasm_folder, self._programs(schedules))
        return super().measure(schedules)

    def acquire(self, schedules: Sequence[Schedule]) -> Sequence[ArrayLike]:
        bits = self._run([self._circuit(schedule) for schedule in schedules], schedules[0].shots)
        return [each[:, 0] for each in bits]

    def to_qasm(self, requests: Sequence[Any]) -> list[str]:
        """The OpenQASM 3 program that `play` would run for each request. Nothing is sent."""
        return self._programs(self._schedules(requests))

    def shift_drive(self, shift: float) -> bool:
        # A phase that grows with the delay would be mirrored along with the rest, and so prove nothing.
        if self._drive_shift is None:
            return False
        with instrument_errors(f"{self.name}: setting {self.settings.drive_shift} to {shift:g} Hz"):
            self._drive_shift.set(shift)
        return True

    def _read_grid(self, settings: QiskitSettings) -> Grid:
        return Grid.of(self._backend.target, settings.physical_qubit)

    def _before_change(self, key: str, changed: QiskitSettings) -> None:
        if key == "physical_qubit":
            self._grid = self._read_grid(changed)
        super()._before_change(key, changed)

    def _circuit(self, schedule: Schedule) -> QuantumCircuit:
        return self._grid.circuit(self.timing, schedule, mirrored=self.settings.swap_iq)

    def _programs(self, schedules: Sequence[Schedule]) -> list[str]:
        return [program(self._circuit(each), each.shots, self._grid.dt) for each in schedules]
