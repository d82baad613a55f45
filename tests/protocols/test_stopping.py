"""Runs that cannot or must not converge."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sehlab
from sehlab import Capabilities
from support import LADDERS, PROTOCOLS, RANGE, brownian, detunings, drive, fringe, half_width, holds, make


@pytest.mark.parametrize("confidence", [0.5, 0.99])
@pytest.mark.parametrize("chance", [0.5, 0.0, 1.0, 0.3])
@pytest.mark.parametrize("name", PROTOCOLS)
def test_a_dead_qubit_ends_promptly(name, chance, confidence):
    for seed in range(50):
        precision = 0.9 * RANGE if seed % 2 else None
        result = drive(make(name, precision, confidence=confidence), lambda delay, phase: chance, seed)
        assert result.status == "no_contrast"
        assert result.interval == (-RANGE, RANGE)
        assert result.shots < 70_000


@pytest.mark.parametrize("name", [name for name in PROTOCOLS if name != "strong-rfe"])
def test_contrast_far_below_the_stated_one(name):
    stated, real = (1e7, 4e10 if name == "ramsey" else 4e9) if "ramsey" in name else (2e4, 2e6)
    for seed, detuning in enumerate(detunings(50)):
        result = drive(make(name, max_diffusion=stated), fringe(detuning, brownian(real)), seed)
        assert result.status == "low_contrast"
        assert "max_diffusion" in result.message
        assert holds(result, detuning)


def test_a_faint_qubit_is_told_from_a_dead_one():
    statuses = {drive(make("rfe"), fringe(1e5, lambda t: 0.3), seed).status for seed in range(100)}
    assert statuses == {"low_contrast"}


def test_strong_rfe_stops_at_the_wall_within_its_budget():
    result = drive(make("strong-rfe", max_shots=10**6), fringe(1e5, brownian(5.6e6)))
    assert result.status == "over_budget"
    assert result.shots <= 10**6
    assert holds(result, 1e5)
    assert half_width(result) < 20e3


@pytest.mark.parametrize("name", PROTOCOLS)
def test_a_qubit_outside_the_range_is_found_or_named(name):
    for seed, size in enumerate(1 + np.geomspace(1e-4, 5, 300)):
        detuning = (-1) ** seed * size * RANGE
        result = drive(make(name), fringe(detuning), seed)
        if result.status == "converged":
            assert holds(result, detuning)
        else:
            assert (result.status, result.interval) == ("inconsistent", (-RANGE, RANGE))


@pytest.mark.parametrize("name", PROTOCOLS)
def test_inverted_readout_does_not_converge(name):
    for seed, detuning in enumerate(detunings(50)):
        assert drive(make(name), fringe(detuning, readout=(1, 1)), seed).status == "inconsistent"


def test_the_median_of_means_shrugs_off_a_burst_that_spoils_the_mean():
    def with_burst(name, seed):
        protocol, rng, chance = make(name), np.random.default_rng(seed), fringe(2e5)
        while requests := protocol.ask():
            counts = [rng.binomial(r.shots, chance(r.delay, r.phase)) for r in requests]
            spoilt = len(requests) // 4  # the readout sticks at one for a quarter of each round
            protocol.tell([r.shots for r in requests[:spoilt]] + counts[spoilt:])
        return abs(protocol.result.detuning - 2e5) if protocol.result.status == "converged" else math.inf

    assert max(with_burst("rfe-median", seed) for seed in range(20)) < 150
    assert min(with_burst("rfe", seed) for seed in range(20)) > 150


@pytest.mark.parametrize(("diffusion", "needed"), [(17.7 * 1e3**1.5, "1.6e+29"), (5.6e6, "over 1e+100")])
def test_the_drift_wall_is_named_at_once_with_a_precision_that_works(diffusion, needed):
    protocol = make("extended-rfe", max_diffusion=diffusion)
    refusal = protocol.result
    assert protocol.ask() == []
    assert (refusal.status, refusal.shots, refusal.interval) == ("over_budget", 0, (-RANGE, RANGE))
    assert needed in refusal.message
    assert f"{refusal.best_precision:g} Hz" in refusal.message

    again = make("extended-rfe", refusal.best_precision, max_diffusion=diffusion)
    assert drive(again, fringe(4e5, brownian(diffusion))).status == "converged"
    assert make("extended-rfe", 0.98 * refusal.best_precision, max_diffusion=diffusion).ask() == []


@pytest.mark.parametrize("name", PROTOCOLS)
def test_a_small_budget_is_named_at_once_with_a_precision_that_works(name):
    refusal = make(name, max_shots=4000).result
    assert (refusal.status, refusal.shots) == ("over_budget", 0)
    results = [drive(make(name, refusal.best_precision, max_shots=4000), fringe(3e5), s) for s in range(100)]
    assert all(result.shots <= 4000 for result in results)
    assert sum(result.status == "converged" for result in results) >= 97


@pytest.mark.parametrize("name", PROTOCOLS)
def test_a_budget_that_runs_out_midway_leaves_a_sound_interval(name):
    budget = make(name).planned_shots + 100
    result = drive(make(name, max_shots=budget), fringe(3e5, lambda t: 0.56))
    assert result.status == "over_budget"
    assert 0 < result.shots <= budget
    assert holds(result, 3e5)


@pytest.mark.parametrize("name", PROTOCOLS)
def test_wander_beyond_the_precision_is_named_at_once(name):
    protocol = make(name, 1e3, max_diffusion=2e3)
    protocol.adapt(Capabilities(clock="free_running", shot_overhead=200e-6))
    assert (protocol.result.status, protocol.ask()) == ("drift_limited", [])
    assert protocol.result.best_precision > 1e3


@pytest.mark.parametrize("name", PROTOCOLS)
def test_the_delay_grid_and_limits_are_honoured(name):
    device = Capabilities(min_delay=20e-9, delay_step=48e-9, max_delay=100e-6, max_request_shots=500)
    for seed, detuning in enumerate(detunings(20)):
        protocol, asked = make(name), []
        protocol.adapt(device)
        result = drive(protocol, fringe(detuning), seed, asked)
        assert result.status == "converged"
        assert holds(result, detuning)
        for request in (request for requests in asked for request in requests):
            steps = (request.delay - 20e-9) / 48e-9
            assert steps == pytest.approx(round(steps), abs=1e-6)
            assert 20e-9 <= request.delay <= 100e-6
            assert 0 < request.shots <= 500


@pytest.mark.parametrize("name", LADDERS)
def test_a_ladder_rounds_its_delays_up(name):
    protocol = make(name)
    protocol.adapt(Capabilities(delay_step=200e-9))
    assert protocol.ask()[0].delay == pytest.approx(400e-9)
    assert drive(protocol, fringe(-RANGE)).status == "converged"


@pytest.mark.parametrize("name", PROTOCOLS)
def test_a_range_too_wide_for_the_shortest_delay_is_refused(name):
    protocol = make(name)
    protocol.adapt(Capabilities(min_delay=1e-6))
    assert (protocol.result.status, protocol.result.best_precision) == ("delay_limited", None)
    assert "max_detuning" in protocol.result.message


@pytest.mark.parametrize("name", PROTOCOLS)
def test_the_delay_really_played_is_the_one_used(name):
    def play(stretch):
        protocol, rng, chance = make(name), np.random.default_rng(1), fringe(7e5)
        while requests := protocol.ask():
            delays = [stretch * request.delay for request in requests]
            counts = [
                rng.binomial(r.shots, chance(t, r.phase)) for r, t in zip(requests, delays, strict=True)
            ]
            protocol.tell(counts, delays=delays)
        return protocol.result

    assert play(1.1).status == "converged"
    assert holds(play(1.1), 7e5)
    for stretch in (0.0, 0.3, 3.0):
        assert play(stretch).status == "delay_limited"
        assert holds(play(stretch), 7e5)


def magnitudes(low, high):
    return st.floats(low, high).map(lambda exponent: 10.0**exponent)


@given(
    name=st.sampled_from(list(PROTOCOLS)),
    max_detuning=magnitudes(-2, 15),
    ratio=magnitudes(0.001, 11.9),
    confidence=st.floats(0.5, 1 - 1e-12),
    diffusion=st.none() | magnitudes(-3, 18),
    t2=st.none() | magnitudes(-15, 5),
    max_shots=st.integers(1, 10**18),
    clock=st.sampled_from(["restart", "free_running"]),
    step=st.none() | magnitudes(-15, 0),
    max_delay=st.none() | magnitudes(-15, 3),
)
def test_no_settings_hang_or_overflow(
    name, max_detuning, ratio, confidence, diffusion, t2, max_shots, clock, step, max_delay
):
    precision = max(max_detuning / ratio, 1e-6)
    protocol = PROTOCOLS[name](
        max_detuning, precision, confidence, max_diffusion=diffusion, t2=t2, max_shots=max_shots
    )
    protocol.adapt(Capabilities(clock=clock, delay_step=step, max_delay=max_delay, shot_overhead=1e-4))
    result = drive(protocol, fringe(max_detuning / 3, lambda t: math.exp(-t / (t2 or math.inf))))
    assert result.shots <= max_shots
    assert result.interval[0] <= result.detuning <= result.interval[1]
    assert math.isfinite(half_width(result))
    assert result.status != sehlab.Status.RUNNING
    assert half_width(result) <= precision if result.status == "converged" else result.message
