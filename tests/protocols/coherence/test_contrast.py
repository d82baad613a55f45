"""The step from counts to a contrast."""

import math

import numpy as np
import pytest

from sehlab.core import Outcome, Request
from sehlab.protocols.coherence.contrast import contrasts_in, phase_wanders
from sehlab.protocols.coherence.quantities import QUANTITIES

PHASES = np.array([0, 1, 2] * 6) * math.tau / 3


def measured(rng, contrast, fringe_phases, shots=200):
    counts = rng.binomial(shots, 0.45 + contrast / 2 * np.cos(fringe_phases - PHASES))
    pairs = [(Request(1e-6, at, shots), Outcome(ones, 1e-6)) for at, ones in zip(PHASES, counts, strict=True)]
    return contrasts_in(QUANTITIES["t2_star"], pairs)


def test_the_stated_variances_are_the_scatter_and_the_bias():
    rng = np.random.default_rng(1)
    found = [measured(rng, 0.3, rng.uniform(0, math.tau), shots=20)[0][0] for _ in range(600)]
    values = np.array([each.value for each in found])
    assert values.var() == pytest.approx(np.mean([each.variance for each in found]), rel=0.15)
    bias = np.mean([each.transverse_variance for each in found])
    assert values.mean() == pytest.approx(math.sqrt(0.3**2 + bias), abs=0.007)


def test_blocks_keep_the_contrast_of_a_fringe_that_moves():
    rng = np.random.default_rng(1)
    (whole,), blocks = measured(rng, 0.6, np.repeat(np.linspace(0, 2.5, 6), 3))
    assert whole.value < 0.45
    assert np.mean([each.value for each in blocks]) == pytest.approx(0.6, abs=0.05)
    assert phase_wanders(blocks)
    assert not phase_wanders(measured(rng, 0.6, math.pi)[1])
