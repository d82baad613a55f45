# mypy: disable-error-code="import-untyped"
"""A twin of a Qiskit back end as an instrument, with the `BackendV2` that a driver connects to."""

import uuid
from abc import abstractmethod
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, ClassVar, TypeVar

import numpy as np
from qiskit import QuantumCircuit
from qiskit.exceptions import QiskitError
from qiskit.providers import BackendV2, JobStatus, JobTimeoutError, JobV1, Options
from qiskit.result import Result
from qiskit.transpiler import Target
from qiskit_aer import AerSimulator

from sehlab._version import __version__
from sehlab_sim.driven_qubit import DrivenQubit
from sehlab_sim.imperfections import ReadoutErrorSettings
from sehlab_sim.injection import InjectingInstrument
from sehlab_sim.phase_graph import PhaseGraph
from sehlab_sim.qiskit.physics import as_played, phase_graph, readout_noise, with_excitation
from sehlab_sim.qiskit.settings import BackendSettings, QiskitTwinSettings
from sehlab_sim.qiskit.target import MEASURE_TIME, check_circuit, make_target

S = TypeVar("S", bound=BackendSettings)
# A circuit, and the start of each of its instructions in units of dt.
_Timed = tuple[QuantumCircuit, list[int]]


class AerTwin(InjectingInstrument[S]):
    """Checks circuits against its target, and has Aer run what they do to its qubits."""

    aer_options: ClassVar[dict[str, Any]]

    def __init__(self, name: str, **settings: Any) -> None:
        super().__init__(name, **settings)
        backend = _Backend(self)
        self.add_parameter("backend", get_cmd=lambda: backend, snapshot_exclude=True)

    @property
    @abstractmethod
    def _target(self) -> Target:
        """The qubits, their links and their timing."""

    @property
    def _readouts(self) -> Sequence[ReadoutErrorSettings]:
        return [self.settings] * int(self._target.num_qubits)

    @abstractmethod
    def _as_played(self, circuit: QuantumCircuit, starts: list[int], target: Target) -> QuantumCircuit:
        """A circuit for Aer that does what this one does to the qubits, given its instructions' starts."""

    def _after_job(self, timed: list[_Timed], results: list[Any]) -> None:
        """Add to Aer's results what depends on the time at which each shot was played."""

    def _execute(self, circuits: Sequence[QuantumCircuit], shots: int) -> list[Any]:
        """Aer's result for each circuit."""
        twin, target = self.settings, self._target
        if len(circuits) > twin.max_circuits or not 1 <= shots <= twin.max_shots:
            raise QiskitError(
                f"a job holds up to {twin.max_circuits} circuits of 1 to {twin.max_shots} shots, "
                f"got {len(circuits)} of {shots}"
            )
        timed = [(circuit, check_circuit(circuit, target)) for circuit in circuits]
        fault = getattr(twin, "fault", "none")  # a chip has no faults in its wiring
        noise = readout_noise(self._readouts, inverted=fault == "inverted_readout")
        aer, results = AerSimulator(noise_model=noise, max_parallel_threads=1, **self.aer_options), []
        for circuit, starts in timed:
            # Aer counts up from a seed for further circuits and shots, so nearby seeds share random numbers.
            seed = int(self._generator.integers(2**62))
            played = self._as_played(circuit, starts, target)
            result = aer.run(played, shots=shots, memory=True, seed_simulator=seed).result()
            if not result.success:
                raise QiskitError(f"Aer failed: {result.status}")
            results += result.results
        self._after_job(timed, results)
        if fault == "missing_trigger":
            for each in results:
                each.shots, each.data.memory, each.data.counts = 0, [], {}
        return results


