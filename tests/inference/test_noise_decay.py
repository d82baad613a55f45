"""The decay laws: of a scanned device, of Ramsey records, and of plain contrasts."""

import copy
import math
import shlex
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import dblquad

import sehlab
from sehlab.analysis.noise import analyze_decay, analyze_noise
from sehlab.core import Round
from sehlab.inference.noise.laws import ou_exponent
from sehlab.inference.noise.scan import analyze_scan
from sehlab.protocols.noise_scan import NoiseScan
from support import brownian, cli, cli_json, drive, fringe, plausible_misses

DELAYS = np.linspace(0, 300e-6, 80)


def ornstein_uhlenbeck(diffusion, rate):
    def contrast(t):
        spread = t - 2 * (1 - math.exp(-rate * t)) / rate + (1 - math.exp(-2 * rate * t)) / (2 * rate)
        return math.exp(-((math.tau * diffusion / rate) ** 2) * spread / 2)

    return contrast


def qubit(law, time=1e-4):
    """True parameters and the contrast, for a decay in about `time`. It owes nothing to the product."""
    if law == "t2":
        return {"t2": time}, lambda t: math.exp(-t / time)
    if law == "static":
        return {"static_disorder": 0.2 / time}, lambda t: math.exp(-2 * (math.pi * 0.2 * t / time) ** 2)
    if law == "brownian":
        return {"diffusion": 0.4 / time**1.5}, brownian(0.4 / time**1.5)
    return {"ou_diffusion": time**-1.5, "ou_rate": 3 / time}, ornstein_uhlenbeck(time**-1.5, 3 / time)


def scan(contrast, seed=0, device=None, **options):
    capabilities = sehlab.Capabilities(**{"clock": "restart"} | (device or {}))
    protocol, rng, rounds = NoiseScan(**options), np.random.default_rng(seed), []
    chance = fringe(rng.uniform(-1e6, 1e6), contrast, readout=(0.01, 0.08))
    protocol.adapt(capabilities)
    while requests := protocol.ask():
        assert all(capabilities.delay_to_play(each) == pytest.approx(each.delay) for each in requests)
        outcomes = [
            sehlab.Outcome(rng.binomial(r.shots, chance(r.delay, r.phase)), r.delay) for r in requests
        ]
        protocol.tell([each.ones for each in outcomes])
        rounds.append(Round(tuple(requests), tuple(outcomes), 0.0))
    assert protocol.result.shots <= protocol.max_shots
    return analyze_scan(rounds, capabilities, 0.99)


def misses(result, truth):
    return sum(
        not result.parameters[name].low <= truth[name] <= result.parameters[name].high for name in truth
    )


def sampled(contrast, delays=DELAYS):
    return np.array([contrast(delay) for delay in delays])


@pytest.mark.parametrize("law", ["t2", "static", "brownian", "ou"])
def test_a_scan_names_the_law_at_any_time_scale(law):
    named = missed = 0
    for seed, time in enumerate(np.geomspace(1e-7, 1e-2, 6)):
        truth, contrast = qubit(law, time)
        result = scan(contrast, seed)
        if result.law == law:
            named, missed = named + 1, missed + misses(result, truth)
        if diffusion := truth.get("diffusion", truth.get("ou_diffusion")):
            assert 0.99 * diffusion < result.max_diffusion < 1.2 * diffusion
    assert named >= 5
    assert missed <= plausible_misses(6)


@pytest.mark.parametrize("stationary", [False, True])
@pytest.mark.parametrize("rate", [1e-3, 0.7, 9.0])
def test_the_ornstein_uhlenbeck_exponent_is_the_integral_of_its_covariance(rate, stationary):
    def covariance(early, late):
        return (
            (math.exp(-rate * (late - early)) - (not stationary) * math.exp(-rate * (late + early)))
            / 2
            / rate
        )

    half_variance = dblquad(covariance, 0, 1.5, 0, lambda late: late)[0]
    assert ou_exponent(rate, np.array([1.5]), stationary)[0] == pytest.approx(half_variance, rel=1e-6)


