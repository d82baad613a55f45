# mypy: disable-error-code="import-untyped"
"""A twin of a small chip whose Hamiltonian is always on. Qiskit and Aer do all of its physics."""

import math
from collections import defaultdict
from functools import lru_cache
from itertools import combinations, pairwise
from typing import Any, ClassVar

from qiskit import QuantumCircuit
from qiskit.circuit.library import UnitaryGate
from qiskit.quantum_info import SparsePauliOp
from scipy.linalg import expm

from sehlab.base import InputError
from sehlab.base.settings import setting
from sehlab.hardware.instrument import StationPath
from sehlab.model.pauli import Pauli
from sehlab.model_files.model_file import load_model
from sehlab_sim.qiskit.settings import MOST_QUBITS, BackendSettings
from sehlab_sim.qiskit.target import make_target
from sehlab_sim.qiskit.twin import AerTwin


class ChipSettings(BackendSettings):
    """The station keys of a `QiskitChipTwin`."""

    model: StationPath = setting(None, "Model file, with no noise")
    mirrored: bool = setting(False, "Whether each rz acts the other way round")


class QiskitChipTwin(AerTwin[ChipSettings]):
    """A twin of a back end whose qubits follow a model file. Its pulses are square, and take time.

    Args:
        name: The instrument's name in QCoDeS.
        model: A model file of up to seven qubits, with no noise.
        mirrored: Whether each rz acts the other way round.
        **settings: The readout errors, the target's constraints and the faults, as for `QiskitTwin`.

    Example:
        >>> from pathlib import Path
        >>> from sehlab_sim.qiskit import QiskitChipTwin
        >>> _ = Path("chip.yaml").write_text("terms: {Z0: 10 kHz, Z0 Z1: 4 kHz}")
        >>> with QiskitChipTwin("chip", model="chip.yaml") as chip:
        ...     chip.backend().num_qubits
        2
    """

    settings_model = ChipSettings
    fixed_keys = ("model",)
    aer_options: ClassVar[dict[str, Any]] = {"method": "statevector", "fusion_enable": False}

    def __init__(self, name: str, **settings: Any) -> None:
        self._evolution = lru_cache(maxsize=4096)(self._gate)
        super().__init__(name, **settings)
        if (path := self.settings.model) is None:
            raise InputError(
                f"{name}.model: name a model file, for example with --set {name}.model=truth.yaml"
            )
        model = load_model(path)
        if model.noise or model.qubits > MOST_QUBITS:
            raise InputError(f"{name}.model must have no noise, and at most {MOST_QUBITS} qubits")
        self.qubits = model.qubits
        factors = [(Pauli.parse(term).factors, hertz) for term, hertz in model.terms.items() if term != "I"]
        self._terms = [("".join(each.values()), list(each), hertz) for each, hertz in factors]

    @property
    def _target(self) -> Any:
        links = {link for _, qubits, _ in self._terms for link in combinations(sorted(qubits), 2)}
        return make_target(self.settings, self.qubits, sorted(links))

    def _sx_samples(self, qubit: int) -> int:
        return self.settings.sx_samples_of.get(qubit, self.settings.sx_samples)

    def _before_change(self, key: str, changed: ChipSettings) -> None:
        self._evolution.cache_clear()
        super()._before_change(key, changed)

    def _as_played(self, circuit: QuantumCircuit, starts: list[int], target: Any) -> QuantumCircuit:
        """Cut time wherever a pulse starts or ends, and evolve each piece under the model and its drives."""
        twin, measured, end = self.settings, [], 0
        turns: dict[int, list[tuple[int, float]]] = defaultdict(list)
        edges: dict[int, set[int]] = defaultdict(set)
        place = {bit: index for bits in (circuit.qubits, circuit.clbits) for index, bit in enumerate(bits)}
        for instruction, start in zip(circuit.data, starts, strict=True):
            name, qubit = instruction.name, place[instruction.qubits[0]]
            if name == "rz":
                turns[start].append((qubit, instruction.params[0] * (-1 if twin.mirrored else 1)))
            elif name == "sx":
                edges[start] ^= {qubit}
                edges[start + self._sx_samples(qubit)] ^= {qubit}
            elif name == "measure":
                measured.append((qubit, place[instruction.clbits[0]]))
                end = max(end, start)
        played, driven = QuantumCircuit(self.qubits), frozenset[int]()
        played.add_register(*circuit.cregs)
        for start, stop in pairwise(sorted({0, end, *turns, *edges})):
            for qubit, angle in turns[start]:
                played.rz(angle, qubit)
            driven ^= edges[start]
            played.append(self._evolution(driven, stop - start), played.qubits, copy=False)
        for qubit, bit in measured:
            played.measure(qubit, bit)
        return played

    def _gate(self, driven: frozenset[int], samples: int) -> UnitaryGate:
        """The evolution over so many samples, under the model and an sx drive on each of these qubits."""
        twin = self.settings
        drives = [("X", [qubit], 1 / (8 * self._sx_samples(qubit) * twin.dt)) for qubit in driven]
        hertz = SparsePauliOp.from_sparse_list([*self._terms, *drives], self.qubits).to_matrix()
        return UnitaryGate(expm(-1j * math.tau * samples * twin.dt * hertz), check_input=False)
