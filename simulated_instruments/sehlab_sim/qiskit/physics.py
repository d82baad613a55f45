# mypy: disable-error-code="import-untyped"
"""Puts the qubits into a circuit: precession, finite pulses, ZZ, relaxation and readout error, for Aer."""

import math
from collections.abc import Sequence
from functools import lru_cache, partial

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Delay, Instruction
from qiskit.circuit.library import RZGate, SXGate, UnitaryGate
from qiskit.quantum_info import Pauli, SuperOp
from qiskit.transpiler import PassManager, Target
from qiskit_aer.noise import LocalNoisePass, NoiseModel, ReadoutError, RelaxationNoisePass
from scipy.linalg import expm

from sehlab.base.arrays import Complexes
from sehlab_sim.imperfections import ReadoutErrorSettings
from sehlab_sim.phase_graph import PhaseGraph, Step
from sehlab_sim.qiskit.settings import QiskitTwinSettings
from sehlab_sim.qiskit.target import check_circuit, make_target
from sehlab_sim.twin_qubit import WRONG_GAIN


def as_played(circuit: QuantumCircuit, twin: QiskitTwinSettings, target: Target) -> QuantumCircuit:
    """The circuit with each instruction replaced by what it does to its qubit, in the drive's frame."""
    each = twin.each_qubit

    def evolution(operation: Instruction, qubits: Sequence[int]) -> Instruction:
        own = each[qubits[0]]
        turns_per_sample = (own.detuning - twin.drive_shift) * twin.dt
        if isinstance(operation, Delay):
            return RZGate(-math.tau * turns_per_sample * operation.duration)  # H/h = -(f/2) Z
        if isinstance(operation, RZGate):
            # rz only sets the phase of later pulses, which swapped cables mirror.
            return operation.inverse() if twin.fault == "swapped_iq" else operation
        gain = WRONG_GAIN if twin.fault == "wrong_amplitude" else 1.0
        return _pulse(twin.pulse_shape, own.sx_samples, gain, turns_per_sample, twin.stark_shift)

    passes = [LocalNoisePass(evolution, op_types=[Delay, RZGate, SXGate], method="replace")]
    if any(own.t1 or own.t2 for own in each):
        t1s, t2s = [own.t1 or math.inf for own in each], [own.coherence_time for own in each]
        passes.insert(0, RelaxationNoisePass(t1s, t2s, twin.dt, op_types=[Delay, SXGate], target=target))
    return PassManager(passes).run(_with_zz(circuit, twin, target))


def _with_zz(circuit: QuantumCircuit, twin: QiskitTwinSettings, target: Target) -> QuantumCircuit:
    """Before each pulse, a controlled phase for the ZZ since the last. A pulse counts as at its middle."""
    pulsed = {circuit.find_bit(each.qubits[0]).index for each in circuit.get_instructions("sx")}
    # A qubit that gets no pulse stays in 0, and shifts no other.
    since = {(low, low + 1): 0.0 for low, zz in enumerate(twin.zz) if zz and pulsed >= {low, low + 1}}
    if not since:
        return circuit
    qubits = [circuit.find_bit(each.qubits[0]).index for each in circuit.data]
    times = [
        start + (target["sx"][qubit,].duration / twin.dt / 2 if each.name == "sx" else 0)
        for each, qubit, start in zip(circuit.data, qubits, check_circuit(circuit, target), strict=True)
    ]
    coupled = circuit.copy_empty_like()
    for at in sorted(range(len(times)), key=times.__getitem__):
        for link in since if circuit.data[at].name == "sx" else ():
            if qubits[at] in link:
                coupled.cp(-math.tau * twin.zz[link[0]] * (times[at] - since[link]) * twin.dt, *link)
                since[link] = times[at]
        coupled.append(circuit.data[at])
    return coupled


def phase_graph(circuit: QuantumCircuit, twin: QiskitTwinSettings) -> PhaseGraph:
    """What the circuit does to `physical_qubit` by itself, which must be measured last."""
    alone = twin.each_qubit[twin.physical_qubit].model_copy(update={"physical_qubit": 0, "sx_samples_of": {}})
    target = make_target(alone, 1)
    known: dict[object, Complexes] = {}
    steps = []
    for instruction in circuit.data:
        name, qubit = instruction.name, circuit.find_bit(instruction.qubits[0]).index
        if qubit != twin.physical_qubit or name in ("measure", "barrier"):
            continue
        if (key := (name, *instruction.params)) not in known:
            piece = QuantumCircuit(1)
            piece.append(instruction.operation, [0])
            known[key] = SuperOp(as_played(piece, alone, target)).data
        wait = instruction.params[0] if name == "delay" else 0
        evolve = partial(_evolved, known[key], twin, wait * twin.dt)
        steps.append(Step(evolve, alone.sx_samples if name == "sx" else wait, name == "sx"))
    return PhaseGraph.of(steps, 2, twin.dt, twin)


def with_excitation(
    circuit: QuantumCircuit, twin: QiskitTwinSettings, target: Target, excited: float
) -> QuantumCircuit:
    """As `as_played`, but one rotation gives `physical_qubit` this chance to be excited."""
    others, prepared = circuit.copy_empty_like(), circuit.copy_empty_like()
    for instruction in circuit.data:
        qubit = circuit.find_bit(instruction.qubits[0]).index
        if qubit != twin.physical_qubit or instruction.name in ("measure", "barrier"):
            others.append(instruction)
    if len(others) < len(circuit):
        prepared.ry(2 * math.asin(math.sqrt(excited)), twin.physical_qubit)
    return prepared.compose(as_played(others, twin, target))


def _evolved(superoperator: Complexes, twin: QiskitTwinSettings, wait: float, state: Complexes) -> Complexes:
    return twin.dephased((superoperator @ state.ravel("F")).reshape(2, 2, order="F"), wait)


def readout_noise(qubits: Sequence[ReadoutErrorSettings], inverted: bool = False) -> NoiseModel:
    """Aer's model of each qubit's readout errors, with 0 and 1 exchanged if the readout is inverted."""
    model = NoiseModel()
    for number, own in enumerate(qubits):
        false_one, false_zero = own.readout_error_0, own.readout_error_1
        chances = np.array([[1 - false_one, false_one], [false_zero, 1 - false_zero]])
        model.add_readout_error(ReadoutError(chances[:, ::-1] if inverted else chances), [number])
    return model


@lru_cache(maxsize=16)
def _pulse(shape: str, samples: int, gain: float, turns_per_sample: float, stark_shift: float) -> UnitaryGate:
    """An sx, sample by sample, on a qubit that precesses meanwhile."""
    heights = np.ones(samples)
    if shape == "gaussian":
        middle, sigma = samples / 2, samples / 4
        times = np.arange(samples) + 0.5
        heights = np.exp(-0.5 * ((times - middle) / sigma) ** 2) - math.exp(-0.5 * (middle / sigma) ** 2)
    x, z, total = Pauli("X").to_matrix(), Pauli("Z").to_matrix(), np.eye(2)
    for angle in gain * math.pi / 2 * heights / heights.sum():
        total = expm(-0.5j * (angle * (x - stark_shift * z) - math.tau * turns_per_sample * z)) @ total
    return UnitaryGate(total, check_input=False)
