"""`sense` on a qubit that moves, judged by a simulator that shares no code with the inference."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sehlab
from fixtures.lab_qubit import KINDS, Fluctuator, LabQubit, Physics, fast_parity, random_physics
from sehlab.core import Round
from sehlab.inference.free_running.fringe import Fringe
from sehlab.inference.free_running.model import Guess, ModelFitter, Problem
from sehlab.inference.free_running.shots import Shots
from sehlab_drivers import FunctionDevice
from support import cli, cli_json, half_width, holds


def lab(seed=0, declared=None, **physics):
    qubit = LabQubit("qubit", Physics(**physics), seed)
    qubit.capabilities = replace(qubit.capabilities, **declared or {})
    return qubit


def sense(qubit, precision=1e3, seed=0, **keywords):
    return sehlab.sense(qubit, 1e6, precision, **{"db": None, "seed": seed} | keywords)


def holds_mean(result, qubit, began=0.0):
    return holds(result, qubit.mean_detuning(*(began + end for end in result.window)))


def played_round(qubit):
    requests = tuple(
        sehlab.Request(delay, 2.4 * k, 100) for k, delay in enumerate(np.geomspace(1e-8, 1e-4, 60))
    )
    return Round(requests, tuple(qubit.play(requests)), qubit.now())


def said(result):
    return " ".join((result.message, *result.assumptions, *result.warnings))


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "steady-200Hz"])
def test_each_kind_of_qubit_converges_on_its_mean(kind):
    physics, precision = KINDS[kind]
    qubit = LabQubit("qubit", physics, 1)
    result = sense(qubit, precision, seed=1)
    assert (result.status, holds_mean(result, qubit)) == ("converged", True)
    assert half_width(result) <= precision
    assert qubit.share_of_shots(*result.window) >= 0.5
    assert result.elapsed == pytest.approx(qubit.now())
    assert "mean detuning" in said(result)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["steady", "flicker", "fluctuator", "slow-parity", "pulse-phase", "random"])
def test_the_miss_rate_is_that_of_the_confidence(kind):
    """At 90 %, since few runs would not show a miss rate of 1 % that had doubled."""
    misses = converged = 0
    for seed in range(50):
        physics, precision = KINDS.get(kind) or random_physics(np.random.default_rng(seed))
        qubit = LabQubit("qubit", physics, seed)
        result = sense(qubit, precision, seed, confidence=0.9)
        misses += not holds_mean(result, qubit)
        converged += result.status == "converged"
    assert misses <= 10  # a true rate of 10 % exceeds this once in a hundred tries
    assert converged >= 48


@settings(max_examples=6, deadline=None, derandomize=True)
@given(st.floats(-3.1, 3.1), st.floats(-9e5, 9e5), st.floats(0, 0.3))
def test_any_pulse_phase_is_found_beside_any_readout_offset(phase, detuning, false_zero):
    qubit = lab(detuning=detuning, pulse_phase=phase, readout_errors=(0.01, false_zero))
    result = sense(qubit, 2e3, confidence=0.9999)
    assert (result.status, holds(result, detuning)) == ("converged", True)
    assert np.cos(result.fringe["pulse_phase"] - phase) > np.cos(0.35)


def test_a_start_whose_contrast_and_offset_exceed_one_is_brought_within_bounds():
    shots = Shots.of(played_round(lab(detuning=1e5)), 0, 1.0, 1.0, interleaved=False)
    problem = Problem(
        max_detuning=1e6, search_range=1e6, precision=1e3, alpha=0.01, stated_phase=None, max_diffusion=None
    )
    model = ModelFitter(problem, shots, 1.0).fitted(
        Guess.at(1e5, Fringe(0, 0, 0.99, 1 / 60e-6, offset=-0.05))
    )
    assert model.fit.fringe.contrast == pytest.approx(0.93, abs=0.03)


def test_a_stated_phase_saves_shots_and_a_wrong_one_is_dropped():
    unstated, stated = (
        sense(lab(declared=each, pulse_phase=0.2), 400) for each in ({}, {"pulse_phase": (0.2, 0.005)})
    )
    assert stated.shots < 0.85 * unstated.shots
    assert not stated.warnings
    qubit = lab(declared={"pulse_phase": (0.0, 0.02)}, pulse_phase=0.7)
    result = sense(qubit)
    assert holds_mean(result, qubit)
    assert "contradict the stated pulse_phase" in result.warnings[0]


def test_a_paper_protocol_is_refused_by_a_stated_phase_and_else_says_that_it_takes_none():
    assert sense(lab(declared={"pulse_phase": (0.3, 0.02)}), 2e4, protocol="rfe").status == "pulse_limited"
    assert "add no phase" in said(sense(lab(), 2e4, protocol="rfe"))


def test_the_checks_are_on_whatever_verify_says():
    runs = [
        sehlab.run(sehlab.AdaptiveRamsey(1e6, 1e3, verify=each), lab(), db=None, seed=1)
        for each in (False, True)
    ]
    assert runs[0] == runs[1]


def test_a_qubit_that_moves_further_than_the_precision_is_warned_of():
    qubit = lab(flicker=2e3)
    moving, steady = sense(qubit), sense(lab())
    inside = (qubit.shot_times >= moving.window[0]) & (qubit.shot_times <= moving.window[1])
    # What is faster than a few milliseconds counts as dephasing, and not as movement.
    assert 0.3 < moving.movement / qubit.shot_detunings[inside].std() < 1.1
    assert "more than the precision" in moving.warnings[0]
    assert (steady.warnings, steady.tones) == ((), ())
    assert "no more than" in said(steady)


def test_two_states_are_listed_with_their_weights():
    qubit = lab(3, fluctuators=(Fluctuator(40e3, 5, 5),))
    result = sense(qubit)
    inside = (qubit.shot_times >= result.window[0]) & (qubit.shot_times <= result.window[1])
    detunings = qubit.shot_detunings[inside]
    lower, upper = sorted(result.tones)
    assert (lower.detuning, upper.detuning) == pytest.approx((detunings.min(), detunings.max()), abs=2e3)
    assert upper.weight == pytest.approx(np.mean(detunings > detunings.min() + 20e3), abs=0.04)
    assert "weighted mean" in said(result)


@pytest.mark.slow
def test_a_long_run_under_slow_parity_keeps_its_blocks_short_and_ends():
    qubit = lab(fluctuators=(Fluctuator(40e3, 15, 15),))
    result = sense(qubit, 100)
    assert (result.status, holds_mean(result, qubit), result.shots < 120_000) == ("imprecise", True, True)
    assert half_width(result) < 1e3


@pytest.mark.parametrize("seed", [2, 3, 4])
def test_a_triplet_that_the_shots_resolve_is_named_and_gets_no_interval(seed):
    qubit = lab(seed, detuning=237e3, t2=25e-6, tones=((-2.16e6, 1), (0, 1), (2.16e6, 1)))
    result = sehlab.sense(qubit, 5e6, 10e3, db=None, seed=seed)
    assert (result.status, result.interval) == ("inconsistent", (-5e6, 5e6))
    assert "at least three tones" in result.message


@pytest.mark.parametrize("seed", range(3))
def test_few_large_requests_give_a_qubit_far_beyond_the_range_no_false_place(seed):
    result = sense(lab(seed, {"shot_counts": [1024]}, detuning=15e6), seed=seed)
    assert (result.status, result.estimates[0].value) == ("no_contrast", None)


@pytest.mark.parametrize("seed", range(3))
def test_a_beat_is_not_taken_for_hops_between_large_requests(seed):
    qubit = lab(seed, {"shot_counts": [1024]}, tones=fast_parity(40e3))
    result = sense(qubit, 2e3, seed)
    assert (result.status, holds_mean(result, qubit)) == ("converged", True)


def test_a_fringe_that_does_not_depend_on_the_delay_gets_a_warning():
    assert "wrong unit" in " ".join(sense(lab(detuning=0.0, t2=1.0)).warnings)
    assert not sense(lab(detuning=0.0)).warnings


@pytest.mark.parametrize("seed", [0, 1, 4, 6])
def test_a_jump_far_off_the_grid_is_averaged_in(seed):
    qubit = lab(seed, detuning=1e5)

    def jump(result):
        if result.rounds == 1:
            qubit.detuning_now -= 600e3

    result = sense(qubit, seed=seed, on_round=jump)
    assert (result.status, holds_mean(result, qubit)) == ("converged", True)


@pytest.mark.parametrize(
    ("tones", "precision", "words", "tone"),
    [
        (fast_parity(40e3), 1e3, "midpoint", None),
        (((0, 0.65), (30e3, 0.35)), 1e3, "weighted mean", None),
        (((0, 0.8), (300e3, 0.2)), 500, "stronger", 0),
    ],
)
def test_fast_tones_are_named_and_the_result_says_which_value_it_gives(tones, precision, words, tone):
    qubit = lab(detuning=1e5, tones=tones)
    result, offsets = sense(qubit, precision), qubit.physics.tone_offsets
    assert holds(result, 1e5 + (0 if tone is None else offsets[tone]))
    assert words in said(result)
    assert [each.detuning for each in sorted(result.tones)] == pytest.approx(1e5 + offsets, abs=3e3)
    assert [each.weight for each in sorted(result.tones)] == pytest.approx(
        qubit.physics.tone_weights, abs=0.08
    )


def test_with_max_diffusion_the_interval_is_for_the_end():
    qubit = lab(diffusion=500, round_latency=2e-3)
    result = sense(qubit, max_diffusion=500)
    assert (result.status, result.window, holds(result, qubit.detuning_now)) == ("converged", None, True)
    assert "run's end" in said(result)


def test_a_max_diffusion_that_is_wrong_gives_the_mean_and_says_so():
    qubit = lab(flicker=4e3)
    result = sense(qubit, max_diffusion=100)
    assert (result.status, holds_mean(result, qubit)) == ("drift_limited", True)
    assert "faster than max_diffusion" in result.message


@pytest.mark.parametrize("max_shots", [400, 1000])
def test_a_run_that_stops_short_gives_a_narrow_interval_that_holds(max_shots):
    qubit = lab(flicker=2e3)
    result = sense(qubit, max_shots=max_shots)
    assert (result.status, holds_mean(result, qubit)) == ("over_budget", True)
    assert (result.shots, half_width(result) < 5e4) == (max_shots, True)


def test_a_hopeless_precision_is_given_up_early_and_replays():
    result = sense(lab(t2=1e-6), 100, db="lab.db")
    assert (result.status, result.shots < 1e4, half_width(result) < 1e5) == ("over_budget", True, True)
    assert sehlab.load_run("lab.db").replay() == result


@pytest.mark.parametrize("readout_errors", [(0.5, 0.5), (0, 1)])
def test_only_a_qubit_that_was_never_found_gives_the_whole_range(readout_errors):
    result = sense(lab(readout_errors=readout_errors))
    assert (result.status, result.interval, result.window) == ("no_contrast", (-1e6, 1e6), None)


def test_a_qubit_out_of_range_is_found_and_a_grid_that_aliases_is_named():
    result = sense(lab(detuning=3e6))
    assert (result.status, holds(result, 3e6)) == ("out_of_range", True)
    assert sense(lab(declared={"delay_step": None}, delay_step=1e-6)).status == "delay_limited"


def test_a_round_has_one_shot_count_is_shuffled_and_fits_the_device():
    rounds = []
    declared = {"max_round_requests": 120, "max_request_shots": 7, "min_delay": 1e-6, "max_delay": 4e-5}
    sense(lab(declared=declared), on_event=lambda event: event.round and rounds.append(event.round))
    for played in rounds:
        assert len({request.shots for request in played.requests}) == 1
        assert (len(played.requests) <= 120, played.requests[0].shots <= 7) == (True, True)
        assert 1e-6 <= min(played.delays) <= max(played.delays) <= 4.0001e-5
        assert abs(np.corrcoef(played.delays, range(len(played.delays)))[0, 1]) < 0.4


def test_a_cloud_device_gets_one_round():
    assert sense(lab(round_latency=10.0)).rounds == 1


def test_overheads_that_are_not_declared_are_measured():
    """A slow call for each request must not be answered with hundreds of requests."""
    slow_calls = lab(declares_overheads=False, request_overhead=0.05, round_latency=0.0)
    usual = lab(declares_overheads=False)
    assert [sense(each).status for each in (slow_calls, usual)] == ["converged"] * 2
    assert (slow_calls.now() < 10, usual.now() < 1.6) == (True, True)


def test_an_interleaved_device_is_followed_through_its_single_shots_and_replays():
    keywords = {"shot_order": "interleaved", "declared": {"max_round_requests": 100}}
    qubit = lab(3, returns_single_shots=True, fluctuators=(Fluctuator(40e3, 5, 5),), **keywords)
    result = sense(qubit, db="lab.db")
    assert (result.status, holds_mean(result, qubit), len(result.tones)) == ("converged", True, 2)
    assert sehlab.load_run("lab.db").replay() == result
    averaged = sense(qubit := lab(**keywords))
    assert (holds_mean(averaged, qubit), averaged.movement) == (True, None)
    assert "average over its round" in said(averaged)
    assert qubit.share_of_shots(*averaged.window) >= 0.5


def test_a_function_with_a_pulse_phase_and_no_clock_of_its_own():
    rng = np.random.default_rng(0)

    def ramsey(delay, phase, shots):
        fringe = np.exp(-delay / 1e-5) * np.cos(2 * np.pi * 2.3e5 * delay - phase + 0.3)
        return rng.binomial(shots, 0.5 + 0.45 * fringe)

    with FunctionDevice("qubit", ramsey, shot_overhead="200 us", round_latency="50 ms") as qubit:
        result = sense(qubit, 2e3)
    assert (result.status, holds(result, 2.3e5), result.frequency) == ("converged", True, None)


@pytest.mark.parametrize("moved", [0.0, 7e3, -400e3])
def test_a_warm_start_holds_however_stale_it_is(moved):
    qubit = lab(detuning=2e5)
    cold = sense(qubit, db="lab.db", warm=True)  # there is no run to start from yet
    qubit.wait(60)
    qubit.detuning_now += moved
    began, warm = qubit.now(), sense(qubit, seed=1, db="lab.db", warm=True)
    assert (warm.status, holds_mean(warm, qubit, began)) == ("converged", True)
    first, second = (sehlab.load_run("lab.db", each) for each in (1, 2))
    assert (first.settings["warm_start"], second.settings["warm_start"]["detuning"]) == (None, cold.detuning)
    assert second.replay() == warm


def test_a_warm_start_saves_rounds():
    start = {"detuning": 2e5, "contrast": 0.93, "t2": 60e-6}
    rounds = [sense(lab(seed, detuning=2e5), seed=seed, warm_start=start).rounds for seed in range(8)]
    assert rounds.count(1) >= 4  # a cold start needs two at the least


def test_a_warm_start_is_from_this_qubit_and_allows_for_a_moved_drive():
    flags = ("--max-detuning", "1MHz", "--precision", "2kHz", "--set", "qubit.latency=0", "--seed", 1)
    sehlab.copy_station("sim-transmon", "lab.yaml")
    first = cli_json("sense", "--station", "lab.yaml", "--update", *flags)
    assert first["frequency"] == pytest.approx(5.00031e9, abs=5e3)
    sense(LabQubit("other", Physics(), 0), 5e3, db="sehlab.db")
    second = cli_json("sense", "--station", "lab.yaml", "--warm", *flags)
    assert sehlab.load_run("sehlab.db").settings["warm_start"]["detuning"] == pytest.approx(0, abs=1)
    assert second["frequency"] == pytest.approx(first["frequency"], abs=5e3)
    assert "GHz" in cli("show", "--replay").stdout


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"warm": True}, "needs a db"),
        ({"warm": True, "db": "lab.db", "protocol": "rfe"}, "adaptive protocol"),
        ({"warm_start": {"t2": 1e-5}}, "needs a detuning"),
    ],
)
def test_a_warm_start_that_cannot_be_made_is_refused_before_a_shot(keywords, words):
    qubit = lab()
    with pytest.raises(sehlab.InputError, match=words):
        sense(qubit, **keywords)
    assert qubit.now() == 0


def test_the_new_fields_survive_the_log():
    result = sense(lab(tones=fast_parity(40e3)), 3e3, db="lab.db")
    stored = sehlab.load_run("lab.db").result
    assert json.dumps(stored.to_dict(), allow_nan=False) == json.dumps(result.to_dict())
    assert (stored.window, stored.tones[0].weight) == (result.window, result.tones[0].weight)
