import cmath
import json
import math
from statistics import NormalDist

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sehlab import Discriminator, InputError
from sehlab.hardware.readout import held_out_errors


@given(st.floats(0, math.tau), st.floats(-9, 3), st.floats(-50, 50))
def test_any_angle_scale_and_offset_reach_the_gaussian_limit(angle, exponent, offset):
    rng = np.random.default_rng(0)
    # The noise is stretched at a slant to the line between the clouds, so the best cut is not square to it.
    noise = (3 * rng.standard_normal((2, 4000)) + 1j * rng.standard_normal((2, 4000))) * cmath.exp(0.7j)
    clouds = (noise + np.array([[0], [4]]) + offset) * cmath.exp(1j * angle) * 10**exponent
    limit = NormalDist().cdf(-math.hypot(4 * math.cos(0.7) / 3, 4 * math.sin(0.7)) / 2)
    assert held_out_errors(*clouds) == pytest.approx((limit, limit), abs=0.015)


def test_unequal_errors_keep_their_order():
    rng = np.random.default_rng(0)
    clouds = [(rng.random(5000) < share) + 0.05 * rng.standard_normal(5000) for share in (0.02, 0.88)]
    assert Discriminator.fit(*clouds).errors(*clouds) == pytest.approx((0.02, 0.12), abs=0.012)


def test_held_out_errors_do_not_flatter_a_fit_to_noise():
    rng = np.random.default_rng(0)
    draws = [rng.standard_normal((2, 10)) + 1j * rng.standard_normal((2, 10)) for _ in range(200)]
    assert np.mean([held_out_errors(*clouds) for clouds in draws]) == pytest.approx(0.5, abs=0.03)
    assert np.mean([Discriminator.fit(*clouds).errors(*clouds) for clouds in draws]) < 0.42


def test_clouds_with_no_width():
    assert list(Discriminator.fit([1j, 1j], [-1j, -1j]).classify([0.9j, -0.9j])) == [False, True]


@pytest.mark.parametrize("bad", [[], [1], [1, math.nan], [[1, 2], [3, 4]]])
def test_bad_shots_are_refused(bad):
    with pytest.raises(InputError, match="finite shots"):
        Discriminator.fit([0, 1], bad)


@pytest.mark.parametrize("name", ["20230509-135911", "20230509-135927", "20230509-152441"])
def test_real_shots_within_a_point_of_a_linear_discriminant(reference_data, name):
    folder = reference_data / "quantify_iq_shots"
    state, i, q = np.loadtxt(folder / f"{name}.csv", delimiter=",", skiprows=1, unpack=True)
    reference = json.loads((folder / "meta.json").read_text())["traces"][name]["independent_fit"]
    errors = held_out_errors(*((i + 1j * q)[state == prepared] for prepared in (0, 1)))
    assert errors == pytest.approx((reference["p1_given_0"][0], reference["p0_given_1"][0]), abs=0.01)
