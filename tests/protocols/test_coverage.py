"""The promise itself: over many seeded runs, the interval misses no more often than 1 - confidence."""

import math

import pytest

import sehlab
from sehlab_sim import SimulatedQubit
from support import EXTENDED, PROTOCOLS, brownian, detunings, drive, fringe, half_width, holds, make

RUNS = 1000
# Enough to take about half of the contrast at each protocol's longest delay.
DIFFUSION = {"extended-ramsey": 1.3e9, "extended-rfe": 8e4, "strong-rfe": 8e4}


def assert_promise_kept(runs):
    """`runs` are triples of protocol, result and truth."""
    runs = list(runs)
    converged = [
        (protocol, result, truth) for protocol, result, truth in runs if result.status == "converged"
    ]
    allowed = (1 - runs[0][0].confidence) * len(runs)
    assert sum(not holds(result, truth) for _, result, truth in runs) <= allowed
    assert len(converged) >= len(runs) - allowed
    assert all(half_width(result) <= protocol.precision for protocol, result, _ in converged)
    for protocol, result, truth in converged:
        assert abs(result.detuning - truth) <= protocol.precision * (1 + 1e-9) or not holds(result, truth)


def restarted_runs(name, count, settings, **qubit):
    for seed, detuning in enumerate(detunings(count)):
        protocol = make(name, **settings)
        yield protocol, drive(protocol, fringe(detuning, **qubit), seed), detuning


def simulated_runs(name, precision, count, settings, **qubit):
    for seed, device in enumerate(qubits_at(detunings(count), **qubit)):
        protocol = make(name, precision, **settings)
        yield protocol, sehlab.run(protocol, device, db=None, seed=seed), device.true_detuning()


def qubits_at(starts, kind=SimulatedQubit, **qubit):
    """One instrument serves every run, unless its noise has a memory: it is as slow to build as a run."""
    remembers = "ou_rate" in qubit and qubit.get("clock") == "free_running"
    for shared in [[start] for start in starts] if remembers else [starts]:
        with kind(**qubit) as device:
            for start in shared:
                device.detuning(start - (device.true_detuning() - device.detuning()))
                yield device


def in_regime(name):
    if name not in DIFFUSION:
        return {}, {}
    settings = {} if name == "strong-rfe" else {"max_diffusion": DIFFUSION[name]}
    return settings, {"contrast": brownian(DIFFUSION[name])}


@pytest.mark.parametrize("name", PROTOCOLS)
@pytest.mark.slow
def test_each_protocol_in_its_regime(name):
    settings, qubit = in_regime(name)
    assert_promise_kept(restarted_runs(name, RUNS, settings, **qubit))


@pytest.mark.parametrize("stated", [True, False], ids=["stated", "unstated"])
@pytest.mark.parametrize("name", PROTOCOLS)
@pytest.mark.slow
def test_unequal_readout_errors(name, stated):
    settings, qubit = in_regime(name)
    if stated:
        settings["readout_error"] = (0.02, 0.07)
    assert_promise_kept(restarted_runs(name, RUNS, settings, readout=(0.02, 0.07), **qubit))


@pytest.mark.parametrize("name", PROTOCOLS)
def test_a_low_confidence_is_still_kept(name):
    assert_promise_kept(restarted_runs(name, 300, {"confidence": 0.7}))


# Each precision is within 12 % of the best that this wander allows.
FREE_RUNNING = {
    "ramsey": (4e3, 80e3),
    "extended-ramsey": (4e3, 45e3),
    "rfe": (2e3, 5.2e3),
    "rfe-median": (2e3, 8.5e3),
    "extended-rfe": (2e3, 5.2e3),
    "strong-rfe": (2e3, 6e3),
}


