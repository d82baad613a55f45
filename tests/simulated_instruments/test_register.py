"""The simulated register against density matrices that get each layer as a gate."""

import json
import math
from dataclasses import fields
from functools import reduce
from pathlib import Path

import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm
from scipy.stats import chisquare

import sehlab
from sehlab import InputError
from sehlab.log.snapshot import snapshot_of
from sehlab.model import (
    SDE,
    Brownian,
    GeometricBrownian,
    Hamiltonian,
    OrnsteinUhlenbeck,
    QDrift,
    channel,
    expectations,
)
from sehlab.model.arrays import State
from sehlab.register import Cycle, RegisterCapabilities, RegisterRequest, Twirl
from sehlab_sim import SimulatedRegister
from sehlab_sim.register.settings import RegisterSettings
from support import ROOT, cli

DELAY = 10e-6
TERMS = {"X0 X1": 31e3, "Y1 Y2": -24e3, "Z0 Z1": 17e3, "Z0": -12e3, "Y2": 40e3, "X0 Y1 Z2": 9e3}
MODEL = Hamiltonian(TERMS)
STATE = ["+", (1.1, 0.4), "l"]
TO_Z = {
    "X": np.array([[1, 1], [1, -1]]) / 2**0.5,
    "Y": np.array([[1, -1j], [1, 1j]]) / 2**0.5,
    "Z": np.eye(2),
}


def play(request, model=MODEL, **settings):
    with SimulatedRegister(model=model, seed=1, **settings) as register:
        return register.play([request])[0].bits


def gate(text):
    return Hamiltonian({text: 1}, qubits=3).matrix()


def by_gates(request, shot=0, pulse_error=0.0):
    """The chance of each outcome."""
    vector = State.parse(request.state, 3).vector()
    pulses = list(request.layers.pulses(shot)) if request.layers else ["I", "I"]
    density, wait = (
        np.outer(vector, vector.conj()),
        expm(-2j * np.pi * MODEL.matrix() * DELAY / (len(pulses) - 1)),
    )
    for index, pulse in enumerate(pulses):
        step = gate(pulse) @ wait if index else gate(pulse)
        density = step @ density @ step.conj().T
        for factor in pulse.split() if pulse != "I" and pulse_error else ():
            errors = [gate(letter + factor[1:]) for letter in "XYZ"]
            density = (1 - pulse_error) * density + pulse_error / 3 * sum(e @ density @ e for e in errors)
    return chances_of(density, request.basis)


def chances_of(density, basis):
    rotation = reduce(np.kron, [TO_Z[letter] for letter in basis])
    return np.diag(rotation @ density @ rotation.conj().T).real


def assert_drawn_from(bits, chances):
    counts = np.bincount(bits @ (1 << np.arange(bits.shape[1]))[::-1], minlength=len(chances))
    assert chisquare(counts, chances / chances.sum() * len(bits)).pvalue > 1e-3


def signs(bits):
    return 1 - 2 * bits.astype(float)


def test_each_label_is_an_eigenstate_with_qubit_0_first():
    bits = play(RegisterRequest("01+-rl", 0, "ZZXXYY", 20), Hamiltonian({"X5": 1e3}))
    assert bits.tolist() == [[0, 1, 0, 1, 0, 1]] * 20


@pytest.mark.parametrize("pulse_error", [0, 0.04])
@pytest.mark.parametrize("layers", [None, Cycle(["I", "X0 Z2", "Y1", "Z0 Y1 X2"], 2)])
def test_a_cycle_with_pulse_errors(layers, pulse_error):
    request = RegisterRequest(STATE, DELAY, "YZX", 30_000, layers)
    assert_drawn_from(play(request, pulse_error=pulse_error), by_gates(request, pulse_error=pulse_error))


def test_each_shot_of_a_twirl_plays_the_pulses_that_it_names():
    # Each step turns the qubit by a quarter turn, one way or the other, so the sequence decides the bit.
    twirl = Twirl(["Z1", *["Z0"] * 70, "X0"], 6, seed=9)
    bits = play(RegisterRequest("+0", 6.0, "XZ", 5000, twirl), Hamiltonian({"Z0": 1 / 8}, qubits=2))
    for shot in (*range(40), *range(4960, 5000)):
        flips = np.cumsum(["X0" in pulse or "Y0" in pulse for pulse in twirl.pulses(shot)])
        assert flips[-1] % 2 == 0
        assert bits[shot, 0] == (1 - 2 * (flips[:-1] % 2)).sum() // 2 % 2
    assert bits[:, 0].mean() == pytest.approx(0.5, abs=0.03)


