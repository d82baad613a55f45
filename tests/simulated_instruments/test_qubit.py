"""The simulated qubit against QuTiP, against small time steps, and against closed forms."""

import math

import numpy as np
import pytest
import qutip
from scipy.integrate import quad

import sehlab
from sehlab.core import Echo, Relaxation, Request
from sehlab.model.noise import integral_variance
from sehlab_sim import SimulatedQubit
from sehlab_sim.wander import Shots, Wander

SHOTS = 400_000
TOLERANCE = 4.5 * 0.5 / math.sqrt(SHOTS)
CLOCKS = ["restart", "free_running"]


def chance_of_one(qubit, delay, phase):
    return qubit.play([Request(delay, phase, SHOTS)])[0].ones / SHOTS


@pytest.mark.parametrize("clock", CLOCKS)
@pytest.mark.parametrize("t2", [None, 12e-6])
@pytest.mark.parametrize("phase", [0, math.pi / 2, 4.0])
def test_sign_t1_t2_and_readout_agree_with_qutip(clock, t2, phase):
    detuning, delay, t1 = 37e3, 9e-6, 10e-6
    dephasing = 1 / t2 - 1 / (2 * t1) if t2 else 0
    losses = [qutip.destroy(2) / math.sqrt(t1), math.sqrt(dephasing / 2) * qutip.sigmaz()]

    def pulse(angle):
        # State 1 is the higher one, so in this frame a drive of phase φ turns about the axis at -φ.
        return (
            -1j * math.pi / 4 * (math.cos(angle) * qutip.sigmax() - math.sin(angle) * qutip.sigmay())
        ).expm()

    hamiltonian = -math.pi * detuning * qutip.sigmaz()
    state = qutip.mesolve(hamiltonian, pulse(0) * qutip.basis(2, 0), [0, delay], losses).final_state
    excited = (pulse(phase) * state * pulse(phase).dag())[1, 1].real

    qubit = SimulatedQubit(
        detuning=detuning, t1=t1, t2=t2, readout_error_0=0.02, readout_error_1=0.09, clock=clock, seed=1
    )
    assert chance_of_one(qubit, delay, phase) == pytest.approx(0.02 + 0.89 * excited, abs=TOLERANCE)


def stepped(rng, start, diffusion, rate, seconds, steps=200):
    """The integral and the last value of dx = -rate x dt + diffusion dW, by small steps."""
    value, integral, dt = start.copy(), np.zeros_like(start), seconds / steps
    for _ in range(steps):
        change = (-rate * value * dt + diffusion * math.sqrt(dt) * rng.standard_normal(value.size)) / (
            1 + rate * dt / 2
        )
        integral += (value + change / 2) * dt
        value += change
    return integral, value


@pytest.mark.parametrize(
    "noise",
    [
        {"diffusion": 8e6},
        {"diffusion": 8e6, "drift_rate": 3e9},
        {"ou_diffusion": 2e7, "ou_rate": 3e5},
        {"static_disorder": 15e3},
        {"phase_jitter": 0.9},
    ],
    ids=str,
)
def test_restarted_noise_agrees_with_small_time_steps(noise):
    rng, delay, paths = np.random.default_rng(0), 10e-6, 60_000
    diffusion = noise.get("diffusion", noise.get("ou_diffusion", 0))
    wander, _ = stepped(rng, np.zeros(paths), diffusion, noise.get("ou_rate", 0), delay)
    detunings = rng.normal(20e3, noise.get("static_disorder", 0), paths)
    cycles = detunings * delay + wander + quad(lambda t: noise.get("drift_rate", 0) * t, 0, delay)[0]
    expected = np.exp(1j * rng.normal(math.tau * cycles, noise.get("phase_jitter", 0))).mean()
    assert 0.3 < abs(expected) < 0.8

    qubit = SimulatedQubit(detuning=20e3, seed=1, **noise)
    x, y = (2 * chance_of_one(qubit, delay, phase) - 1 for phase in (0, math.pi / 2))
    assert x + 1j * y == pytest.approx(expected, abs=0.012)


