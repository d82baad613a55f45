"""The simulator that judges the inference, against closed forms."""

import math
from dataclasses import replace

import numpy as np
import pytest

from lab_qubit import KINDS, Fluctuator, LabQubit, Physics, fast_parity, random_physics
from sehlab.core import Request

IDEAL = Physics(detuning=0.0, t2=math.inf, readout_errors=(0, 0), round_latency=0)


def qubit_with(seed=0, **changes):
    return LabQubit("qubit", replace(IDEAL, **changes), seed)


def fringe(qubit, delay, shots=40_000):
    """X + iY, each to about 1/√shots."""
    x, y = qubit.play([Request(delay, 0, shots), Request(delay, math.pi / 2, shots)])
    return complex(2 * x.ones / shots - 1, 2 * y.ones / shots - 1)


@pytest.mark.parametrize("exponent", [1, 2])
def test_the_fringe_has_its_sign_decay_pulse_phase_and_readout_offset(exponent):
    qubit = qubit_with(
        detuning=4e3, t2=60e-6, decay_exponent=exponent, pulse_phase=0.2, readout_errors=(0.02, 0.1)
    )
    turned = np.exp(-(0.5**exponent) + 1j * (math.tau * 4e3 * 30e-6 + 0.2))
    assert fringe(qubit, 30e-6) == pytest.approx(0.88 * turned - 0.08 * (1 + 1j), abs=0.02)


def test_tones_beat_about_their_weighted_mean():
    assert fringe(qubit_with(tones=fast_parity(40e3)), 25e-6) == pytest.approx(-1, abs=0.02)
    qubit = qubit_with(tones=((0, 3), (40e3, 1)))
    assert fringe(qubit, 25e-6) == pytest.approx(-1j, abs=0.02)  # tones at -10 kHz and +30 kHz
    assert fringe(qubit, 12.5e-6) == pytest.approx(0.5 * np.exp(-0.25j * math.pi), abs=0.02)
    assert qubit.mean_detuning() == qubit.detuning_now == 0


@pytest.mark.parametrize(
    ("order", "falls", "times"),
    [
        ("sequential", "before", [112, 116, 131, 137, 143]),
        ("sequential", "after", [12, 16, 31, 37, 43]),
        ("interleaved", "around", [72, 77, 82, 87, 93]),
    ],
)
def test_the_clock_runs_through_latency_requests_and_shots(order, falls, times):
    overheads = {"shot_overhead": 2, "request_overhead": 10, "round_latency": 100}
    qubit = qubit_with(**overheads, shot_order=order, latency_falls=falls, returns_single_shots=True)
    outcomes = qubit.play([Request(2, 0, 2), Request(4, math.pi, 3)])
    assert [(each.ones, each.single_shots) for each in outcomes] == [(2, b"\1\1"), (0, b"\0\0\0")]
    assert qubit.shot_times == pytest.approx(times)
    assert qubit.now() == pytest.approx(146)


def test_delays_round_up_to_the_grid():
    outcomes = qubit_with().play([Request(delay, 0, 1) for delay in (0, 9e-9, 3 * 4e-9)])
    assert [each.delay * 1e9 for each in outcomes] == pytest.approx([0, 12, 12])


def test_overheads_are_paid_even_if_not_declared():
    qubit = qubit_with(round_latency=0.2, declares_overheads=False)
    qubit.play([Request(0, 0, 400)])
    assert qubit.capabilities.round_latency == qubit.capabilities.shot_overhead == 0
    assert qubit.now() == pytest.approx(0.3)


def test_a_window_holds_the_shots_played_in_it():
    qubit = qubit_with(drift=100.0, shot_overhead=0.1)
    qubit.play([Request(0, 0, 10)])
    qubit.wait(9)
    qubit.detuning_now += 5e3
    qubit.play([Request(0, 0, 30)])
    assert qubit.detuning_now == pytest.approx(6300)
    assert [qubit.mean_detuning(0, 5), qubit.mean_detuning(5, 12)] == pytest.approx([50, 6100])
    assert [qubit.share_of_shots(5, 12), qubit.share_of_shots(5, 12, since=5)] == [1 / 2, 2 / 3]
    assert math.isnan(qubit.mean_detuning(2, 9))


def step_variance(delay, **noise):
    """Of the mean over one delay less that over the one before, with no time between them."""
    qubit = qubit_with(shot_overhead=0, **noise)
    for _ in range(100):  # in many rounds, as the noise must carry over
        qubit.play([Request(delay, 0, 200)])
    return np.mean(np.diff(qubit.shot_detunings) ** 2)


@pytest.mark.parametrize("delay", [4e-3, 0.1, 2.0])
def test_flicker_has_a_flat_allan_variance(delay):
    assert step_variance(delay, flicker=300) / 2 == pytest.approx(2 * math.log(2) * 300**2, rel=0.06)


def test_a_walk_has_its_allan_variance():
    assert step_variance(0.01, diffusion=1e3) / 2 == pytest.approx(1e6 * 0.01 / 3, rel=0.05)


@pytest.mark.parametrize("delay", [0.005, 0.1])
def test_a_fluctuator_has_its_allan_variance(delay):
    x, variance = 40 * delay, 1e8 * 1 / 4 * 3 / 4
    allan = variance * (2 * x - 3 + 4 * math.exp(-x) - math.exp(-2 * x)) / x**2
    measured = step_variance(delay, fluctuators=(Fluctuator(1e4, 10, 30),)) / 2
    assert measured == pytest.approx(allan, rel=0.1)


def test_a_fluctuator_stays_longer_in_the_state_that_it_leaves_more_slowly():
    qubit, seen = qubit_with(fluctuators=(Fluctuator(1e4, 10, 30),)), []
    for _ in range(2000):
        qubit.wait(0.1)
        seen.append(qubit.detuning_now)
    assert np.mean(seen) - min(seen) == pytest.approx(2500, abs=400)


def test_a_seed_fixes_the_run_and_starts_it_in_range():
    drawn = [random_physics(np.random.default_rng(seed)) for seed in range(40)]
    starts = []
    for seed, (physics, _) in enumerate([*KINDS.values(), *drawn]):
        qubit, twin = LabQubit("qubit", physics, seed), LabQubit("twin", physics, seed)
        starts.append(qubit.detuning_now)
        assert fringe(qubit, 1e-6, 50) == fringe(twin, 1e-6, 50)
    assert -0.9e6 <= min(starts) < -0.7e6 < 0.7e6 < max(starts) <= 0.9e6
