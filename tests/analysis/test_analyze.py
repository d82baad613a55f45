"""The fit: its numbers, its errors and its refusals."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import curve_fit

from sehlab import InputError
from sehlab.analysis.fringe import Points
from sehlab.analysis.periodogram import Periodogram
from sehlab.analysis.ramsey import analyze
from sehlab.analysis.result import with_error

DELAYS = np.linspace(0, 20e-6, 81)
RATE = 4e6


def chance(delays=DELAYS, frequency=310e3, phases=0.0, decay=15e-6, exponent=1):
    envelope = 0.9 * np.exp(-((delays / decay) ** exponent))
    return (1 + envelope * np.cos(math.tau * frequency * delays - phases)) / 2


def noisy(values, size=0.02, seed=0):
    return values + np.random.default_rng(seed).normal(0, size, len(values))


def counted(delays, phases, frequency, shots=400):
    ones = np.random.default_rng(0).binomial(shots, chance(delays, frequency, phases))
    return analyze(delays, ones, phases=phases, shots=shots)


def agrees(result, truth, *, within=2e3):
    assert result.status == "fitted", result.message
    return abs(result.frequency - truth) < 3.5 * result.frequency_error < 3.5 * within


def said(result, words):
    return any(words in note for note in result.notes)


def test_it_agrees_with_scipy_started_at_the_truth():
    def model(t, a, f, phase, decay, offset):
        return a * np.exp(-t / decay) * np.cos(math.tau * f * t + phase) + offset

    signal = noisy(chance())
    values, covariance = curve_fit(model, DELAYS, signal, [0.45, 310e3, 0.01, 15e-6, 0.5])
    errors, ours = np.sqrt(covariance.diagonal()), analyze(DELAYS, signal)
    assert ours.frequency == pytest.approx(values[1], abs=0.3 * errors[1])
    assert ours.frequency_error == pytest.approx(errors[1], rel=0.15)
    assert ours.decay_time == pytest.approx(values[3], abs=0.1 * errors[3])
    assert ours.decay_time_error == pytest.approx(errors[3], rel=0.25)
    assert ours.amplitude == pytest.approx(values[0], rel=0.05)
    assert (ours.decay_exponent, ours.tones, ours.sign_known) == (1, (), False)
    assert said(ours, "cannot tell the sign")


def test_the_periodogram_finds_what_direct_least_squares_finds():
    rng = np.random.default_rng(0)
    times, phases, weights = np.sort(rng.uniform(0, 1, 60)), rng.uniform(0, 6, 60), rng.uniform(1, 2, 60)
    values = noisy(np.cos(math.tau * -17.4 * times - phases), 0.3) + 5
    peak = Periodogram(Points(times, values, phases, weights, 0, False), 40, True).peaks(values, 1)[0]
    angles = math.tau * peak.frequency * times - phases
    design = weights[:, None] * np.column_stack([np.ones(60), np.cos(angles), np.sin(angles)])
    flat, full = (np.linalg.lstsq(design[:, :n], weights * values, rcond=None)[1][0] for n in (1, 3))
    assert peak.frequency == pytest.approx(-17.4, abs=0.11)
    assert peak.explained == pytest.approx(flat - full, rel=0.005)


def test_errors_are_calibrated_over_laws_readouts_and_delays():
    pulls = []
    for seed in range(100):
        rng = np.random.default_rng(seed)
        delays = DELAYS if seed % 2 else rng.uniform(0, 20e-6, 70)
        frequency, shots = rng.uniform(150e3, 1.5e6), int(rng.integers(30, 2000))
        ones = rng.binomial(shots, chance(delays, frequency, 0, rng.uniform(8e-6, 60e-6), 1 + seed % 3))
        result = analyze(delays, ones, shots=shots) if seed % 4 < 2 else analyze(delays, 3 - ones / shots)
        pulls.append((result.frequency - frequency) / result.frequency_error)
    assert np.mean(np.abs(pulls) < 2) > 0.9
    assert 0.8 < np.std(pulls) < 1.15


@pytest.mark.parametrize("exponent", [1, 2, 3])
def test_data_without_noise_give_the_exact_frequency_and_law(exponent):
    result = analyze(DELAYS, chance(exponent=exponent))
    assert agrees(result, 310e3, within=1)
    assert (result.decay_time, result.decay_exponent) == pytest.approx((15e-6, exponent), rel=1e-4)
    assert (result.tones, result.outliers, result.calibration_points) == ((), (), 0)


def test_no_decay_time_is_invented():
    result = analyze(DELAYS, noisy(chance(decay=1.0)))
    assert agrees(result, 310e3)
    assert result.decay_time is None


@pytest.mark.parametrize("frequency", [310e3, -310e3, -1.7e6, -20e3, 0])
def test_two_quadratures_give_the_sign_and_need_no_whole_period(frequency):
    result = counted(np.repeat(DELAYS, 2), np.tile([0, math.pi / 2], 81), frequency)
    assert agrees(result, frequency, within=2e3 if frequency else 5e3)
    assert result.sign_known


@pytest.mark.parametrize(
    ("phases", "reported", "sign_known"),
    [(0.0, 310e3, False), (math.pi, 310e3, False), (math.pi / 2, -310e3, True), (-math.pi / 2, -310e3, True)],
)
def test_one_quadrature_gives_a_sign_only_if_it_is_the_sine(phases, reported, sign_known):
    result = counted(DELAYS, phases, -310e3)
    assert agrees(result, reported)
    assert result.sign_known == sign_known


def test_a_virtual_detuning_is_taken_out_and_its_mirror_named():
    result = counted(DELAYS, math.tau * 500e3 * DELAYS % math.tau, -30e3)
    assert agrees(result, -30e3)
    assert result.aliases[0] == pytest.approx(1030e3, abs=3e3)
    assert not result.sign_known


def test_aliases_are_named_and_can_be_chosen():
    signal = noisy(chance(frequency=RATE - 310e3))
    lowest = analyze(DELAYS.astype(np.float32), signal)
    assert agrees(lowest, 310e3)
    assert lowest.aliases[:2] == pytest.approx([RATE - lowest.frequency, RATE + lowest.frequency])
    assert agrees(analyze(DELAYS, signal, near="3.5 MHz"), RATE - 310e3)
    assert agrees(analyze(DELAYS, signal, near=-200e3), -310e3)


def test_uneven_delays_see_beyond_the_nyquist_frequency():
    delays = np.random.default_rng(0).uniform(0, 20e-6, 81)
    result = analyze(delays, noisy(chance(delays, 5.3e6)))
    assert agrees(result, 5.3e6)
    assert result.aliases == ()


def test_two_distant_bursts_are_ambiguous_until_a_guess_is_given():
    delays = np.concatenate([np.linspace(0, 2e-6, 20), np.linspace(200e-6, 202e-6, 20)])
    signal = noisy(chance(delays, 1e6, decay=1.0), 0.03)
    result = analyze(delays, signal)
    assert (result.status, result.frequency) == ("ambiguous", None)
    assert min(abs(alias - 1e6) for alias in result.aliases) < 200
    assert agrees(analyze(delays, signal, near=1.001e6), 1e6, within=100)


@pytest.mark.parametrize("share", [0.5, 0.3])
def test_two_tones_give_their_centre(share):
    result = analyze(
        DELAYS, noisy(share * chance(frequency=450e3) + (1 - share) * chance(frequency=550e3), 0.01)
    )
    assert agrees(result, 500e3)
    assert np.all(np.abs(np.subtract(result.tones, (450e3, 550e3))) < 3.5 * np.array(result.tone_errors))


def test_a_t2_beside_slow_noise_is_not_two_tones():
    for seed, decay in enumerate((8e-6, 12e-6, 16e-6, 20e-6)):
        fringe = (chance(decay=decay, exponent=2) - 0.5) * np.exp(-DELAYS / 15e-6)
        result = analyze(DELAYS, noisy(fringe, 2e-4, seed))
        assert agrees(result, 310e3)
        assert result.tones == ()


def test_three_tones_give_no_centre_of_two():
    result = analyze(DELAYS, noisy(sum(chance(frequency=each) for each in (500e3, 800e3, 1100e3))))
    assert (result.status, result.frequency) == ("ambiguous", None)
    assert "Two tones do not explain" in result.message


@pytest.mark.parametrize(
    "bend",
    [
        lambda p: p + 0.8 * (p - 0.5) ** 2,
        lambda p: p + 1.5 * DELAYS / DELAYS[-1],
        lambda p: p + 0.4 * np.exp(-DELAYS / 3e-6),
        lambda p: p + 0.02 * np.cos(math.tau * 1.1e6 * DELAYS),
    ],
    ids=["harmonic", "slope", "relaxation", "spur"],
)
def test_what_is_not_a_second_tone_does_not_move_the_frequency(bend):
    result = analyze(DELAYS, noisy(bend(chance()), 0.005))
    assert agrees(result, 310e3)
    assert result.tones == ()


def test_a_line_that_the_model_lacks_widens_the_error():
    chirped = analyze(DELAYS, noisy(chance(frequency=500e3 + 7e8 * DELAYS), 0.005))
    assert chirped.frequency_error > 3 * analyze(DELAYS, noisy(chance(), 0.005)).frequency_error


@pytest.mark.parametrize(("where", "size"), [([0], 1e6), ([30], 0.3), ([7, 8, 50], -2.0)])
def test_outliers_are_left_out_and_named(where, size):
    signal = noisy(chance())
    signal[where] += size
    result = analyze(DELAYS, signal)
    assert agrees(result, 310e3, within=1e3)
    assert result.outliers == tuple(DELAYS[where])


@pytest.mark.parametrize("references", [[0, 1], [1, 0], [0, 0, 1, 1], []])
def test_calibration_points_are_found_in_iq(references):
    signal = noisy(np.concatenate([chance()[: 81 - len(references)], references]))
    readout = (2 + 3j + signal + 1j * noisy(0 * signal, seed=1)) * 1e-3 * np.exp(2j)
    result = analyze(DELAYS, readout)
    assert agrees(result, 310e3, within=1e3)
    assert (result.calibration_points, result.points) == (len(references), 81 - len(references))
    assert said(result, "calibration points") == bool(references)
    assert not result.sign_known
    assert analyze(DELAYS, readout, calibration_points=0).calibration_points == 0


def test_a_fringe_that_dies_early_is_not_taken_for_outliers():
    delays = np.linspace(0, 20e-6, 300)
    result = analyze(delays, noisy(chance(delays, 3.2e6, decay=0.8e-6, exponent=3), 0.005))
    assert agrees(result, 3.2e6, within=10e3)
    assert result.outliers == ()


def test_a_fringe_that_ends_on_its_extremes_keeps_its_last_points():
    assert analyze(DELAYS, noisy(chance(frequency=1.8e6, decay=1.0))).points == 81


def test_a_fringe_is_found_across_a_larger_noise_of_the_readout():
    assert agrees(analyze(DELAYS, noisy(chance()) + 1j * noisy(0 * DELAYS, 5, seed=1)), 310e3, within=10e3)


def test_single_shots_are_pooled():
    delays = np.tile(DELAYS, 50)
    result = analyze(delays, np.random.default_rng(0).random(delays.size) < chance(delays))
    assert agrees(result, 310e3, within=3e3)
    assert result.points == 81
    assert 0.6 < result.reduced_chi_squared < 1.4


@pytest.mark.parametrize(
    "signal",
    [
        lambda rng: 0 * DELAYS,
        lambda rng: np.exp(-DELAYS / rng.uniform(1e-6, 30e-6)),
        lambda rng: np.exp(-((DELAYS / rng.uniform(1e-6, 30e-6)) ** 2)),
        lambda rng: rng.normal() * DELAYS / 20e-6 + rng.normal() * (DELAYS / 20e-6) ** 2,
        lambda rng: np.cumsum(rng.normal(0, 0.02, 81)),
        lambda rng: chance(frequency=rng.uniform(0, 35e3)),
    ],
    ids=["flat", "exponential", "gaussian", "drift", "walk", "under a period"],
)
def test_no_fringe_gives_no_number(signal):
    for seed, size in enumerate([0, 0.001, 0.01, 0.01, 0.1]):
        result = analyze(DELAYS, noisy(signal(np.random.default_rng(seed + 10)), size, seed))
        assert result.status in ("no_oscillation", "too_short")
        assert result.frequency is result.frequency_error is None


def test_near_the_nyquist_frequency_the_error_is_wide():
    result = analyze(DELAYS, noisy(chance(frequency=1.99e6, exponent=3), 0.005))
    assert agrees(result, 1.99e6, within=20e3)
    assert said(result, "two points to a period")


def test_few_delays_are_refused():
    assert analyze(np.repeat(DELAYS[:7], 9), noisy(np.zeros(63))).status == "too_few_points"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"signal": None}, "need a signal"),
        ({"signal": [1, 2]}, "list of 81 numbers"),
        ({"signal": ["a"] * 81}, "must be numbers"),
        ({"signal": chance(), "shots": 100}, "counts ones"),
        ({"signal": [101] * 81, "shots": 100}, "exceeds the shots"),
        ({"signal": [math.inf] * 81}, "too large"),
        ({"signal": chance(), "calibration_points": 81}, "would leave none"),
        ({"signal": chance(), "near": "soon"}, "near"),
        ({"signal": chance(), "delay_unit": "V"}, "one of time"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        analyze(DELAYS, **arguments)


@settings(max_examples=20)
@given(
    st.lists(
        st.tuples(st.floats(0, 1e3), st.floats(-1e100, 1e100) | st.integers(0, 2), st.floats(-7, 7)),
        min_size=8,
        max_size=30,
        unique_by=lambda point: point[0],
    ),
    st.booleans(),
)
def test_any_numbers_give_valid_json_or_our_own_error(points, has_phases):
    delays, signal, phases = zip(*points, strict=True)
    try:
        result = analyze(delays, signal, phases=phases if has_phases else None)
    except InputError:
        return
    json.dumps(result.to_dict(), allow_nan=False)


def test_values_are_written_to_the_place_of_their_error():
    assert with_error(250533.2, 469.1, "Hz") == "250.53 ± 0.47 kHz"
    assert with_error(-12.0, 469.1, "Hz") == "-12 ± 469 Hz"
    assert with_error(1.6912e-5, 1.33e-6, "s") == "16.9 ± 1.3 us"


@pytest.mark.parametrize("folder", ["ibm_cusco_ramsey_xy", "pycqed_ramsey", "quantify_ramsey"])
def test_real_traces_agree_with_independent_fits(reference_data, folder):
    folder = reference_data / folder
    for name, entry in json.loads((folder / "meta.json").read_text(encoding="utf-8"))["traces"].items():
        fit, tones = entry["independent_fit"], []
        if pair := fit.get("two_tone"):
            tones, errors = zip(pair["f2_Hz"], pair["f1_Hz"], strict=True)
            fit = {"f_Hz": (np.mean(tones), math.hypot(*errors) / 2)}
        elif "nu_Hz" in fit:
            tones = [fit["f_Hz"][0] + side * fit["nu_Hz"][0] for side in (-1, 1)]
        for path in (folder / entry["csv"], *folder.glob(f"original/{name}*")):
            result, (value, error) = analyze(path), fit["f_Hz"]
            assert abs(result.frequency - value) < 2 * math.hypot(result.frequency_error, error)
            assert 0.5 < result.frequency_error / error < 2
            assert result.tones == pytest.approx(tuple(tones), abs=2 * max(result.tone_errors, default=0))
            assert result.calibration_points == (folder / entry["csv"]).read_text("utf-8").count(",cal")


def test_a_result_keeps_its_data_without_comparing_or_listing_them():
    delays = np.linspace(0, 10e-6, 21)
    result = analyze(delays, np.cos(2 * np.pi * 300e3 * delays))
    assert len(result._data[0]) == 21
    assert result == replace(result, _data=None)
    assert "_data" not in result.to_dict()
