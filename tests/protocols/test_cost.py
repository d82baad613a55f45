import math

import numpy as np
import pytest

import sehlab
from support import LADDERS, PROTOCOLS, RANGE, brownian, detunings, drive, fringe, make


def mean_cost(name, precision, runs=10):
    results = [
        drive(make(name, precision, max_shots=10**10), fringe(detuning), seed)
        for seed, detuning in enumerate(detunings(runs))
    ]
    return np.mean([result.evolution_time for result in results])


def test_rfe_spends_at_most_230_times_the_limit():
    limit = 1.117 / 1e3
    costs = [drive(make("rfe"), fringe(f), seed).evolution_time for seed, f in enumerate(detunings(200))]
    assert max(costs) <= 230 * limit


@pytest.mark.parametrize("name", PROTOCOLS)
def test_cost_against_precision(name):
    precisions = np.geomspace(RANGE / 30, RANGE / 3000, 9)
    slope = np.polyfit(np.log(precisions), np.log([mean_cost(name, each) for each in precisions]), 1)[0]
    assert slope == pytest.approx(-2 if "ramsey" in name else -1, abs=0.06)


@pytest.mark.parametrize("name", LADDERS)
def test_the_ladder_is_the_papers_and_plays_one_stage_a_round(name):
    protocol, rng, widths, delays = make(name), np.random.default_rng(0), [2 * RANGE], []
    chance = fringe(123e3)
    while requests := protocol.ask():
        (delay,) = {request.delay for request in requests}
        delays.append(delay)
        protocol.tell([rng.binomial(r.shots, chance(r.delay, r.phase)) for r in requests])
        widths.append(protocol.result.interval[1] - protocol.result.interval[0])
    assert len(delays) == protocol.result.rounds == math.ceil(math.log(1000, 1.5))
    assert widths == pytest.approx([2 * RANGE * (2 / 3) ** stage for stage in range(len(widths))])
    assert delays == pytest.approx([1 / (2 * width) for width in widths[:-1]])


def test_extended_rfe_takes_hoeffdings_shots_for_the_stated_contrast():
    asked = []
    protocol = make("extended-rfe", max_diffusion=8e4, t2=1e-3, readout_error=0.05)
    drive(protocol, fringe(0), asked=asked)
    for requests in asked:
        delay = requests[0].delay
        contrast = 0.9 * math.exp(-delay / 1e-3) * brownian(8e4)(delay)
        per_quadrature = sum(request.shots for request in requests) / 2
        assert 0 <= per_quadrature - 16 / contrast**2 * math.log(4 * 18 / 0.01) < 2


def test_strong_rfe_pays_for_the_real_noise_and_not_for_its_bound():
    quiet = drive(make("strong-rfe", max_diffusion=1e6), fringe(1e5))
    noisy = drive(make("strong-rfe", max_diffusion=1e6), fringe(1e5, brownian(1.5e5)))
    assert quiet.status == noisy.status == "converged"
    assert quiet.rounds == 18 < noisy.rounds
    assert noisy.shots > 5 * quiet.shots


def test_phase_jitter_keeps_the_heisenberg_limit_and_static_disorder_does_not():
    def shots(precision, **noise):
        return sehlab.ExtendedRFE(RANGE, precision, max_shots=10**18, **noise).planned_shots

    assert shots(10, phase_jitter=1) < 2 * shots(1e3, phase_jitter=1)
    assert shots(200, static_disorder=500) > 1000 * shots(1e3, static_disorder=500)


@pytest.mark.parametrize("name", PROTOCOLS)
def test_planned_shots_are_about_what_a_run_takes(name):
    protocol = make(name)
    planned = protocol.planned_shots
    assert drive(protocol, fringe(2e5)).shots == pytest.approx(planned, rel=0.15)
