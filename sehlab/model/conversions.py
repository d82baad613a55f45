"""Converts Hamiltonians to and from QuTiP and Qiskit.

In QuTiP qubit 0 is the first factor, and in Qiskit it is a label's last letter.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, cast

from sehlab.base import InputError, needs_extra
from sehlab.base.memory import require_memory
from sehlab.model.arrays import pauli_components
from sehlab.model.hamiltonian import Coefficient, Hamiltonian, at_start, terms_of, value_at
from sehlab.model.pauli import Pauli
from sehlab.model.processes import Process

if TYPE_CHECKING:
    from sehlab.model.paths import NoisePaths

_Noise = Process | Sequence[Process] | None


def to_qutip(source: "Hamiltonian | NoisePaths", *, path: int = 0, angular: bool = False) -> Any:
    """A model without its noise, or one sampled path, as a QuTiP operator. Needs the extra `qutip`.

    A constant model gives a Qobj. A model with functions of time, or a path, gives a QobjEvo.

    Args:
        source: A Hamiltonian, or the paths from `sample_paths`.
        path: Which of those paths.
        angular: Give H/ħ in rad/s, which QuTiP's solvers expect, and not H/h in Hz.

    Example:
        >>> from sehlab.model import Hamiltonian, to_qutip
        >>> to_qutip(Hamiltonian({"Z0": 5e3})).diag().tolist()
        [5000.0, -5000.0]
    """
    with needs_extra("qutip"):
        import qutip  # type: ignore[import-untyped]
    from scipy.interpolate import PPoly

    model = cast(Hamiltonian, getattr(source, "model", source))
    terms, scale = terms_of(model), math.tau if angular else 1.0
    require_memory(32 * len(terms) << model.qubits, f"operators on {model.qubits} qubits")
    letters = {"I": qutip.qeye(2), "X": qutip.sigmax(), "Y": qutip.sigmay(), "Z": qutip.sigmaz()}

    def operator(term: Pauli) -> Any:
        factors = [letters[term.factors.get(qubit, "I")].to("csr") for qubit in range(model.qubits)]
        return scale * qutip.tensor(factors)

    if not isinstance(source, Hamiltonian):
        curves = source.interpolated(path)
        pieces = [qutip.coefficient(PPoly(curves.c[..., row], curves.x)) for row in range(len(terms))]
        return qutip.QobjEvo([[operator(term), piece] for term, piece in zip(terms, pieces, strict=True)])
    steady = sum((c * operator(term) for term, c in terms.items() if not callable(c)), 0 * operator(Pauli()))
    moving = [[operator(term), _checked_function(term, c)] for term, c in terms.items() if callable(c)]
    return qutip.QobjEvo([steady, *moving]) if moving else steady


def _checked_function(term: Pauli, function: Coefficient) -> Callable[[float], float]:
    return lambda t: value_at(function, t, term)


def from_qutip(operator: Any, noise: _Noise = None, *, angular: bool = False) -> Hamiltonian:
    """The Hamiltonian with the Pauli terms of a QuTiP operator.

    Args:
        operator: A constant, Hermitian Qobj on qubits, in Hz.
        noise: The noise to give the model, as for `Hamiltonian`.
        angular: The operator is H/ħ in rad/s.

    Example:
        >>> import qutip
        >>> sehlab.model.from_qutip(5e3 * qutip.tensor(qutip.sigmax(), qutip.sigmaz())).terms
        {'X0 Z1': 5000.0}
    """
    dims = getattr(operator, "dims", None)
    if not hasattr(operator, "full") or not dims:
        raise InputError(f"expected a constant QuTiP Qobj, got a {type(operator).__name__}")
    if dims[0] != dims[1] or any(size != 2 for size in dims[0]):
        raise InputError(f"expected an operator on qubits, with dims [[2, ...], [2, ...]]; got {dims}")
    qubits = len(dims[0])
    require_memory(64 << 2 * qubits, f"a matrix on {qubits} qubits")
    return _model(pauli_components(operator.full(), "the operator"), noise, qubits, angular)


def to_qiskit(model: Hamiltonian, *, angular: bool = False) -> Any:
    """A model at time zero, without its noise, as a Qiskit SparsePauliOp. Needs the extra `qiskit`.

    Args:
        model: The Hamiltonian.
        angular: Give H/ħ in rad/s, which Qiskit's evolution expects, and not H/h in Hz.

    Example:
        >>> from sehlab.model import Hamiltonian, to_qiskit
        >>> to_qiskit(Hamiltonian({"X0 Z1": 5e3})).paulis.to_labels()
        ['ZX']
    """
    with needs_extra("qiskit"):
        from qiskit.quantum_info import SparsePauliOp  # type: ignore[import-untyped]

    scale = math.tau if angular else 1.0
    listed = [("".join(t.factors.values()), list(t.factors), scale * c) for t, c in at_start(model).items()]
    return SparsePauliOp.from_sparse_list(listed, num_qubits=model.qubits)


def from_qiskit(operator: Any, noise: _Noise = None, *, angular: bool = False) -> Hamiltonian:
    """The Hamiltonian with the terms of a Qiskit operator. Repeated terms are added up.

    Args:
        operator: A Hermitian SparsePauliOp, in Hz.
        noise: The noise to give the model, as for `Hamiltonian`.
        angular: The operator is H/ħ in rad/s.

    Example:
        >>> from qiskit.quantum_info import SparsePauliOp
        >>> sehlab.model.from_qiskit(SparsePauliOp("ZX", 5e3)).terms
        {'X0 Z1': 5000.0}
    """
    if not hasattr(operator, "to_sparse_list"):
        raise InputError(f"expected a Qiskit SparsePauliOp, got a {type(operator).__name__}")
    weights: dict[Pauli, complex] = {}
    for letters, qubits, weight in operator.to_sparse_list():
        term = Pauli.parse(" ".join(f"{letter}{q}" for letter, q in zip(letters, qubits, strict=True)) or "I")
        try:
            weights[term] = weights.get(term, 0) + complex(weight)
        except TypeError:
            raise InputError(f"the coefficient of {term} is {weight}, and not a number") from None
    largest = max(map(abs, weights.values()), default=0.0)
    for term, weight in weights.items():
        if abs(weight.imag) > 1e-10 * largest:
            raise InputError(f"the operator is not Hermitian: the coefficient of {term} is {weight}")
    return _model({term: w.real for term, w in weights.items()}, noise, operator.num_qubits, angular)


def _model(weights: Mapping[Pauli, float], noise: _Noise, qubits: int, angular: bool) -> Hamiltonian:
    terms = {str(term): weight / (math.tau if angular else 1.0) for term, weight in weights.items()}
    return Hamiltonian(terms or {"I": 0.0}, noise, qubits=qubits)
