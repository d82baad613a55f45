"""Unitaries, channels and expectations against QuTiP, dense matrices and closed forms."""

import math
import threading
import tracemalloc
from functools import reduce

import numba
import numpy as np
import pytest
import qutip
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm

from sehlab import InputError
from sehlab.model import (
    SDE,
    Brownian,
    GeometricBrownian,
    Hamiltonian,
    OrnsteinUhlenbeck,
    StaticDisorder,
    channel,
    expectations,
    sample_paths,
    to_qutip,
)
from sehlab.model.batches import check_cancelled, in_order
from sehlab.model.coefficients import coefficients_of
from sehlab.model.magnus import merged, quadrature, shares
from sehlab.model.propagator import on_register, packed, unpacked
from sehlab.model.trajectories import CoefficientPaths, Evolution, typical_state

TIME = 20e-6
MATRICES = {"I": np.eye(2), "X": [[0, 1], [1, 0]], "Y": [[0, -1j], [1j, 0]], "Z": [[1, 0], [0, -1]]}
TERMS = {
    "commuting": {"X0 X1": 31e3, "Y0 Y1": -12e3, "Z0 Z1": 20e3},
    "clashing": {"X0 X1": 31e3, "Z0": -12e3, "Y0 Z1": 20e3},
}
G = np.array([[1.0, 0.0], [0.5, 1.5], [-0.7, 0.4]])
GAUSSIAN = ["brownian", "ornstein-uhlenbeck", "static"]
PROCESSES = [*GAUSSIAN, "geometric", "python"]


def model_of(terms, process):
    names = list(TERMS[terms])

    def rows(scale):
        return dict(zip(names, G * scale, strict=True))

    noise = {
        "brownian": Brownian(rows(1e6), drift={names[1]: 1e9}),
        "ornstein-uhlenbeck": OrnsteinUhlenbeck(
            rows(2e6), rate=dict(zip(names, [1e5, 3e5, 1e5], strict=True)), mean={names[0]: 0}
        ),
        "static": StaticDisorder(rows(3e3)),
        "geometric": GeometricBrownian(rows(40), growth={names[0]: -2e4}),
        "python": SDE(lambda c, t: -1e-4 * c**3 * math.cos(1e5 * t), lambda c, t: G * 1e6, sources=2),
    }
    return Hamiltonian(TERMS[terms], noise[process])


def dense(letters):
    return reduce(np.kron, [np.array(MATRICES[letter]) for letter in letters])


def named(letters):
    return " ".join(f"{letter}{qubit}" for qubit, letter in enumerate(letters) if letter != "I") or "I"


@st.composite
def dense_terms(draw):
    qubits = draw(st.integers(1, 4))
    strings = st.text("IXYZ", min_size=qubits, max_size=qubits)
    return draw(st.dictionaries(strings, st.floats(-3, 3), min_size=1, max_size=14)), draw(strings)


@settings(max_examples=60)
@given(dense_terms())
def test_any_constant_hamiltonian_against_the_matrix_exponential(drawn):
    terms, observed = drawn
    model = Hamiltonian({named(letters): c for letters, c in terms.items()}, qubits=len(observed))
    matrix = sum(c * dense(letters) for letters, c in terms.items())
    unitary, state = expm(-2j * np.pi * 0.7 * matrix), typical_state(len(matrix))
    assert np.allclose(model.matrix(), matrix, rtol=0, atol=1e-12)
    assert np.allclose(sample_paths(model, 0.7).unitaries()[0], unitary, rtol=0, atol=1e-10)
    expected = np.vdot(unitary @ state, dense(observed) @ unitary @ state).real
    for method in ("auto", "trajectories"):
        found = expectations(model, state, 0.7, named(observed), method=method)
        assert found.values[named(observed)] == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("process", PROCESSES)
@pytest.mark.parametrize("terms", TERMS)
def test_unitaries_agree_with_qutip_on_the_same_paths(terms, process):
    paths = sample_paths(model_of(terms, process), TIME, paths=2, steps=100, seed=1)
    options = {"atol": 1e-10, "rtol": 1e-10, "method": "vern7", "nsteps": 10**5}
    theirs = qutip.propagator(to_qutip(paths, path=1, angular=True), TIME, options=options).full()
    other, ours = paths.unitaries()
    assert np.abs(ours - theirs).max() < 1e-5
    assert np.abs(other - theirs).max() > 0.01
    assert np.allclose(paths.states("+1")[1], theirs @ [0, 1, 0, 1] / 2**0.5, rtol=0, atol=1e-5)


