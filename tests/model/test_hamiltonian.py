"""Terms, model files, and conversions."""

import json
import math
import sys
from pathlib import Path

import numpy as np
import pytest
import qutip
from hypothesis import given, settings
from hypothesis import strategies as st

import sehlab
from sehlab import InputError
from sehlab.model import (
    Brownian,
    GeometricBrownian,
    Hamiltonian,
    expectations,
    from_qiskit,
    from_qutip,
    to_qiskit,
    to_qutip,
)
from sehlab.model.arrays import pauli_matrix
from sehlab.model.pauli import Pauli, anticommuting_pairs
from support import ROOT

PAULIS = st.builds(Pauli, st.integers(0, 7), st.integers(0, 7))
TERMS = st.dictionaries(PAULIS.map(str), st.floats(1, 1e5) | st.floats(-1e5, -1), min_size=1, max_size=8)
HEAD = "terms: {X0 X1: 31 kHz, Z0: -12 kHz}\n"


def load(text, encoding="utf-8"):
    Path("model.yaml").write_text(text, encoding=encoding)
    return sehlab.load_model("model.yaml")


@settings(max_examples=50)
@given(st.lists(PAULIS, min_size=2, max_size=5))
def test_the_algebra_of_strings_is_that_of_their_matrices(strings):
    matrices = [pauli_matrix(string, 3) for string in strings]
    phase, product = strings[0].times(strings[1])
    assert np.array_equal(matrices[0] @ matrices[1], phase * pauli_matrix(product, 3))
    assert Pauli.parse(str(product)) == product
    assert set(anticommuting_pairs(strings)) == {
        (i, j) for j, b in enumerate(matrices) for i, a in enumerate(matrices[:j]) if (a @ b - b @ a).any()
    }


def test_every_public_name_loads_and_is_in_the_manual():
    text = "".join((ROOT / "docs" / page).read_text(encoding="utf-8") for page in ("model.md", "qdrift.md"))
    for name in sehlab.model.__all__:
        assert getattr(sehlab.model, name).__name__ == name
        assert name in text


def test_terms_may_be_spelt_in_several_ways():
    model = Hamiltonian({" z3  X0": "1 kHz", "Y1Y2": 2, "I0 Z1": 3, "I": 4})
    assert (model.terms, model.qubits) == ({"X0 Z3": 1e3, "Y1 Y2": 2, "Z1": 3, "I": 4}, 4)


def test_qutip_has_qubit_0_first():
    operator = 3 * qutip.tensor(qutip.sigmax(), qutip.sigmay(), qutip.qeye(2))
    assert to_qutip(Hamiltonian({"X0 Y1": 3}, qubits=3)) == operator
    model = from_qutip(operator, Brownian({"X0 Y1": 1}), angular=True)
    assert (model.terms, model.qubits, len(model.noise)) == ({"X0 Y1": pytest.approx(3 / math.tau)}, 3, 1)
    state = qutip.tensor(qutip.basis(2, 1), qutip.basis(2, 0), qutip.basis(2, 0))
    assert expectations(model, state, 0, ["Z0", "Z2"]).values == pytest.approx({"Z0": -1, "Z2": 1})


def test_qiskit_has_qubit_0_last():
    info = pytest.importorskip("qiskit.quantum_info")
    model = Hamiltonian({"X0 Y1": 3, "Z2": -1})
    assert to_qiskit(model) == info.SparsePauliOp(["IYX", "ZII"], [3, -1])
    assert np.allclose(info.Operator(to_qiskit(model)).reverse_qargs().data, model.matrix())
    assert from_qiskit(info.SparsePauliOp(["IYX", "-ZII", "IYX"], [1, 1, 2])).terms == model.terms
    assert from_qiskit(to_qiskit(model, angular=True), angular=True).terms == pytest.approx(model.terms)
    with pytest.raises(InputError, match="not Hermitian: the coefficient of X0"):
        from_qiskit(info.SparsePauliOp("X", 1j))
    with pytest.raises(InputError, match="Qiskit puts qubit 0 last"):
        expectations(model, info.Statevector.from_label("001"), 0, "Z0")


@settings(max_examples=25)
@given(TERMS)
def test_a_model_survives_qutip(terms):
    assert from_qutip(to_qutip(Hamiltonian(terms, qubits=3))).terms == pytest.approx(terms)


def test_what_cannot_be_converted_is_named(monkeypatch):
    for operator, message in ((qutip.destroy(2), "not Hermitian"), (qutip.qeye(4), "on qubits"), (1, "Qobj")):
        with pytest.raises(InputError, match=message):
            from_qutip(operator)
    monkeypatch.setitem(sys.modules, "qutip", None)
    with pytest.raises(InputError, match=r"qutip is not installed.*\[qutip\]"):
        to_qutip(Hamiltonian({"X0": 1}))