def test_a_twirls_sequence_never_changes():
    assert list(Twirl(["X0", "Z0", "Y2"], 4, seed=1).pulses(shot=5)) == ["Z0", "Y2", "Z0 Y2", "I", "I"]


@pytest.mark.parametrize("steps", [3, 40])
def test_a_twirl_under_noise_is_qdrift(steps):
    noise = OrnsteinUhlenbeck({"X0 X1": [4e6, 0], "Z0": [2e6, 3e6]}, rate=1e5)
    model = Hamiltonian({"X0 X1": 31e3, "Z0": -12e3, "Y1": 20e3}, noise)
    played, _ = QDrift.reshaping(model, ["I", "Z0", "X1", "Z0 X1"]).channels(DELAY, steps, shots=1000, seed=1)
    bits = play(RegisterRequest("+r", DELAY, "YY", 4000, Twirl(["Z0", "X1"], steps, seed=2)), model)
    assert_drawn_from(bits, chances_of(played.apply("+r"), "YY"))


def test_an_echo_undoes_the_offset_and_not_the_wander():
    model = Hamiltonian({"Z0": 77e3}, Brownian({"Z0": 1e7}))
    bits = play(RegisterRequest("+", DELAY, "X", 20_000, Cycle(["I", "X0"])), model)
    assert signs(bits).mean() == pytest.approx(math.exp(-((4 * np.pi * 1e7) ** 2) * DELAY**3 / 24), abs=0.025)


def test_free_evolution_under_geometric_noise():
    model = Hamiltonian(TERMS, GeometricBrownian({"X0 X1": [150], "Y2": [-100]}))
    expected = expectations(model, STATE, DELAY, ["Z0", "X1 Y2"], shots=5000, tolerance=1e-2, seed=1).values
    found = signs(play(RegisterRequest(STATE, DELAY, "ZXY", 10_000), model, tolerance=1e-2))
    assert found[:, 0].mean() == pytest.approx(expected["Z0"], abs=0.04)
    assert (found[:, 1] * found[:, 2]).mean() == pytest.approx(expected["X1 Y2"], abs=0.04)


def test_twelve_qubits_with_every_layer_approach_the_ideal():
    terms = {f"{p}{q} {p}{q + 1}": 2e3 + 300 * q for q in range(11) for p in "XYZ"} | {"Z5": 9e3}
    frames = [" ".join(f"{p}{q}" for q in range(0, 12, 2)) for p in "IXYZ"]
    request = RegisterRequest("+" * 12, DELAY, "Y" * 12, 4000, Cycle(frames + frames[::-1], 2))
    expected = np.where(np.arange(12) == 5, math.sin(4 * np.pi * 9e3 * DELAY), 0)
    for ideal in (False, True):
        found = signs(play(request, Hamiltonian(terms), ideal_reshaping=ideal)).mean(axis=0)
        assert found == pytest.approx(expected, abs=0.06)


@pytest.mark.parametrize(
    ("layers", "frames"),
    [
        (Cycle(["I", "I", "X1"], 10**9), ["I", "I", "X1"]),
        (Twirl(["X2", "Z2"], 10**12, seed=0), ["I", "X2", "Y2", "Z2"]),
        (Twirl(["X0", "Z0", "X1", "Z2"], 5, seed=0), ["I", "X0"]),
    ],
)
def test_ideal_reshaping_evolves_under_the_average(layers, frames):
    average = sum(gate(frame) @ MODEL.matrix() @ gate(frame) for frame in frames) / len(frames)
    vector = State.parse(STATE, 3).vector()
    if any(layers.shares(TERMS)):
        vector = expm(-2j * np.pi * average * DELAY) @ vector
    bits = play(RegisterRequest(STATE, DELAY, "YZX", 30_000, layers), ideal_reshaping=True)
    assert_drawn_from(bits, chances_of(np.outer(vector, vector.conj()), "YZX"))


def test_hundreds_of_qubits_keep_the_noise_that_their_patches_share():
    terms = {f"{p}{q} {p}{q + 1}": 10e3 + 50 * q for q in range(299) for p in "XYZ"}
    model = Hamiltonian(terms, Brownian({"Z0 Z1": [1e7], "Z297 Z298": [1e7]}))
    generators = [f"Z{q}" for q in range(300)] + [f"X{q}" for q in range(2, 300, 3)]
    request = RegisterRequest("+00" * 100, DELAY, "YZZ" * 100, 4000, Twirl(generators, 10**6, seed=1))
    found = signs(play(request, model, ideal_reshaping=True))[:, ::3]
    phases = 4 * np.pi * DELAY * (10e3 + 150 * np.arange(100))
    variance = (4 * np.pi * 1e7) ** 2 * DELAY**3 / 3
    assert found[:, 1:-1].mean(axis=0) == pytest.approx(np.sin(phases[1:-1]), abs=0.06)
    assert found[:, 0].mean() == pytest.approx(math.sin(phases[0]) * math.exp(-variance / 2), abs=0.06)
    assert (found[:, 0] * found[:, -1]).mean() == pytest.approx(
        math.cos(phases[-1] - phases[0]) / 2, abs=0.06
    )


