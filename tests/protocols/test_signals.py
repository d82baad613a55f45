"""Averaged signals, photon counts, and devices that take only some counts of shots."""

import cmath
import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sehlab
from fixtures.lab_chip import lab_chip
from fixtures.lab_qubit import Physics
from fixtures.lab_readout import IQ, Amplifier, PhotonCounter, ReadOutQubit, SteadyReadOutQubit
from sehlab.analysis.noise import analyze_noise
from sehlab.core import Round
from sehlab.protocols.signal.equivalent_shots import EquivalentShots
from sehlab.protocols.signal.reference import Reference
from sehlab_sim import SimulatedQubit

TRANSMON = Physics(t2=30e-6, shot_overhead=200e-6, round_latency=0.05)
NV = Physics(t2=3e-6, shot_overhead=3e-6, round_latency=0.05, readout_errors=(0.0, 0.0))


def sense(qubit, precision=2e3, seed=0, **options):
    return sehlab.sense(qubit, 1e6, precision, seed=seed, **{"db": None} | options)


def holds(qubit, result):
    return result.interval[0] <= qubit.mean_detuning(*result.window) <= result.interval[1]


def referenced(qubit):
    reference = Reference(qubit.capabilities, most_shots=1e6, least_contrast=None)
    while not reference.is_done:
        requests = reference.requests()
        reference.take(Round(tuple(requests), tuple(qubit.play(requests)), 1.0))
    return reference.scale


@pytest.mark.parametrize(
    "detector",
    [Amplifier(), IQ, Amplifier(gain=-3e5, offset=1e6, noise=1e3), Amplifier(drift=3e-3, floor=5e-4)],
    ids=["volts", "iq", "inverted and quiet", "drifting"],
)
def test_an_average_of_any_gain_offset_and_axis_gives_the_detuning_and_its_sign(detector):
    qubit = SteadyReadOutQubit(TRANSMON, 1, detector)
    result = sense(qubit)
    assert (result.status, holds(qubit, result)) == ("converged", True)
    assert abs(result.fringe["pulse_phase"]) < 0.5  # the wrong polarity would show as π
    assert result.elapsed == pytest.approx(qubit.now())
    assert "Gaussian noise" in result.assumptions[-1]


@given(st.floats(-6, 6), st.floats(-math.pi, math.pi), st.complex_numbers(max_magnitude=100))
def test_the_reference_finds_the_axis_from_state_zero_to_state_one(decades, angle, offset):
    gain = cmath.rect(10**decades, angle)
    detector = Amplifier(gain=gain, offset=offset * abs(gain), noise=abs(gain) / 2)
    scale = referenced(SteadyReadOutQubit(TRANSMON, 0, detector))
    assert abs(cmath.phase(scale.axis / gain)) < 0.4
    assert scale.amplitude == pytest.approx(0.93 * abs(gain) / 2, abs=4 * scale.error)


@pytest.mark.parametrize("limits", [{}, {"max_request_shots": 5}], ids=["whole", "repeated"])
def test_equivalent_counts_scatter_as_single_shots_would_and_no_more(limits):
    qubit = SteadyReadOutQubit(TRANSMON, 0, Amplifier(noise=0.01, drift=2e-3), **limits)
    equivalent = EquivalentShots(qubit.capabilities, referenced(qubit))
    requests = equivalent.requests([sehlab.Request(0.0, math.pi / 2, 12)] * 600)
    counts = equivalent.counts(Round(tuple(requests), tuple(qubit.play(requests)), 1.0))
    shots = counts.requests[0].shots
    assert (len(counts.requests), np.mean(counts.readings)) == (600, pytest.approx(shots / 2, abs=0.3))
    assert np.var(counts.readings) == pytest.approx(shots / 4, rel=0.17)


@pytest.mark.parametrize(
    ("readout", "stated"), [("counts", {}), ("counts", {"contrast": 0.005}), ("signal", {})], ids=str
)
def test_photons_at_a_contrast_of_half_a_percent(readout, stated):
    qubit = SteadyReadOutQubit(NV, 2, PhotonCounter(readout=readout))
    result = sense(qubit, 60e3, db="lab.db", **stated)
    assert (result.status, holds(qubit, result)) == ("converged", True)
    logged = sehlab.load_run("lab.db")
    assert logged.replay() == result
    assert result.shots == sum(played.shots for played in logged.rounds)


