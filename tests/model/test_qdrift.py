"""qDRIFT's measured error against its bounds, and its channels against ones built by hand."""

import math
from functools import reduce

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm

from sehlab import InputError
from sehlab.model import (
    Brownian,
    Hamiltonian,
    QDrift,
    channel,
    pointwise_bound,
    static_bound,
    stochastic_bound,
    time_dependent_bound,
)

TIME = 1e-6
TERMS = {
    1: {"X0": 90e3, "Y0": -40e3, "Z0": 100e3},
    2: {"X0 X1": 90e3, "Y0": -40e3, "Z0 Z1": 100e3},
    3: {"X0 X1": 90e3, "Y1 Y2": -40e3, "Z1 Z2": 100e3},
}
FRAMES = {1: ["I", "Z0"], 2: ["I", "Z0", "Z1", "Z0 Z1"], 3: ["I", "Z1"]}
LIMITS = {"terms": 3, "max_coefficient": 100e3, "max_diffusion": 3e7, "sources": 2}


def noisy(qubits):
    return Hamiltonian(
        TERMS[qubits], Brownian(dict(zip(TERMS[qubits], [[3e7, 0], [1e7, 2e7], [0, 3e7]], strict=True)))
    )


def static_case(qubits):
    return QDrift.of_terms(Hamiltonian(TERMS[qubits])), static_bound(TIME, 230e3)


def ramped_case(qubits):
    parts = [
        Hamiltonian({term: lambda t, c=c: c * t / TIME}, qubits=qubits) for term, c in TERMS[qubits].items()
    ]
    return QDrift(parts, [0.5, 0.2, 0.3]), time_dependent_bound(TIME, np.linspace(0, 100e3, 65)[1:])


def stochastic_case(qubits):
    return QDrift.reshaping(noisy(qubits), FRAMES[qubits]), stochastic_bound(TIME, **LIMITS)


def as_superoperator(unitary):
    return np.kron(unitary.conj(), unitary)


@pytest.mark.parametrize("qubits", [1, 2, 3])
@pytest.mark.parametrize("case", [static_case, ramped_case, stochastic_case])
def test_the_error_falls_as_one_over_the_steps_and_stays_under_its_bound(case, qubits):
    (drift, bound), counts = case(qubits), (16, 64)
    distances = [drift.distance(TIME, steps, shots=48 if qubits < 3 else 24, seed=1) for steps in counts]
    assert math.log(distances[1] / distances[0], 4) == pytest.approx(-1, abs=0.12)
    assert all(bound.error(n) / 200 < d < bound.error(n) for n, d in zip(counts, distances, strict=True))


def test_the_pointwise_bound_holds_on_enough_paths():
    bound = pointwise_bound(TIME, **LIMITS, confidence=0.99)
    distances = stochastic_case(1)[0].pointwise_distances(TIME, 32, shots=200, seed=1)
    assert len(set(distances)) == 200
    assert (distances > bound.error(32)).sum() <= 2
    assert distances.max() > bound.error(32) / 200


def test_the_static_algorithm_against_matrices():
    parts = [Hamiltonian({"X0 Y1": 2e5, "Z0": 1e5}), Hamiltonian({"Y0": -3e5}, qubits=2)]
    drift, steps = QDrift(parts, [0.3, 0.7]), [expm(-2j * np.pi * p.matrix() * TIME / 5) for p in parts]
    played, target = drift.channels(TIME, 5)
    one_step = 0.3 * as_superoperator(steps[0]) + 0.7 * as_superoperator(steps[1])
    whole = expm(-2j * np.pi * (0.3 * parts[0].matrix() + 0.7 * parts[1].matrix()) * TIME)
    assert np.allclose(played.superoperator, np.linalg.matrix_power(one_step, 5), rtol=0, atol=1e-10)
    assert np.allclose(target.superoperator, as_superoperator(whole), rtol=0, atol=1e-10)
    shot = reduce(lambda so_far, j: steps[j] @ so_far, drift.sequence(5, seed=3), np.eye(4))
    assert np.allclose(drift.unitary(TIME, 5, seed=3), shot, rtol=0, atol=1e-10)
    assert drift.sequence(10_000, seed=1).mean() == pytest.approx(0.7, abs=0.02)


