"""Records of frequency against time."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize
from scipy.signal import lfilter
from scipy.stats import multivariate_normal

import sehlab
from sehlab.analysis.noise import allan_deviation, analyze_drift, analyze_noise
from sehlab.core import Round
from sehlab.inference.noise.drift import fit_drift
from sehlab.inference.noise.tracked import tracked_record
from support import cli, cli_json, plausible_misses


def record(seed=0, points=100, diffusion=30.0, scatter=300.0):
    rng = np.random.default_rng(seed)
    gaps = rng.choice([60, 90, 1500], points, p=[0.45, 0.5, 0.05]) * rng.uniform(0.9, 1.1, points)
    return np.cumsum(gaps), np.cumsum(rng.normal(0, diffusion * gaps**0.5)) + rng.normal(0, scatter, points)


def holds(estimate, truth):
    return estimate.low <= truth <= estimate.high


def test_the_allan_deviation_of_even_data_is_that_of_allantools():
    allantools = pytest.importorskip("allantools")
    values = record(points=500)[1]
    ours = allan_deviation(np.arange(500) * 0.1, values)
    taus, deviations, _, pairs = allantools.oadev(values, rate=10, data_type="freq", taus=ours.taus)
    assert ours.taus.size == 8
    assert (ours.taus, ours.deviations) == (pytest.approx(taus), pytest.approx(deviations))
    assert ours.pairs.tolist() == pairs.tolist()


def test_the_allan_deviation_gives_the_published_values_of_the_nbs_data():
    found = allan_deviation(range(9), [892, 809, 823, 798, 671, 644, 883, 903, 677], taus=[1, 2])
    assert found.deviations == pytest.approx([91.22945, 85.95287])


def test_a_step_hidden_in_a_gap_is_not_charged_to_short_times():
    times = np.concatenate([np.arange(50), 1000 + np.arange(50)])
    values = 5e9 + 1e6 * (times > 500) + (-1.0) ** np.arange(100)
    assert allan_deviation(times[::-1], values[::-1], taus=1).deviations == pytest.approx([math.sqrt(2)])


@pytest.mark.parametrize(("diffusion", "scatter"), [(0, 1), (1, 0)])
def test_the_allan_error_bars_hold_the_truth_where_points_are_missing(diffusion, scatter):
    held = []
    for rng in map(np.random.default_rng, range(60)):
        times = np.flatnonzero(rng.random(300) > 0.15)
        values = diffusion * np.cumsum(rng.normal(size=300)) + scatter * rng.normal(size=300)
        found = allan_deviation(times, values[times], taus=[1, 4, 16])
        truth = found.expected(scatter, diffusion)
        held += list((found.low <= truth) & (truth <= found.high))
    assert 0.6 < np.mean(held) < 0.9


def test_the_fit_is_the_maximum_of_the_full_gaussian_likelihood():
    times, values = record(points=40)

    def deviance(logs):
        scatter, diffusion = np.exp(logs)
        covariance = diffusion**2 * np.minimum.outer(times, times) + scatter**2 * np.eye(40) + 1e10
        return -multivariate_normal.logpdf(values, cov=covariance)

    best = np.exp(minimize(deviance, np.log([300, 30]), method="Nelder-Mead").x)
    assert [each.value for each in analyze_drift(times, values).parameters.values()] == pytest.approx(
        best, 0.01
    )


def test_the_intervals_hold_on_short_records_with_uneven_gaps():
    results = [analyze_drift(*record(seed, 20)) for seed in range(15)]
    for name, truth in (("scatter", 300), ("diffusion", 30)):
        assert sum(not holds(each.parameters[name], truth) for each in results) <= plausible_misses(15)
    assert 30 < np.median([each.max_diffusion for each in results]) < 100


@pytest.mark.parametrize(
    ("law", "diffusion", "scatter"), [("white", 0, 300), ("walk", 30, 0), ("white_and_walk", 30, 300)]
)
def test_the_noises_that_show_are_named(law, diffusion, scatter):
    assert analyze_drift(*record(1, 200, diffusion, scatter)).law == law


def test_failed_fits_and_outliers_are_counted_and_do_no_harm():
    times, values = record()
    values[[0, 30, 31, 70]] += [4e5, 1e6, 1e6, -1e5]
    values[[10, 50]] = math.nan, math.inf
    result = analyze_drift(times, values)
    assert (result.points, result.failed_fits, result.outliers, result.jumps) == (94, 2, 4, 0)
    assert holds(result.parameters["scatter"], 300)
    assert 30 < result.max_diffusion < 60


def test_a_jump_is_kept_out_of_the_diffusion_but_not_out_of_its_bound():
    times, values = record()
    result = analyze_drift(times, values + 1e5 * (times > times[50]))
    assert (result.jumps, result.outliers) == (1, 0)
    assert result.parameters["diffusion"].high < 60 < 1e5 / math.sqrt(times[-1]) < result.max_diffusion


def test_hopping_is_not_called_a_walk_and_a_steady_drift_is_noted():
    rng, times = np.random.default_rng(0), np.arange(300.0)
    hopping = analyze_drift(times, 1e3 * (np.cumsum(rng.random(300) < 0.15) % 2) + rng.normal(0, 100, 300))
    assert (hopping.status, hopping.law) == ("bounded", None)
    assert "drifts steadily" in analyze_drift(times, 50 * times + rng.normal(0, 10, 300)).notes[-1]


@pytest.mark.parametrize("gain", [0.03, 0.3])
def test_a_filter_does_not_hide_the_walk_that_it_follows(gain):
    rng, step = np.random.default_rng(0), 1e-3
    seen = np.cumsum(rng.normal(0, 2e3 * step**0.5, 20_000)) + rng.normal(0, 600, 20_000)
    width = 2.576 * 600 * math.sqrt(gain)
    estimates = lfilter([gain], [1, gain - 1], seen)
    rounds = [
        Round((), (), step, {"detuning": each, "interval_low": each - width, "interval_high": each + width})
        for each in estimates
    ]
    result = fit_drift(tracked_record(rounds, {"max_detuning": 1e6}), 0.99)
    assert holds(result.parameters["diffusion"], 2e3)
    assert result.max_diffusion < 3e3


@settings(max_examples=15)
@given(
    st.lists(st.tuples(st.integers(0, 60), st.sampled_from([0, 1, -2.5, 1e9, 1e-9, math.nan])), min_size=9)
)
def test_any_record_gives_a_result_or_a_named_refusal(points):
    result = analyze_drift(*np.array(points).T)
    assert bool(result.parameters) != (result.status in ("no_usable_fits", "too_few_points", "constant"))
    assert result.points + result.failed_fits + result.outliers == len(points)
    json.dumps(result.to_dict(), allow_nan=False)


@pytest.mark.parametrize(
    "arrays", [([1, 2], [1]), ([1, math.nan], [1, 2]), ("ab", "cd"), ([[1]], [[1]]), ([1], [1j])]
)
def test_bad_arrays_are_refused(arrays):
    with pytest.raises(sehlab.InputError):
        analyze_drift(*arrays)


def test_a_table_may_have_dates_units_and_several_qubits():
    times, values = record(points=30)
    lines = ["Qubit;Timestamp;Frequency (GHz);Frequency error (kHz);chi2_red", "B;2026-01-01 00:00:00;;;"]
    for time, value in zip(times.round(), values, strict=True):
        moment = np.datetime64("2026-01-01T00:00:00") + np.timedelta64(int(time), "s")
        lines += [f"A;{moment};{5 + value / 1e9:.14f};0,03;1,1", f"B;{moment};5;0,03;7"]
    Path("drift.csv").write_text("\n".join(lines))
    found = cli_json("noise", "drift.csv")["qubits"]
    assert found["A"]["parameters"] == pytest.approx(
        analyze_drift(times.round(), values).to_dict()["parameters"], 1e-2
    )
    assert (found["A"]["quoted_error"], found["B"]["status"], found["B"]["failed_fits"]) == (
        30,
        "no_usable_fits",
        31,
    )
    assert cli_json("noise", "drift.csv", "--qubit=b", "--max-chi2=inf", status=3)["status"] == "constant"
    assert "Allan deviation" in cli("noise", "drift.csv", "--qubit=A", "--plot=a.png").stdout
    assert "Valid choices: A, B" in cli_json("noise", "drift.csv", "--qubit=C", status=2)["error"]


def test_each_ibm_record_gives_a_result_or_a_named_refusal(reference_data):
    folder, refused, count = reference_data / "ibm_frequency_drift", {}, 0
    for name, trace in json.loads((folder / "meta.json").read_text())["traces"].items():
        for qubit, result in analyze_noise(folder / f"{name}.csv").items():
            independent, count = trace["independent_fit"][qubit], count + 1
            assert result.points + result.outliers == independent["n_used"]
            if not result.parameters:
                refused[name, qubit] = result.status
                continue
            assert result.parameters["scatter"].low < independent["std_Hz"]
            assert result.max_diffusion > result.parameters["diffusion"].value
            assert result.allan.taus.size
    assert count == 30
    assert refused == {("ibm_cusco", qubit): "no_usable_fits" for qubit in ("Q32", "Q41", "Q43")}


def test_frequencies_with_no_unit_that_look_like_gigahertz_are_refused():
    rows = [f"{60 * step},{5 + 1e-7 * (step % 7):.9f}" for step in range(30)]
    Path("drift.csv").write_text("\n".join(["time_s,frequency", *rows]))
    assert "frequency_GHz" in cli_json("noise", "drift.csv", status=2)["error"]