def test_a_noise_that_does_not_average_down_within_a_call_leaves_a_scan_its_duration():
    scan = sehlab.noise(SteadyReadOutQubit(TRANSMON, 0, Amplifier(floor=1e-3)), duration=30, db=None)
    low, high = scan.estimate("t2").interval
    assert (scan.elapsed < 33, 15e-6 < low < 30e-6 < high) == (True, True)


def test_a_signal_with_no_fringe_ends_within_a_part_of_the_budget():
    result = sense(SteadyReadOutQubit(TRANSMON, 0, Amplifier(gain=0.0)), max_shots=200_000)
    assert (result.status, result.estimates[0].value) == ("no_contrast", None)
    assert result.shots < 11_000


def test_a_qubit_that_stays_in_zero_is_not_searched_for_photons_if_its_readout_is_known():
    stuck = replace(TRANSMON, readout_errors=(0.02, 0.98))
    known, unknown = SteadyReadOutQubit(stuck, 0, readout_error=(0.02, 0.05)), SteadyReadOutQubit(stuck, 0)
    assert sense(known).status == sense(unknown).status == "no_contrast"
    assert known.now() < unknown.now() < 60


def test_a_budget_that_is_too_small_is_named_in_real_shots():
    result = sense(SteadyReadOutQubit(NV, 0, PhotonCounter(bright=0.1, dark=0.07)), 1e3, max_shots=2_000_000)
    assert (result.status, result.shots < 2_000_000) == ("over_budget", True)
    assert "max_shots (2,000,000)" in result.message


def test_the_papers_protocols_refuse_an_average_before_any_shot():
    qubit = SteadyReadOutQubit(TRANSMON, 0, Amplifier())
    with pytest.raises(sehlab.InputError, match="rests on single shots"):
        sense(qubit, protocol="rfe")
    assert qubit.now() == 0


def test_a_run_on_a_signal_is_resumed_and_reported():
    def press_ctrl_c(result):
        if result.rounds == 2:
            raise KeyboardInterrupt

    qubit = SteadyReadOutQubit(TRANSMON, 3, IQ)
    with pytest.raises(KeyboardInterrupt):
        sense(qubit, db="lab.db", on_round=press_ctrl_c)
    result = sehlab.resume("lab.db", device=qubit)
    assert (result.status, holds(qubit, result)) == ("converged", True)
    assert isinstance(sehlab.load_run("lab.db").rounds[0].readings[0], complex)
    assert sehlab.show("lab.db").result.plot().axes


def test_the_plan_for_an_average_needs_its_noise_and_prices_only_what_can_run():
    qubit, goal = SteadyReadOutQubit(TRANSMON, 0, Amplifier()), {"max_detuning": 1e6, "precision": 4e3}
    with pytest.raises(sehlab.InputError, match="twice the noise"):
        sehlab.plan(qubit, **goal)
    plan = sehlab.plan(qubit, **goal, contrast=0.93 / math.hypot(2, 1), t2=30e-6)
    assert list(plan.protocols) == ["adaptive"]
    assert sense(qubit, 4e3).elapsed == pytest.approx(plan.protocols["adaptive"].wall_time, rel=0.6)


def test_all_three_coherence_times_come_from_an_inverted_average():
    class Averaged(sehlab.Device):
        def __init__(self, qubit):
            self.qubit, self.rng = qubit, np.random.default_rng(0)

        @property
        def capabilities(self):
            return replace(self.qubit.capabilities, readout="signal")

        def play(self, requests):
            pairs = zip(requests, self.qubit.play(requests), strict=True)
            detector = Amplifier(gain=-0.004)
            return [
                sehlab.SignalOutcome(detector.read(o.ones, r.shots, 0, self.rng), o.delay) for r, o in pairs
            ]

    with SimulatedQubit(t1=80e-6, t2=50e-6, shot_overhead=2e-4, seed=1) as qubit:
        result = sehlab.coherence(Averaged(qubit), "20%", db=None, seed=1)
    assert result.status == "converged"
    for estimate, truth in zip(result.estimates, (80e-6, 50e-6, 50e-6), strict=True):
        assert estimate.interval[0] < truth < estimate.interval[1]


