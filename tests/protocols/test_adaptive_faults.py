"""AdaptiveRamsey on a qubit that is not as stated. benchmarks/adaptive_faults.py measures the rates."""

import math

import numpy as np
import pytest

import sehlab
from sehlab_sim import RecordedQubit
from support import IDEAL, RANGE, adaptive, drive, fringe, half_width, holds, plausible_misses, xy_record

QUICK = {"round_latency": 1e-4}  # fewer rounds, to save the tests' time


def wrong(result, truth):
    return result.status == "converged" and not holds(result, truth)


@pytest.mark.parametrize("device", [{}, {"min_delay": 51e-9, "delay_step": 4e-9, "shot_overhead": 2e-4}])
def test_an_alias_is_named_and_found(device):
    for seed, truth in enumerate(np.geomspace(1.02, 10, 12) * RANGE * np.resize([1, -1], 12)):
        result = drive(adaptive(device=device, seed=seed, **IDEAL), fringe(truth), seed)
        assert result.status == "out_of_range"
        assert abs(result.detuning - truth) < RANGE


@pytest.mark.parametrize("readout", [(0.25, 0.25), (0.02, 0.3)])
def test_a_hopeful_contrast_or_unequal_readout_errors_cost_shots_and_no_confidence(readout):
    runs = [adaptive(50e3, confidence=0.8, seed=seed, round_latency=1e-5, **IDEAL) for seed in range(100)]
    results = [drive(protocol, fringe(3e5, readout=readout), seed) for seed, protocol in enumerate(runs)]
    assert {result.status for result in results} == {"converged"}
    assert sum(wrong(result, 3e5) for result in results) <= plausible_misses(100, 0.2)
    errors = [result.detuning - 3e5 for result in results]
    assert abs(np.mean(errors)) < 3.5 * np.std(errors) / 10


def test_unequal_readout_errors_leave_no_bias_after_a_million_shots():
    chance = fringe(3e5, lambda t: math.exp(-t / 5e-6), readout=(0.01, 0.2))
    result = drive(adaptive(200, **IDEAL | {"t2": 5e-6}), chance)
    assert (result.status, holds(result, 3e5)) == ("converged", True)
    assert result.shots > 10**6


def test_a_pessimistic_statement_is_no_fault():
    result = drive(adaptive(device={"round_latency": 1}, contrast=0.4, t2=20e-6, diffusion=0), fringe(3e5))
    assert (result.status, holds(result, 3e5)) == ("converged", True)


@pytest.mark.parametrize("device", [{}, {"min_delay": 51e-9, "shot_overhead": 2e-4}])
@pytest.mark.parametrize("ones", [0.0, 0.5, 0.8, 1.0])
def test_a_dead_qubit_ends_promptly(ones, device):
    result = drive(adaptive(device=device), lambda delay, phase: ones)
    assert (result.status, result.interval) == ("no_contrast", (-RANGE, RANGE))
    assert result.shots < 50_000
    assert result.rounds < 10


@pytest.mark.parametrize("device", [{}, {"min_delay": 51e-9, "shot_overhead": 2e-4, "round_latency": 0.1}])
def test_inverted_readout_is_inconsistent(device):
    result = drive(adaptive(device=device, **IDEAL), fringe(3e5, lambda t: -1))
    assert (result.status, result.interval) == ("inconsistent", (-RANGE, RANGE))


@pytest.mark.parametrize(
    ("envelope", "tones"),
    [(lambda t: math.exp(-t / 3e-6), False), (lambda t: math.cos(math.tau * 100e3 * t), True)],
)
def test_verify_sees_through_a_hopeful_t2_and_two_tones(envelope, tones):
    def runs(verify):
        return [
            drive(adaptive(10e3, seed=seed, verify=verify, **IDEAL | QUICK), fringe(3e5, envelope), seed)
            for seed in range(6)
        ]

    assert not all(result.status == "converged" and holds(result, 3e5) for result in runs(False))
    for result in runs(True):
        assert (result.status, holds(result, 3e5)) == ("converged", True)
        assert ("two tones" in result.assumptions[-1]) == tones


@pytest.mark.parametrize("jump", [50e3, -700e3])
def test_verify_catches_a_jump_just_before_the_end(jump):
    for seed in range(4):
        rng, protocol = np.random.default_rng(seed), adaptive(10e3, seed=seed, verify=True)
        truth = 3e5
        while requests := protocol.ask():
            truth = 3e5 + jump if half_width(protocol.result) < 30e3 else truth
            protocol.tell([rng.binomial(r.shots, fringe(truth)(r.delay, r.phase)) for r in requests])
        assert truth != 3e5
        assert protocol.result.status == "inconsistent" or holds(protocol.result, truth)


def test_without_verify_the_result_says_what_it_trusts():
    assert "verify is off" in adaptive().result.assumptions[-1]


@pytest.mark.parametrize(("precision", "status"), [(5e3, "converged"), (1, "record_exhausted")])
def test_a_record_is_played_as_far_as_it_goes(precision, status):
    with RecordedQubit(file=xy_record(fringe(-31e3), shots=200)) as qubit:
        result = sehlab.run(sehlab.AdaptiveRamsey(100e3, precision, **IDEAL), qubit, seed=0)
    assert (result.status, holds(result, -31e3)) == (status, True)
    assert half_width(result) <= 5e3
    assert "Readout errors" in result.assumptions[1]
    assert sehlab.load_run("sehlab.db").replay() == result


@pytest.mark.parametrize("ones", [0.0, 0.5, 0.7, 1.0])
def test_a_dead_record_does_not_converge_even_without_opposite_phases(ones):
    with RecordedQubit(file=xy_record(lambda delay, phase: ones)) as qubit:
        result = sehlab.run(sehlab.AdaptiveRamsey(100e3, 20e3), qubit, db=None, seed=0)
    assert result.status in ("no_contrast", "inconsistent")
    assert result.interval == (-100e3, 100e3)


@pytest.mark.parametrize(
    ("name", "centre", "precision", "status"),
    [
        ("Q45", 43_364, 5e3, "converged"),
        ("Q45", 43_364, 1e3, "converged"),
        ("Q2", 49_577, 5e3, "converged"),
        ("Q2", 49_577, 1e3, "two_tones"),
    ],
)
def test_transmons_that_beat_give_their_centre(reference_data, name, centre, precision, status):
    for seed in range(3):
        with RecordedQubit(file=reference_data / "ibm_cusco_ramsey_xy" / f"{name}.csv") as qubit:
            result = sehlab.run(
                sehlab.AdaptiveRamsey(100e3, precision, verify=True), qubit, db=None, seed=seed
            )
        assert (result.status, holds(result, centre)) == (status, True)


def test_a_grid_of_delays_far_too_coarse_for_the_range_is_refused():
    protocol = sehlab.AdaptiveRamsey(1e6, 1e4)
    protocol.adapt(sehlab.Capabilities(delay_step=1.0))
    assert protocol.result.status == "delay_limited"
