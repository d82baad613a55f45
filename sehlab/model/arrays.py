"""Pure states and Pauli strings as NumPy arrays. Qubit 0 is the leftmost factor of a tensor product."""

from dataclasses import dataclass
from functools import reduce
from numbers import Number
from typing import Any

import numpy as np

from sehlab.base import InputError
from sehlab.base.arrays import Complexes, Integers
from sehlab.base.memory import require_memory
from sehlab.model.pauli import Pauli
from sehlab.model.states import parse_product, spinors


def parity(numbers: Integers) -> Integers:
    """1 where an odd count of bits is set."""
    for shift in (32, 16, 8, 4, 2, 1):
        numbers = numbers ^ (numbers >> shift)
    return numbers & 1


def pauli_entries(term: Pauli, qubits: int) -> tuple[Integers, Complexes]:
    """The column and the value of the one entry in each row of a string's matrix."""
    x, z = term.index_masks(range(qubits))
    rows = np.arange(1 << qubits, dtype=np.int64)
    phase = (1, -1j, -1, 1j)[term.y_count % 4]
    return rows ^ x, np.asarray(phase * (1 - 2 * parity(rows & z)), dtype=np.complex128)


def pauli_matrix(term: Pauli, qubits: int) -> Complexes:
    columns, values = pauli_entries(term, qubits)
    matrix = np.zeros((1 << qubits, 1 << qubits), dtype=np.complex128)
    matrix[np.arange(1 << qubits), columns] = values
    return matrix


def pauli_components(matrix: Complexes, what: str) -> dict[Pauli, float]:
    """The weight of each string in a Hermitian matrix, without those that are rounding noise."""
    qubits, largest = len(matrix).bit_length() - 1, np.abs(matrix).max()
    if not np.isfinite(largest) or np.abs(matrix - matrix.conj().T).max() > 1e-10 * largest:
        raise InputError(f"{what} is not Hermitian")
    rows, found = np.arange(len(matrix)), {}
    for x in np.unique(np.bitwise_xor(*np.nonzero(matrix))):
        weights = walsh_transform(matrix[rows, rows ^ x]) / len(matrix)
        for z in np.flatnonzero(np.abs(weights) > 1e-14 * largest):
            term = Pauli(*(int(f"{mask:0{qubits}b}"[::-1], 2) for mask in (x, z)))
            found[term] = float((weights[z] * 1j**term.y_count).real)
    return found


def walsh_transform(values: Complexes) -> Complexes:
    """The fast Walsh-Hadamard transform: entry s sums values[g], negated where s & g has odd parity."""
    for bit in range(len(values).bit_length() - 1):
        pairs = values.reshape(-1, 2, 1 << bit)
        values = np.stack([pairs[:, 0] + pairs[:, 1], pairs[:, 0] - pairs[:, 1]], axis=1).ravel()
    return values


def as_array(given: Any, what: str) -> Complexes:
    """An array, or the entries of a QuTiP object."""
    if type(given).__module__.startswith("qiskit"):
        raise InputError(f"{what}: Qiskit puts qubit 0 last, so pass its `.reverse_qargs().data`")
    try:
        return np.asarray(given.full() if hasattr(given, "full") else given, dtype=np.complex128)
    except (TypeError, ValueError):
        raise InputError(f"{what} must be an array of numbers, got {given!r}") from None


@dataclass(frozen=True)
class State:
    """A pure state, as one factor for each qubit or as a single one for them all."""

    factors: tuple[Complexes, ...]
    qubits: int

    @staticmethod
    def parse(given: Any, qubits: int) -> "State":
        """From labels such as "+0", a label or Bloch angles for each qubit, a vector, or a QuTiP ket."""
        is_list = isinstance(given, list | tuple)
        if isinstance(given, str) or (is_list and not all(isinstance(each, Number) for each in given)):
            state = parse_product(given)
            if len(state) != qubits:
                raise InputError(f"the state {given!r} has {len(state)} qubits, but the model has {qubits}")
            return State(tuple(np.array(spinors(state), dtype=np.complex128)), qubits)
        vector = as_array(given, "state").squeeze()
        if vector.shape != (1 << qubits,):
            raise InputError(f"a state of {qubits} qubits has 2^{qubits} amplitudes, got {vector.shape}")
        norm = np.linalg.norm(vector)
        if not abs(norm - 1) < 1e-6:
            raise InputError(f"the state's norm is {norm:.7g}, not 1")
        return State((vector / norm,), qubits)

    @property
    def is_product(self) -> bool:
        return len(self.factors) == self.qubits

    def vector(self) -> Complexes:
        """All 2ⁿ amplitudes."""
        require_memory(32 << self.qubits, f"a state of {self.qubits} qubits")
        return reduce(lambda vector, factor: np.outer(vector, factor).ravel(), self.factors)