def test_a_driven_qubit_agrees_with_qutip():
    model = Hamiltonian({"Z0": 2.0, "X0": lambda t: 0.4 * math.cos(8 * math.pi * t)})
    times, options = np.linspace(0, 3, 7), {"atol": 1e-12, "rtol": 1e-11, "nsteps": 10**5}
    solved = qutip.sesolve(
        to_qutip(model, angular=True), qutip.basis(2, 0), times, e_ops=[qutip.sigmay()], options=options
    )
    found = expectations(model, "0", times, "Y0", tolerance=1e-7)
    assert found.values["Y0"] == pytest.approx(solved.expect[0], abs=2e-7)
    assert (found.shots, found.errors["Y0"].max()) == (1, 0)


def test_the_papers_dephasing_example():
    model = Hamiltonian({"Z0": 9e3}, Brownian({"Z0": 1e6}, drift={"Z0": 2e8}))
    found = expectations(model, "+", TIME, ["X0", "Y0"])
    expected = np.exp(4j * np.pi * (9e3 * TIME + 1e8 * TIME**2) - 2 * (2 * np.pi * 1e6) ** 2 * TIME**3 / 3)
    assert found.method == "closed-form"
    assert complex(found.values["X0"], found.values["Y0"]) == pytest.approx(expected, abs=1e-12)
    assert channel(model, TIME).apply("+")[1, 0] == pytest.approx(expected / 2, abs=1e-12)


@pytest.mark.parametrize("process", GAUSSIAN)
def test_closed_forms_agree_with_trajectories(process):
    model, state, times = model_of("commuting", process), ["r", (0.7, 0.3)], [TIME, 0, TIME / 3]
    exact = channel(model, TIME)
    sampled = channel(model, TIME, method="trajectories", shots=20_000, seed=1)
    assert (np.abs(sampled.superoperator - exact.superoperator) <= 4 * sampled.errors + 1e-8).all()
    assert 1e-3 < sampled.errors.max() < 1e-2
    strings = {named(letters): dense(letters) for letters in ("YI", "IZ", "XY", "ZZ")}
    closed = expectations(model, state, times, strings)
    averaged = expectations(model, state, times, strings, method="trajectories", shots=20_000, seed=1)
    for name, matrix in strings.items():
        assert closed.values[name][0] == pytest.approx(np.trace(matrix @ exact.apply(state)).real, abs=1e-12)
        assert (np.abs(averaged.values[name] - closed.values[name]) <= 4 * averaged.errors[name] + 1e-8).all()


@pytest.mark.parametrize("process", PROCESSES)
def test_averages_of_clashing_terms_agree_with_finely_stepped_paths(process):
    model, observed = model_of("clashing", process), dense("YZ")
    states = sample_paths(model, TIME, paths=2000, steps=48, seed=1).states("+0")
    values = np.einsum("pi,ij,pj->p", states.conj(), observed, states).real
    found = expectations(model, "+0", TIME, "Y0 Z1", shots=2000, tolerance=1e-3, seed=2)
    averaged = channel(model, TIME, shots=2000, tolerance=1e-3, seed=3)
    error = values.std() / 2000**0.5
    assert found.errors["Y0 Z1"] == pytest.approx(error, rel=0.15)
    assert found.values["Y0 Z1"] == pytest.approx(values.mean(), abs=5 * error)
    assert np.trace(observed @ averaged.apply("+0")).real == pytest.approx(values.mean(), abs=5 * error)
    assert np.trace(averaged.apply(np.eye(4) / 4)) == pytest.approx(1, abs=1e-10)


def test_two_standard_errors_miss_as_often_as_they_should():
    model = model_of("commuting", "brownian")
    truth = expectations(model, "+0", TIME, "Z1").values["Z1"]
    runs = [
        expectations(model, "+0", TIME, "Z1", method="trajectories", shots=301, seed=s) for s in range(400)
    ]
    assert 7 <= sum(abs(run.values["Z1"] - truth) > 2 * run.errors["Z1"] for run in runs) <= 32  # 18 ± 4


