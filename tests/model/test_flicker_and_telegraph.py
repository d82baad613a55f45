"""Flicker and telegraph noise against their closed-form spectra and decays."""

import cmath
import math
from pathlib import Path

import numpy as np
import pytest
import yaml
from scipy.integrate import quad
from scipy.linalg import expm
from scipy.signal import welch

import sehlab
from sehlab.model import Brownian, Flicker, Hamiltonian, Telegraph, channel, expectations, sample_paths
from sehlab.register import RegisterRequest
from sehlab_sim import SimulatedRegister

X, Y, Z = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def spectrum(noise):
    """The one-sided spectrum from 1 Hz to 512 Hz, and the values at the start."""
    values = sample_paths(Hamiltonian({"Z0": 0}, noise), 1, paths=200, steps=1024, seed=1).values[..., 0]
    frequencies, density = welch(values, 1024, nperseg=1024)
    return frequencies, density.mean(axis=0), values[:, 0]


def test_flicker_has_the_spectrum_a_squared_over_f_from_the_start():
    frequencies, density, first = spectrum(Flicker({"Z0": 300}))
    for band in (slice(3, 10), slice(10, 60)):
        assert np.mean(density[band] * frequencies[band]) == pytest.approx(300**2, rel=0.08)
    assert first.std() == pytest.approx(300 * math.sqrt(math.log(1e6)), rel=0.15)


def test_telegraph_noise_has_two_values_and_a_lorentzian_spectrum():
    frequencies, density, first = spectrum(Telegraph({"Z0": 10}, rate=(20, 60)))
    expected = 4 * 10**2 * 20 * 60 / 80 / (80**2 + (math.tau * frequencies) ** 2)
    for band in (slice(2, 12), slice(12, 60)):
        assert np.mean(density[band] / expected[band]) == pytest.approx(1, abs=0.08)
    assert set(first) == {-5, 5}
    assert np.mean(first > 0) == pytest.approx(0.25, abs=0.1)


def flicker_decay(time):
    def weighted(log_frequency):
        f = math.exp(log_frequency)
        return 2 / math.pi * (math.atan(1e5 / f) - math.atan(1 / f)) * (time * np.sinc(f * time)) ** 2

    return math.exp(-((4 * math.pi * 1e3) ** 2) * quad(weighted, -12, 15, limit=500)[0] / 2)


def telegraph_decay(time):
    root = cmath.sqrt(2e4**2 - (math.tau * 2e4) ** 2)
    return math.exp(-2e4 * time) * (cmath.cosh(root * time) + 2e4 / root * cmath.sinh(root * time)).real


@pytest.mark.parametrize(("method", "error"), [("closed-form", 0.002), ("trajectories", 0.02)])
@pytest.mark.parametrize(
    ("noise", "decay"),
    [
        (Flicker({"Z0": 1e3}, low=1, high=1e5), flicker_decay),
        (Telegraph({"Z0": 2e4}, rate=2e4), telegraph_decay),
    ],
    ids=["flicker", "telegraph"],
)
def test_the_coherence_decays_as_the_closed_form_says(noise, decay, method, error):
    times = [10e-6, 25e-6, 40e-6]
    found = expectations(Hamiltonian({"Z0": 0}, noise), "+", times, "X0", method=method, seed=1)
    assert list(found.values["X0"]) == pytest.approx([decay(time) for time in times], abs=error)


@pytest.mark.parametrize("field", [0, 2e4])
def test_unequal_rates_agree_with_the_stochastic_liouville_equation(field):
    size, up, down, time = 3e4, 2e4, 7e4, 30e-6

    def liouvillian(shift):
        matrix = field * X + (5e3 + shift) * Z
        return -1j * math.tau * (np.kron(matrix, np.eye(2)) - np.kron(np.eye(2), matrix.T))

    generator = np.kron([[-up, down], [up, -down]], np.eye(4)).astype(complex)
    generator[:4, :4] += liouvillian(-size / 2)
    generator[4:, 4:] += liouvillian(size / 2)
    state = expm(generator * time) @ np.kron([down, up], np.full(4, 0.5)) / (up + down)
    expected = [np.trace(each @ (state[:4] + state[4:]).reshape(2, 2)).real for each in (X, Y)]

    terms = {"Z0": 5e3} | ({"X0": field} if field else {})
    model = Hamiltonian(terms, Telegraph({"Z0": size}, rate=(up, down)))
    found = expectations(model, "+", time, ["X0", "Y0"], tolerance=1e-3, seed=1)
    assert list(found.values.values()) == pytest.approx(expected, abs=0.02 if field else 1e-9)
    assert np.trace(Y @ channel(model, time, seed=1, tolerance=1e-3).apply("+")) == pytest.approx(
        expected[1], abs=0.02
    )


def test_terms_share_the_fluctuator_of_a_column_on_the_register_too():
    noise = Telegraph({"Z0": [5e4], "Z1": [5e4]}, rate=1)
    with SimulatedRegister(model=Hamiltonian({"Z0": 0, "Z1": 0}, noise), seed=1) as register:
        [outcome] = register.play([RegisterRequest("++", 5e-6, "YY", 400)])
    assert (outcome.bits[:, 0] == outcome.bits[:, 1]).all()
    assert 150 < outcome.bits[:, 0].sum() < 250


def test_both_go_through_a_model_file_beside_other_noise():
    noise = [Flicker({"Z0": 2e3}, high="1 MHz"), Telegraph({"Z0": [1, 2]}, rate=(3, 4)), Brownian({"Z0": 5})]
    model = Hamiltonian({"Z0": 1e3}, noise)
    Path("model.yaml").write_text(yaml.safe_dump(model.to_dict()))
    assert repr(sehlab.load_model("model.yaml")) == repr(model)


@pytest.mark.parametrize(
    ("noise", "message"),
    [
        ("{kind: flicker, amplitude: {Z0: 1}, low: 2 kHz}", r"high \(1000 Hz\) must be above low"),
        ("{kind: telegraph, size: {Z0: 1}}", "noise.rate: this key is required"),
        ("{kind: telegraph, size: {Z0: 1}, rate: -1}", "noise.rate must be"),
        ("{kind: telegraph, size: {Z1: 1}, rate: 1}", "size names Z1, which is not under terms"),
    ],
)
def test_bad_settings_are_refused_by_name(noise, message):
    Path("model.yaml").write_text(f"terms: {{Z0: 0}}\nnoise: {noise}")
    with pytest.raises(sehlab.InputError, match=message):
        sehlab.load_model("model.yaml")
