"""The compiled filter, against the same model written out as a matrix and summed over every path."""

import itertools
import math

import numpy as np
import pytest

from sehlab.inference import hmm

CELLS, BLOCKS = 4, 4


def transitions(variance, jump, found, landing):
    kernel = hmm.diffusion_kernel(variance, CELLS)
    widest, matrix = len(kernel) // 2, np.outer([jump] * CELLS + [found], landing)
    for start, end in itertools.product(range(CELLS), repeat=2):
        matrix[start, end] += (1 - jump) * kernel[end - start + widest] if abs(end - start) <= widest else 0
    matrix[CELLS, CELLS] += 1 - found
    return matrix


@pytest.mark.parametrize("variance", [0.0, 0.2, 0.5, 3.0, 40.0])
def test_a_step_has_its_variance(variance):
    kernel = hmm.diffusion_kernel(variance, 1000)
    steps = np.arange(len(kernel)) - len(kernel) // 2
    assert (kernel.sum(), kernel @ steps**2) == pytest.approx((1, variance), rel=3e-3)


@pytest.mark.parametrize("shots", [3, 40])
def test_the_likelihoods_are_binomial(shots):
    phasors, turns, lost = np.array([0.8j, 0.5 - 0.3j]), np.array([0.3, 1.1]), np.array([0.1, 0.0])
    counts, ones = np.array([shots, shots]), np.array([shots // 3, shots // 2])
    table, scale = hmm.likelihoods(phasors, turns, lost, 0.05, counts, ones, np.array([2]), 50)
    fringes = (phasors[:, None] * np.exp(1j * np.outer(turns, range(50)))).real
    signals = 0.05 + np.column_stack([fringes, lost])
    logs = ones @ np.log1p(signals) + (counts - ones) @ np.log1p(-signals)
    assert np.log(table[0]) + scale == pytest.approx(np.maximum(logs, logs.max() + math.log(1e-30)), abs=1e-6)


def test_the_evidence_and_the_drawn_paths_are_those_of_the_exact_posterior():
    rng = np.random.default_rng(0)
    table, landing = rng.random((BLOCKS, CELLS + 1)) ** 2, rng.dirichlet(np.full(CELLS + 1, 3.0))
    steps = np.array([0, 0.3, 0.8, 0.1]), np.array([0, 0.2, 0.05, 0.4]), np.array([0, 0.3, 0.3, 0.5])
    matrices = [transitions(*step, landing) for step in zip(*steps, strict=True)]
    exact = np.zeros((CELLS + 1,) * BLOCKS)
    for path in np.ndindex(exact.shape):
        moves = (matrices[block][path[block - 1], path[block]] for block in range(1, BLOCKS))
        exact[path] = landing[path[0]] * math.prod(moves) * table[range(BLOCKS), path].prod()
    filtered, evidence = hmm.forward(table, *steps, landing)
    assert evidence == pytest.approx(math.log(exact.sum()))
    drawn = np.zeros_like(exact)
    np.add.at(
        drawn, tuple(hmm.backward(filtered, *steps, landing, rng.random((BLOCKS, 200_000)))), 1 / 200_000
    )
    assert np.abs(drawn - exact / exact.sum()).sum() / 2 < 0.02