@pytest.mark.slow
def test_an_average_is_tracked_and_gives_its_noise():
    physics = replace(TRANSMON, flicker=1.5e3)
    qubit = ReadOutQubit(physics, 0, IQ)
    tracked = sehlab.track(qubit, 1e6, duration=30, db="lab.db", seed=0)
    assert tracked.interval[0] < qubit.detuning_now < tracked.interval[1] < tracked.interval[0] + 30e3
    flicker = analyze_noise("lab.db", run="last").spectrum.flicker
    assert flicker.low < 1.5e3 < flicker.high < 3e3
    stronger = ReadOutQubit(replace(physics, flicker=3e3), 0, IQ)
    flicker = sehlab.noise(stronger, duration=60, db=None).spectrum.flicker
    assert 1.5e3 < flicker.low < 3e3 < flicker.high < 4.5e3


@pytest.mark.slow
def test_intervals_from_an_average_miss_as_seldom_as_stated():
    qubits = [SteadyReadOutQubit(TRANSMON, seed, IQ) for seed in range(60)]
    results = [sense(qubit, 5e3, seed) for seed, qubit in enumerate(qubits)]
    assert {each.status for each in results} == {"converged"}
    assert sum(map(holds, qubits, results)) >= 57  # a rate of 1 % misses more once in 300


LIMITS = [
    {"min_request_shots": 100},
    {"shot_step": 16},
    {"shot_counts": [1024]},
    {"shot_counts": [4, 64, 512]},
]


@pytest.mark.parametrize("limits", LIMITS, ids=str)
@pytest.mark.parametrize("protocol", ["adaptive", "rfe", "sweep"])
def test_sensing_keeps_to_the_counts_of_shots_that_the_device_takes(limits, protocol):
    qubit = SteadyReadOutQubit(TRANSMON, 4, **limits)  # it refuses any other count
    result = sense(qubit, 20e3, protocol=protocol)
    assert result.status == "converged"
    assert result.interval[0] < qubit.detuning_now < result.interval[1]


@pytest.mark.parametrize("detector", [None, Amplifier()], ids=["counts", "volts"])
def test_the_other_commands_keep_to_them_too(detector):
    def qubit():
        return SteadyReadOutQubit(TRANSMON, 5, detector, shot_counts=[48, 256])

    assert sehlab.track(qubit(), 1e6, duration=8, db=None, seed=0).locked
    low, high = sehlab.coherence(qubit(), "20%", db=None, seed=0).estimate("t2_star").interval
    assert low < 30e-6 < high < 1.6 * low
    scan = sehlab.noise(qubit(), db=None)
    low, high = scan.estimate("t2").interval
    assert (scan.status, scan.shots) == ("completed", pytest.approx(600_000, rel=0.03))
    assert 15e-6 < low < 30e-6 < high


def test_a_chip_keeps_to_them():
    chip = lab_chip(2, 2, 0)
    each = {name: replace(own, shot_step=32) for name, own in chip.capabilities.of_qubit.items()}
    chip.capabilities = type(chip.capabilities).of(each, links=list(chip.zz))
    assert sense(chip, qubits="all").status == "converged"  # the engine refuses any other count


@given(st.integers(1, 50), st.integers(1, 9), st.integers(60, 200), st.integers(1, 300))
def test_the_next_count_of_shots_is_the_least_that_the_device_takes(least, step, most, wanted):
    allowed = [each for each in range(least, most + 1) if not each % step]
    expected = next((each for each in allowed if each >= wanted), allowed[-1])
    for limits in {"min_request_shots": least, "shot_step": step}, {"shot_counts": allowed[::-1]}:
        assert sehlab.Capabilities(max_request_shots=most, **limits).shots_at_least(wanted) == expected


@pytest.mark.slow
def test_a_scan_of_a_signal_recommends_no_protocol_that_refuses_it():
    result = sehlab.noise(
        SteadyReadOutQubit(TRANSMON, 1, Amplifier()), max_shots=100_000, db="lab.db", seed=0
    )
    for found in (result.analysis, analyze_noise("lab.db", run="last")):
        assert not found.sense_flags
        assert any("default protocol" in note for note in found.notes)
