"""A noise scan measures no detuning, so an unstated delay_offset has none to bias."""

import math

import numpy as np

import sehlab
from sehlab_drivers import FunctionDevice


def test_a_device_with_no_delay_offset_can_be_scanned():
    rng = np.random.default_rng(0)

    def ones(delay, phase, shots):
        return rng.binomial(shots, (1 + math.exp(-delay / 25e-6) * math.cos(phase)) / 2)

    with FunctionDevice("own", ones) as device:
        result = sehlab.noise(device, max_shots=20_000, db=None, seed=0)
    low, high = result.estimate("t2").interval
    assert low < 25e-6 < high