def test_few_shots_leave_the_true_law_standing_among_others():
    result = scan(qubit("static")[1], max_shots=8000)
    assert (result.status, result.law) == ("undecided", None)
    assert {"static", "ou"} <= set(result.standing)
    assert not misses(result, qubit("static")[0])


def test_t2_with_drift_is_a_mix_whose_bound_holds():
    result = scan(lambda t: math.exp(-t / 2e-4) * brownian(4e5)(t))
    assert result.law == "mixed"
    assert not misses(result, {"t2": 2e-4, "diffusion": 4e5, "static_disorder": 0})
    assert 4e5 <= result.max_diffusion < 4.5e5


def test_no_decay_within_reach_gives_bounds_and_spares_the_slow_shots():
    result = scan(lambda t: math.exp(-t / 100) * brownian(10)(t), device={"max_delay": 1e-3})
    assert (result.status, result.law, result.longest_delay) == ("no_decay", None, 1e-3)
    assert 0.01 < result.parameters["t2"].low < 100
    assert 10 < result.max_diffusion < 5e3
    assert drive(NoiseScan(), fringe(0)).shots < 150_000


def test_a_beat_on_a_device_is_no_law():
    result = scan(lambda t: math.cos(math.tau * 7e3 * t) * math.exp(-t / 2e-4))
    assert (result.status, result.law) == ("two_tones", None)


@settings(max_examples=8)
@given(
    st.sampled_from(["t2", "static", "brownian"]),
    st.floats(-8, 1),
    st.sampled_from([0, 3e-8, 2e-6]),
    st.sampled_from([None, 4e-9, 1e-6]),
    st.sampled_from([None, 1e-5]),
    st.sampled_from([None, 70]),
    st.integers(5000, 40_000),
)
def test_a_scan_stays_within_the_device_and_names_no_wrong_law(
    law, log_time, low, step, high, largest, shots
):
    device = {"min_delay": low, "delay_step": step, "max_delay": high, "max_request_shots": largest}
    assert scan(qubit(law, 10**log_time)[1], device=device, max_shots=shots).law in (law, None)


def test_a_scan_is_rebuilt_by_its_settings_and_copied_midway():
    protocol = NoiseScan("2 MHz", max_shots="2e4", max_delay="1 ms")
    assert NoiseScan(**protocol.settings).ask() == protocol.ask()
    protocol.tell([round(each.shots * fringe(0)(0, each.phase)) for each in protocol.ask()])
    chance = fringe(1e4, qubit("t2")[1])
    assert drive(copy.deepcopy(protocol), chance) == drive(protocol, chance)
    assert protocol.result.status == "completed"
    assert drive(NoiseScan(), lambda delay, phase: 0.9).status == "no_contrast"


@pytest.mark.parametrize(
    "truth",
    [["diffusion=4e5"], ["t2=60us", "readout_error_1=0.3"]],
    ids=lambda truth: truth[0],
)
def test_the_printed_flags_let_extended_rfe_converge_where_it_otherwise_stops(truth):
    station = ["--station", "sim-qubit", "--seed", 1, *(f"--set=qubit.{each}" for each in truth)]
    flags = shlex.split(cli_json("noise", *station)["sense_flags"])
    sense = ["sense", *station, "--protocol=extended-rfe", "--max-detuning=1MHz", "--precision=1.6kHz"]
    low, high = cli_json(*sense, *flags)["interval"]
    assert low <= 310e3 <= high
    assert cli_json(*sense, status=3)["status"] == "low_contrast"


def test_a_logged_scan_replays_and_is_analysed_again():
    first = cli_json(
        "noise", "--station=sim-qubit", "--set=qubit.static_disorder=3kHz", "--seed=2", "--db=lab.db"
    )
    again = cli_json("noise", "lab.db", "--run", "last", "--plot", "again.png")
    assert first["law"] == "static"
    assert again.items() <= first.items()
    assert Path("again.png").stat().st_size
    logged = sehlab.load_run("lab.db")
    assert logged.replay() == logged.result


