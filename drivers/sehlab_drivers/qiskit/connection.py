# mypy: disable-error-code="import-untyped"
"""The base of the Qiskit devices: it opens the back end and its sampler, and runs and cancels jobs."""

from abc import abstractmethod
from collections.abc import Sequence
from itertools import groupby
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from qiskit import QuantumCircuit
from qiskit.providers import BackendV2

from sehlab.base import InputError, InstrumentError, import_object
from sehlab.base.arrays import Mask
from sehlab.core import off_on_error
from sehlab.hardware.instrument import InstrumentDevice, tightest
from sehlab_drivers.qiskit import ibm
from sehlab_drivers.qiskit.batching import Batching
from sehlab_drivers.qiskit.circuits import Part, timed_circuit
from sehlab_drivers.qiskit.job import Job
from sehlab_drivers.qiskit.qasm import program, write_round
from sehlab_drivers.qiskit.settings import ConnectionSettings

S = TypeVar("S", bound=ConnectionSettings)


class BackendDevice(InstrumentDevice[S]):
    """A device that runs circuits, which are timed for the back end's target, through a V2 sampler."""

    fixed_keys = ("backend", "sampler", "account", "drive_shift", "physical_qubits")
    _job: Job | None = None
    _stated: frozenset[str] = frozenset()

    def __init__(self, name: str, backend: Any, sampler: Any = None, **settings: Any) -> None:
        super().__init__(name, backend=backend, sampler=sampler, **settings)
        self._backend = _open_backend(self.settings)
        ibm.require_stated_sign(self._backend, settings)
        self._sampler = _open_sampler(self.settings, self._backend)
        self._grid = self._read_grid(self.settings)
        self._stated = frozenset(settings)  # the keys that were not left at their defaults

    @abstractmethod
    def _read_grid(self, settings: S) -> Any:
        """The timing that the back end's target states now, for the qubits of these settings."""

    @property
    def requests_per_load(self) -> int | None:
        """The most circuits in a job, if there is a limit."""
        return tightest(self.settings.max_circuits, self._backend.max_circuits or None)

    @property
    def _batching(self) -> Batching:
        return Batching(self.settings, self.requests_per_load)

    def _before_change(self, key: str, changed: S) -> None:
        super()._before_change(key, changed)
        self._stated |= {key}

    def _measure(
        self, rows: Sequence[Sequence[Part]], batching: Batching, qasm_folder: Path | None, *, mirrored: bool
    ) -> list[Mask]:
        """Play each row of parts as a circuit, in the quickest jobs. Returns bits[shot, part] of each."""
        circuits = [timed_circuit(row, mirrored=mirrored) for row in rows]
        shots = [row[0].schedule.shots for row in rows]
        if qasm_folder is not None:
            write_round(qasm_folder, list(map(program, circuits, shots, (row[0].grid.dt for row in rows))))
        pieces: list[list[Mask]] = [[] for _ in rows]
        # In an interleaved job the copies of a circuit take turns, and the shots must stay in order of time.
        axis = int(self.settings.shot_order == "interleaved")
        with off_on_error(self):
            for count, indices in batching.jobs(shots):
                results = zip(indices, self._run([circuits[at] for at in indices], count), strict=True)
                for at, copies in groupby(results, key=lambda each: each[0]):
                    pieces[at].append(np.concatenate(np.stack([bits for _, bits in copies], axis)))
        return [np.concatenate(each)[:count] for each, count in zip(pieces, shots, strict=True)]

    def _run(self, circuits: list[QuantumCircuit], shots: int) -> list[Mask]:
        """Run one job, and return bits[shot, qubit] of each circuit."""
        if self._read_grid(self.settings) != self._grid:
            raise self._timing_changed()
        self._job = Job(self.name, self.settings.resubmit)
        bits = self._job.run(self._backend, self._sampler, circuits, shots)
        self._job = None
        if any(each.shape[1] != circuit.num_clbits for each, circuit in zip(bits, circuits, strict=True)):
            raise InstrumentError(f"{self.name}: the job on {self._backend.name} did not return every qubit")
        return bits

    def _timing_changed(self) -> InstrumentError:
        return InstrumentError(f"{self.name}: the timing of {self._backend.name} has changed. Connect again.")

    def _links(self, physical: Sequence[int]) -> list[tuple[int, int]] | None:
        """The coupled pairs among these physical qubits. None if the back end names none."""
        pairs = {tuple(each) for each in self._backend.target.qargs or () if each and len(each) == 2}
        pairs |= ibm.couplers(self._backend)
        among = filter(set(physical).issuperset, pairs)
        return sorted({(min(pair), max(pair)) for pair in among}) if pairs else None

    def shutdown(self) -> None:
        """Cancel the job that an error or Ctrl-C left running."""
        if self._job is not None:
            self._job.cancel()
            self._job = None

    def recover(self) -> None:
        self.shutdown()  # or two jobs would run for one round

    def get_idn(self) -> dict[str, str | None]:
        vendor = type(self._backend).__module__.partition(".")[0]
        version = self._backend.backend_version and str(self._backend.backend_version)
        return {"vendor": vendor, "model": self._backend.name, "serial": None, "firmware": version}

    def snapshot_base(self, update: Any = False, params_to_skip_update: Sequence[str] | None = None) -> Any:
        return super().snapshot_base(update, params_to_skip_update) | {"target": dict(vars(self._grid))}


def _open_backend(settings: ConnectionSettings) -> BackendV2:
    given = settings.backend
    if isinstance(given, str) and "." not in given and ":" not in given:
        return ibm.backend_named(given, settings.account)
    if settings.account is not None:
        raise InputError("account: it applies only when backend is the name of an IBM back end")
    backend = _instantiated(given)
    if not isinstance(backend, BackendV2):
        raise InputError(f"backend: expected a Qiskit BackendV2, got {type(backend).__name__}")
    return backend


def _open_sampler(settings: ConnectionSettings, backend: BackendV2) -> Any:
    """The sampler, or None if the back end has none of its own."""
    if settings.sampler is None:
        return ibm.sampler_for(backend) if ibm.is_ibm(backend) else None
    sampler = _instantiated(settings.sampler, backend)
    if isinstance(sampler, BackendV2) or not callable(getattr(sampler, "run", None)):
        raise InputError(f"sampler: expected a V2 sampler, got {type(sampler).__name__}")
    ibm.check_options(sampler)
    used = getattr(sampler, "backend", None)
    used = used() if callable(used) else used  # a method on IBM's sampler, a property on Qiskit's
    if isinstance(used, BackendV2) and used.name != backend.name:
        raise InputError(f"sampler: it runs on {used.name}, but the circuits are timed for {backend.name}")
    return sampler


def _instantiated(given: object, *arguments: object) -> Any:
    """An object, from itself, from a function that returns it, or from the dotted name of either."""
    found = import_object(given) if isinstance(given, str) else given
    return found(*arguments) if callable(found) else found
