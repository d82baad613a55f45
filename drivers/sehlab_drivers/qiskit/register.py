# mypy: disable-error-code="import-untyped"
"""Several qubits of a back end as a register: requests in, a sampler's bits out."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sehlab.base import InputError, InstrumentError
from sehlab.core import RegisterCapabilities, RegisterDevice, RegisterOutcome, RegisterRequest
from sehlab.hardware.instrument import CheckedInstrument
from sehlab.model.batches import spans
from sehlab.model.layers import Twirl
from sehlab_drivers.qiskit import ibm
from sehlab_drivers.qiskit.connection import identity_of, open_backend, open_sampler
from sehlab_drivers.qiskit.job import Job
from sehlab_drivers.qiskit.layered import LayeredGrid
from sehlab_drivers.qiskit.settings import QiskitRegisterSettings

_FIXED_KEYS = ("backend", "sampler", "account", "physical_qubits")


class _Part(NamedTuple):
    """The shots of a request that one circuit serves."""

    request: RegisterRequest
    outcome: RegisterOutcome
    shots: range


class QiskitRegister(RegisterDevice, CheckedInstrument[QiskitRegisterSettings]):
    """Plays timed circuits on several physical qubits of a Qiskit back end, through a V2 sampler."""

    settings_model = QiskitRegisterSettings

    def __init__(self, name: str, backend: Any, sampler: Any = None, **settings: Any) -> None:
        super().__init__(name, backend=backend, sampler=sampler, **settings)
        self._job: Job | None = None
        self._backend = open_backend(self._settings)
        ibm.require_stated_sign(self._backend, settings)
        self._sampler = open_sampler(self._settings, self._backend)
        target = self._backend.target
        self._grid = LayeredGrid.of(target, self._settings.physical_qubits or range(target.num_qubits))

    @property
    def capabilities(self) -> RegisterCapabilities:
        grid, settings = self._grid, self._settings
        return RegisterCapabilities(
            qubits=len(grid.qubits),
            clock=settings.clock,
            min_pulse_spacing=grid.min_spacing * grid.dt,
            pulse_duration=2 * grid.sx * grid.dt,
            max_delay=settings.max_delay,
            delay_step=grid.step * grid.dt,
            max_request_shots=min(settings.max_circuit_shots, settings.max_job_shots),
            shot_overhead=settings.reset_time,
            round_latency=settings.round_latency,
        )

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
            for job in self._jobs(parts):
                for (request, outcome, shots), bits in zip(job, self._run(job), strict=True):
                    flips = self._grid.flips(request, shots.start)
                    outcome.bits[shots.start : shots.stop] = bits[: len(shots)] ^ flips
        return outcomes

    def _jobs(self, parts: Sequence[_Part]) -> Iterator[Sequence[_Part]]:
        settings, shots = self._settings, max(len(part.shots) for part in parts)
        limits = settings.max_circuits, self._backend.max_circuits, settings.max_job_shots // shots
        return (parts[span.start : span.stop] for span in spans(len(parts), min(filter(None, limits))))

    def _run(self, parts: Sequence[_Part]) -> list[NDArray[np.bool_]]:
        grid, backend, shots = self._grid, self._backend, max(len(part.shots) for part in parts)
        circuits = [
            grid.circuit(request, outcome.delay, span.start, mirrored=self._settings.swap_iq)
            for request, outcome, span in parts
        ]
        if LayeredGrid.of(backend.target, grid.qubits) != grid:
            raise InstrumentError(f"{self.name}: the timing of {backend.name} has changed. Connect again.")
        self._job = Job(self.name, self._settings.resubmit)
        bits = self._job.run(backend, self._sampler, circuits, shots)
        self._job = None
        if [each.shape for each in bits] != [(shots, len(grid.qubits))] * len(parts):
            raise InstrumentError(f"{self.name}: the job on {backend.name} did not return every qubit")
        return bits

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
        super()._change_setting(key, value)
