"""Averages observables and channels over sampled noise paths, for models that have no closed form."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from sehlab.base.arrays import Complexes, Floats
from sehlab.model.arguments import Sampling
from sehlab.model.arrays import State
from sehlab.model.batches import RunningMean, in_order, spans, stream
from sehlab.model.coefficients import coefficients_of, observable_terms
from sehlab.model.hamiltonian import Hamiltonian
from sehlab.model.kernels import observe
from sehlab.model.pauli import Pauli
from sehlab.model.propagator import as_unitaries, identity_state, on_matrices, on_register, unpacked
from sehlab.model.simd import whole_lanes
from sehlab.model.trajectories import Evolution


def mean_observables(
    model: Hamiltonian,
    start: State,
    times: Floats,
    strings: list[Pauli],
    sampling: Sampling,
    on_progress: Callable[[int], None] | None,
) -> tuple[RunningMean, int]:
    """The mean of each Pauli string (rows) at each of the sorted times (columns), and the count of steps."""
    coefficients = coefficients_of(model, observable_terms(model))
    evolution = Evolution(coefficients, on_register(coefficients.terms, model.qubits))
    vector, end = start.vector(), float(times[-1])
    waits = np.diff(times, prepend=0.0).tolist()
    grid = evolution.choose_grid(vector, end, sampling.tolerance, max(1, sum(map(bool, waits))))
    if not coefficients.is_random:  # a single path costs little, and has no sampling error to hide behind
        grid = grid.exactly()
    steps = [max(1, math.ceil(grid.steps * wait / end - 1e-9)) if wait else 0 for wait in waits]
    # The identity comes last: dividing by it removes what the series did to the norm.
    masks = np.array([(*p.index_masks(range(model.qubits)), p.y_count) for p in (*strings, Pauli())], "i8")

    def average(batch: range) -> tuple[int, Floats, Floats]:
        states, noise = evolution.begin(vector, len(batch), stream(sampling.seed, batch.start))
        seen = np.empty((len(masks), whole_lanes(len(batch))))
        means, scatters = np.empty((2, len(strings), len(waits)))
        for index, wait in enumerate(waits):
            if wait:
                evolution.advance(states, noise, wait, replace(grid, steps=steps[index]))
            observe(states, masks, seen)
            values = seen[:-1, : len(batch)] / seen[-1, : len(batch)]
            means[:, index] = values.mean(axis=1)
            scatters[:, index] = np.square(values - means[:, index, None]).sum(axis=1)
        return len(batch), means, scatters

    mean = RunningMean()
    batches = spans(sampling.shots if coefficients.is_random else 1, evolution.batch_size(grid))
    for summary in in_order(average, batches, evolution.propagator.copies_that_fit):
        mean.add(*summary)
        if on_progress:
            on_progress(mean.count)
    return mean, sum(steps)


def mean_superoperator(
    model: Hamiltonian, time: float, sampling: Sampling, threads: int
) -> tuple[RunningMean, int]:
    """The mean of conj(U) ⊗ U over the paths' unitaries U, and the count of steps."""
    coefficients, start = coefficients_of(model, observable_terms(model)), identity_state(model.qubits)
    evolution = Evolution(coefficients, on_matrices(coefficients.terms, model.qubits))
    # With series that run to rounding error, the channel keeps the trace.
    grid = evolution.choose_grid(start, time, sampling.tolerance).exactly()

    def average(batch: range) -> tuple[int, Complexes, Floats]:
        states, noise = evolution.begin(start, len(batch), stream(sampling.seed, batch.start))
        evolution.advance(states, noise, time, grid)
        unitaries = as_unitaries(unpacked(states))[: len(batch)]
        mean = summed_superoperator(unitaries) / len(batch)
        scatter = summed_superoperator(np.abs(unitaries) ** 2) - len(batch) * np.abs(mean) ** 2
        return len(batch), mean, np.maximum(scatter, 0) * (len(batch) > 1)

    mean = RunningMean()
    batches = spans(sampling.shots if coefficients.is_random else 1, evolution.batch_size(grid))
    for summary in in_order(average, batches, threads):
        mean.add(*summary)
    return mean, grid.steps


def summed_superoperator(unitaries: Any, weights: Floats | float = 1.0) -> Any:
    """Σ w·conj(U) ⊗ U over the last axis before the matrices."""
    *others, count, size, _ = unitaries.shape
    flat = unitaries.reshape(*others, count, size**2)
    outer = (flat.conj().swapaxes(-1, -2) * weights) @ flat
    return outer.reshape(*others, size, size, size, size).swapaxes(-2, -3).reshape(*others, size**2, size**2)
