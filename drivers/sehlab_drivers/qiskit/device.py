# mypy: disable-error-code="import-untyped"
"""The device: schedules in, a sampler's bits out."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from qcodes.instrument import Instrument
from qcodes.parameters import ParameterBase
from qiskit import QuantumCircuit

from sehlab.base import InputError, InstrumentError, instrument_errors
from sehlab.core import Capabilities
from sehlab.hardware.instrument import find_instrument, find_parameter
from sehlab.hardware.pulsed import PulsedDevice
from sehlab.hardware.pulses import Pulse, Schedule, Timing
from sehlab_drivers.qiskit import ibm
from sehlab_drivers.qiskit.circuits import Grid
from sehlab_drivers.qiskit.connection import identity_of, open_backend, open_sampler
from sehlab_drivers.qiskit.job import Job
from sehlab_drivers.qiskit.qasm import program, write_round
from sehlab_drivers.qiskit.settings import QiskitSettings

_FIXED_KEYS = ("backend", "sampler", "account", "drive_shift")


class QiskitDevice(PulsedDevice[QiskitSettings]):
    """Plays timed circuits on one physical qubit of a Qiskit back end, through a V2 sampler."""

    settings_model = QiskitSettings

    def __init__(self, name: str, backend: Any, sampler: Any = None, **settings: Any) -> None:
        super().__init__(name, backend=backend, sampler=sampler, **settings)
        self._job: Job | None = None
        self._drive_shift = self._find_drive_shift()
        self._backend = open_backend(self._settings)
        ibm.require_stated_sign(self._backend, settings)
        self._sampler = open_sampler(self._settings, self._backend)
        self._grid = Grid.of(self._backend.target, self._settings.physical_qubit)

    @property
    def timing(self) -> Timing:
        grid, settings = self._grid, self._settings
        pulse = Pulse(
            shape="square" if settings.pulse_shape == "square" else "gaussian",
            samples=grid.sx,
            sample_period=grid.dt,
            anharmonicity=settings.anharmonicity,
        )
        return Timing(
            pulse=pulse,
            reset=round(settings.reset_time / grid.dt),  # it only prices a run; the back end does the reset
            readout=grid.measure,
            min_gap=grid.min_gap,
            gap_step=grid.gap_step,
        )

    @property
    def capabilities(self) -> Capabilities:
        capabilities, pulse = super().capabilities, self.timing.pulse
        if self._settings.pulse_shape != "unknown":
            return capabilities
        # Two pulses that peak in the middle add from one length (spikes) to 4/π of it (squares) to a delay.
        doubt = max(abs(pulse.precession_time - factor * pulse.length) for factor in (1, 4 / math.pi))
        constant, linear, *higher = capabilities.phase_error
        return replace(capabilities, phase_error=(constant, linear + math.tau * doubt, *higher))

    def fits(self, schedules: Sequence[Schedule]) -> bool:
        settings, shots = self._settings, [schedule.shots for schedule in schedules]
        return (
            len(set(shots)) <= 1  # IBM's sampler takes one shot count for a whole job
            and all(
                len(shots) <= most for most in (settings.max_circuits, self._backend.max_circuits) if most
            )
            and max(shots, default=0) <= settings.max_circuit_shots
            and sum(shots) <= settings.max_job_shots
        )

    def measure(self, schedules: Sequence[Schedule]) -> list[NDArray[np.complex128]]:
        if self._settings.qasm_folder is not None:
            write_round(self._settings.qasm_folder, self._programs(schedules))
        return super().measure(schedules)

    def acquire(self, schedules: Sequence[Schedule]) -> Sequence[ArrayLike]:
        circuits, backend = [self._circuit(schedule) for schedule in schedules], self._backend
        if Grid.of(backend.target, self._grid.qubit) != self._grid:
            raise InstrumentError(f"{self.name}: the timing of {backend.name} has changed. Connect again.")
        self._job = Job(self.name, self._settings.resubmit)
        bits = self._job.run(backend, self._sampler, circuits, schedules[0].shots)
        self._job = None
        return [each[:, 0] for each in bits]

    def to_qasm(self, requests: Sequence[Any]) -> list[str]:
        """The OpenQASM 3 program that `play` would run for each request. Nothing is sent."""
        return self._programs(self._schedules(requests))

    def shift_drive(self, shift: float) -> bool:
        # A phase that grows with the delay would be mirrored along with the rest, and so prove nothing.
        if self._drive_shift is None:
            return False
        with instrument_errors(f"{self.name}: setting {self._settings.drive_shift} to {shift:g} Hz"):
            self._drive_shift.set(shift)
        return True

    def shutdown(self) -> None:
        """Cancel the job that an error or Ctrl-C left running."""
        if self._job is not None:
            self._job.cancel()
            self._job = None

    def recover(self) -> None:
        self.shutdown()  # or two jobs would run for one round

    def get_idn(self) -> dict[str, str | None]:
        return identity_of(self._backend)

    def snapshot_base(self, update: Any = False, params_to_skip_update: Sequence[str] | None = None) -> Any:
        return super().snapshot_base(update, params_to_skip_update) | {"target": dict(vars(self._grid))}

    def _change_setting(self, key: str, value: Any) -> None:
        if key in _FIXED_KEYS:
            raise InputError(f"{self.name}.{key} is fixed once connected")
        before = self._settings
        super()._change_setting(key, value)
        if key == "physical_qubit":
            try:
                self._grid = Grid.of(self._backend.target, self._settings.physical_qubit)
            except InputError:
                self._settings = before
                raise

    def _find_drive_shift(self) -> ParameterBase | None:
        if self._settings.drive_shift is None:
            return None
        owner, _, path = self._settings.drive_shift.partition(".")
        return find_parameter(find_instrument(owner, Instrument, "drive_shift"), path)

    def _circuit(self, schedule: Schedule) -> QuantumCircuit:
        return self._grid.circuit(self.timing, schedule, mirrored=self._settings.swap_iq)

    def _programs(self, schedules: Sequence[Schedule]) -> list[str]:
        return [program(self._circuit(each), each.shots, self._grid.dt) for each in schedules]