@pytest.mark.parametrize("layers", [Cycle(["X0", "Z1 Y2"]), Twirl(["X0"], 1, seed=1)])
def test_frames_and_their_errors_last_through_a_wait_that_is_cut_up(layers, monkeypatch):
    monkeypatch.setattr("sehlab.model.trajectories._PIECE_ANGLE", 1.0)
    monkeypatch.setattr("sehlab.model.trajectories._CHUNK_COST", 1)
    request = RegisterRequest(STATE, DELAY, "YZX", 20_000, layers)
    shots = {tuple(layers.pulses(shot)): shot for shot in range(20)}.values()
    expected = np.mean([by_gates(request, shot, pulse_error=0.2) for shot in shots], axis=0)
    assert_drawn_from(play(request, pulse_error=0.2), expected)


@pytest.mark.parametrize(
    "noise",
    [Brownian({"Z0": 1e6}), GeometricBrownian({"Z0": 99}), SDE(lambda c, t: c, lambda c, t: 1e6, sources=1)],
)
def test_nothing_happens_in_no_time_or_with_no_term_left(noise):
    model, everything = Hamiltonian(TERMS, noise), Twirl(["X0", "Z0", "X1", "Z1", "X2", "Z2"], 9, seed=1)
    for delay, ideal in ((0, False), (DELAY, True)):
        bits = play(RegisterRequest("+1r", delay, "XZY", 20, everything), model, ideal_reshaping=ideal)
        assert bits.tolist() == [[0, 1, 0]] * 20
    assert np.allclose(channel(model, 0, shots=8).superoperator, np.eye(64))


def test_readout_errors():
    bits = play(RegisterRequest("010", 0, "ZZZ", 50_000), readout_error_0="2 %", readout_error_1=0.07)
    assert bits.mean(axis=0) == pytest.approx([0.02, 0.93, 0.02], abs=0.004)


def test_the_seed_decides_the_bits_and_the_threads_do_not(monkeypatch):
    model, runs = Hamiltonian(TERMS, Brownian({"Z0": 1e6})), []
    request = RegisterRequest(STATE, DELAY, "XYZ", 5003, Twirl(["X0", "Z1"], 10, seed=1))
    for threads in (1, 3):
        monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", threads)
        with SimulatedRegister(model=model, seed=4, pulse_error=0.01, readout_error_0=0.1) as register:
            runs.append([o.bits.tobytes() for _ in range(2) for o in register.play([request, request])])
    assert runs[0] == runs[1]
    assert len(set(runs[0])) == 4


def test_waits_are_rounded_up_and_the_clock_runs():
    with SimulatedRegister(model=MODEL, delay_step="4 ns", shot_overhead="1 us") as register:
        (outcome,) = register.play([RegisterRequest("000", 100e-9, "ZZZ", 3, Cycle(["I", "X0"], 5))])
        assert (outcome.delay, register.now()) == pytest.approx((120e-9, 3.36e-6))


STRINGS = st.lists(st.sampled_from(["I", "X0", "Z1 Y0"]), min_size=1, max_size=4)
COUNTS = st.integers(1, 10**12)


