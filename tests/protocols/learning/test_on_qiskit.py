"""The Qiskit register, on Aer."""

import json
import math
from pathlib import Path

import numpy as np
import pytest

import sehlab
from learning_support import assert_learned, matrix, vector
from sehlab.register import Cycle, RegisterRequest, Twirl

pytest.importorskip("qiskit_aer")


def chip(truth, **overrides):
    Path("chip.yaml").write_text(json.dumps({"terms": truth}))
    settings = {key.replace("_", ".", 1): value for key, value in overrides.items()}
    return sehlab.open_register("sim-qiskit-register", {"chip.model": "chip.yaml", "chip.seed": 1} | settings)


def test_the_z_and_zz_terms_of_a_chain_with_their_signs():
    truth = {"Z0": 21e3, "Z1": -34e3, "Z2": 8e3, "Z3": -15e3, "Z0 Z1": 12e3, "Z1 Z2": -7e3, "Z2 Z3": 25e3}
    with chip(truth, chip_readout_error_1=0.03) as register:
        result = sehlab.run(
            sehlab.HamiltonianLearner(list(truth), 50e3, 2e3, verify=False), register, db=None, seed=1
        )
    assert_learned(result, truth)


@pytest.mark.parametrize(
    ("mirrored", "lengths"), [(False, {}), (True, {}), (False, {0: 1024}), (True, {1: 272})]
)
def test_circuits_do_what_requests_say(mirrored, lengths):
    truth, delay = {"Z0": 9e3, "Z0 Z1": -6e3, "Z1": 4e3}, 12e-6
    requests = [
        RegisterRequest(["+", "1"], delay, "YZ", 4000),
        RegisterRequest([(1.0, 2.0), "l"], delay, "XY", 4000, Cycle(["Y0", "X0 Z1", "Z0", "X1"])),
        RegisterRequest([(2.2, -0.7), (0.6, 0.4)], delay, "ZX", 4000, Cycle(["Z0 X1", "Y1", "Y1", "Y0"], 2)),
    ]
    with chip(
        truth, chip_mirrored=mirrored, register_swap_iq=mirrored, chip_sx_samples_of=lengths
    ) as register:
        outcomes = register.play(requests)
    for request, outcome in zip(requests, outcomes, strict=True):
        shares = request.layers.shares(truth) if request.layers else [1] * 3
        energies = sum(
            s * c * matrix(t, 2).diagonal() for s, (t, c) in zip(shares, truth.items(), strict=True)
        )
        final = np.exp(-1j * math.tau * outcome.delay * energies) * vector(request.state)
        expected = [
            np.vdot(final, matrix(f"{axis}{q}", 2) @ final).real for q, axis in enumerate(request.basis)
        ]
        assert 1 - 2 * outcome.bits.mean(axis=0) == pytest.approx(expected, abs=0.06)


def test_each_shot_of_a_twirl_is_undone_on_the_chosen_physical_qubits():
    request = RegisterRequest("1r", 2e-6, "ZY", 12, Twirl(["X0 Z1", "Z0 X1"], 5, seed=3))
    with chip({"Z0": 1e6, "Z2": 0}, register_physical_qubits=[2, 1]) as register:
        assert register.play([request])[0].bits.tolist() == [[1, 0]] * 12


def test_terms_that_finite_pulses_would_bias_are_refused():
    truth = {"X0 X1": 20e3, "X0": 10e3}
    with chip(truth) as register:
        result = sehlab.run(sehlab.HamiltonianLearner(list(truth), 50e3, 1e3), register, db=None)
    assert (result.status, result.shots) == ("pulse_limited", 0)
    assert "pulses last so long" in result.message


@pytest.mark.parametrize(("qubits", "cause"), [([0, 0], "only once"), ([0, 5], "below 2")])
def test_bad_physical_qubits(qubits, cause):
    with pytest.raises(sehlab.InputError, match=cause), chip({"Z1": 0}, register_physical_qubits=qubits):
        pass