class QiskitTwin(AerTwin[QiskitTwinSettings], DrivenQubit[QiskitTwinSettings]):
    """A twin of a back end with a chain of three to seven qubits. One of them can have noise.

    Its parameter `backend` holds the `BackendV2`.

    Args:
        name: The instrument's name in QCoDeS.
        detuning: The frequency of `physical_qubit` minus that of its drive, in Hz.
        t1: The relaxation time, in s.
        t2: The Markovian coherence time, in s. It includes T1.
        static_disorder: The spread of that qubit's detuning from shot to shot, in Hz.
        clock: `free_running` if the noise goes on from shot to shot. Its keys are those of `SimulatedQubit`.
        other_qubits: The `detuning`, `t1`, `t2` and readout errors of each other qubit, in order.
        zz: For each link of the chain, how far a qubit moves when the other is in 1, in Hz.
        **settings: The target's constraints and the faults; see docs/qiskit.md.

    Example:
        >>> from sehlab_sim.qiskit import QiskitTwin
        >>> with QiskitTwin("twin", detuning="310 kHz", dt="4 ns") as twin:
        ...     twin.backend().target.dt
        4e-09
    """

    settings_model = QiskitTwinSettings
    aer_options: ClassVar[dict[str, Any]] = {"method": "density_matrix"}

    @property
    def qubits(self) -> int:
        """How many the chain has."""
        return self.settings.qubits

    @property
    def _target(self) -> Target:
        return make_target(self.settings, self.qubits, list(pairwise(range(self.qubits))))

    @property
    def _readouts(self) -> Sequence[ReadoutErrorSettings]:
        return self.settings.each_qubit

    def _as_played(self, circuit: QuantumCircuit, starts: list[int], target: Target) -> QuantumCircuit:
        twin = self.settings
        if not twin.shifts_shots and not twin.diffusion:
            return as_played(circuit, twin, target)
        # Aer cannot keep one random detuning through a shot. On a free-running clock, see `_after_job`.
        excited = 0.0 if self._runs_freely else float(phase_graph(circuit, twin).excited(np.zeros(2)))
        return with_excitation(circuit, twin, target, excited)

    def _after_job(self, timed: list[_Timed], results: list[Any]) -> None:
        """Run the clock through the job in IBM's order: one shot of each circuit in turn, over and over."""
        twin, shots = self.settings, results[0].shots if results else 0
        moves = self._runs_freely and twin.shifts_shots
        graphs = [phase_graph(each, twin) if moves else PhaseGraph.constant(0.0) for each, _ in timed]
        lengths = np.array([max(starts, default=0) for _, starts in timed])
        self.begin_acquisition(len(timed))
        order = np.tile(np.arange(len(timed)), shots)
        excited = self.excitations(graphs, twin.reset_time + MEASURE_TIME + lengths * twin.dt, order)
        if not moves:
            return
        ones = self._generator.random(len(order)) < twin.chance_to_read_one(excited)
        ones = (twin.fault == "inverted_readout") != ones.reshape(shots, len(timed)).T
        for (circuit, _), result, bits in zip(timed, results, ones.tolist(), strict=True):
            mask = sum(
                1 << circuit.find_bit(each.clbits[0]).index
                for each in circuit.get_instructions("measure")
                if circuit.find_bit(each.qubits[0]).index == twin.physical_qubit
            )
            if mask:
                words = (int(word, 16) & ~mask for word in result.data.memory)
                result.data.memory = [hex(word | mask * bit) for word, bit in zip(words, bits, strict=True)]
                result.data.counts = dict(Counter(result.data.memory))


class _Backend(BackendV2):  # type: ignore[misc]
    """What a driver sees of a twin. It runs each job at once."""

    def __init__(self, twin: AerTwin[Any]) -> None:
        super().__init__(name="sehlab_twin", backend_version=__version__)
        self._twin = twin

    @property
    def target(self) -> Target:
        return self._twin._target

    @property
    def max_circuits(self) -> int:
        return int(self._twin.settings.max_circuits)

    @classmethod
    def _default_options(cls) -> Options:
        return Options(shots=1024, memory=True)

    def run(self, run_input: QuantumCircuit | Sequence[QuantumCircuit], **options: Any) -> JobV1:
        circuits = [run_input] if isinstance(run_input, QuantumCircuit) else run_input
        results = self._twin._execute(circuits, options.get("shots", self.options.shots))
        fault = self._twin.strike("jobs", "run", dict.fromkeys(BackendSettings.injectable, 1))
        self._twin.count_acquisition()
        if fault == "dropped_connection":  # the job has run, and its handle never arrives
            raise ConnectionResetError("the connection was closed")
        if fault == "short_block":
            results.pop()
        if fault == "wrong_shots":
            results[0].data.memory.append("0x0")
        return _FinishedJob(self, results, fault)


class _FinishedJob(JobV1):  # type: ignore[misc]
    """A job that has already run, and that suffers its injected fault when its result is read."""

    def __init__(self, backend: BackendV2, results: list[Any], fault: str | None) -> None:
        job_id = str(uuid.uuid4())
        super().__init__(backend, job_id)
        self._fault = fault
        origin = {"backend_name": backend.name, "backend_version": backend.backend_version}
        error = "Execution error" if fault == "error_queue" else None
        self._result = Result(**origin, job_id=job_id, success=not error, status=error, results=results)

    def submit(self) -> None:
        raise QiskitError("this job has already run")

    def result(self) -> Result:
        if self._fault == "timeout":
            raise JobTimeoutError("timed out")
        return self._result

    def status(self) -> JobStatus:
        return JobStatus.DONE
