"""Flicker, fluctuators, parity and tones on the simulated qubit, against closed forms."""

import cmath
import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.signal import welch

import sehlab
from sehlab.core import Echo, Relaxation, Request
from sehlab_sim import SimulatedQubit
from sehlab_sim.history import DetuningHistory
from support import cli_json

CLOCKS = ["restart", "free_running"]


def free(**settings):
    return SimulatedQubit(clock="free_running", seed=1, **settings)


def fringe(qubit, delay, sequence=Request, shots=20_000):
    """X + iY, with a standard error of at most 0.007 in each."""
    x, y = (each.ones for each in qubit.play([sequence(delay, phase, shots) for phase in (0, math.pi / 2)]))
    return complex(2 * x / shots - 1, 2 * y / shots - 1)


def spectrum_of_shots(qubit, shots, period):
    """The one-sided spectrum of the true detuning, in Hz and Hz²/Hz."""
    qubit.shot_overhead(period)
    qubit.play([Relaxation(0, shots)])
    return welch(qubit._history._groups[:shots, 2], 1 / period, nperseg=2048)


def test_flicker_has_the_spectrum_a_squared_over_f():
    frequencies, density = spectrum_of_shots(free(flicker="2 kHz"), 60_000, 1e-3)
    for low, high in ((1, 4), (4, 20), (20, 60)):
        band = (low < frequencies) & (frequencies < high)
        assert np.mean(density[band] * frequencies[band]) == pytest.approx(2e3**2, rel=0.15)


def test_a_fluctuator_has_a_lorentzian_spectrum_and_its_share_of_time():
    size, up, down = 1e4, 20, 60
    qubit = free(fluctuators={"size": size, "rate": [up, down]})
    frequencies, density = spectrum_of_shots(qubit, 200_000, 1e-3)
    expected = 4 * size**2 * up * down / (up + down) / ((up + down) ** 2 + (math.tau * frequencies) ** 2)
    for low, high in ((1, 10), (10, 30), (30, 90)):
        band = (low < frequencies) & (frequencies < high)
        assert np.mean(density[band] / expected[band]) == pytest.approx(1, abs=0.1)
    assert qubit.mean_detuning() == pytest.approx(-size / 4, abs=200)


def flicker_decay(amplitude, delay, echo):
    """From the filter function, for a spectrum of Lorentzians whose corners lie from 1 mHz to 1 kHz."""

    def weighted(log_frequency):
        f = math.exp(log_frequency)
        shape = 2 / math.pi * (math.atan(1e3 / f) - math.atan(1e-3 / f))
        window = math.sin(math.pi * f * delay / 2) ** 4 * 4 if echo else math.sin(math.pi * f * delay) ** 2
        return shape * window / (math.pi * f) ** 2

    return math.exp(-((math.tau * amplitude) ** 2) * quad(weighted, -14, 15, limit=500)[0] / 2)


@pytest.mark.parametrize("clock", CLOCKS)
@pytest.mark.parametrize(("sequence", "delay"), [(Request, 25e-6), (Echo, 150e-6)])
def test_flicker_decays_as_its_filter_function_says(clock, sequence, delay):
    # Shots that are an hour apart sample even the slowest part.
    qubit = SimulatedQubit(clock=clock, flicker=2e3, shot_overhead=3600, seed=1)
    expected = flicker_decay(2e3, delay, sequence is Echo)
    assert 0.3 < expected < 0.8
    assert abs(fringe(qubit, delay, sequence)) == pytest.approx(expected, abs=0.025)


@pytest.mark.parametrize("clock", CLOCKS)
@pytest.mark.parametrize("rate", [2e4, 3e5])
def test_slow_parity_decays_as_a_symmetric_fluctuator(clock, rate):
    delay, shift = 20e-6, math.pi * 40e3
    qubit = SimulatedQubit(clock=clock, parity_splitting=40e3, parity_rate=rate, shot_overhead=3e-5, seed=1)
    root = cmath.sqrt(rate**2 - shift**2)
    cosh, sinh = cmath.cosh(root * delay), rate / root * cmath.sinh(root * delay)
    assert fringe(qubit, delay) == pytest.approx(math.exp(-rate * delay) * (cosh + sinh), abs=0.03)
    echo = math.exp(-rate * delay) * (1 + sinh + (rate / root) ** 2 * (cosh - 1))
    assert fringe(qubit, delay, Echo) == pytest.approx(echo, abs=0.03)