def test_a_free_running_scan_bounds_the_wander_between_shots():
    truth = ["clock=free_running", "diffusion=300", "t2=100us", "shot_overhead=1ms"]
    found = cli_json(
        "noise", "--station=sim-qubit", "--seed=1", "--shots=3e5", *(f"--set=qubit.{t}" for t in truth)
    )
    assert found["law"] == "t2"
    assert 300 <= found["max_diffusion"] == found["sense_settings"]["max_diffusion"] < 1000


@pytest.mark.parametrize("form", ["counts", "volts", "contrasts"])
def test_a_record_gives_its_law(form):
    missed, rng = 0, np.random.default_rng(1)
    for law in ("t2", "static", "brownian", "ou"):
        truth, contrast = qubit(law)
        chance = fringe(43e3, contrast, readout=(0.02, 0.07))
        if form == "counts":
            rows = [
                (t, p, rng.binomial(20000, chance(t, p)), 20000) for t in DELAYS for p in (0, math.pi / 2)
            ]
        else:
            values = [contrast(t) if form == "contrasts" else 3 - 2 * chance(t, 0.4) for t in DELAYS]
            rows = np.column_stack([DELAYS, values + rng.normal(0, 0.005, DELAYS.size)])
        header = {"counts": "phase_rad,ones,shots", "volts": "signal", "contrasts": "contrast"}[form]
        np.savetxt("record.csv", rows, "%.12g", ",", header=f"delay_s,{header}", comments="")
        result = analyze_noise("record.csv")
        assert result.law == law
        missed += misses(result, truth)
    assert missed <= plausible_misses(5)


def test_magnitudes_are_not_taken_for_a_slow_tail():
    noise = np.random.default_rng(0).normal(0, 0.015, (2, DELAYS.size))
    result = analyze_decay(DELAYS, np.hypot(sampled(brownian(4e5)) + noise[0], noise[1]))
    assert result.law == "brownian"
    assert "|X + iY|" in result.notes[0]


@pytest.mark.parametrize(
    ("status", "contrast"),
    [
        ("no_contrast", lambda t: 0),
        ("no_fit", lambda t: 0.3 + 0.7 * math.exp(-t / 5e-5)),
        ("two_tones", lambda t: abs(math.cos(3e4 * t)) * math.exp(-t / 2e-4)),
    ],
)
def test_what_is_no_decay_law_is_refused_by_name(status, contrast):
    result = analyze_decay(DELAYS, sampled(contrast) + np.random.default_rng(0).normal(0, 0.01, DELAYS.size))
    assert (result.status, result.law, result.parameters) == (status, None, {})


@pytest.mark.parametrize("name", ["Q2", "Q45"])
def test_the_beat_of_a_real_transmon_is_not_named_a_law(reference_data, name):
    found = cli_json("noise", reference_data / "ibm_cusco_ramsey_xy" / f"{name}.csv", status=3)
    assert (found["status"], found["law"]) == ("two_tones", None)
    assert "t2" in found["envelope"]["standing"]
    assert found["envelope"]["parameters"]["t2"] == pytest.approx(225e-6, rel=0.1)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("", "either a record"),
        ("table.csv --station sim-qubit", "either a record"),
        ("table.csv --seed 1", "--seed does not go"),
        ("table.csv --qubit Q1", "--qubit does not apply"),
        ("table.csv", "--delay-unit"),
        ("missing.csv", "missing.csv"),
        ("--station sim-qubit --shots 10", "max_shots"),
        ("--station sim-qubit --plot out.txt", "unknown suffix"),
        ("--station sim-qubit --max-delay 1us --set qubit.min_delay=2us", "max_delay"),
    ],
)
def test_bad_input_is_named_before_anything_is_played(arguments, cause):
    Path("table.csv").write_text("delay,contrast\n0,1\n50,0.5\n")
    done = cli("noise", *arguments.split())
    assert (done.exit_code, cause in done.stderr) == (2, True), done.output
    assert not Path("sehlab.db").exists()
