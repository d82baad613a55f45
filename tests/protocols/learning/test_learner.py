"""Whole runs: what is learned, what is refused, and what is noticed."""

import math

import networkx as nx
import numpy as np
import pytest

import sehlab
from learning_support import (
    BOUND,
    assert_learned,
    chain,
    crosstalk,
    learn,
    matrix,
    missed,
    random_truth,
    vector,
)
from sehlab.model import Brownian
from sehlab.register import RegisterCapabilities

ESTIMATORS = ["adaptive", "extended-rfe", "strong-rfe"]
LAYERS = {"ideal_reshaping": False}
MIXED = ["X0 Y1 Z2", "X0 Y1", "Y1", "Z2 X3", "Y2 Y3", "X3", "Y3", "Z3", "X5", "Z5"]


def drive(learner, device, hamiltonian, seed=0, seconds=None):
    """Ask and tell on dense matrices, under the layers' average. `hamiltonian` is called for each request."""
    rng, qubits, rotations = np.random.default_rng(seed), device.qubits, {"X": "+-", "Y": "rl", "Z": "01"}
    learner.adapt(device)
    digits = np.arange(2**qubits)[:, None] >> np.arange(qubits)[::-1] & 1
    while requests := learner.ask():
        assert learner.ask() == requests
        bits = []
        for request in requests:
            now = hamiltonian(request)
            shares = zip(now.items(), request.layers.shares(now), strict=True)
            energies, states = np.linalg.eigh(
                sum(share * c * matrix(term, qubits) for (term, c), share in shares)
            )
            final = (
                states
                * np.exp(-1j * math.tau * energies * request.delay)
                @ states.conj().T
                @ vector(request.state)
            )
            ends = [
                vector([rotations[axis][bit] for axis, bit in zip(request.basis, row, strict=True)])
                for row in digits
            ]
            bits.append(digits[rng.choice(len(ends), request.shots, p=np.abs(np.conj(ends) @ final) ** 2)])
        learner.tell(bits, elapsed=seconds)
    return learner.result


@pytest.mark.parametrize("protocol", ESTIMATORS)
def test_any_letters_three_body_terms_and_isolated_qubits_under_shared_noise(protocol):
    truth, noise = (
        random_truth(MIXED) | {"X5": BOUND, "Y1": -BOUND, "Z3": 0},
        Brownian({t: [3e4, 2e4] for t in MIXED}),
    )
    device = {"readout_error_0": 0.01, "readout_error_1": 0.06}
    result = learn(
        MIXED, truth, noise=noise, device=device, protocol=protocol, max_diffusion=3e4, noise_sources=2
    )
    assert_learned(result, truth)
    assert list(result.coefficients) == MIXED


