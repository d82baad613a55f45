"""The channel of a model: the mean of its unitaries' action over the noise. And the distance between two."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sehlab.base import InputError
from sehlab.base.memory import require_memory
from sehlab.model import closed_form
from sehlab.model.arrays import Complexes, Reals, State, as_array
from sehlab.model.averages import (
    DEFAULT_SHOTS,
    DEFAULT_TOLERANCE,
    checked_shots,
    checked_time,
    checked_tolerance,
    uses_closed_form,
)
from sehlab.model.batches import RunningMean, in_order, seed_or_random, spans, stream
from sehlab.model.closed_form import AUTO, CLOSED_FORM, TRAJECTORIES
from sehlab.model.coefficients import coefficients_of, observable_terms
from sehlab.model.hamiltonian import Hamiltonian, terms_of

_DISTANCE_GAP, _MOST_ITERATIONS = 1e-3, 3000


@dataclass(frozen=True, eq=False)
class Channel:
    """Acts on a density matrix whose columns are stacked, as in QuTiP. Qubit 0 is the leftmost factor."""

    superoperator: Complexes = field(repr=False)
    errors: Reals = field(repr=False)
    """One standard error for each entry."""
    method: str
    shots: int = 0
    steps: int = 0
    seed: int | None = None

    @property
    def qubits(self) -> int:
        return len(self.superoperator).bit_length() // 2

    def apply(self, state: Any) -> Complexes:
        """The density matrix that a product state such as "+0", a vector or a density matrix turns into."""
        size = 1 << self.qubits
        is_array = hasattr(state, "full") or isinstance(state, np.ndarray)
        if is_array and as_array(state, "state").shape == (size, size):
            density = as_array(state, "state")
        else:
            vector = State.parse(state, self.qubits).vector()
            density = np.outer(vector, vector.conj())
        return (self.superoperator @ density.ravel("F")).reshape((size, size), order="F")

    def distance(self, other: "Channel") -> float:
        """Half the diamond norm of the difference: from 0 to 1. It is never too low, and within 0.1 %."""
        if not isinstance(other, Channel) or other.qubits != self.qubits:
            raise InputError(f"expected another channel on {self.qubits} qubits, got {other!r}")
        return diamond_distance(self.superoperator - other.superoperator)


def diamond_distance(difference: Complexes) -> float:
    """Climb to the input that best tells two channels apart, until a dual bound confirms it.

    For an input with marginal R, let M = (√R ⊗ 1)·J·(√R ⊗ 1), with J the Choi matrix of the difference, and
    T the trace of |M| over the output. Then tr T ≤ ‖·‖⋄ ≤ ‖R^(-½)·T·R^(-½)‖, and T is a better R.
    """
    size = math.isqrt(len(difference))
    choi = difference.reshape((size,) * 4).transpose(3, 1, 2, 0).reshape(size**2, size**2)
    marginal, upper = np.eye(size, dtype=np.complex128) / size, 2.0
    for _ in range(_MOST_ITERATIONS):
        weights, axes = np.linalg.eigh(marginal)
        roots = np.sqrt(np.maximum(weights, 0) * (1 - 1e-6) + 1e-6 / size)  # full rank keeps the bound finite
        scaled = np.kron(axes * roots, np.eye(size))
        values, vectors = np.linalg.eigh(scaled.conj().T @ choi @ scaled)
        columns = (vectors * np.sqrt(np.abs(values))).reshape(size, -1)
        reduced, lower = columns @ columns.conj().T, float(np.abs(values).sum())
        upper = min(upper, float(np.linalg.eigvalsh(reduced / np.outer(roots, roots))[-1]))
        if upper <= lower * (1 + _DISTANCE_GAP) + 1e-13:
            break
        marginal = axes @ reduced @ axes.conj().T / lower
    return upper / 2


def require_channel_memory(qubits: int, copies: int = 8) -> int:
    return require_memory(16 * copies << 4 * qubits, f"a channel on {qubits} qubits")


def summed_superoperator(unitaries: Any, weights: Reals | float = 1.0) -> Any:
    """Σ w·conj(U) ⊗ U over the last axis before the matrices."""
    *others, count, size, _ = unitaries.shape
    flat = unitaries.reshape(*others, count, size**2)
    outer = (flat.conj().swapaxes(-1, -2) * weights) @ flat
    return outer.reshape(*others, size, size, size, size).swapaxes(-2, -3).reshape(*others, size**2, size**2)


def channel(
    model: Hamiltonian,
    time: float | str,
    *,
    shots: int = DEFAULT_SHOTS,
    tolerance: float = DEFAULT_TOLERANCE,
    method: str = AUTO,
    seed: int | None = None,
) -> Channel:
    """In closed form for commuting terms with Gaussian noise, and otherwise the mean over `shots` paths."""
    terms_of(model)
    duration, shots, tolerance = checked_time(time), checked_shots(shots), checked_tolerance(tolerance)
    seed, copies = seed_or_random(seed), require_channel_memory(model.qubits)
    if uses_closed_form(method, lambda: closed_form.obstacle(model)):
        exact = closed_form.superoperator(model, duration)
        return Channel(exact, np.zeros(exact.shape), CLOSED_FORM)

    from sehlab.model.propagator import as_unitaries, identity_state, on_matrices, packed, unpacked
    from sehlab.model.simd import whole_lanes
    from sehlab.model.trajectories import CoefficientPaths, Evolution

    coefficients, start = coefficients_of(model, observable_terms(model)), identity_state(model.qubits)
    evolution = Evolution(coefficients, on_matrices(coefficients.terms, model.qubits))
    # With series that run to rounding error, the channel keeps the trace.
    grid = evolution.choose_grid(start, duration, tolerance).exactly()

    def average(batch: range) -> tuple[int, Complexes, Reals]:
        paths = whole_lanes(len(batch))
        states, noise = packed(start, paths), CoefficientPaths(coefficients, paths, stream(seed, batch.start))
        evolution.advance(states, noise, duration, grid)
        unitaries = as_unitaries(unpacked(states))[: len(batch)]
        mean = summed_superoperator(unitaries) / len(batch)
        scatter = summed_superoperator(np.abs(unitaries) ** 2) - len(batch) * np.abs(mean) ** 2
        return len(batch), mean, np.maximum(scatter, 0) * (len(batch) > 1)

    mean = RunningMean()
    batches = spans(shots if coefficients.is_random else 1, evolution.batch_size(grid))
    for summary in in_order(average, batches, copies):
        mean.add(*summary)
    return Channel(
        mean.mean, mean.error, TRAJECTORIES, mean.count, grid.steps, seed if mean.count > 1 else None
    )
