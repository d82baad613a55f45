"""Each inequality against brute force."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sehlab.inference.phase import bounds


def sampled_fringes(rng, truth, shots, size):
    x, y = (2 * rng.binomial(shots, (1 + part) / 2, size) / shots - 1 for part in (truth.real, truth.imag))
    return x + 1j * y


def arc_misses(measured, angle, radius):
    half_angles = np.vectorize(bounds.half_angle)(np.abs(measured), radius)
    return np.abs(np.angle(measured * np.exp(-1j * angle))) > half_angles


@pytest.mark.parametrize("contrast", [0.0, 0.2, 0.6, 1.0])
@pytest.mark.parametrize("angle", [0.0, 0.5, math.pi / 4, -2.0])
@pytest.mark.parametrize("blocks", [1, 5])
def test_the_arc_holds_at_any_contrast(contrast, angle, blocks):
    means = sampled_fringes(np.random.default_rng(0), contrast * np.exp(1j * angle), 40, (20_000, blocks))
    measured = np.median(means.real, axis=1) + 1j * np.median(means.imag, axis=1)
    radius = bounds.radius(40 * blocks, 0.2, blocks)
    assert arc_misses(measured, angle, radius).mean() <= 0.2
    assert contrast < 1 or arc_misses(measured, angle, radius / 8).mean() > 0.2


def test_the_running_radius_holds_at_every_sample_size_at_once():
    steps = np.random.default_rng(0).choice([-1, 1], (4000, 1000))
    sizes = np.arange(1, 1001)
    means = np.cumsum(steps, axis=1) / sizes
    running = [bounds.running_radius(size, 0.3, bounds.radius(100, 0.3)) for size in sizes]
    fixed = [bounds.radius(size, 0.3) for size in sizes]
    # Each side of the bound is one of the lemma's three events.
    assert 0.07 < (means > running).any(axis=1).mean() <= 0.1 < (means > fixed).any(axis=1).mean()
    assert running[99] == pytest.approx(fixed[99])


def test_wander_bounds_the_range_of_a_random_walk_closely():
    paths = np.cumsum(np.random.default_rng(0).normal(0, 3 * math.sqrt(2 / 1000), (8000, 1000)), axis=1)
    assert 0.07 < (np.ptp(paths, axis=1) > bounds.wander(3, 2, 0.1)).mean() <= 0.1


@pytest.mark.parametrize("spread", [0.01, 0.2, math.pi / 6])
def test_smear_covers_quadratures_measured_at_different_phases(spread):
    angle, of_x, of_y = np.meshgrid(np.linspace(0, math.tau, 721), *[np.linspace(-spread, spread, 21)] * 2)
    error = np.abs(np.angle((np.cos(angle + of_x) + 1j * np.sin(angle + of_y)) * np.exp(-1j * angle))).max()
    assert spread * (1 - 1e-9) <= error <= bounds.smeared(spread)


@given(st.integers(-30, 30), st.integers(0, 30), st.integers(-50, 50), st.integers(0, 12))
def test_aliases_against_counting_them(low, width, centre, half_width):
    centres = [
        c for c in range(centre - 200, centre + 200, 20) if low - half_width <= c <= low + width + half_width
    ]
    expected = (centres[0], centres[-1]) if centres else None
    assert bounds.aliases_in((low, low + width), centre, half_width, period=20) == expected


def test_the_shares_of_a_miss_probability_add_up_to_one():
    assert 0.999 < sum(bounds.share(attempt) for attempt in range(1, 2000)) < 1