def test_noise_that_depends_on_the_coefficients_stands_alone():
    for terms, noise in (({"X0": math.cos}, []), ({"X0": 1}, [Brownian({"X0": 1})])):
        with pytest.raises(InputError, match="cannot be added"):
            Hamiltonian(terms, [GeometricBrownian({"X0": 1}), *noise])


@pytest.mark.parametrize(
    ("text", "described"),
    [
        (
            "{kind: brownian, diffusion: {X1 X0: [2.0e6, 0], Z0: [1 MHz/sqrt(s), 3e6]}, drift: {Z0: 2kHz/s}}",
            {"diffusion": {"X0 X1": [2e6, 0], "Z0": [1e6, 3e6]}, "drift": {"Z0": 2e3}},
        ),
        (
            "{kind: Ornstein\N{EN DASH}Uhlenbeck, diffusion: {Z0: 5}, rate: 1e3 /s, mean: {Z0: 1 kHz}}",
            {"diffusion": {"Z0": 5}, "rate": {"Z0": 1e3}, "mean": {"Z0": 1e3}},
        ),
        (
            "{kind: geometric-brownian, volatility: {Z0: [3 /sqrt(s)]}, growth: {Z0: -2}}",
            {"volatility": {"Z0": [3]}, "growth": {"Z0": -2}},
        ),
        ("[{kind: static_disorder, spread: {Z0: 1 kHz}}, {kind: brownian}]", {"spread": {"Z0": 1e3}}),
    ],
)
def test_each_kind_of_noise_is_read_and_written(text, described):
    written = load(f"{HEAD}qubits: 3\nnoise: {text}", encoding="utf-16").to_dict()
    assert (written["terms"], written["qubits"]) == ({"X0 X1": 31e3, "Z0": -12e3}, 3)
    assert {key: value for key, value in written["noise"][0].items() if key != "kind"} == described
    assert load(json.dumps(written)).to_dict() == written


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("terms: {X0 Z0: 1}", "the term 'X0 Z0' names qubit 0 twice"),
        ("terms: {XZ: 1}", "'XZ' is no Pauli term"),
        ("terms: {X-1: 1}", "'X-1' is no Pauli term"),
        ("terms: {1: 1}", "1 is no Pauli term"),
        ("terms: {X99999999999: 1}", "the last is 99999"),
        ("terms: {X0 X1: 1, X1 X0: 2}", "are the same term"),
        ("terms: {X0: 1 ms}", "X0: 'ms' is not a multiple of Hz"),
        ("terms: {X0: .inf}", "X0 must be from"),
        ("terms: {X0: }", "X0: expected a number"),
        ("terms: [X0 X1, Z0]", "expected a value for each term"),
        ("terms: {}", "needs at least one"),
        ("", "expected keys with values"),
        (HEAD + "nosie: {}", "Did you mean 'noise'"),
        (HEAD + "qubits: 1", "the term X0 X1 needs 2"),
        (HEAD + "noise: {diffusion: {Z0: 1}}", "noise.kind: this key is required"),
        (HEAD + "noise: {kind: brownain}", "Did you mean 'brownian'"),
        (HEAD + "noise: {kind: brownian, rate: 1}", "noise.rate: unknown key for brownian"),
        (HEAD + "noise: {kind: brownian, diffusion: 2e6}", "noise.diffusion: expected a value for each term"),
        (HEAD + "noise: {kind: brownian, diffusion: {Y0: [1]}}", "names Y0, which is not under terms"),
        (HEAD + "noise: {kind: brownian, diffusion: {X0 X1: [1, 2], Z0: [1]}}", "ragged.*and Z0 has 1"),
        (HEAD + "noise: {kind: brownian, diffusion: {X0 X1: 1, Z0: [1]}}", "ragged.*X0 X1 has a bare value"),
        (HEAD + "noise: {kind: brownian, diffusion: {Z0: [1 kHz]}}", "not a multiple of Hz/√s"),
        (HEAD + "noise: {kind: ornstein-uhlenbeck, diffusion: {Z0: 1}}", "noise.rate: this key is required"),
        (HEAD + "noise: {kind: ornstein-uhlenbeck, diffusion: {Z0: 1}, rate: {}}", "Z0 has none"),
        (HEAD + "noise: {kind: ornstein-uhlenbeck, diffusion: {Z0: 1}, rate: {Z0: -1}}", "must be from 0"),
    ],
)
def test_a_faulty_file_is_refused_by_name(text, message):
    with pytest.raises(InputError, match=rf"^model\.yaml.*{message}"):
        load(text)