@pytest.mark.parametrize(
    ("model", "tolerance"),
    [
        *((model_of("clashing", process), tolerance) for process in PROCESSES for tolerance in (1e-2, 1e-4)),
        (model_of("clashing", "brownian"), 1e-6),
        (model_of("commuting", "geometric"), 1e-3),
        # Only the noise at the qubit's own frequency flips it, and long steps would average that away.
        (Hamiltonian({"Z0": 1e6, "X0": 0}, OrnsteinUhlenbeck({"X0": 2e7}, rate=5e6)), 1e-3),
        (Hamiltonian({"Z0": 3e4, "X0": 2e4}, OrnsteinUhlenbeck({"X0": 1e10, "Z0": 1e10}, rate=1e9)), 1e-2),
        (Hamiltonian({"Z0": 1e3, "X0": 1e3}, Brownian({"X0": 1e5})), 1e-3),
    ],
)
def test_the_chosen_step_meets_the_tolerance_on_other_paths(model, tolerance):
    coefficients, start = coefficients_of(model), typical_state(2**model.qubits)
    propagator = on_register(coefficients.terms, model.qubits)
    grid = Evolution(coefficients, propagator).choose_grid(start, TIME, tolerance)
    rough, exact = (CoefficientPaths(coefficients, 64, np.random.default_rng(5)) for _ in range(2))
    step, pieces, ours, truth = TIME / grid.steps, grid.pieces, packed(start, 64), packed(start, 64)
    fine = exact.driver.advance(step / 8, 8 * grid.steps, pieces, with_values=True)
    coarse = reduce(merged, [pieces] * 3, fine)
    propagator.apply(ours, rough.follow(coarse, pieces, step), grid.step_error, grid.may_round)
    propagator.apply(truth, exact.follow(fine, pieces, step / 8), 1e-13)
    assert tolerance / 1000 < math.sqrt(np.square(ours - truth).sum() / 64) < tolerance


def test_six_pieces_a_step_agree_with_qutip_on_the_same_path():
    model, start = model_of("clashing", "ornstein-uhlenbeck"), typical_state(4)
    paths = sample_paths(model, TIME, steps=96, seed=1)
    options = {"atol": 1e-10, "rtol": 1e-10, "method": "vern7", "nsteps": 10**5}
    theirs = qutip.propagator(to_qutip(paths, angular=True), TIME, options=options).full() @ start
    nodes, weights = quadrature(6)
    values = paths.interpolated()((np.arange(96)[:, None] + nodes) * TIME / 96)
    fine = np.einsum("snt,n,np->spt", values, weights * TIME / 96, shares(nodes, 6))
    turns, states = reduce(merged, [6] * 4, fine[..., None].repeat(16, axis=3)), packed(start, 16)
    on_register(coefficients_of(model).terms, 2).apply(states, turns, 1e-7, may_round=True)
    assert len(turns) == 6
    assert np.abs(unpacked(states) - theirs).max() < 1e-4


def test_six_pieces_drawn_at_once_have_the_law_of_finer_steps():
    coefficients, rng = coefficients_of(model_of("clashing", "ornstein-uhlenbeck")), np.random.default_rng(1)
    whole = CoefficientPaths(coefficients, 20_000, rng).advance(TIME, 1, 6)
    joined = reduce(merged, [6] * 2, CoefficientPaths(coefficients, 20_000, rng).advance(TIME / 4, 4, 6))
    whole, joined = whole.reshape(18, -1), joined.reshape(18, -1)
    spread = whole.std(axis=1)
    assert np.abs((whole - joined).mean(axis=1) / spread).max() < 0.04
    assert np.abs((np.cov(whole) - np.cov(joined)) / np.outer(spread, spread)).max() < 0.06


@pytest.mark.parametrize("intervals", [1, 300, 30_000])
def test_rounding_stays_within_the_tolerance_over_many_tiny_steps(intervals):
    model, start = Hamiltonian(TERMS["clashing"]), typical_state(4)
    coefficients, states = coefficients_of(model), packed(start, 16)
    evolution = Evolution(coefficients, on_register(coefficients.terms, 2))
    grid = evolution.choose_grid(start, 3e-8, 4e-4, intervals)
    evolution.advance(states, CoefficientPaths(coefficients, 16, np.random.default_rng(1)), 3e-8, grid)
    assert np.linalg.norm(unpacked(states)[0] - expm(-2j * np.pi * 3e-8 * model.matrix()) @ start) < 1.4e-4
    assert grid.may_round == (intervals < 1000)


def test_a_tolerance_that_an_sde_cannot_meet_is_refused_early():
    noise = SDE(lambda c, t: 0, lambda c, t: 50 * c[:, ::-1, None] * np.eye(2), sources=2)
    with pytest.raises(InputError, match=r"out of reach .* steps meet only 0\.0"):
        expectations(Hamiltonian({"X0": 3e4, "Z0": 2e4}, noise), "+", TIME, "X0", tolerance=1e-6)


def test_a_closed_form_needs_no_state_vector():
    terms = {f"Z{q} Z{q + 1}": 1e3 * (q % 7) for q in range(299)}
    found = expectations(Hamiltonian(terms, StaticDisorder({"Z9 Z10": 2e3})), "+" * 300, TIME, "X10")
    angle = 4 * np.pi * TIME
    expected = math.cos(angle * 2e3) * math.cos(angle * 3e3) * math.exp(-((angle * 2e3) ** 2) / 2)
    assert found.values["X10"] == pytest.approx(expected)


