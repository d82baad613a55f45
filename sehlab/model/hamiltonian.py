"""A stochastically evolving Hamiltonian: H(t)/h = Σ cᵢ(t) Pᵢ, with the law by which the cᵢ move."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from sehlab.base import InputError, checked, checked_count, qualified_name
from sehlab.base.arrays import Complexes
from sehlab.base.memory import require_memory
from sehlab.model.arrays import pauli_entries
from sehlab.model.pauli import MOST_QUBITS, Pauli, all_commute, keyed_by_term
from sehlab.model.processes import SDE, GeometricBrownian, OrnsteinUhlenbeck, Process, Quantity

Coefficient = float | Callable[[float], float]
LARGEST_COEFFICIENT = 1e15


class Hamiltonian:
    """H(t)/h = Σ cᵢ(t) Pᵢ: Pauli terms with their coefficients, and the noise that moves those.

    Args:
        terms: The coefficient of each term, such as "X0 Z3", in Hz. It is the value at the start, or a
            function of the time in s, to which the noise is added.
        noise: One process, such as `Brownian`, or several independent ones that add up.
        qubits: The size of the register, if it has idle qubits beyond those that the terms name.

    Example:
        >>> from sehlab.model import Brownian, Hamiltonian
        >>> model = Hamiltonian({"X0 X1": "31 kHz", "Z0": -12e3}, Brownian({"Z0": 1e6}))
        >>> model.terms, model.qubits, model.commuting
        ({'X0 X1': 31000.0, 'Z0': -12000.0}, 2, False)
    """

    def __init__(
        self,
        terms: Mapping[str, Quantity | Callable[[float], float]],
        noise: Process | Sequence[Process] | None = None,
        *,
        qubits: int | None = None,
    ) -> None:
        self._terms: dict[Pauli, Coefficient] = {
            term: value if callable(value) else checked_coefficient(f"terms: {term}", value)
            for term, value in keyed_by_term(terms, "terms").items()
        }
        if not self._terms:
            raise InputError("terms: a Hamiltonian needs at least one")
        widest = max(self._terms, key=lambda term: term.min_qubits)
        self._qubits = max(widest.min_qubits, 1)
        if qubits is not None:
            self._qubits = checked_count("qubits", qubits, low=1, high=MOST_QUBITS)
            if self._qubits < widest.min_qubits:
                raise InputError(f"qubits is {self._qubits}, but the term {widest} needs {widest.min_qubits}")
        self._noise = tuple(noise) if isinstance(noise, Sequence) else () if noise is None else (noise,)
        for process in self._noise:
            self._check(process)
        reverting = [each for each in self._noise if isinstance(each, OrnsteinUhlenbeck)]
        means = Counter(term for each in reverting for term in each.mean)
        if twice := [term for term in means if means[term] > 1]:
            raise InputError(f"noise: {twice[0]} is given a mean twice, and can settle at only one")

    def _check(self, process: object) -> None:
        if not isinstance(process, Process):
            raise InputError(f"noise must be a process such as Brownian(...), got {process!r}")
        for key, term in process.named_terms():
            if term not in self._terms:
                raise InputError(f"noise: {key} names {term}, which is not under terms. List it there as 0.")
        is_alone = len(self._noise) == 1 and not any(map(callable, self._terms.values()))
        if isinstance(process, GeometricBrownian | SDE) and not is_alone:
            raise InputError(
                f"noise: {type(process).__name__} depends on the coefficients themselves, so it cannot be "
                "added to other noise or to a function of time"
            )

    @property
    def terms(self) -> dict[str, Coefficient]:
        """The coefficients, in the order given. Each key lists its qubits from the lowest."""
        return {str(term): value for term, value in self._terms.items()}

    @property
    def noise(self) -> tuple[Process, ...]:
        """The processes that move the coefficients."""
        return self._noise

    @property
    def qubits(self) -> int:
        """The size of the register."""
        return self._qubits

    @property
    def commuting(self) -> bool:
        """Whether all of the terms commute."""
        return all_commute(list(self._terms))

    def matrix(self) -> Complexes:
        """H/h at the start, in Hz, with qubit 0 as the leftmost factor."""
        require_memory(16 << 2 * self.qubits, f"a matrix on {self.qubits} qubits")
        rows = np.arange(1 << self.qubits)
        matrix = np.zeros((rows.size, rows.size), dtype=np.complex128)
        for term, value in at_start(self).items():
            columns, entries = pauli_entries(term, self.qubits)
            matrix[rows, columns] += value * entries
        return matrix

    def to_dict(self) -> dict[str, Any]:
        """The content of its model file. Python functions are only named, and cannot be loaded again."""
        return {
            "qubits": self.qubits,
            "terms": {key: qualified_name(c) if callable(c) else c for key, c in self.terms.items()},
            "noise": [process.describe() for process in self.noise],
        }

    def __repr__(self) -> str:
        return f"Hamiltonian({self.terms!r}, {list(self.noise)!r}, qubits={self.qubits})"


def checked_coefficient(name: str, value: object) -> float:
    """A coefficient in Hz, from a number or from text such as "31 kHz"."""
    return checked(name, value, "Hz", low=-LARGEST_COEFFICIENT, high=LARGEST_COEFFICIENT)


def terms_of(model: Hamiltonian) -> dict[Pauli, Coefficient]:
    """A model's coefficients by their parsed terms. Raises InputError if it is no Hamiltonian."""
    if not isinstance(model, Hamiltonian):
        raise InputError(f"expected a Hamiltonian, got {model!r}. sehlab.load_model reads one from a file.")
    return model._terms


def value_at(coefficient: Coefficient, time: float, term: object) -> float:
    """A coefficient's checked value at a time in s, without noise. The term is for messages."""
    if not callable(coefficient):
        return coefficient
    value = coefficient(time)
    if isinstance(value, np.ndarray) and not value.shape:  # as interpolators and np.where give
        value = value.item()
    if isinstance(value, float) and abs(value) <= LARGEST_COEFFICIENT:
        return value
    return checked_coefficient(f"{term} at {time:g} s", value)


def at_start(model: Hamiltonian) -> dict[Pauli, float]:
    """Each term's coefficient at time zero, in Hz."""
    return {term: value_at(value, 0.0, term) for term, value in terms_of(model).items()}
