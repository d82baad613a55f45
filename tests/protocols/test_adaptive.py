"""AdaptiveRamsey on a qubit that is as stated: the promise, the cost, and the device's limits."""

import copy
import json
import math
import pickle
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sehlab
from sehlab_sim import SimulatedQubit
from support import (
    IDEAL,
    RANGE,
    adaptive,
    brownian,
    detunings,
    drive,
    fringe,
    half_width,
    holds,
    plausible_misses,
)

T_MIN = 1.117e-3
DRIFT = 5.6e6
HARDWARE = {"min_delay": 51e-9, "delay_step": 4e-9, "shot_overhead": 200e-6, "round_latency": 0.1}


@pytest.mark.parametrize(
    ("told", "diffusion", "runs", "goal"),
    [
        (IDEAL, 0, 25, 1.4),
        ({}, 0, 8, 3.6),
        (IDEAL | {"round_latency": T_MIN}, 0, 40, 4.5),
        (IDEAL | {"diffusion": DRIFT}, DRIFT, 10, 24),
        ({}, DRIFT, 8, 33),
    ],
)
def test_the_cost_is_near_the_limit(told, diffusion, runs, goal):
    costs, misses = [], 0
    for seed, truth in enumerate(detunings(runs)):
        result = drive(adaptive(seed=seed, **told), fringe(truth, brownian(diffusion)), seed)
        assert result.status == "converged"
        assert half_width(result) <= 1e3
        misses += not holds(result, truth)
        costs.append(result.evolution_time + told.get("round_latency", 0) * result.rounds)
    assert 1 < np.mean(costs) / T_MIN < goal
    assert misses <= plausible_misses(runs)


@pytest.mark.parametrize("truth", [0.0, RANGE])
def test_the_confidence_holds_at_a_fixed_detuning_and_is_not_wasted(truth):
    # At 80 %, few runs show both too many misses and too few.
    runs = [adaptive(100e3, confidence=0.8, seed=seed, **IDEAL) for seed in range(120)]
    misses = sum(not holds(drive(protocol, fringe(truth), seed), truth) for seed, protocol in enumerate(runs))
    assert 10 <= misses <= plausible_misses(120, 0.2)


def test_the_confidence_holds_where_an_unstated_decay_meets_the_last_delay():
    chance = fringe(3e5, lambda t: math.exp(-t / 3e-6))
    runs = [adaptive(100e3, confidence=0.8, seed=seed, round_latency=2e-6) for seed in range(50)]
    misses = sum(not holds(drive(protocol, chance, seed), 3e5) for seed, protocol in enumerate(runs))
    assert misses <= plausible_misses(50, 0.2)


@pytest.mark.parametrize("diffusion", [0, DRIFT])
def test_a_dense_posterior_agrees_that_the_run_may_stop_and_only_just(diffusion):
    rng, protocol, data = np.random.default_rng(3), adaptive(**IDEAL | {"diffusion": diffusion}), []
    chance = fringe(-123_456, brownian(diffusion))
    while requests := protocol.ask():
        counts = [rng.binomial(r.shots, chance(r.delay, r.phase)) for r in requests]
        data += zip(requests, counts, strict=True)
        protocol.tell(counts)
    offsets, score = np.arange(-2e5 + 10, 2e5, 20), 0
    for request, ones in data:
        angle = math.tau * (protocol.result.detuning + offsets) * request.delay - request.phase
        one = (1 + 0.9965 * brownian(diffusion)(request.delay) * np.cos(angle)) / 2
        score = score + ones * np.log(one) + (request.shots - ones) * np.log1p(-one)
    density = np.exp(score - score.max())
    assert 0.005 < density[abs(offsets) > 1e3].sum() / density.sum() < 0.01


def test_ten_million_precisions_need_little_memory():
    tracemalloc.start()
    result = drive(adaptive(0.1), fringe(-765_432.1))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (result.status, holds(result, -765_432.1)) == ("converged", True)
    assert peak < 100e6


def test_overhead_makes_it_spare_shots_and_latency_rounds():
    free, dear_shots, dear_rounds = (
        drive(adaptive(**IDEAL | costs), fringe(1e5))
        for costs in ({}, {"shot_overhead": 1e-3}, {"round_latency": 1})
    )
    assert dear_shots.shots < 100 < free.shots
    assert dear_rounds.rounds == 1 < 20 < free.rounds
    from_device = drive(adaptive(device={"shot_overhead": 1e-3}, **IDEAL), fringe(1e5))
    assert from_device == dear_shots