@pytest.mark.parametrize("name", PROTOCOLS)
@pytest.mark.slow
def test_free_running_qubit_at_the_end_of_the_run(name):
    diffusion, precision = FREE_RUNNING[name]
    qubit = {"clock": "free_running", "diffusion": diffusion, "shot_overhead": 200e-6}
    runs = 300 if name == "rfe-median" else RUNS  # a variant, with five times the requests
    assert_promise_kept(simulated_runs(name, precision, runs, {"max_diffusion": diffusion}, **qubit))


def test_the_same_wander_is_missed_when_it_is_not_stated():
    qubit = {"clock": "free_running", "diffusion": 2e3, "shot_overhead": 200e-6}
    runs = list(simulated_runs("extended-rfe", 1e3, 100, {}, **qubit))
    assert sum(not holds(result, truth) or result.status != "converged" for _, result, truth in runs) > 20
    assert all("steady" in result.assumptions[0] for _, result, _ in runs)


@pytest.mark.parametrize("name", ["extended-ramsey", "rfe", "strong-rfe"])
def test_a_device_slower_than_it_declares_still_gets_a_sound_interval(name):
    class Boastful(SimulatedQubit):
        capabilities = sehlab.Capabilities()

    statuses = set()
    qubits = qubits_at(detunings(100), Boastful, clock="free_running", diffusion=4e3, shot_overhead=1e-3)
    for seed, qubit in enumerate(qubits):
        result = sehlab.run(
            make(name, 20e3 if "ramsey" in name else 5e3, max_diffusion=4e3), qubit, db=None, seed=seed
        )
        assert result.shots > 0
        assert holds(result, qubit.true_detuning())
        statuses.add(result.status)
    assert statuses == {"drift_limited"}


@pytest.mark.parametrize(
    "noise",
    [{"drift_rate": 4e3}, {"drift_rate": -4e3}, {"ou_diffusion": 1e3, "ou_rate": 5.0}],
    ids=["drift up", "drift down", "Ornstein-Uhlenbeck"],
)
@pytest.mark.parametrize("name", EXTENDED)
@pytest.mark.slow
def test_other_motion_of_a_free_running_qubit(name, noise):
    precision = 30e3 if name == "extended-ramsey" else 4e3
    qubit = {"clock": "free_running", "shot_overhead": 200e-6, **noise}
    assert_promise_kept(simulated_runs(name, precision, 100, noise, **qubit))


@pytest.mark.parametrize("law", ["t2", "static_disorder", "phase_jitter", "ou"])
@pytest.mark.parametrize("name", EXTENDED)
def test_each_decay_law_is_paid_for_in_advance(name, law):
    # Each leaves about a quarter of the contrast at the longest delay: far too little, were it not stated.
    t = 0.4e-6 if name == "extended-ramsey" else 246e-6
    noise = {
        "t2": {"t2": t / 1.4},
        "static_disorder": {"static_disorder": 0.27 / t},
        "phase_jitter": {"phase_jitter": 1.7},
        "ou": {"ou_diffusion": 0.65 / t**1.5, "ou_rate": 1 / t},
    }[law]
    assert_promise_kept(simulated_runs(name, None, 30, noise, **noise))


@pytest.mark.parametrize("name", EXTENDED)
def test_a_known_drift_is_taken_out_of_the_phase(name):
    rate = 5e11 if name == "extended-ramsey" else 5e7
    drifting = {"extra_phase": lambda t: math.pi * rate * t**2}
    assert_promise_kept(restarted_runs(name, 200, {"drift_rate": rate}, **drifting))
    untold = restarted_runs(name, 50, {}, **drifting)
    assert not any(result.status == "converged" and holds(result, truth) for _, result, truth in untold)


@pytest.mark.parametrize("contrast", [0.95, 0.7])
def test_plain_ramsey_measures_its_contrast(contrast):
    # Left unmeasured, even the smaller loss would bias the range's ends by three precisions.
    runs = list(restarted_runs("ramsey", 300, {}, contrast=lambda t: contrast if t else 1.0))
    assert_promise_kept(runs)
