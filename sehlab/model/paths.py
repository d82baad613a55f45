"""Samples paths of a Hamiltonian's noisy coefficients, and gives the unitary that each path generates."""

from typing import Any

import numpy as np

from sehlab.base import checked_count
from sehlab.base.arrays import Complexes, Floats
from sehlab.base.memory import require_memory
from sehlab.model.arguments import TOLERANCE, checked_time, checked_tolerance, seed_or_random
from sehlab.model.arrays import State
from sehlab.model.batches import in_order, spans, stream
from sehlab.model.coefficients import coefficients_of
from sehlab.model.hamiltonian import Hamiltonian, terms_of, value_at
from sehlab.model.magnus import as_moments
from sehlab.model.propagator import (
    Propagator,
    as_unitaries,
    identity_state,
    on_matrices,
    on_register,
    packed,
    unpacked,
)
from sehlab.model.simd import whole_lanes
from sehlab.model.trajectories import ROUNDING, CoefficientPaths, Evolution, Grid, typical_state

# The factors of a cubic on [0, 1], highest first, from its two ends, its integral and its first moment.
_CUBIC = np.linalg.inv(np.array([[0, 0, 0, 120], [120] * 4, [30, 40, 60, 120], [9, 10, 10, 0]]) / 120)


class NoisePaths:
    """Paths of a model's coefficients on a grid of equal steps. `sample_paths` makes them.

    Args:
        model: The Hamiltonian whose coefficients these are.
        times: The ends of the steps, from 0, in s.
        first: The coefficients at time zero, in Hz, with shape (terms, paths).
        turns: Each step's two Magnus pieces in Hz·s and its last value, with shape (steps, 3, terms, paths).
        count: How many of those paths are wanted. The rest only fill the SIMD lanes.

    Example:
        >>> from sehlab.model import Brownian, Hamiltonian, sample_paths
        >>> paths = sample_paths(Hamiltonian({"Z0": 0}, Brownian({"Z0": 1e6})), 1e-5, paths=3, steps=10)
        >>> len(paths), paths.times.shape, paths.integrals.shape
        (3, (11,), (3, 11, 1))
    """

    def __init__(self, model: Hamiltonian, times: Floats, first: Floats, turns: Floats, count: int) -> None:
        self.model, self.times = model, times
        self._first, self._turns, self._count = first, turns, count

    def __len__(self) -> int:
        return self._count

    @property
    def values(self) -> Floats:
        """The coefficients at `times`, in Hz, with shape (paths, times, terms)."""
        return self._by_path(np.concatenate([self._first[None], self._turns[:, -1]]))

    @property
    def integrals(self) -> Floats:
        """Their integrals from the start, in Hz·s, with the same shape."""
        steps = np.concatenate([np.zeros_like(self._first)[None], as_moments(self._turns)[0]])
        return self._by_path(steps.cumsum(axis=0))

    def _by_path(self, array: Floats) -> Floats:
        return array.transpose(2, 0, 1)[: self._count]

    def interpolated(self, path: int = 0) -> Any:
        """One path as a SciPy PPoly of time: in each step, the cubic that has its ends and its moments."""
        from scipy.interpolate import PPoly

        path, step = checked_count("path", path, high=self._count - 1), self.times[1]
        turns = self._turns[..., path]
        ends = np.concatenate([self._first[None, :, path], turns[:, -1]])
        known = np.stack([ends[:-1], ends[1:], *(moment / step for moment in as_moments(turns))])
        return PPoly(np.tensordot(_CUBIC / step ** np.arange(3, -1, -1)[:, None], known, 1), self.times)

    def states(self, state: Any) -> Complexes:
        """The final state on each path, with shape (paths, 2ⁿ)."""
        qubits = self.model.qubits
        propagator = on_register(list(terms_of(self.model)), qubits)
        return self._evolved(propagator, State.parse(state, qubits).vector())

    def unitaries(self) -> Complexes:
        """The time-ordered unitary of each path, with shape (paths, 2ⁿ, 2ⁿ)."""
        qubits = self.model.qubits
        propagator = on_matrices(list(terms_of(self.model)), qubits)
        return as_unitaries(self._evolved(propagator, identity_state(qubits)))

    def _evolved(self, propagator: Propagator, start: Complexes) -> Complexes:
        require_memory(32 * len(start) * self._count, f"the results of {self._count:,} paths")
        evolution, grid = Evolution(coefficients_of(self.model), propagator), Grid(len(self._turns), 2)

        def evolve(batch: range) -> Complexes:
            states, done = packed(start, len(batch)), 0
            for count in evolution.chunks(grid, len(batch)):
                turns = self._turns[done : done + count, :-1, :, batch.start : batch.stop]
                propagator.apply(states, turns, ROUNDING)
                done += count
            return unpacked(states)

        batches = spans(whole_lanes(self._count), evolution.batch_size(grid))
        return np.concatenate(list(in_order(evolve, batches, propagator.copies_that_fit)))[: self._count]


def sample_paths(
    model: Hamiltonian,
    time: float | str,
    *,
    paths: int = 1,
    steps: int | None = None,
    tolerance: float = TOLERANCE,
    seed: int | None = None,
) -> NoisePaths:
    """Draw paths of a model's coefficients.

    Under Gaussian and telegraph noise, values and integrals are exact for any steps.

    Args:
        model: The Hamiltonian and its noise.
        time: The length of each path, in s.
        paths: How many to draw.
        steps: The count of equal time steps. If None, there are just enough to meet the tolerance.
        tolerance: The root mean square error allowed in the paths' unitaries.
        seed: Makes the paths repeatable.

    Example:
        >>> from sehlab.model import Brownian, Hamiltonian, sample_paths
        >>> model = Hamiltonian({"Z0": 5e3}, Brownian({"Z0": 1e6}))
        >>> paths = sample_paths(model, "10 us", paths=2, steps=4, seed=1)
        >>> paths.values.shape, paths.values[:, 0, 0].tolist()
        ((2, 5, 1), [5000.0, 5000.0])
    """
    coefficients, duration = coefficients_of(model), checked_time(time, 1e-18)
    count, tolerance = checked_count("paths", paths, low=1), checked_tolerance(tolerance)
    if steps is None:
        is_small = model.qubits <= 4
        propagator = (on_matrices if is_small else on_register)(coefficients.terms, model.qubits)
        start = identity_state(model.qubits) if is_small else typical_state(propagator.amplitudes)
        evolution = Evolution(coefficients, propagator)
        steps = evolution.choose_grid(start, duration, tolerance, most_pieces=2).steps
    steps, drawn = checked_count("steps", steps, low=1), whole_lanes(count)
    require_memory(96 * steps * coefficients.width * drawn, f"{count:,} paths of {steps:,} steps")
    noise = CoefficientPaths(coefficients, drawn, stream(seed_or_random(seed)))
    first = noise.first_values() if coefficients.is_gaussian else np.zeros((len(model.terms), drawn))
    for row, given in enumerate(coefficients.given):
        if callable(given) or not coefficients.is_gaussian:
            first[row] += value_at(given, 0.0, coefficients.terms[row])
    turns = noise.advance(duration / steps, steps, 2, with_values=True)
    return NoisePaths(model, np.linspace(0, duration, steps + 1), first, turns, count)