def test_both_clocks_agree_on_a_mixture_of_unequal_fluctuators():
    mixture = [{"size": 30e3, "rate": [1e4, 5e4]}, {"size": 12e3, "rate": [9e4, 3e4]}]
    qubit = free(fluctuators=mixture, shot_overhead=1e-4)
    sampled = [fringe(qubit, 25e-6, sequence) for sequence in (Request, Echo)]
    qubit.clock("restart")
    assert sampled == pytest.approx([fringe(qubit, 25e-6, each, 10**8) for each in (Request, Echo)], abs=0.03)
    assert sampled[0].imag < -0.3


@pytest.mark.parametrize("clock", CLOCKS)
def test_tones_fast_parity_and_the_pulse_phase_shape_the_fringe_but_not_the_echo(clock):
    delay, tones = 5e-6, [{"offset": "30 kHz", "weight": "30 %"}, {"offset": -330e3, "weight": 0.1}]
    qubit = SimulatedQubit(
        clock=clock, detuning=7e3, tones=tones, parity_splitting=40e3, pulse_phase=0.2, seed=1
    )
    beat = np.exp(1j * math.tau * np.array([7e3, 37e3, -323e3]) * delay) @ [0.6, 0.3, 0.1]
    expected = beat * math.cos(math.pi * 40e3 * delay) * cmath.exp(0.2j)
    assert fringe(qubit, delay) == pytest.approx(expected, abs=0.025)
    assert fringe(qubit, delay, Echo) == pytest.approx(1, abs=0.025)
    assert qubit.mean_detuning() == pytest.approx(7e3)


def test_the_pulse_phase_is_declared_only_on_request():
    qubit = free(pulse_phase=0.2)
    assert qubit.capabilities.pulse_phase is None
    qubit.declare_pulse_phase(True)
    assert qubit.capabilities.pulse_phase == (0.2, 0.0)


@pytest.mark.parametrize("passing", ["wait", "latency", "request_overhead", "shot_overhead"])
def test_the_noise_moves_alike_however_the_time_passes(passing):
    flicker, hops = [], []
    for noise, values in (({"flicker": 1e3}, flicker), ({"parity_splitting": 2, "parity_rate": 3}, hops)):
        with free(**noise, **({} if passing == "wait" else {passing: 0.1})) as qubit:
            qubit.catching_up = True
            for _ in range(400):
                qubit.wait(0.1) if passing == "wait" else qubit.play([Relaxation(0, 1)])
                values.append(qubit.true_detuning())
            assert qubit.now() == pytest.approx(40)
    changes = 2e6 * quad(lambda log: -math.expm1(-math.tau * math.exp(log) * 0.1), -6.9, 6.9)[0]
    assert np.std(np.diff(flicker)) == pytest.approx(math.sqrt(changes), rel=0.12)
    assert np.mean(np.diff(hops) != 0) == pytest.approx(-math.expm1(-0.6) / 2, abs=0.07)


@pytest.mark.parametrize(
    ("order", "starts"), [("sequential", [[10, 11, 12], [23, 24]]), ("interleaved", [[20, 22, 24], [21, 23]])]
)
def test_shots_come_in_the_declared_order_and_at_the_declared_times(order, starts):
    # The drift turns the fringe by half a period each second, so a shot reads 1 if it starts on an even one.
    timing = {"shot_order": order, "shot_overhead": 1 - 1e-6, "request_overhead": 10}
    qubit = free(drift_rate=5e5, single_shots=True, **timing)
    outcomes = qubit.play([Request(1e-6, 0, 3), Request(1e-6, 0, 2)])
    assert [list(each.single_shots) for each in outcomes] == [[1 - t % 2 for t in each] for each in starts]
    assert qubit.mean_detuning() == pytest.approx(5e5 * np.mean(sum(starts, [])))  # noqa: RUF017
    assert qubit.mean_detuning(23, 25) == pytest.approx(5e5 * 23.5)
    assert (qubit.now(), qubit.true_detuning()) == pytest.approx((25, 25 * 5e5))
    assert (qubit.capabilities.shot_order, qubit.capabilities.request_overhead) == (order, 10)


