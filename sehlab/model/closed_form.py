"""Averages over Gaussian and telegraph noise on commuting terms, exactly.

Commuting terms share their eigenstates. With θ the vector of integrals ∫c dt, a coherence between the
eigenvalues s and s' is multiplied by the mean of exp(-2πi(s - s')·θ), which is a Gaussian times a factor for
each fluctuator.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from sehlab.base import InputError, choices_hint
from sehlab.base.arrays import Complexes, Floats, Integers
from sehlab.model.arrays import State, parity, pauli_entries, pauli_matrix, walsh_transform
from sehlab.model.coefficients import Coefficients, coefficients_of
from sehlab.model.hamiltonian import Hamiltonian, terms_of, value_at
from sehlab.model.pauli import Pauli, anticommuting_pairs

METHODS = AUTO, CLOSED_FORM, TRAJECTORIES = "auto", "closed-form", "trajectories"
_MOST_GENERATORS, _MOST_FOR_VECTORS = 16, 24  # as powers of two: eigenvalue patterns, times amplitudes


def is_chosen(method: str, obstacle: Callable[[], str | None]) -> bool:
    """Whether to use the closed form under this `method`. `obstacle` gives the reason why there is none."""
    if method not in METHODS:
        raise InputError(f"unknown method {method!r}. {choices_hint(method, METHODS)}")
    reason = "not wanted" if method == TRAJECTORIES else obstacle()
    if reason and method == CLOSED_FORM:
        raise InputError(f"there is no closed form: {reason}")
    return reason is None


def obstacle(model: Hamiltonian) -> str | None:
    """Why the model has no closed form, if it has none."""
    terms = list(terms_of(model))
    for i, j in anticommuting_pairs(terms):
        return f"{terms[i]} and {terms[j]} do not commute"
    return None if coefficients_of(model).is_gaussian else "the noise is not Gaussian"


def _phase_factors(coefficients: Coefficients, time: float, differences: Floats) -> Complexes:
    """The mean of exp(-2πi·d·θ) for each row d."""
    mean = coefficients.driver.mean(0.0, time, 1, 1)[0, 0]
    for row, function in enumerate(coefficients.given):
        if callable(function) and time:
            mean[row] += _integral(partial(value_at, function, term=coefficients.terms[row]), time)
    variance = ((differences @ coefficients.driver.integral_covariance(time)) * differences).sum(axis=1)
    factors: Complexes = np.exp(-1j * math.tau * (differences @ mean) - math.tau**2 * variance / 2)
    for switching, sizes in coefficients.fluctuators:
        factors *= switching.mean_phasor([(-differences @ sizes, time)])
    return factors


def _integral(function: partial[float], time: float) -> float:
    from scipy.integrate import quad_vec

    area, error = quad_vec(function, 0, time, epsabs=1e-11, epsrel=1e-13, points=np.linspace(0, time, 17))
    if error > 1e-7:
        raise InputError(f"the function of {function.keywords['term']} is too rough to integrate")
    return float(area)


def _generators(terms: Sequence[Pauli]) -> tuple[list[Pauli], list[tuple[int, float]]]:
    """Independent generators of some commuting terms, by Gaussian elimination over GF(2).

    Each term is also given as a product of them: a bit mask of the generators, and a sign.
    """
    generators, products = list[Pauli](), []
    reduced: list[tuple[int, int]] = []
    width = max((term.min_qubits for term in terms), default=0)
    for term in terms:
        bits, mask = term.x << width | term.z, 0
        for other_bits, other_mask in reduced:
            if bits ^ other_bits < bits:
                bits, mask = bits ^ other_bits, mask ^ other_mask
        if bits:
            reduced.append((bits, mask | 1 << len(generators)))
            mask = 1 << len(generators)
            generators.append(term)
        sign, product = complex(1), Pauli()
        for index, generator in enumerate(generators):
            if mask >> index & 1:
                phase, product = product.times(generator)
                sign *= phase
        products.append((mask, sign.real))
    return generators, products


def _eigenvalues(products: Sequence[tuple[int, float]], patterns: Integers) -> Floats:
    """The terms' eigenvalues, where bit k of a pattern says that generator k is -1."""
    columns = [sign * (1 - 2 * parity(patterns & mask)) for mask, sign in products]
    return np.array(columns, dtype=float).reshape(len(products), len(patterns)).T