@pytest.mark.parametrize(
    "device",
    [
        HARDWARE | {"max_request_shots": 7},
        {"max_delay": 20e-6},
        {"delay_step": 0.4e-6},
        {"min_delay": 3e-6, "delay_step": 4e-9},  # every delay aliases, but their differences do not
    ],
)
def test_it_asks_only_for_what_the_device_plays(device):
    asked, limits = [], sehlab.Capabilities(**device)
    result = drive(adaptive(device=device, **IDEAL), fringe(-987e3), asked=asked)
    assert (result.status, holds(result, -987e3)) == ("converged", True)
    requests = [request for batch in asked for request in batch]
    assert [limits.delay_to_play(r) for r in requests] == pytest.approx(
        [r.delay for r in requests], abs=1e-15
    )
    assert (result.rounds, result.shots) == (len(asked), sum(r.shots for r in requests))
    assert result.evolution_time == pytest.approx(sum(r.shots * r.delay for r in requests))


@pytest.mark.parametrize(
    ("really", "status"),
    [
        (lambda t: max(t, 150e-9), "converged"),
        (lambda t: t + 51e-9, "converged"),
        (lambda t: math.ceil(t / 16e-9) * 16e-9, "converged"),
        (lambda t: math.ceil(t / 100e-9) * 100e-9, "converged"),
        (lambda t: min(t, 1e-6), "delay_limited"),
    ],
)
def test_limits_that_the_device_did_not_declare(really, status):
    for seed, truth in enumerate((9e5, -7e5, 6e5, -1e6)):
        rng, protocol = np.random.default_rng(seed), adaptive(10e3, seed=seed, confidence=0.999, **IDEAL)
        chance = fringe(truth, lambda t: 0.8)
        while requests := protocol.ask():
            played = [really(r.delay) for r in requests]
            counts = [
                rng.binomial(r.shots, chance(t, r.phase)) for r, t in zip(requests, played, strict=True)
            ]
            protocol.tell(counts, delays=played)
        assert (protocol.result.status, holds(protocol.result, truth)) == (status, True)


@pytest.mark.parametrize("t2", [math.inf, 100e-6])
@pytest.mark.parametrize("latency", [0, 0.1])
def test_imperfect_pulses_lead_to_longer_delays_and_a_small_bias(t2, latency):
    asked, device = [], HARDWARE | {"phase_error": (0.075,), "round_latency": latency}
    chance = fringe(2e5, lambda t: math.exp(-t / t2), extra_phase=lambda t: 0.075)
    result = drive(adaptive(device=device, **IDEAL | {"t2": t2}), chance, asked=asked)
    assert (result.status, holds(result, 2e5)) == ("converged", True)
    t, shots = np.array([(r.delay, r.shots) for batch in asked for r in batch]).T
    information = shots * (t * np.exp(-t / t2)) ** 2
    assert information @ (0.075 / (math.tau * t)) / information.sum() < 100


def test_verify_accepts_a_stated_t2_that_is_short_beside_the_range():
    result = drive(adaptive(200e3, t2=1e-7, verify=True), fringe(2e5, lambda t: math.exp(-t / 1e-7)))
    assert (result.status, holds(result, 2e5)) == ("converged", True)


@pytest.mark.parametrize(
    ("told", "device", "status", "reachable"),
    [
        ({"diffusion": 1e10}, {}, "over_budget", True),
        ({"max_shots": 20}, {}, "over_budget", False),
        ({"diffusion": 2e4}, {"clock": "free_running", "shot_overhead": 2e-4}, "drift_limited", True),
        ({}, {"delay_step": 1e-6}, "delay_limited", False),
        ({}, {"min_delay": 1e-3}, "delay_limited", False),
        ({}, {"phase_error": (0.05,), "max_delay": 1e-5}, "pulse_limited", True),
    ],
)
def test_a_hopeless_plan_plays_nothing_and_names_one_that_works(told, device, status, reachable):
    protocol = adaptive(device=device, **IDEAL | told)
    result = protocol.result
    assert (result.status, protocol.ask(), result.interval) == (status, [], (-RANGE, RANGE))
    assert (result.best_precision is not None) == reachable
    if reachable:
        truth = fringe(
            2e5, lambda t: brownian(told.get("diffusion", 0))(t) * math.exp(-t / told.get("t2", math.inf))
        )
        assert drive(adaptive(result.best_precision, device, **IDEAL | told), truth).status == "converged"


def test_a_decay_beyond_the_budget_ends_the_run_early_with_a_sound_interval():
    result = drive(adaptive(10, max_shots=10**6), fringe(2e5, lambda t: math.exp(-t / 5e-6)))
    assert (result.status, holds(result, 2e5)) == ("over_budget", True)
    assert result.shots < 10**5
    assert half_width(result) < RANGE


