# mypy: disable-error-code="import-untyped"
"""Plays a register's sequences on several qubits of a Qiskit back end."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sehlab.base import InputError
from sehlab.core import RegisterCapabilities, RegisterDevice, RegisterOutcome, RegisterRequest
from sehlab.hardware.instrument import capabilities_from, tightest
from sehlab.model.batches import spans
from sehlab.model.layers import Twirl
from sehlab_drivers.qiskit.chip import QiskitChip
from sehlab_drivers.qiskit.connection import BackendDevice
from sehlab_drivers.qiskit.layered import LayeredGrid
from sehlab_drivers.qiskit.settings import QiskitRegisterSettings, QiskitSettings


class _Part(NamedTuple):
    """The shots of a request that one circuit serves."""

    request: RegisterRequest
    outcome: RegisterOutcome
    shots: range


class QiskitRegister(BackendDevice[QiskitRegisterSettings], RegisterDevice):
    """Several physical qubits of a Qiskit back end, which play timed circuits through a V2 sampler.

    Args:
        name: The instrument's name in QCoDeS.
        backend: The name of an IBM back end, a `BackendV2`, or a function that returns one.
        sampler: A V2 sampler, or a function of the back end that returns one. By default one is made.
        **settings: `physical_qubits`, which lists the qubits' indices, and the others in docs/learning.md.

    Example:
        >>> from sehlab_drivers.qiskit import QiskitRegister
        >>> from sehlab_sim.qiskit import QiskitTwin
        >>> with QiskitTwin("twin") as twin, QiskitRegister("qiskit", twin.backend()) as register:
        ...     register.play([sehlab.register.RegisterRequest("01+", 1e-6, "ZZX", shots=1)])[0].bits.tolist()
        [[0, 1, 0]]
    """

    settings_model = QiskitRegisterSettings
    _grid: LayeredGrid

    def _read_grid(self, settings: QiskitRegisterSettings) -> LayeredGrid:
        target = self._backend.target
        return LayeredGrid.of(target, settings.physical_qubits or range(target.num_qubits))

    @property
    def capabilities(self) -> RegisterCapabilities:
        grid, settings = self._grid, self.settings
        links = self._links(grid.qubits)
        return capabilities_from(
            RegisterCapabilities,
            settings,
            qubits=len(grid.qubits),
            min_pulse_spacing=grid.min_spacing * grid.dt,
            pulse_duration=2 * grid.sx * grid.dt,
            delay_step=grid.step * grid.dt,
            max_request_shots=min(settings.max_circuit_shots, settings.max_job_shots),
            max_round_requests=tightest(settings.max_round_requests, self.requests_per_load),
            shot_overhead=settings.reset_time,
            links=links and [(grid.qubits.index(one), grid.qubits.index(other)) for one, other in links],
        )

    def as_chip(self, qubits: object) -> QiskitChip:
        return QiskitChip(self, self._grid.qubits, qubits, self._settings_for_one_qubit)

    def _settings_for_one_qubit(self) -> QiskitSettings:
        keys = QiskitSettings.model_fields
        shared = {key: value for key, value in self.settings if key in keys and value is not None}
        phases = dict.fromkeys(
            self._grid.qubits if self.settings.pulse_phase else (), self.settings.pulse_phase
        )
        return QiskitSettings.parse(shared | {"pulse_phase_of": phases}, self.name)

    def play(self, requests: Sequence[RegisterRequest]) -> list[RegisterOutcome]:
        capabilities, outcomes = self.capabilities, []
        # A job has one shot count. Rounding it up to a power of two keeps the jobs few.
        by_shots: dict[int, list[_Part]] = defaultdict(list)
        for request in requests:
            delay = capabilities.delay_to_play(request)
            if 0 < delay < capabilities.min_pulse_spacing * (1 - 1e-9):
                raise InputError(f"a delay must be zero or at least {capabilities.min_pulse_spacing:g} s")
            outcomes.append(RegisterOutcome(np.empty((request.shots, capabilities.qubits), np.int8), delay))
            for shots in spans(request.shots, 1 if isinstance(request.layers, Twirl) else request.shots):
                by_shots[(len(shots) - 1).bit_length()].append(_Part(request, outcomes[-1], shots))
        for parts in by_shots.values():
            most = self._batching.circuits_per_job(max(len(part.shots) for part in parts))
            for job in spans(len(parts), most):
                self._play_job(parts[job.start : job.stop])
        return outcomes

    def _play_job(self, parts: Sequence[_Part]) -> None:
        """Run a circuit for each part, and write its bits into the part's outcome."""
        grid, shots = self._grid, max(len(part.shots) for part in parts)
        circuits = [
            grid.circuit(request, outcome.delay, span.start, mirrored=self.settings.swap_iq)
            for request, outcome, span in parts
        ]
        for (request, outcome, span), bits in zip(parts, self._run(circuits, shots), strict=True):
            outcome.bits[span.start : span.stop] = bits[: len(span)] ^ grid.flips(request, span.start)
