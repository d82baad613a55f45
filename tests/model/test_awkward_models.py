"""Jumps, offsets and slips that must not give a wrong number."""

import numpy as np
import pytest
from scipy.linalg import expm

import sehlab
from sehlab.model import (
    SDE,
    Brownian,
    Hamiltonian,
    OrnsteinUhlenbeck,
    QDrift,
    expectations,
    time_dependent_bound,
)

X, Z = np.array([[0, 1], [1, 0]]), np.diag([1, -1])


@pytest.mark.parametrize("times", [[20e-6], [3e-6, 20e-6], np.linspace(1e-6, 20e-6, 10)])
def test_a_square_pulse_meets_the_tolerance_wherever_it_ends(times):
    for edge in (10e-6, 10.7e-6, *np.random.default_rng(0).uniform(4e-6, 19e-6, 2)):
        model = Hamiltonian({"Z0": 50e3, "X0": lambda t, edge=edge: 200e3 if t < edge else 0.0})
        turn = -2j * np.pi
        state = expm(turn * 50e3 * Z * (20e-6 - edge)) @ expm(turn * (50e3 * Z + 200e3 * X) * edge)[:, 0]
        values = expectations(model, "0", times, ["X0", "Z0"]).values
        exact = [(state.conj() @ pauli @ state).real for pauli in (X, Z)]
        assert [values["X0"][-1], values["Z0"][-1]] == pytest.approx(exact, abs=2e-4)


def test_an_sde_that_takes_a_path_for_a_term_is_refused():
    noise = SDE(lambda c, t: -2e5 * c[0], lambda c, t: np.array([[5e6]]), sources=1)
    with pytest.raises(sehlab.InputError, match=r"the first term is c\[:, 0\]"):
        expectations(Hamiltonian({"Z0": 0}, noise), "+", 20e-6, "X0")


def test_an_offset_of_the_energy_changes_nothing():
    terms, noise = {"X0": 3e4, "Z0": -1e4}, Brownian({"Z0": 1e6})
    plain, offset = (
        expectations(Hamiltonian(each, noise), "0", 20e-6, "Z0", shots=64, seed=1)
        for each in (terms, {"I": 5e9} | terms)
    )
    assert (offset.values, offset.steps) == (plain.values, plain.steps)
    plain, offset = (
        QDrift.of_terms(Hamiltonian(each)).distance(1e-5, 100) for each in (terms, {"I": 1e6} | terms)
    )
    assert offset == pytest.approx(plain, rel=1e-3)


@pytest.mark.parametrize("error", [0.01, 0.002])
def test_more_steps_than_a_bound_asks_for_keep_it(error):
    bound = time_dependent_bound(1e-6, [1e5] + [1e3] * 9)
    steps = bound.steps(error)
    assert max(map(bound.error, range(steps, 20 * steps))) <= error < bound.error(steps - 1)


def test_a_term_has_one_mean():
    noise = OrnsteinUhlenbeck({"Z0": 1e6}, rate=1e5, mean={"Z0": 5e3})
    with pytest.raises(sehlab.InputError, match="mean twice"):
        Hamiltonian({"Z0": 0}, [noise, noise])