def test_the_budget_is_never_exceeded():
    result = drive(adaptive(max_shots=150), fringe(2e5, lambda t: 0.8))
    assert (result.status, result.shots) == ("over_budget", 150)


@pytest.mark.slow
def test_a_free_running_qubit_is_found_where_it_ends():
    # Over a run this qubit moves by more than the precision, so an interval for its start would miss.
    misses = moved = 0
    for seed in range(25):
        with SimulatedQubit(detuning=2e5, clock="free_running", diffusion=4e5, shot_overhead=200e-6) as qubit:
            protocol = sehlab.AdaptiveRamsey(RANGE, 50e3, **IDEAL | {"diffusion": 4e5})
            result = sehlab.run(protocol, qubit, db=None, seed=seed)
            misses += not holds(result, qubit.true_detuning())
            moved += not holds(result, 2e5)
        assert result.status == "converged"
    assert "run's end" in result.assumptions[0]
    assert misses <= 2 < 5 <= moved


def test_latency_that_was_not_declared_limits_a_wandering_qubit():
    rng, chance = np.random.default_rng(0), fringe(1e5)
    protocol = adaptive(device={"clock": "free_running"}, **IDEAL | {"diffusion": 2e3})
    while requests := protocol.ask():
        protocol.tell([rng.binomial(r.shots, chance(r.delay, r.phase)) for r in requests], elapsed=1.0)
    assert protocol.result.status == "drift_limited"
    assert half_width(protocol.result) > 2.5 * 2e3
    assert protocol.result.rounds < 30


def test_a_seed_fixes_the_run_and_none_is_drawn_and_kept():
    assert drive(adaptive(seed=5, **IDEAL), fringe(1e5)) == drive(adaptive(seed=5, **IDEAL), fringe(1e5))
    one, other = sehlab.AdaptiveRamsey(RANGE, 1e3, **IDEAL), sehlab.AdaptiveRamsey(RANGE, 1e3, **IDEAL)
    assert one.ask() == one.ask() != other.ask()
    rebuilt = sehlab.AdaptiveRamsey(**json.loads(json.dumps(one.settings, allow_nan=False)))
    assert (rebuilt.ask(), rebuilt.t2) == (one.ask(), math.inf)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda protocol: pickle.loads(pickle.dumps(protocol))])
def test_it_survives_a_copy_and_an_impossible_answer(clone):
    protocol, chance = adaptive(50e3, **IDEAL), fringe(1e5)
    protocol.tell([round(r.shots * chance(r.delay, r.phase)) for r in protocol.ask()])
    twin = clone(protocol)
    with pytest.raises(sehlab.InputError, match="request 0"):
        twin.tell([r.shots + 1 for r in twin.ask()])
    assert drive(twin, chance) == drive(protocol, chance)
    with pytest.raises(sehlab.InputError, match="make a new one"):
        protocol.adapt(sehlab.Capabilities())
    assert clone(adaptive(max_shots=1)).result.status == "over_budget"


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        ({"contrast": 95}, "contrast must be from 0.002 to 1"),
        ({"diffusion": -1}, "diffusion"),
        ({"diffusion": 2, "max_diffusion": 1}, "exceeds max_diffusion"),
        ({"t2": 0}, "t2"),
        ({"shot_overhead": "1 MHz"}, "shot_overhead"),
        ({"round_latency": None}, "round_latency"),
        ({"verify": "yes"}, "True or False"),
        ({"seed": -1}, "seed"),
    ],
)
def test_bad_settings_are_named(bad, message):
    with pytest.raises(sehlab.InputError, match=message):
        adaptive(**bad)


@settings(max_examples=25)
@given(
    ratio=st.floats(1e-5, 0.9),
    confidence=st.sampled_from([0.5, 0.99, 1 - 1e-9]),
    device=st.sampled_from([{}, HARDWARE, {"delay_step": 0.3e-6}, {"max_delay": 1e-7}]),
    seed=st.integers(0, 2**32),
)
def test_any_counts_at_all_end_in_a_status(ratio, confidence, device, seed):
    rng = np.random.default_rng(seed)
    protocol = adaptive(ratio * RANGE, device, seed, confidence=confidence, max_shots=20_000, **IDEAL)
    while requests := protocol.ask():
        protocol.tell([rng.choice([0, r.shots, r.shots, rng.integers(r.shots + 1)]) for r in requests])
        result = protocol.result
        assert result.interval[0] <= result.detuning <= result.interval[1]
    assert protocol.result.status != "running"
    assert protocol.result.shots <= 20_000