def test_heavy_hex():
    cell = nx.cycle_graph(12)
    cell.add_edges_from((qubit, 12 + qubit // 2) for qubit in range(0, 12, 2))
    truth = random_truth(
        [f"Z{min(edge)} Z{max(edge)}" for edge in cell.edges] + [f"Z{qubit}" for qubit in cell]
    )
    assert_learned(learn(list(truth), truth, 5e3, protocol="extended-rfe"), truth, 5e3)


def test_signs_by_ask_and_tell_on_dense_matrices():
    truth = {"X0": 31e3, "Y0": -52e3, "Z0": 77e3, "Y0 X1": -12e3}
    learner = sehlab.HamiltonianLearner(list(truth), BOUND, 3e3, seed=1, verify=False)
    assert_learned(drive(learner, RegisterCapabilities(qubits=2), lambda _: truth), truth, 3e3)
    assert "steady" in learner.result.assumptions[0]
    with pytest.raises(sehlab.InputError, match="already been played"):
        learner.adapt(RegisterCapabilities(qubits=2))


@pytest.mark.parametrize("reshaping", ["cycle", "qdrift"])
def test_with_every_layer_played(reshaping):
    truth = random_truth(chain(3) if reshaping == "cycle" else ["X0 X1", "Z0", "Y1"])
    noise = Brownian({term: [1e5] for term in truth})
    result = learn(
        list(truth), truth, 1e4, noise=noise, device=LAYERS, reshaping=reshaping, max_diffusion=1e5
    )
    assert_learned(result, truth, 1e4)
    assert result.pulses > 20 * result.shots


def test_misses_are_as_rare_as_promised():
    terms, runs, misses = ["Z0 X1", "Z0"], 30, 0
    for seed in range(runs):
        truth = random_truth(terms, seed)
        result = learn(
            terms, truth, 1e4, seed=seed, confidence=0.8, verify=False, device={"readout_error_1": 0.1}
        )
        assert result.status == "converged"
        misses += bool(missed(result, truth))
    assert misses <= 0.2 * runs


def test_heisenberg_scaling_and_the_adaptive_saving():
    truth = random_truth(["X0 X1", "X0"])
    coarse, fine, adaptive = (
        learn(list(truth), truth, precision, protocol=protocol).evolution_time
        for precision, protocol in ((3e3, "extended-rfe"), (30, "extended-rfe"), (30, "adaptive"))
    )
    assert math.log(fine / coarse, 100) == pytest.approx(1, abs=0.1)
    assert adaptive < fine / 10


def test_adaptive_passes_the_drift_wall():
    truth, options = {"X0": 31e3, "Z0": -64e3}, {"noise_sources": 1}
    refused = learn(list(truth), truth, protocol="extended-rfe", max_diffusion=1.5e6, **options)
    assert (refused.status, refused.shots, refused.intervals["X0"]) == ("over_budget", 0, (-BOUND, BOUND))
    noise = Brownian({term: [4.5e7] for term in truth})
    assert_learned(learn(list(truth), truth, noise=noise, max_diffusion=4.5e7, **options), truth)


def test_a_slow_device_is_refused_with_a_precision_that_it_then_reaches():
    truth, device = random_truth(chain(3)), LAYERS | {"min_pulse_spacing": 40e-9, "delay_step": 4e-9}
    refused = learn(list(truth), truth, device=device)
    assert (refused.status, refused.shots) == ("pulse_limited", 0)
    assert "the device's is 4e-08 s" in refused.message
    assert learn(list(truth), truth, 0.95 * refused.best_precision, device=device).status == "pulse_limited"
    result = learn(list(truth), truth, refused.best_precision, device=device)
    assert_learned(result, truth, refused.best_precision)
    assert "pulses too slowly" in result.assumptions[-1]


def test_adaptive_works_from_differences_where_one_cycle_outlasts_a_fringe():
    truth, device = random_truth(crosstalk(3)), LAYERS | {"min_pulse_spacing": 500e-9, "max_delay": 60e-6}
    assert learn(list(truth), truth, device=device, protocol="extended-rfe").status == "delay_limited"
    assert_learned(learn(list(truth), truth, device=device), truth)


def test_a_spectator_that_relaxes_does_not_bias_the_gap():
    truth, t1, rng = {"Z0": 20e3, "Z0 Z1": 3e3}, 20e-6, np.random.default_rng(0)
    learner = sehlab.HamiltonianLearner(list(truth), BOUND, 100, seed=0, verify=False)
    while requests := learner.ask():
        bits = []
        for request in requests:
            (zero, one), excited = vector(request.state[:1]), request.state[1] == "1"
            lifetimes = rng.exponential(t1, request.shots) * excited
            coupled = request.delay - 2 * np.minimum(lifetimes, request.delay)
            turned = np.angle(one / zero) + 2 * math.tau * (
                truth["Z0"] * request.delay + truth["Z0 Z1"] * coupled
            )
            bits.append(
                np.column_stack(
                    [rng.random(request.shots) > np.cos(turned / 2) ** 2, lifetimes > request.delay]
                )
            )
        learner.tell(bits)
    assert_learned(learner.result, truth, 100)


def test_the_budget_is_never_exceeded():
    truth, noise = {"Z0": 31e3}, Brownian({"Z0": [3e7]})
    result = learn(["Z0"], truth, noise=noise, max_shots=1200)
    assert (result.status, missed(result, truth)) == ("over_budget", [])
    assert 0 < result.shots <= 1200


def test_a_free_running_register_gets_intervals_for_the_end_or_a_stop():
    device, rng = RegisterCapabilities(qubits=1, shot_overhead=200e-6), np.random.default_rng(0)
    now, options = {"X0": 20e3}, {"noise_sources": 1, "seed": 0, "protocol": "extended-rfe"}

    def wandering(request):
        now["X0"] += 100 * math.sqrt(request.shots * (request.delay + device.shot_overhead)) * rng.normal()
        return now

    result = drive(
        sehlab.HamiltonianLearner(["X0"], BOUND, 2e3, max_diffusion=100, **options), device, wandering
    )
    assert_learned(result, now)
    steady = drive(sehlab.HamiltonianLearner(["X0"], BOUND, 2e3, **options), device, lambda _: now)
    assert result.half_width > 0.3 * 2e3 + 0.5 * steady.half_width
    late = sehlab.HamiltonianLearner(["X0"], BOUND, 2e3, max_diffusion=100, **options)
    assert (drive(late, device, wandering, seconds=3600).status, late.result.rounds) == ("drift_limited", 1)
    fast = drive(
        sehlab.HamiltonianLearner(["X0"], BOUND, 2e3, max_diffusion=1e3, **options), device, wandering
    )
    assert (fast.status, fast.shots) == ("drift_limited", 0)


@pytest.mark.parametrize("extra", ["X1", "X1 X2", "X0 Z1 X2"])
def test_the_layers_remove_a_strong_unlisted_term(extra):
    truth = random_truth(crosstalk(3))
    assert_learned(learn(list(truth), truth | {extra: BOUND}, device=LAYERS), truth)


@pytest.mark.parametrize("protocol", ESTIMATORS)
@pytest.mark.parametrize("extra", ["Z1 Z3", "Z0 Z3"])
def test_an_unlisted_term_between_patches_is_a_misfit(extra, protocol):
    truth = random_truth(crosstalk(5))
    result = learn(list(truth), truth | {extra: 40e3}, protocol=protocol)
    assert result.status != "converged"
    assert result.message.startswith("The model does not fit")
    assert set(result.intervals.values()) == {(-BOUND, BOUND)}


def test_a_link_that_is_missing_from_the_list_is_removed():
    truth = {"Z0": 80e3, "Z1": -20e3}
    result = learn(list(truth), truth | {"X0 X1": 30e3, "Y0 Y1": 30e3}, device=LAYERS)
    assert_learned(result, truth)


@pytest.mark.parametrize("strength", [10e3, 50e3])
def test_unlisted_crosstalk_does_not_pass_for_decay(strength):
    for seed in range(3):
        result = learn(["Z0", "Z1"], {"Z0": 20e3, "Z1": -30e3, "Z0 Z1": strength}, 1e3, seed=seed)
        assert result.message.startswith("The model does not fit")


def test_results_are_keyed_by_the_terms_as_they_were_spelt():
    truth = {"Z1 X0": 31e3, "X0": -12e3}
    result = learn(list(truth), truth, 10e3)
    assert list(result.coefficients) == list(truth)
    assert_learned(result, truth, 10e3)


def test_an_unlisted_term_within_a_patch_is_measured_and_named():
    result = learn(["Z0 Z1"], truth := {"Z0 Z1": 10e3, "Z0": -80e3})
    assert_learned(result, truth)
    assert result.unlisted == {"Z0": pytest.approx(-80e3, abs=2e3)}
    assert "also has Z0" in result.message


def test_a_coefficient_beyond_the_bound_is_not_reported():
    result = learn(["Z0 Z1", "Z0"], {"Z0 Z1": 10e3, "Z0": 150e3})
    assert result.status == "out_of_range"
    assert "Z0 is near 1.5e+05 Hz" in result.message


@pytest.mark.parametrize(
    ("terms", "options", "cause"),
    [
        ("X0", {}, "must be a list"),
        ([], {}, "at least one"),
        (["X0 Z1", "z1 x0"], {}, "the same term"),
        (["I"], {}, "global phase"),
        (["XX"], {}, "no Pauli term"),
        ([" ".join(f"X{qubit}" for qubit in range(11))], {}, r"2\^10 experiments"),
        (["X0"], {"protocol": "ramsey"}, "strong-rfe"),
        (["X0"], {"reshaping": "qdrfit"}, "Did you mean 'qdrift'"),
        (["X0"], {"noise_sources": 0}, "noise_sources"),
        (["X0"], {"precision": BOUND}, "smaller than max_coefficient"),
        (["X2"], {}, "names qubit 2, but the device's last is 0"),
    ],
)
def test_bad_settings(terms, options, cause):
    with pytest.raises(sehlab.InputError, match=cause):
        learn(terms, {"Z0": 0}, **options)


def test_impossible_bits_change_nothing():
    learner = sehlab.HamiltonianLearner(["Z0"], BOUND, 1e3)
    good = [np.zeros((request.shots, 1)) for request in learner.ask()]
    for bits in (
        good[1:],
        [each + 2 for each in good],
        [each.T for each in good],
        [[[0], []]] * len(good),
        3,
    ):
        with pytest.raises(sehlab.InputError, match="bits"):
            learner.tell(bits)
    assert learner.result.rounds == 0
