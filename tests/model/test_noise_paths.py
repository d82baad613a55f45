"""Sampled coefficients against the closed forms of their processes."""

import math

import numpy as np
import pytest
from scipy.integrate import quad

from sehlab import InputError
from sehlab.model import (
    SDE,
    Brownian,
    GeometricBrownian,
    Hamiltonian,
    OrnsteinUhlenbeck,
    StaticDisorder,
    sample_paths,
)

START = {"X0": 2.0, "Z0": -1.0}
ROWS = {"X0": [1.5, 0.0], "Z0": [-0.6, 0.9]}
G = np.array(list(ROWS.values()))
TIME, PATHS = 0.8, 40_000


def ends(noise, steps, paths=PATHS):
    """Both final values, then both integrals, for each path."""
    drawn = sample_paths(Hamiltonian(START, noise), TIME, paths=paths, steps=steps, seed=1)
    return np.hstack([drawn.values[:, -1], drawn.integrals[:, -1]])


def assert_gaussian(samples, mean, covariance):
    spread = np.sqrt(np.diag(covariance))
    assert np.abs((samples.mean(axis=0) - mean) / spread).max() < 4 / math.sqrt(len(samples))
    assert np.abs((np.cov(samples.T) - covariance) / np.outer(spread, spread)).max() < 6 / math.sqrt(
        len(samples)
    )


def ou_law(rates, means):
    """By integrating each quantity's response to a kick at time TIME - r."""
    kernels = [lambda r, k=k: math.exp(-k * r) for k in rates]
    kernels += [lambda r, k=k: -math.expm1(-k * r) / k for k in rates]
    overlaps = [
        [quad(lambda r, a=a, b=b: a(r) * b(r), 0, TIME, points=[1e-3, 1e-2])[0] for b in kernels]
        for a in kernels
    ]
    gaps = np.tile(np.array(list(START.values())) - means, 2)
    mean = np.concatenate([means, np.multiply(means, TIME)]) + gaps * [kernel(TIME) for kernel in kernels]
    return mean, np.tile(G @ G.T, (2, 2)) * overlaps


@pytest.mark.parametrize("steps", [1, 5])
def test_brownian_values_and_integrals_are_exact_for_any_step(steps):
    start, drift = np.array([2.0, -1.0]), np.array([0.0, 3.0])
    mean = np.concatenate([start + drift * TIME, start * TIME + drift * TIME**2 / 2])
    covariance = np.kron([[TIME, TIME**2 / 2], [TIME**2 / 2, TIME**3 / 3]], G @ G.T)
    assert_gaussian(ends(Brownian(ROWS, drift={"Z0": 3}), steps), mean, covariance)


@pytest.mark.parametrize("steps", [1, 5])
@pytest.mark.parametrize("rates", [(2.0, 2.0), (1e-9, 3.0), (2000.0, 700.0)])
def test_ornstein_uhlenbeck_with_shared_noise_and_its_own_rates(steps, rates):
    noise = OrnsteinUhlenbeck(ROWS, rate=dict(zip(START, rates, strict=True)), mean={"Z0": 4})
    assert_gaussian(ends(noise, steps), *ou_law(rates, [2.0, 4.0]))


def test_static_disorder_and_brownian_noise_add_up():
    covariance = np.kron([[1, TIME], [TIME, TIME**2]], G @ G.T)
    covariance += np.kron([[TIME, TIME**2 / 2], [TIME**2 / 2, TIME**3 / 3]], np.diag([1, 4]))
    samples = ends([StaticDisorder(ROWS), Brownian({"X0": 1, "Z0": 2})], 3)
    assert_gaussian(samples, [2, -1, 2 * TIME, -TIME], covariance)


def test_static_disorder_is_there_from_the_start():
    values = sample_paths(Hamiltonian(START, StaticDisorder(ROWS)), TIME, paths=5, steps=3, seed=1).values
    assert np.ptp(values, axis=1).max() < 1e-12
    assert np.ptp(values[:, 0], axis=0).min() > 0.1


def test_geometric_brownian_motion_is_log_normal():
    samples, growth = ends(GeometricBrownian(ROWS, growth={"Z0": 0.5}), 4), np.array([0, 0.5])
    logarithms = np.log(samples[:, :2] / [2, -1])
    assert_gaussian(logarithms, (growth - (G**2).sum(axis=1) / 2) * TIME, G @ G.T * TIME)
    expected, errors = [2 * TIME, -math.expm1(0.5 * TIME) / 0.5], samples[:, 2:].std(axis=0) / PATHS**0.5
    assert (np.abs(samples[:, 2:].mean(axis=0) - expected) < 4 * errors).all()


def test_a_python_sde_converges_to_the_exact_solution_on_the_same_wiener_path():
    # The first term is the Wiener process itself, and the second is geometric, with a drift that changes.
    noise = SDE(lambda c, t: c * [0, t], lambda c, t: (c * [0, 0.7] + [1, 0])[..., None], sources=1)
    errors = []
    for steps in (20, 200):
        drawn = sample_paths(Hamiltonian({"X0": 0, "Z0": 3}, noise), 1, paths=200, steps=steps, seed=2)
        wiener, value = drawn.values[:, -1].T
        errors.append(np.abs(value / (3 * np.exp(0.5 - 0.7**2 / 2 + 0.7 * wiener)) - 1).mean())
    assert errors[1] < min(errors[0] / 7, 2e-3)


def test_a_python_sde_with_shared_noise_follows_its_law():
    noise = SDE(lambda c, t: ([2.0, 4.0] - c) * [2.0, 3.0], lambda c, t: G, sources=2)
    assert_gaussian(ends(noise, 25, paths=10_000), *ou_law((2.0, 3.0), [2.0, 4.0]))


def test_a_function_of_time_is_added_to_the_noise():
    plain, driven = (
        sample_paths(Hamiltonian({"X0": c}, Brownian({"X0": 1})), 2, steps=50, seed=1) for c in (0, np.cos)
    )
    assert (driven.values - plain.values).ravel() == pytest.approx(np.cos(plain.times))
    assert (driven.integrals - plain.integrals).ravel() == pytest.approx(np.sin(plain.times), abs=1e-10)


def test_the_interpolated_path_has_the_same_values_and_integrals():
    drawn = sample_paths(Hamiltonian(START, Brownian(ROWS)), TIME, paths=3, steps=4, seed=1)
    assert drawn.interpolated(2)(drawn.times) == pytest.approx(drawn.values[2])
    assert drawn.interpolated(2).antiderivative()(drawn.times) == pytest.approx(drawn.integrals[2])


@pytest.mark.parametrize(
    ("drift", "diffusion", "message"),
    [
        (lambda c, t: np.zeros(3), lambda c, t: 0, r"drift\(c, t\) must give .* shape \(3,\)"),
        (lambda c, t: 0, lambda c, t: c, r"diffusion\(c, t\) must give .*\(paths, terms, sources\)"),
        (lambda c, t: 0, lambda c, t: [1], r"diffusion\(c, t\) must give .* shape \(1,\)"),
        (lambda c, t: 1j * c, lambda c, t: 0, "real numbers"),
        (lambda c, t: c**3, lambda c, t: 0, "undefined, or beyond"),
        (lambda c, t: 0, lambda c, t: np.sqrt(c)[..., None], "undefined, or beyond"),
    ],
)
def test_a_faulty_sde_is_named(drift, diffusion, message):
    with pytest.raises(InputError, match=message):
        sample_paths(Hamiltonian(START, SDE(drift, diffusion, sources=1)), 5, steps=50, seed=1)