@settings(max_examples=40)
@given(
    st.lists(
        st.sampled_from("01+-rl") | st.tuples(st.floats(-7, 7), st.floats(-7, 7)), min_size=2, max_size=2
    ),
    st.floats(0, 1),
    st.none() | st.builds(Cycle, STRINGS, COUNTS) | st.builds(Twirl, STRINGS, COUNTS, COUNTS),
)
def test_a_request_survives_json_and_stays_short(state, delay, layers):
    request = RegisterRequest(state, delay, "XY", 10**6, layers)
    text = json.dumps(request.to_dict())
    assert RegisterRequest.from_dict(json.loads(text)) == request
    assert len(text) < 400


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: RegisterRequest("0a", 0, "ZZ", 1), "qubit 1 is 'a'"),
        (lambda: RegisterRequest("00", 0, "ZI", 1), "basis must have X, Y or Z"),
        (lambda: RegisterRequest("00", 0, "ZZ", 1, Cycle(["X2"])), "names qubit 2"),
        (lambda: RegisterRequest.from_dict({"state": "0"}), "not a register request"),
        (lambda: Cycle("X0"), "must be a list"),
        (lambda: Twirl(["X0"], 0, seed=1), "steps must be from 1"),
        (lambda: RegisterCapabilities(qubits=2, max_delay=-1), "max_delay"),
        (lambda: play(RegisterRequest("00", 0, "ZZ", 1)), "the register has 3"),
        (lambda: play(sehlab.Request(0, 0, 1)), "plays a RegisterRequest"),
        (lambda: play(RegisterRequest("000", 1, "ZZZ", 1), max_delay="1 ms"), "max_delay"),
        (lambda: play(RegisterRequest("000", 0, "ZZZ", 10**15)), "the bits of .* would need"),
        (
            lambda: play(RegisterRequest("000", 1e-6, "ZZZ", 1, Cycle(["X0"], 100)), min_pulse_spacing=4e-8),
            "1e-08 s apart, below min_pulse_spacing",
        ),
        (lambda: SimulatedRegister(model=Hamiltonian({"X12": 1})), "13 qubits.*ideal_reshaping=true"),
        (lambda: SimulatedRegister(model=MODEL, ideal_reshaping=True, pulse_error=0.1), "plays no pulses"),
        (lambda: SimulatedRegister(model=3), "expected a model file"),
        (
            lambda: play(
                RegisterRequest("0" * 14, 1, "Z" * 14, 1),
                Hamiltonian({f"X{q} X{q + 1}": 1 for q in range(13)}),
                ideal_reshaping=True,
            ),
            "leave 14 qubits coupled",
        ),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_the_station_takes_its_size_from_the_model_and_names_the_ideal_mode():
    Path("truth.yaml").write_text("terms: {Z0 Z19: 5 kHz}")
    with sehlab.open_register(
        "sim-register", {"register.model": "truth.yaml", "register.ideal_reshaping": True}
    ) as register:
        assert register.capabilities == RegisterCapabilities(qubits=20, clock="restart", ideal_reshaping=True)
        logged = snapshot_of(register)["instruments"]["register"]["parameters"]
        assert logged["ideal_reshaping"]["value"] is True
        assert logged["true_model"]["value"]["terms"] == {"Z0 Z19": 5e3}
        with pytest.raises(InputError, match="20 qubits"):
            register.ideal_reshaping(False)
        register.model(Hamiltonian({"X0": 0.25}))
        assert register.play([RegisterRequest("0", 1, "Z", 9)])[0].bits.all()
    with sehlab.open_register("sim-register", {"register.model": MODEL}) as register:
        assert register.capabilities.qubits == 3
        with pytest.raises(InputError, match="register of many qubits"):
            sehlab.run(sehlab.RFE(1e6, 1e3), register)


def test_every_setting_is_in_the_manual():
    text = (ROOT / "docs" / "register.md").read_text(encoding="utf-8")
    names = [
        *RegisterSettings.model_fields,
        *(f.name for f in fields(RegisterRequest)),
        *("qubits", "min_pulse_spacing", "pulse_duration", "ideal_reshaping"),
    ]
    assert [name for name in names if f"`{name}`" not in text] == []


def test_a_station_of_the_wrong_kind_is_refused():
    for command in (["check"], ["sense", "--max-detuning", "1MHz", "--precision", "1kHz"]):
        done = cli(*command, "--station", "sim-register")
        assert (done.exit_code, "is a register of many qubits" in done.stderr) == (2, True)
    assert not Path("sehlab.db").exists()
    for station, message in (
        ("sim-qubit", "no instrument here is a register"),
        ("sim-register", "register.model="),
    ):
        with pytest.raises(InputError, match=message), sehlab.open_register(station):
            pass


def test_requests_that_evolve_side_by_side_keep_their_own_states_and_layers():
    # Two waits in one frame turn the qubit over, and two in different frames undo each other.
    requests = [RegisterRequest("+-"[seed % 2], 1e-6, "X", 21, Twirl(["X0"], 2, seed)) for seed in range(5)]
    with SimulatedRegister(model=Hamiltonian({"Z0": 250e3}), seed=1) as register:
        for request, outcome in zip(requests, register.play(requests), strict=True):
            turned = [list(request.layers.pulses(shot))[1] == "I" for shot in range(21)]
            assert outcome.bits[:, 0].tolist() == [each != (request.state == "-") for each in turned]


def test_bits_turn_into_eigenvalues_without_wrapping():
    with SimulatedRegister(model=Hamiltonian({"Z0": 1e3, "Z1": 1e3})) as register:
        (outcome,) = register.play(request for request in [RegisterRequest("01", 0, "ZZ", 1)])
    assert (1 - 2 * outcome.bits).tolist() == [[1, -1]]
