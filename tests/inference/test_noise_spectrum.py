"""The noise spectrum and its forecast, from tables, scans and tracking runs."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import quad

import sehlab
from fixtures.lab_qubit import KINDS, Fluctuator, LabQubit, Physics, fast_parity
from sehlab.analysis.noise import analyze_drift, analyze_noise
from sehlab.core import Round
from sehlab.inference.noise.likelihood import Likelihood
from sehlab.inference.noise.periodogram import binned_periodogram
from sehlab.inference.noise.record import FrequencyRecord
from sehlab.inference.noise.spectrum import variance_weights
from sehlab.inference.noise.timing import blocks_of
from support import cli, cli_json

HOPS = Fluctuator(10e3, 1.0, 1.0)


def holds(estimate, truth):
    return estimate.low <= truth <= estimate.high


def scan(physics, seed=1, limits=None, **options):
    qubit, rounds = LabQubit("q", physics, seed), []
    qubit.capabilities = replace(qubit.capabilities, **limits or {})
    options = {"duration": 60, "db": None} | options
    return sehlab.noise(
        qubit, on_event=lambda event: event.round and rounds.append(event.round), **options
    ), rounds


def telegraph(rng, size, chance, points):
    return size * (np.cumsum(rng.random(points) < chance) % 2)


def test_the_flicker_adds_what_its_spectrum_says_to_a_change():
    window, lag = 0.3, 2.0
    integral = quad(
        lambda f: 4 * (np.sin(math.pi * f * lag) * np.sinc(f * window)) ** 2 / f, 0, 100, limit=2000
    )
    assert variance_weights(lag, window) == pytest.approx([2, integral[0], lag], rel=1e-3)
    assert variance_weights(window, window)[1] == pytest.approx(4 * math.log(2))


def test_the_filter_gives_the_likelihood_of_means_of_flicker_and_a_walk():
    rng, window = np.random.default_rng(0), 0.8
    times, values = np.cumsum(rng.uniform(0.8, 1.2, 40)), rng.normal(0, 1, 40)
    model = Likelihood(FrequencyRecord(times, values, windows=window))
    lags = np.abs(times - times[:, None])
    flicker = np.array([[variance_weights(lag, window)[1] * (lag > 0) for lag in row] for row in lags])
    steps = np.diff(np.eye(40), axis=0)

    def both(white, amplitude, walk):
        changes = 2 * white * (lags > 0) + amplitude * flicker + walk * (lags - window / 3) * (lags > 0)
        covariance, moved = -steps @ changes @ steps.T / 2, steps @ model.values
        dense = np.linalg.slogdet(covariance)[1] + moved @ np.linalg.solve(covariance, moved)
        # The filter leaves the fastest flicker to the white noise: ln 6·Σ 2(x - 1)/x², for x = 14.4, 86.4...
        white += 0.28 * amplitude
        return dense, model.deviance(np.log1p(np.array([white, amplitude, walk]) / model.units))

    dense, filtered = np.array([both(1, 0, 0), both(1, 0.5, 0), both(1, 0, 2), both(3, 0.2, 0.3)]).T
    assert np.diff(filtered) == pytest.approx(np.diff(dense), abs=0.4)
    assert np.abs(np.diff(dense)).min() > 3


def test_the_periodogram_has_the_level_of_white_noise_across_long_gaps():
    times = (np.arange(100) * 0.1 + 100 * np.arange(30)[:, None]).ravel()
    frequencies, densities, counts = binned_periodogram(times, np.random.default_rng(0).normal(0, 3, 3000))
    assert np.average(densities, weights=counts * (frequencies > 0.2)) == pytest.approx(2 * 9 * 0.1, rel=0.2)
    assert frequencies.min() < 1e-3


@pytest.mark.slow
def test_a_table_gives_two_fluctuators_and_a_wild_point_gives_none():
    rng = np.random.default_rng(1)
    values = telegraph(rng, 9e3, 0.02, 400) + telegraph(rng, 2e3, 0.1, 400) + rng.normal(0, 200, 400)
    values[77] += 5e4
    found = analyze_drift(2.0 * np.arange(400), values).spectrum
    large, small = found.fluctuators
    assert all(map(holds, (large.size, large.rate, small.size, small.rate), (9e3, 0.01, 2e3, 0.056)))
    assert (found.flicker.low, found.walk.low, holds(found.scatter, 200)) == (0, 0, True)
    assert found.other_fluctuators < 1e3


def test_the_forecast_of_a_fluctuator_is_the_time_to_its_first_switches():
    rng = np.random.default_rng(2)
    drift = analyze_drift(np.arange(600.0), telegraph(rng, 5e3, 0.02, 600) + rng.normal(0, 100, 600))
    time = drift.time_within("2 kHz", probability=0.9)
    assert holds(time, -math.log(1 - 2 * 0.1) / (2 * 0.02))
    assert time.value == pytest.approx(5.6, rel=0.3)
    assert drift.time_within(7e3).value == math.inf
    assert (drift.time_within(7e3).low, drift.time_within(50).value, drift.time_within(50).high) == (
        599,
        0,
        1,
    )
    with pytest.raises(sehlab.InputError, match="within must be"):
        drift.time_within(-1)


def test_a_forecast_is_bounded_where_no_single_noise_is_told_apart():
    rng = np.random.default_rng(3)
    found = analyze_drift(np.arange(30.0), np.cumsum(rng.normal(0, 60, 30)) + rng.normal(0, 300, 30))
    assert found.spectrum.flicker.low == found.spectrum.walk.low == found.spectrum.scatter.low == 0
    assert found.time_within(400).high == 1


@pytest.mark.parametrize("order", ["sequential", "interleaved"])
def test_blocks_are_timed_as_the_device_plays_them(order):
    physics = Physics(shot_order=order, latency_falls="before", declares_overheads=False)
    qubit, rounds = LabQubit("q", physics, 0), []
    for requests in (16, 8, 24, 16, 8):
        asked, start = [sehlab.Request(2e-5, 0, 12)] * requests, qubit.now()
        qubit.wait(30 * (len(rounds) == 3))
        rounds.append(Round(tuple(asked), tuple(qubit.play(asked)), qubit.now() - start))
    blocks = blocks_of(rounds, qubit.capabilities, 1e6)
    assert blocks.times.size == {"sequential": 9, "interleaved": 5}[order]
    played = np.split(qubit.shot_times, 12 * blocks.edges[1:-1])
    assert blocks.times == pytest.approx([each.mean() for each in played], abs=1e-4)


def test_a_scan_finds_flicker_and_a_fluctuator_under_an_unknown_pulse_phase():
    result, _ = scan(Physics(flicker=600, fluctuators=(HOPS,), pulse_phase=0.4), duration=40, within="5 kHz")
    (fluctuator,) = result.spectrum.fluctuators
    assert 39 < result.elapsed < 40.1
    assert (holds(result.spectrum.flicker, 600), holds(fluctuator.rate, 1.0)) == (True, True)
    assert result.estimate("flicker").value == pytest.approx(600, rel=0.3)
    assert result.estimate("fluctuator_1_size").value == pytest.approx(10e3, rel=0.1)
    assert result.estimate("walk").value is result.estimate("parity_splitting").value is None
    assert result.estimate("time_within").interval[1] == result.time_within(5e3).high < 0.2


@pytest.mark.slow
@pytest.mark.parametrize(
    "kind", ["steady", "mild-flicker", "strong-flicker", "walk", "slow-parity", "fast-parity"]
)
def test_a_minute_gives_each_kind_of_noise_and_no_other(kind):
    physics = replace(KINDS[kind][0], pulse_phase=-0.3)
    found = scan(physics)[0].spectrum
    splitting = 40e3 * (kind == "fast-parity")
    assert all(
        map(
            holds,
            (found.flicker, found.walk, found.parity_splitting),
            (physics.flicker, physics.diffusion, splitting),
        )
    )
    assert (found.flicker.measured or 0) == pytest.approx(physics.flicker, rel=0.3)
    assert (found.walk.measured or 0) == pytest.approx(physics.diffusion, rel=0.3)
    assert (found.parity_splitting.measured or 0) == pytest.approx(splitting, rel=0.03)
    hops = [(holds(each.size, 40e3), holds(each.rate, 5)) for each in found.fluctuators]
    assert hops == [(True, True)] * (kind == "slow-parity")


@pytest.mark.slow
@pytest.mark.parametrize(("detuning", "seed"), [(3e6, 1), (None, 8)])
def test_a_track_shows_no_beat_and_no_walk_that_the_qubit_lacks(detuning, seed):
    qubit = LabQubit("q", Physics(detuning=detuning, flicker=300), seed)
    sehlab.track(qubit, max_detuning=1e6, duration=60, db="lab.db", seed=seed)
    found = analyze_noise("lab.db", run="last").spectrum
    assert (found.parity_splitting.low, found.walk.low, holds(found.flicker, 300)) == (0, 0, True)


@pytest.mark.parametrize("first", [0, 1])
def test_a_fluctuator_has_its_own_rate_and_share_whichever_state_it_starts_in(first):
    upper = (np.arange(300) + 10 * (1 - first)) % 40 < 10
    values = 5e3 * upper + np.random.default_rng(0).normal(0, 400, 300)
    (found,) = analyze_drift(np.arange(300.0), values).spectrum.fluctuators
    assert found.upper_share.value == pytest.approx(0.25, abs=0.05)
    assert found.rate.value == pytest.approx((1 / 10 + 1 / 30) / 2, rel=0.2)


@pytest.mark.slow
def test_a_qubit_is_followed_over_many_fringes():
    found = scan(Physics(t2=500e-6, diffusion=300, drift=1.5e3, round_latency=0.02))[0].spectrum
    assert np.ptp(found.record.frequencies) == pytest.approx(1.5e3 * found.span, rel=0.1)
    assert not found.fluctuators


@pytest.mark.slow
@pytest.mark.parametrize(
    ("physics", "limits"),
    [
        ({"shot_order": "interleaved"}, {}),
        ({"declares_overheads": False, "tones": fast_parity(30e3)}, {}),
        ({"request_overhead": 5e-3}, {}),
        ({"round_latency": 0.01}, {"max_round_requests": 6, "max_request_shots": 10}),
    ],
    ids=["interleaved", "undeclared", "slow requests", "small rounds"],
)
def test_a_scan_keeps_to_the_device_and_the_duration(physics, limits):
    result, rounds = scan(Physics(flicker=1e3, **physics), seed=0, limits=limits)
    assert 58 < result.elapsed < 60.5
    assert max(len(played.requests) for played in rounds) <= limits.get("max_round_requests", math.inf)
    assert max(each.shots for played in rounds for each in played.requests) <= limits.get(
        "max_request_shots", 1e9
    )
    assert holds(result.spectrum.flicker, 1e3)
    assert result.spectrum.flicker.high < 2e3


@pytest.mark.slow
def test_a_logged_scan_resumes_replays_and_is_drawn():
    def interrupt(result):
        if result.rounds == 22:
            raise KeyboardInterrupt

    qubit = LabQubit("q", Physics(flicker=1e3), 1)
    with pytest.raises(KeyboardInterrupt):
        sehlab.noise(qubit, duration=15, within=5e3, db="lab.db", on_round=interrupt)
    result = sehlab.resume("lab.db", device=qubit)
    logged = sehlab.load_run("lab.db")
    assert logged.replay() == logged.result == result
    assert analyze_noise("lab.db").spectrum == result.spectrum
    with pytest.raises(sehlab.InputError, match="analyze_noise"):
        logged.result.time_within(5e3)
    again = cli_json("noise", "lab.db", "--within", "6kHz", "--plot", "scan.png")
    assert again["time_within"]["interval"][0] == result.time_within(6e3).low
    cli_json("report", "--db", "lab.db", "--out", "run.html")
    assert "1/f amplitude" in Path("run.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_a_tracking_run_gives_the_spectrum_of_its_counts():
    qubit = LabQubit("q", Physics(flicker=1e3, round_latency=0.02, pulse_phase=0.2), 1)
    sehlab.track(qubit, 1e6, diffusion=5e3, t2=60e-6, duration=20, db="lab.db", seed=1)
    found = analyze_noise("lab.db").spectrum
    assert holds(found.flicker, 1e3)
    assert found.flicker.measured == pytest.approx(1e3, rel=0.3)
    assert found.scatter is None


def test_the_command_forecasts_from_a_table():
    walk = np.cumsum(np.random.default_rng(2).normal(0, 200, 300))
    np.savetxt(
        "drift.csv", np.column_stack([np.arange(300), walk]), delimiter=",", header="time_s,detuning_Hz"
    )
    found = cli_json("noise", "drift.csv", "--within", "2kHz")
    low, high = found["time_within"]["interval"]
    assert low < (2e3 / 1.96 / 200) ** 2 < high < 3 * low
    assert found["spectrum"]["flicker"]["value"] is None
    assert "Within ±2 kHz" in cli("noise", "drift.csv", "--within", "2kHz").stdout


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--station sim-qubit --within 5kHz", "free-running"),
        ("--station sim-transmon --within 5s", "within"),
        ("--station sim-transmon --duration 2s", "duration is too short"),
        ("decay.csv --within 5kHz", "--within does not apply"),
        ("decay.csv --duration 5s", "--duration does not go"),
    ],
)
def test_a_forecast_that_cannot_be_made_is_refused_before_anything_is_played(arguments, cause):
    Path("decay.csv").write_text("delay_s,contrast\n0,1\n1e-5,0.5\n")
    done = cli("noise", *arguments.split())
    assert (done.exit_code, cause in done.stderr) == (2, True), done.output
    assert not Path("sehlab.db").exists()