class Observable:
    """⟨O⟩ at any time. Only the terms that anticommute with O matter, so the register may be of any size."""

    def __init__(self, model: Hamiltonian, state: State, observable: Pauli) -> None:
        rotating = [term for term in terms_of(model) if term.anticommutes(observable)]
        self._coefficients = coefficients_of(model, rotating)
        self._generators, self._products = _generators(self._coefficients.terms)
        self._state, self._observable = state, observable
        most = _MOST_GENERATORS if state.is_product else _MOST_FOR_VECTORS - state.qubits
        self.is_affordable = len(self._generators) <= np.clip(most, 2, _MOST_GENERATORS)

    def at(self, times: Floats) -> Floats:
        """⟨O⟩ at each of these times, in s."""
        # O(t) = O·exp(-4πi Σ θP), and the projector on a pattern is a signed mean over the generated group.
        means = self._product_means() if self._state.is_product else self._vector_means()
        weights = walsh_transform(means) / len(means)
        patterns = np.flatnonzero(np.abs(weights) > 1e-18)
        differences = 2 * _eigenvalues(self._products, patterns)
        factors = (_phase_factors(self._coefficients, time, differences) for time in times)
        return np.array([(weights[patterns] @ each).real for each in factors])

    def _product_means(self) -> Complexes:
        """⟨O·g⟩ for each product g of generators."""
        means = np.ones(1 << len(self._generators), dtype=np.complex128)
        strings = self._observable, *self._generators
        for qubit in sorted({q for term in strings for q in term.factors}):
            matrices = [pauli_matrix(Pauli(term.x >> qubit & 1, term.z >> qubit & 1), 1) for term in strings]
            spinor = self._state.factors[qubit]
            bras = (spinor.conj() @ matrices[0])[None]
            for matrix in matrices[1:]:
                bras = np.concatenate([bras, bras @ matrix])
            means *= bras @ spinor
        return means

    def _vector_means(self) -> Complexes:
        """⟨O·g⟩ for each product g of generators, in a state that is not a product."""
        vector, qubits = self._state.vector(), self._state.qubits
        actions = [pauli_entries(term, qubits) for term in (self._observable, *self._generators)]
        bra = (actions[0][1] * vector[actions[0][0]]).conj()
        means, ket = np.zeros(1 << len(self._generators), dtype=np.complex128), vector
        # In Gray's order, each product differs from the last by one generator.
        for count in range(len(means)):
            if count:
                columns, entries = actions[(count & -count).bit_length()]
                ket = entries * ket[columns]
            means[count ^ count >> 1] = bra @ ket
        return means


def superoperator(model: Hamiltonian, time: float) -> Complexes:
    """The channel, acting on a density matrix that is flattened column by column."""
    coefficients, size = coefficients_of(model), 1 << model.qubits
    generators, products = _generators(coefficients.terms)
    # This operator's eigenvalues spell out the generators' own, in binary.
    labels = np.zeros((size, size), dtype=np.complex128)
    for bit, generator in enumerate(generators):
        labels += 2**bit * (np.eye(size) - pauli_matrix(generator, model.qubits)) / 2
    patterns, basis = np.linalg.eigh(labels)
    eigenvalues = _eigenvalues(products, np.rint(patterns).astype(np.int64))
    differences = (eigenvalues[None] - eigenvalues[:, None]).reshape(size**2, -1)
    change = np.kron(basis.conj(), basis)
    result: Complexes = (change * _phase_factors(coefficients, time, differences)) @ change.conj().T
    return result
