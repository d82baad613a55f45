"""Whole coherence runs on an independent model of the qubit."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from model_qubit import LAB, ModelQubit, varied_qubit
from sehlab.base import InputError
from sehlab.core import Capabilities, Echo, RegisterCapabilities, Relaxation, Request, RunResult
from sehlab.protocols.coherence import Coherence

UNKNOWN = (None, (0.0, math.inf))


def run(qubit=None, confidence=0.999, **keywords):
    """The result of a run. This file checks some 50 intervals so, and at this confidence all should hold."""
    qubit = qubit or ModelQubit()
    result = qubit.run(Coherence(confidence=confidence, seed=1, **keywords))
    assert [each for each in result.estimates if not qubit.holds(each)] == []
    return result


def test_the_lab_qubit_takes_few_rounds_of_one_shot_count():
    qubit = ModelQubit()
    result = run(qubit, precision="10%", confidence=0.99)
    assert (result.status, result.question.relative, result.question.precision) == ("converged", True, 0.1)
    assert all(each.interval[1] - each.interval[0] <= 0.2 * each.value for each in result.estimates)
    assert result.rounds <= 8
    assert result.elapsed < 18  # what an even sweep takes
    for sequences, _, _ in qubit.rounds:
        assert len({each.shots for each in sequences}) == 1
        assert len(set(sequences)) < 80
    assert RunResult.from_dict(json.loads(json.dumps(result.to_dict(), allow_nan=False))) == result


def test_intervals_miss_no_more_often_than_stated():
    misses = np.zeros(3, int)
    for seed in range(60):
        qubit = varied_qubit(seed, replace(LAB, round_latency=1.0))
        result = qubit.run(Coherence(0.08, 0.8, seed=seed))
        misses += [not qubit.holds(each) for each in result.estimates]
    assert misses.max() <= 12
    assert misses.sum() >= 9  # nor are they needlessly wide


@pytest.mark.parametrize(
    "changes",
    [
        {"t1": 150e-9, "t2_star": 60e-9, "t2_echo": 100e-9},
        {"t1": 2.0, "t2_star": 1e-6, "t2_echo": 1e-3},
        {"ramsey_exponent": 2, "echo_exponent": 3, "disorder": 5e3},
        {"detuning": -73e6, "pulse_phase": 1.0, "jump": 30e3},
        {"diffusion": 2e3},
        {"readout_errors": (0.95, 0.98)},
        {"readout_errors": (0.2, 0.4), "thermal_population": 0.2},
        {"readout_errors": (0, 0), "device": Capabilities(sequences=LAB.sequences)},
        {"device": replace(LAB, delay_step=50e-6)},
        {"device": replace(LAB, min_delay=2e-6, max_delay=100e-6, max_request_shots=100)},
    ],
    ids=lambda changes: "-".join(changes),
)
def test_it_converges_on_unusual_qubits(changes):
    assert run(ModelQubit(**changes), precision=0.15).status == "converged"


def test_dear_rounds_are_few():
    assert run(ModelQubit(device=replace(LAB, round_latency=10))).rounds <= 3


def test_the_delays_really_played_are_used():
    qubit, protocol = ModelQubit(device=replace(LAB, delay_step=20e-6)), Coherence(quantities="t1", seed=1)
    protocol.adapt(LAB)
    while sequences := protocol.ask():
        counts, delays = qubit.play(sequences)
        protocol.tell(counts, delays=delays)
    assert qubit.holds(protocol.result.estimate("t1"))


@settings(max_examples=25)
@given(
    time=st.floats(-8, 0).map(lambda power: 10**power),
    contrast=st.sampled_from([0.0, 0.08, 0.3, 1.0]),
    min_delay=st.sampled_from([0.0, 50e-9, 10e-6]),
    delay_step=st.sampled_from([None, 4e-9, 5e-6]),
    max_delay=st.sampled_from([None, 20e-6, 1e-2]),
    latency=st.sampled_from([0.0, 0.2, 10.0]),
    quantity=st.sampled_from(["t1", "t2_star", "t2_echo"]),
    max_shots=st.sampled_from([1, 100, 3000, 300_000]),
)
def test_any_run_ends_within_its_limits_with_an_interval_that_holds(
    time, contrast, min_delay, delay_step, max_delay, latency, quantity, max_shots
):
    device = replace(LAB, min_delay=min_delay, delay_step=delay_step, round_latency=latency)
    qubit = ModelQubit(time, time, time, readout_errors=((1 - contrast) / 2,) * 2, device=device)
    result = run(qubit, confidence=0.9999, quantities=quantity, max_shots=max_shots, max_delay=max_delay)
    (estimate,) = result.estimates
    assert estimate.status == result.status != "running"
    assert result.shots <= max_shots
    assert result.rounds < 30
    assert bool(result.message) != result.succeeded
    assert estimate.value is not None or not result.succeeded
    assert all(max(delays) <= (max_delay or 10) * (1 + 1e-9) for _, _, delays in qubit.rounds)


@pytest.mark.parametrize(
    ("changes", "status", "advice"),
    [
        ({"readout_errors": (0.3, 0.7)}, "no_contrast", "Check the pulses"),
        ({"device": replace(LAB, min_delay=1e-3)}, "no_contrast", "min_delay"),
        ({"splitting": 40e3}, "two_tones", "charge parity"),
    ],
)
def test_without_a_decay_to_fit_there_is_no_number(changes, status, advice):
    result = run(ModelQubit(**changes), quantities="t2_star")
    assert (result.status, result.estimates[0].value, result.estimates[0].interval) == (status, *UNKNOWN)
    assert advice in result.message


def test_a_fringe_that_wanders_fast_gives_no_number():
    results = [run(ModelQubit(diffusion=20e3, seed=seed), quantities="t2_star") for seed in range(4)]
    assert {(each.estimates[0].value, each.estimates[0].interval) for each in results} == {UNKNOWN}
    assert "drift_limited" in [each.status for each in results]


def test_a_faint_signal_is_given_up():
    assert run(ModelQubit(readout_errors=(0.465, 0.465)), quantities="t1").status == "low_contrast"


def test_a_fast_beat_is_not_taken_for_a_slow_decay():
    for seed, splitting in enumerate(np.geomspace(30e3, 2e6, 20)):
        qubit = ModelQubit(splitting=splitting, seed=seed)
        assert qubit.holds(qubit.run(Coherence(quantities="t2_star", seed=seed)).estimates[0])


def test_a_decay_that_changes_between_rounds_is_inconsistent():
    qubit, protocol = ModelQubit(), Coherence(0.03, quantities="t1", seed=1)
    protocol.adapt(LAB)
    while sequences := protocol.ask():
        qubit.t1 = 80e-6 if len(qubit.rounds) < 2 else 40e-6
        protocol.tell(qubit.play(sequences)[0])
    (estimate,) = protocol.result.estimates
    assert (estimate.status, estimate.value, estimate.interval) == ("inconsistent", *UNKNOWN)


def test_a_decay_beyond_max_delay_gets_a_lower_bound_and_the_others_go_on():
    result = run(ModelQubit(t1=1e-3), max_delay="150 us")
    assert [each.status for each in result.estimates] == ["delay_limited", "converged", "converged"]
    t1 = result.estimate("T1")
    assert (result.status, t1.value, t1.interval[1]) == ("delay_limited", None, math.inf)
    assert t1.interval[0] > 150e-6
    assert "Raise max_delay" in result.message


def test_a_qubit_that_never_decays_ends_too():
    assert run(ModelQubit(t1=1e30), quantities="t1").estimates[0].interval[0] > 10


@pytest.mark.parametrize(("min_delay", "advice"), [(90e-6, "Use shorter pulses"), (25e-6, "hides the start")])
def test_a_decay_that_min_delay_hides_gets_an_upper_bound(min_delay, advice):
    result = run(ModelQubit(device=replace(LAB, min_delay=min_delay)), quantities="t2_echo")
    assert result.status == "delay_limited"
    assert result.estimates[0].interval[1] < 300e-6
    assert advice in result.message


def test_a_spent_budget_leaves_wider_intervals():
    result = run(max_shots=8000)
    assert {result.status, *(each.status for each in result.estimates)} == {"over_budget"}
    assert 7900 < result.shots <= 8000
    assert all(each.value for each in result.estimates)
    assert "max_shots (8,000)" in result.message


def test_the_estimates_are_listed_before_the_first_round():
    protocol = Coherence()
    listed = [(each.quantity, each.label, each.unit, each.status) for each in protocol.result.estimates]
    assert listed == [
        ("t1", "T1", "s", "running"),
        ("t2_star", "T2*", "s", "running"),
        ("t2_echo", "T2 echo", "s", "running"),
    ]
    assert {(each.value, each.interval) for each in protocol.result.estimates} == {UNKNOWN}
    assert 20_000 < protocol.planned_shots < 50_000
    assert protocol._curves() == []


def test_a_ramsey_only_device_gets_t2_star_alone():
    device = replace(LAB, sequences=("ramsey",))
    result = run(ModelQubit(device=device))
    assert (result.status, [each.quantity for each in result.estimates]) == ("converged", ["t2_star"])
    assert "T1 is not measured" in result.assumptions[0]
    with pytest.raises(InputError, match="needs relaxation sequences"):
        Coherence(quantities=["t1"]).adapt(device)


@pytest.mark.parametrize(
    ("device", "reason"),
    [
        (Capabilities(record=[Request(1e-6, 0.0, 100)]), "recorded counts"),
        (Capabilities(min_delay=1e-6, max_delay=1e-6), "more than one delay"),
        (Capabilities(readout="bits"), "needs counts or signal"),
        (RegisterCapabilities(qubits=2), "needs counts"),
    ],
)
def test_an_unsuitable_device_is_refused(device, reason):
    with pytest.raises(InputError, match=reason):
        Coherence().adapt(device)


@pytest.mark.parametrize(
    ("keywords", "reason"),
    [
        ({"precision": 10}, "fraction of each time.*'10%'"),
        ({"precision": "5 us"}, "precision"),
        ({"confidence": 99}, "confidence"),
        ({"quantities": "t1,t2"}, "unknown quantity 't2'"),
        ({"quantities": []}, "must list some of t1, t2_star, t2_echo"),
        ({"quantities": 1}, "must list some of"),
        ({"max_delay": -1}, "max_delay"),
    ],
)
def test_bad_settings_are_refused(keywords, reason):
    with pytest.raises(InputError, match=reason):
        Coherence(**keywords)


def test_the_settings_replay_a_run_and_another_seed_can_follow_it():
    qubit, first = ModelQubit(), Coherence(0.2, quantities="t2_star, t1")
    result = qubit.run(first)
    stored = json.loads(json.dumps(first.settings))
    again, follower = Coherence(**stored), Coherence(**stored | {"seed": stored["seed"] + 1})
    for protocol in (again, follower):
        protocol.adapt(LAB)
    assert not follower._follow([Echo(1e-6, 0.0, 10)])
    for sequences, counts, delays in qubit.rounds:
        assert again.ask() == sequences
        assert follower._follow(sequences)
        for protocol in (again, follower):
            protocol.tell(counts, delays=delays)
    assert again.result == follower.result == result


def test_a_round_that_gives_no_contrast_is_passed_over():
    protocol = Coherence()
    assert protocol._follow([Relaxation(1e-6, 100), Request(1e-6, 0.0, 100)])
    protocol.tell([90, 40])
    assert (protocol.result.status, protocol._curves()) == ("running", [])


def test_the_curves_lie_on_the_true_decays():
    qubit, protocol = ModelQubit(), Coherence(seed=1)
    qubit.run(protocol)
    for curve, time in zip(protocol._curves(), (80e-6, 60e-6, 60e-6), strict=True):
        points, (delays, fitted) = 0.93 * np.exp(-np.array(curve.delays) / time), curve.fit
        assert np.all(np.abs(curve.values - points) < 4 * np.array(curve.errors))
        assert fitted == pytest.approx(0.93 * np.exp(-np.array(delays) / time), abs=0.06)
