# mypy: disable-error-code="import-untyped"
"""A twin of a small chip whose Hamiltonian is always on. Qiskit and Aer do all of its physics."""

import math
from collections import defaultdict
from functools import lru_cache
from itertools import pairwise
from pathlib import Path
from typing import Any

from pydantic import ValidationInfo, field_validator
from qiskit import QuantumCircuit
from qiskit.circuit.library import UnitaryGate
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator
from scipy.linalg import expm

from sehlab.base import InputError
from sehlab.base.settings import Number, located, setting
from sehlab.model_files.model_file import load_model
from sehlab_sim.qiskit.physics import readout_noise
from sehlab_sim.qiskit.settings import BackendSettings
from sehlab_sim.qiskit.twin import AerTwin

_MOST_QUBITS = 7


class ChipSettings(BackendSettings):
    model: Path | None = setting(None, "Model file, with no noise")
    readout_error_0: Number = setting(0.0, "P(read 1 | state 0)", ge=0, le=1)
    readout_error_1: Number = setting(0.0, "P(read 0 | state 1)", ge=0, le=1)
    mirrored: bool = setting(False, "Whether each rz acts the other way round")

    @field_validator("model")
    @classmethod
    def _locate(cls, model: Path | None, info: ValidationInfo) -> Path | None:
        return model and located(model, info)


class QiskitChipTwin(AerTwin[ChipSettings]):
    """The qubits of a model file, behind the parameter `backend`. Pulses are square, and take time."""

    settings_model = ChipSettings

    def __init__(self, name: str, **settings: Any) -> None:
        if (path := ChipSettings.parse(settings, name).model) is None:
            raise InputError(
                f"{name}.model: name a model file, for example with --set {name}.model=truth.yaml"
            )
        model = load_model(path)
        if model.noise or model.qubits > _MOST_QUBITS:
            raise InputError(f"{name}.model must have no noise, and at most {_MOST_QUBITS} qubits")
        self.qubits = model.qubits
        words = {term: term.split() for term in model.terms if term != "I"}
        self._terms = [
            ("".join(word[0] for word in each), [int(word[1:]) for word in each], model.terms[term])
            for term, each in words.items()
        ]
        self._evolution = lru_cache(maxsize=4096)(self._gate)
        super().__init__(name, **settings)

    def _change_setting(self, key: str, value: Any) -> None:
        if key == "model":
            raise InputError(f"{self.name}.model is fixed once connected")
        self._evolution.cache_clear()
        super()._change_setting(key, value)

    def _simulator(self) -> AerSimulator:
        twin = self._settings
        noise = readout_noise(twin.readout_error_0, twin.readout_error_1)
        return AerSimulator(
            method="statevector", noise_model=noise, max_parallel_threads=1, fusion_enable=False
        )

    def _as_played(self, circuit: QuantumCircuit, target: Any) -> QuantumCircuit:
        """Cut time wherever a pulse starts or ends, and evolve each piece under the model and its drives."""
        twin, clocks, measured = self._settings, [0] * self.qubits, []
        turns: dict[int, list[tuple[int, float]]] = defaultdict(list)
        edges: dict[int, set[int]] = defaultdict(set)
        place = {bit: index for bits in (circuit.qubits, circuit.clbits) for index, bit in enumerate(bits)}
        for instruction in circuit.data:
            name, qubit = instruction.name, place[instruction.qubits[0]]
            if name == "rz":
                turns[clocks[qubit]].append((qubit, instruction.params[0] * (-1 if twin.mirrored else 1)))
            elif name == "sx":
                edges[clocks[qubit]] ^= {qubit}
                clocks[qubit] += twin.sx_samples
                edges[clocks[qubit]] ^= {qubit}
            elif name == "delay":
                clocks[qubit] += instruction.params[0]
            elif name == "measure":
                measured.append((qubit, place[instruction.clbits[0]]))
            else:
                waiting = [place[each] for each in instruction.qubits]
                clocks = [
                    max(clocks[q] for q in waiting) if q in waiting else now for q, now in enumerate(clocks)
                ]
        played, driven = QuantumCircuit(self.qubits), frozenset[int]()
        played.add_register(*circuit.cregs)
        for start, stop in pairwise(sorted({0, max(clocks), *turns, *edges})):
            for qubit, angle in turns[start]:
                played.rz(angle, qubit)
            driven ^= edges[start]
            played.append(self._evolution(driven, stop - start), played.qubits, copy=False)
        for qubit, bit in measured:
            played.measure(qubit, bit)
        return played

    def _gate(self, driven: frozenset[int], samples: int) -> UnitaryGate:
        twin = self._settings
        drives = [("X", [qubit], 1 / (8 * twin.sx_samples * twin.dt)) for qubit in driven]
        hertz = SparsePauliOp.from_sparse_list([*self._terms, *drives], self.qubits).to_matrix()
        return UnitaryGate(expm(-1j * math.tau * samples * twin.dt * hertz), check_input=False)