@pytest.mark.parametrize("echo", [False, True])
@pytest.mark.parametrize("rate", [0, 0.8])
def test_a_free_running_path_agrees_with_small_time_steps(rate, echo):
    rng, paths, delay, gap = np.random.default_rng(0), 8000, 1.0, 0.5
    value, reference = np.full(paths, 1.5), []
    for _ in range(3):
        first, value = stepped(rng, value, 2.0, rate, delay / 2, steps=50)
        second, value = stepped(rng, value, 2.0, rate, delay / 2, steps=50)
        _, value = stepped(rng, value, 2.0, rate, gap)
        reference.append(second - first if echo else second + first)
    reference = np.array([*reference, value])
    shots = Shots(np.array([delay]), np.array([gap]), np.array([echo]), np.zeros(3, int))
    wander, normals = Wander(2.0, np.full((paths, 1), rate)), rng.standard_normal((paths, 3, 3))
    turns, values = wander.through_shots(np.full((paths, 1), 1.5), shots, normals)
    exact = np.vstack([turns.T, values[:, -1]])
    scale = reference.std(axis=1)
    assert (np.abs(exact.mean(axis=1) - reference.mean(axis=1)) < 0.06 * scale).all()
    assert (np.abs(np.cov(exact) - np.cov(reference)) < 0.07 * np.outer(scale, scale)).all()


@pytest.mark.parametrize("rate", [0, 1e-12, 1e-4, 0.0199, 0.0201, 1, 50])
def test_the_integrals_variance_is_accurate_at_every_rate(rate):
    expected = quad(lambda u: (math.expm1(-rate * u) / rate if rate else u) ** 2, 0, 1, epsrel=1e-13)[0]
    assert integral_variance(1, rate, 1) == pytest.approx(expected, rel=1e-10)
    assert Wander(1, rate).phase_moments(1, echo=False)[1] == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("rate", [0.3, 4.0])
def test_the_echos_variance_is_the_manuals(rate):
    u = math.exp(-rate / 2)
    expected = (1 - (3 - 4 * u + u**2 + (1 - u) ** 4 / 2) / rate) / rate**2
    assert Wander(1.0, rate).phase_moments(1.0, echo=True)[1] == pytest.approx(expected)


def test_a_free_running_qubit_wanders_over_all_of_the_wall_time():
    qubit = SimulatedQubit(clock="free_running", diffusion=1e3, drift_rate=500, shot_overhead=9e-3, seed=0)
    ends = [0.0]
    for _ in range(600):
        qubit.play([Request(1e-3, 0, 300), Request(1e-3, 0, 100)])
        assert qubit.now() == pytest.approx(4 * len(ends))
        ends.append(qubit.true_detuning())
    assert np.mean(np.diff(ends)) == pytest.approx(2000, abs=300)
    assert np.std(np.diff(ends)) == pytest.approx(2000, rel=0.1)


def test_free_running_shots_follow_the_true_detuning():
    qubit = SimulatedQubit(clock="free_running", diffusion=2e4, shot_overhead=1.0, seed=3)
    qubit.play([Request(0, 0, 10)])
    qubit.shot_overhead(0)
    assert abs(qubit.true_detuning()) > 20e3
    x, y = (
        2 * outcome.ones / 20_000 - 1
        for outcome in qubit.play([Request(1e-6, p, 20_000) for p in (0, math.pi / 2)])
    )
    assert math.atan2(y, x) / (math.tau * 1e-6) == pytest.approx(qubit.true_detuning(), abs=10e3)


def test_a_restarted_qubit_stays_put():
    qubit = SimulatedQubit(detuning=5e3, diffusion=1e6, drift_rate=1e6, shot_overhead=1.0)
    qubit.play([Request(1e-6, 0, 100)])
    assert qubit.true_detuning() == 5e3


@pytest.mark.parametrize("clock", CLOCKS)
def test_a_seed_fixes_the_shots(clock):
    def play(seed):
        with SimulatedQubit(detuning=1e5, diffusion=1e4, clock=clock, single_shots=True, seed=seed) as qubit:
            return qubit.play([Request(1e-6, 1.0, 1000)])[0]

    assert play(1) == play(1) != play(2)
    assert (len(play(1).single_shots), sum(play(1).single_shots)) == (1000, play(1).ones)


def test_every_run_has_a_seed_that_repeats_it():
    qubit, seeds = SimulatedQubit(detuning=1e5), set()
    for _ in range(2):
        result = sehlab.run(sehlab.RFE(1e6, 1e4), qubit)
        seeds.add(seed := sehlab.load_run("sehlab.db").seed)
        with SimulatedQubit("twin", detuning=1e5) as twin:
            assert sehlab.run(sehlab.RFE(1e6, 1e4), twin, db=None, seed=seed) == result
    assert len(seeds) == 2


def test_the_delay_played_is_on_the_grid_and_a_batch_is_refused_whole():
    qubit = SimulatedQubit(detuning=2.5e6, delay_step="100 ns", max_delay="1 us")
    assert qubit.play([Request(110e-9, 0, 100)]) == [sehlab.Outcome(0, 200e-9)]
    before = qubit.now()
    with pytest.raises(sehlab.InputError, match="max_delay"):
        qubit.play([Request(1e-7, 0, 100), Request(1.1e-6, 0, 100)])
    assert qubit.now() == before


