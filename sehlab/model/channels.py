"""The quantum channel of a stochastic Hamiltonian, and the diamond distance between two channels."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sehlab.base import InputError
from sehlab.base.arrays import Complexes, Floats
from sehlab.base.memory import require_memory
from sehlab.model import closed_form
from sehlab.model.arguments import SHOTS, TOLERANCE, checked_sampling, checked_time
from sehlab.model.arrays import State, as_array
from sehlab.model.batches import RunningMean
from sehlab.model.closed_form import AUTO, CLOSED_FORM, TRAJECTORIES
from sehlab.model.hamiltonian import Hamiltonian, terms_of

_DISTANCE_GAP, _MOST_ITERATIONS = 1e-3, 3000  # the search ends once its bounds agree to this fraction


@dataclass(frozen=True, eq=False)
class Channel:
    """The mean action of a model's unitaries over its noise, as `channel` gives it.

    Args:
        superoperator: Acts on a density matrix whose columns are stacked, as in QuTiP. Qubit 0 is the
            leftmost factor.
        errors: One standard error for each of its entries.
        method: `closed-form` or `trajectories`.
        shots: How many paths were averaged: 1 if nothing is random, and 0 in closed form.
        steps: The time steps along each path.
        seed: The seed that gives these paths again, if any were drawn.

    Example:
        >>> from sehlab.model import Hamiltonian, channel
        >>> flip, idle = (channel(Hamiltonian({"X0": 250e3}), time) for time in ("1 us", 0))
        >>> abs(flip.apply("0")).round(6).tolist(), round(flip.distance(idle), 2)
        ([[0.0, 0.0], [0.0, 1.0]], 1.0)
    """

    superoperator: Complexes = field(repr=False)
    errors: Floats = field(repr=False)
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
    """Half the diamond norm of a difference of superoperators, as an upper bound that is within 0.1 %.

    A fixed-point iteration climbs to the input that best tells the channels apart, until a dual bound
    confirms it. For an input with marginal R, let M = (√R ⊗ 1)·J·(√R ⊗ 1), with J the Choi matrix of the
    difference, and T the trace of |M| over the output. Then tr T ≤ ‖·‖⋄ ≤ ‖R^(-½)·T·R^(-½)‖, and T is a
    better R.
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
    """Raise unless so many superoperators fit the free memory.

    Returns how many threads could each hold them.
    """
    return require_memory(16 * copies << 4 * qubits, f"a channel on {qubits} qubits")


def channel(
    model: Hamiltonian,
    time: float | str,
    *,
    shots: int = SHOTS,
    tolerance: float = TOLERANCE,
    method: str = AUTO,
    seed: int | None = None,
) -> Channel:
    """The quantum channel of evolving under a model for a time, averaged over its noise.

    Args:
        model: The Hamiltonian and its noise.
        time: In s.
        shots: How many noise paths to average.
        tolerance: The root mean square error allowed in each path's evolution, from the time step.
        method: `trajectories`, `closed-form` (for commuting terms with Gaussian noise), or `auto` for the
            closed form wherever there is one.
        seed: Makes the paths repeatable.

    Example:
        >>> from sehlab.model import Brownian, Hamiltonian, channel
        >>> dephasing = channel(Hamiltonian({"Z0": 0}, Brownian({"Z0": 1e6})), "30 us")
        >>> dephasing.apply("+").real.round(3).tolist()
        [[0.5, 0.246], [0.246, 0.5]]
    """
    terms_of(model)
    duration, sampling = checked_time(time), checked_sampling(shots, tolerance, seed)
    threads = require_channel_memory(model.qubits)
    if closed_form.is_chosen(method, lambda: closed_form.obstacle(model)):
        exact = closed_form.superoperator(model, duration)
        return Channel(exact, np.zeros(exact.shape), CLOSED_FORM)

    from sehlab.model.monte_carlo import mean_superoperator  # loads numba, which a closed form does without

    return sampled_channel(*mean_superoperator(model, duration, sampling, threads), sampling.seed)


def sampled_channel(mean: RunningMean, steps: int, seed: int) -> Channel:
    """The channel whose superoperator is this mean over paths. A single path owes nothing to the seed."""
    return Channel(mean.mean, mean.error, TRAJECTORIES, mean.count, steps, seed if mean.count > 1 else None)