def test_the_time_dependent_algorithm_plays_each_part_at_its_own_time():
    drift = QDrift([Hamiltonian({"X0": lambda t: t}), Hamiltonian({"Z0": lambda t: 1 - t})])
    x, z = (Hamiltonian({term: 1}).matrix() for term in ("X0", "Z0"))
    shot = np.eye(2)
    for middle, j in zip((np.arange(8) + 0.5) / 8, drift.sequence(8, seed=1), strict=True):
        shot = expm(-2j * np.pi / 8 * (middle * x, (1 - middle) * z)[j]) @ shot
    assert np.allclose(drift.unitary(1, 8, seed=1), shot, rtol=0, atol=1e-10)


def test_one_noise_path_runs_through_a_whole_shot():
    # With a fresh path in each of the steps, the coherence would be 0.999.
    model = Hamiltonian({"Z0": 0}, Brownian({"Z0": 2e8}))
    played, _ = QDrift.reshaping(model, ["I", "Z0"]).channels(TIME, 32, shots=1500, seed=1)
    coherence = math.exp(-2 * (2 * np.pi * 2e8) ** 2 * TIME**3 / 3)
    assert played.superoperator[1, 1] == pytest.approx(coherence, abs=4 * played.errors[1, 1])
    assert coherence < 0.4


def test_a_frame_may_be_any_unitary():
    hadamard = np.array([[1, 1], [1, -1]]) / 2**0.5
    drift = QDrift.reshaping(Hamiltonian({"Z0": 1e5, "Y0": 5e4}), [np.eye(2), hadamard])
    played, target = drift.channels(TIME, 200)
    assert target.distance(channel(Hamiltonian({"Z0": 5e4, "X0": 5e4}), TIME)) < 1e-9
    assert 0 < played.distance(target) < static_bound(TIME, math.hypot(1e5, 5e4)).error(200)


def test_the_bounds_are_the_papers_in_its_units():
    t, delta, g = 2.0, 0.7, 0.3
    limits = {"terms": 5, "max_coefficient": delta / math.tau, "max_diffusion": g / math.tau, "sources": 3}
    assert static_bound(t, delta / math.tau).error(100) == pytest.approx(2 * t**2 * delta**2 / 100)
    assert time_dependent_bound(t, np.array([1, 3]) / math.tau).error(4) == pytest.approx(2 * t**2 / 16 * 20)
    assert stochastic_bound(t, **limits).error(100) == pytest.approx(2 * (delta + 2 * g * 3 * t**0.5) ** 2)
    pointwise = pointwise_bound(t, **limits, b=3)
    assert pointwise.error(100) == pytest.approx(2 * (delta + 3 * g * 3 * t**0.5) ** 2)
    assert pointwise.probability == pytest.approx(1 - math.exp(-3 / 2))
    same = pointwise_bound(t, **limits, confidence=pointwise.probability)
    assert same.error(100) == pytest.approx(pointwise.error(100))


@given(st.lists(st.floats(0, 3), min_size=1, max_size=7), st.integers(1, 20), st.floats(1e-6, 1))
def test_a_bound_takes_the_largest_norm_in_each_step_and_inverts(norms, steps, error):
    bound, largest = time_dependent_bound(1, norms), np.repeat(norms, steps).reshape(steps, -1).max(axis=1)
    assert bound.error(steps) == pytest.approx(2 * np.square(math.tau * largest / steps).sum())
    needed = bound.steps(error)
    assert bound.error(needed) <= error
    assert needed == 1 or bound.error(needed - 1) > error


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: pointwise_bound(TIME, **LIMITS, b=2), "only for b above 2"),
        (lambda: pointwise_bound(TIME, **LIMITS, b=3, confidence=0.9), "not both"),
        (lambda: static_bound(TIME, 1e5).steps(0), "error must be from"),
        (lambda: QDrift([noisy(1), noisy(1)]), "QDrift.reshaping"),
        (lambda: QDrift(noisy(1)), "QDrift.of_terms"),
        (lambda: QDrift.reshaping(noisy(1), ["I", "X0"], [0.5, 0.6]), "add up to 1"),
        (lambda: QDrift.reshaping(noisy(1), ["X1"]), "names qubit 1"),
        (lambda: QDrift.reshaping(noisy(1), [np.ones((2, 2))]), "unitary matrix"),
        (lambda: QDrift.of_terms(noisy(1), [0, 0.5, 0.5]), "weight of X0 is 0"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