def test_settings_are_parameters_in_the_snapshot():
    qubit = SimulatedQubit(t2="20 us")
    qubit.detuning("250 kHz")
    parameters = qubit.snapshot(update=False)["parameters"]
    assert (parameters["detuning"]["value"], parameters["detuning"]["unit"]) == (250e3, "Hz")
    assert (parameters["t2"]["value"], parameters["clock"]["value"]) == (20e-6, "restart")
    with pytest.raises(sehlab.InputError, match="cannot exceed twice t1"):
        qubit.t1("5 us")
    assert qubit.t1() is None


@pytest.mark.parametrize("clock", CLOCKS)
def test_echo_and_relaxation_agree_with_qutip_in_one_batch(clock):
    delay, t1, t2, drift = 9e-6, 10e-6, 12e-6, 5e9
    losses = [qutip.destroy(2) / math.sqrt(t1), math.sqrt((1 / t2 - 0.5 / t1) / 2) * qutip.sigmaz()]
    hamiltonian = [[-math.pi * qutip.sigmaz(), lambda t: 37e3 + drift * t]]

    def excited(sequence):
        state, times = qutip.fock_dm(2, 0), np.linspace(0, delay, len(sequence.rotations))
        for index, (turns, phase) in enumerate(sequence.rotations):
            if index:
                state = qutip.mesolve(hamiltonian, state, times[index - 1 : index + 1], losses).final_state
            axis = math.cos(phase) * qutip.sigmax() - math.sin(phase) * qutip.sigmay()
            pulse = (-0.25j * math.pi * turns * axis).expm()
            state = pulse * state * pulse.dag()
        return state[1, 1].real

    batch = [Echo(delay, phase, SHOTS) for phase in (0, math.pi / 2, 4.0)]
    batch += [Relaxation(delay, SHOTS), Relaxation(delay, SHOTS, excited=False)]
    errors = {"readout_error_0": 0.02, "readout_error_1": 0.09, "single_shots": True}
    qubit = SimulatedQubit(
        detuning=37e3, static_disorder=1e5, drift_rate=drift, t1=t1, t2=t2, clock=clock, seed=1, **errors
    )
    for sequence, outcome in zip(batch, qubit.play(batch), strict=True):
        assert outcome.ones / SHOTS == pytest.approx(0.02 + 0.89 * excited(sequence), abs=TOLERANCE)
        assert outcome.single_shots.count(1) == outcome.ones
    assert qubit.now() == pytest.approx(5 * SHOTS * delay)


@pytest.mark.parametrize("clock", CLOCKS)
@pytest.mark.parametrize(
    "noise", [{"diffusion": 2e7}, {"ou_diffusion": 4e7, "ou_rate": 4e5}, {"phase_jitter": 0.9}], ids=str
)
def test_an_echo_filters_noise_as_small_time_steps_do(clock, noise):
    rng, delay, value = np.random.default_rng(0), 10e-6, np.zeros(40_000)
    process = noise.get("diffusion", noise.get("ou_diffusion", 0)), noise.get("ou_rate", 0)
    if clock == "free_running":
        _, value = stepped(rng, value, *process, delay, steps=50)
    first, value = stepped(rng, value, *process, delay / 2, steps=50)
    second, _ = stepped(rng, value, *process, delay / 2, steps=50)
    expected = np.cos(rng.normal(math.tau * (second - first), noise.get("phase_jitter", 0))).mean()
    assert 0.3 < expected < 0.8
    [outcome] = SimulatedQubit(detuning=20e3, clock=clock, seed=1, **noise).play([Echo(delay, 0, SHOTS)])
    assert 2 * outcome.ones / SHOTS - 1 == pytest.approx(expected, abs=0.012)


@pytest.mark.parametrize("sequence", [Echo(1e-3, 0, 100), Relaxation(1e-3, 100)], ids=str)
def test_the_wander_goes_on_through_echoes_and_relaxations(sequence):
    qubit = SimulatedQubit(clock="free_running", diffusion=1e3, drift_rate=500, shot_overhead=9e-3, seed=0)
    ends = [qubit.play([sequence]) and qubit.true_detuning() for _ in range(400)]
    assert qubit.now() == pytest.approx(400)
    assert np.mean(np.diff(ends)) == pytest.approx(500, abs=200)
    assert np.std(np.diff(ends)) == pytest.approx(1000, rel=0.12)
