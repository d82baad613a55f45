# mypy: disable-error-code="import-untyped"
"""Builds the target of a twin back end, and refuses the circuits that break it."""

from collections.abc import Sequence

from qiskit import QuantumCircuit
from qiskit.circuit import Delay, Measure, Parameter
from qiskit.circuit.library import CZGate, RZGate, SXGate
from qiskit.exceptions import QiskitError
from qiskit.transpiler import InstructionProperties, Target

from sehlab_sim.qiskit.settings import BackendSettings

MEASURE_TIME = 1.2e-6


def make_target(twin: BackendSettings, qubits: int, links: Sequence[tuple[int, int]] = ()) -> Target:
    """The links are declared as real back ends do it, by a gate on two qubits."""
    constraints = {"dt", "granularity", "min_length", "pulse_alignment", "acquire_alignment"}
    target = Target(num_qubits=qubits, **twin.model_dump(include=constraints))
    sx = [twin.sx_samples_of.get(qubit, twin.sx_samples) * twin.dt for qubit in range(qubits)]
    for operation, durations in (
        (SXGate(), sx),
        (RZGate(Parameter("angle")), [0.0] * qubits),
        (Delay(Parameter("length")), [None] * qubits),
        (Measure(), [round(MEASURE_TIME / twin.dt) * twin.dt] * qubits),
    ):
        properties = {(qubit,): InstructionProperties(duration=each) for qubit, each in enumerate(durations)}
        target.add_instruction(operation, properties)
    if links:
        target.add_instruction(CZGate(), dict.fromkeys(links))
    return target


def check_circuit(circuit: QuantumCircuit, target: Target) -> list[int]:
    """Refuse what a real back end would refuse or silently round. Return each instruction's start, in dt."""
    clocks, starts = [0] * circuit.num_qubits, []
    for instruction in circuit.data:
        name, operation = instruction.name, instruction.operation
        qubits = tuple(circuit.find_bit(qubit).index for qubit in instruction.qubits)
        starts.append(start := max(clocks[qubit] for qubit in qubits))
        if name == "barrier":
            clocks = [start if qubit in qubits else now for qubit, now in enumerate(clocks)]
            continue
        if not target.instruction_supported(name, qubits):
            raise QiskitError(f"{name} on qubits {qubits} is not in the target")
        if len(qubits) > 1:
            raise QiskitError(f"the twin cannot play {name}, which only declares its links")
        if name == "delay":
            length = operation.duration
            if operation.unit != "dt" or length % target.granularity or length < target.min_length:
                raise QiskitError(
                    f"a delay must be a multiple of {target.granularity} dt and at least "
                    f"{target.min_length} dt, got {length} {operation.unit}"
                )
        else:
            length = round(target[name][qubits].duration / target.dt)
        for rule in {"sx": ["pulse"], "measure": ["pulse", "acquire"]}.get(name, []):
            if start % getattr(target, f"{rule}_alignment"):
                raise QiskitError(f"{name} starts at {start} dt, which breaks {rule}_alignment")
        clocks[qubits[0]] += length
    return starts