def test_a_closed_form_integrates_a_function_of_time():
    found = expectations(Hamiltonian({"Z0": lambda t: float(t > 0.7)}), "+", 1, "X0")
    assert (found.method, found.values["X0"]) == ("closed-form", pytest.approx(math.cos(4 * np.pi * 0.3)))


def test_results_do_not_depend_on_the_count_of_threads(monkeypatch):
    results, model = [], model_of("clashing", "brownian")
    for threads in (1, 3):
        monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", threads)
        found = expectations(model, "+0", TIME, "X0", shots=20_003, seed=7)
        averaged = channel(model, TIME, shots=7001, seed=7)
        results.append((found.values, found.errors, found.shots, averaged.superoperator.tobytes()))
    assert results[0] == results[1]
    assert results[0][0] != expectations(model, "+0", TIME, "X0", shots=20_003, seed=8).values


def test_an_error_stops_the_other_threads(monkeypatch):
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", 2)
    started, gave_up = threading.Event(), []

    def work(item):
        if not item:
            started.wait(10)
            raise KeyboardInterrupt
        started.set()
        for _ in range(1000):
            check_cancelled()
            threading.Event().wait(0.01)
        gave_up.append(item)

    with pytest.raises(KeyboardInterrupt):
        list(in_order(work, range(2), most_threads=2))
    assert (started.is_set(), gave_up) == (True, [])


def test_memory_does_not_grow_with_the_shots(monkeypatch):
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", 1)
    peaks, model = [], model_of("clashing", "brownian")
    expectations(model, "+0", TIME, "X0", shots=24)
    for shots in (10_000, 100_000):
        tracemalloc.start()
        expectations(model, "+0", TIME, "X0", shots=shots, seed=1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.1 * peaks[0]


def test_the_distance_between_channels_is_half_the_diamond_norm():
    idle = channel(Hamiltonian({"I": 0}, qubits=2), 1)
    turned = channel(Hamiltonian({"X0": 0.03, "Z1": 0.04}), 1)
    assert idle.distance(turned) == pytest.approx(math.sin(2 * np.pi * 0.07), rel=1e-3)
    # Depolarising noise shows in full only to an entangled input.
    spread = StaticDisorder(dict.fromkeys(["X0", "Y0", "Z0"], 0.05))
    noisy = channel(Hamiltonian({"X0": 0, "Y0": 0, "Z0": 0}, spread), 1, seed=1)
    chance_of_none = np.trace(noisy.superoperator).real / 4
    assert noisy.distance(channel(Hamiltonian({"I": 0}), 1)) == pytest.approx(1 - chance_of_none, rel=3e-3)
    assert idle.distance(idle) == 0


WIDE = Hamiltonian({f"{letter}{qubit}": 1e3 for qubit in range(45) for letter in "XZ"})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: expectations(WIDE, "0" * 45, TIME, "Z0"), "a model of 45 qubits would need .* GB"),
        (lambda m: channel(WIDE, TIME), "a channel on 45 qubits would need"),
        (lambda m: WIDE.matrix(), "a matrix on 45 qubits would need"),
        (lambda m: sample_paths(WIDE, TIME, steps=1).unitaries(), "a unitary on 45 qubits would need"),
        (lambda m: sample_paths(m, TIME, steps=10**9, paths=10**6), "1,000,000 paths .* would need"),
        (lambda m: expectations(m, "+", TIME, "X0"), "has 1 qubits, but the model has 2"),
        (lambda m: expectations(m, "+x", TIME, "X0"), "qubit 1 is 'x'"),
        (lambda m: expectations(m, [1, 1, 0, 0], TIME, "X0"), "norm is 1.414"),
        (lambda m: expectations(m, "+0", TIME, "X2"), "names qubit 2, but the last is 1"),
        (lambda m: expectations(m, "+0", -1, "X0"), "time must be from 0"),
        (lambda m: expectations(m, "+0", [], "X0"), "at least one time"),
        (lambda m: expectations(m, "+0", 20, "X0"), "too many to follow"),
        (lambda m: expectations(m, "+0", TIME, "X0", shots=1), "shots must be from 2"),
        (lambda m: expectations(m, "+0", TIME, "X0", method="exact"), "Valid choices"),
        (lambda m: channel(m, TIME, method="closed-form"), "X0 X1 and Z0 do not commute"),
        (lambda m: channel(model_of("commuting", "geometric"), TIME, method="closed-form"), "not Gaussian"),
        (lambda m: channel("truth.yaml", TIME), "load_model"),
        (lambda m: channel(Hamiltonian({"X0": lambda t: math.nan}), 1), "X0 at .* expected a number"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call(model_of("clashing", "brownian"))