def test_the_mean_detuning_is_the_one_that_the_shots_saw():
    qubit = free(flicker=3e3, fluctuators=[{"size": 2e4, "rate": 0.3}], diffusion=3e3, shot_overhead=1e-4)
    qubit.shot_order("interleaved")
    seen = [cmath.phase(fringe(qubit, 5e-6, shots=10_000)) / (math.tau * 5e-6) for _ in range(4)]
    truths = [qubit.mean_detuning(2.1 * k, 2.1 * (k + 1)) for k in range(4)]
    assert seen == pytest.approx(truths, abs=1200)
    assert np.ptp(truths) > 6e3
    with pytest.raises(sehlab.InputError, match="no shot is on record from 20 to 30 s"):
        qubit.mean_detuning(20, 30)


def test_a_full_history_pools_its_old_shots_and_keeps_the_new_ones():
    history, times = DetuningHistory(entries=400), np.arange(50_000.0)
    for part in np.array_split(times, 37):
        history.add(part, 2 * part)
    assert history.mean(0, 50_000) == pytest.approx(49_999)
    assert history.mean(49_950, 49_951) == 99_901
    assert history.mean(10_000, 20_000) == pytest.approx(30_000, abs=1000)


def test_a_seed_fixes_the_noise_from_the_start_and_a_later_one_moves_nothing():
    def played(seed, first_seed):
        noise = {"flicker": 2e3, "parity_splitting": 4e4, "parity_rate": 5, "shot_overhead": 1e-3}
        with SimulatedQubit(clock="free_running", seed=first_seed, **noise) as qubit:
            qubit.use_seed(seed)
            outcomes, last = qubit.play([Request(1e-5, 1, 300)] * 3), qubit.true_detuning()
            qubit.use_seed(99)
            assert qubit.true_detuning() == last
            return outcomes, last

    assert played(1, 5) == played(1, 6) != played(2, 5)


def test_the_noises_can_be_set_on_the_command_line_and_are_logged():
    noises = [
        "fluctuators=[{size: 1 kHz, rate: [1, 2]}]",
        "tones=[{offset: 1 kHz, weight: 5 %}]",
        "latency=0",
    ]
    flags = [part for each in noises for part in ("--set", f"qubit.{each}")]
    cli_json("coherence", "--station", "sim-transmon", "--precision", "50%", "--seed", "1", *flags)
    logged = sehlab.load_run("sehlab.db").snapshot["station"]["instruments"]["qubit"]["parameters"]
    assert logged["fluctuators"]["value"] == [{"size": 1e3, "rate": [1, 2]}]
    assert logged["tones"]["value"] == [{"offset": 1e3, "weight": 0.05}]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"fluctuators": 5}, r"fluctuators: expected a list such as \[{size: ..., rate: ...}\]"),
        ({"fluctuators": [{"size": 1}]}, "entry 1: rate: this key is required"),
        ({"fluctuators": [{"size": 1, "rate": [1, 2, 3]}]}, "one rate, or those of the hops up and down"),
        ({"fluctuators": [{"size": 1, "rate": 0}]}, "rate must be"),
        ({"tones": [{"ofset": 1, "weight": 0.1}]}, "Did you mean 'offset'"),
        ({"tones": [{"offset": 1, "weight": 0.6}] * 2}, "add up to 1.2"),
    ],
)
def test_bad_noise_is_refused_by_name(settings, message):
    with pytest.raises(sehlab.InputError, match=message):
        SimulatedQubit(**settings)
