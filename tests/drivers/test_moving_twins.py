"""The twins' qubits move as the simulated qubit does, on the clock that their drivers read."""

import cmath
import math
from contextlib import contextmanager

import numpy as np
import pytest

import sehlab
from sehlab.core import Echo, Request
from sehlab_sim import SimulatedQubit, TwinQubit

EXTRAS = {"bench": "sehlab_sim.bench", "qblox": "qblox_instruments", "qiskit": "qiskit_aer"}


@contextmanager
def twin(name, **truth):
    pytest.importorskip(EXTRAS[name])
    overrides = {f"qubit.{key}": value for key, value in ({"seed": 1} | truth).items()}
    with sehlab.open_station(f"sim-{name}", overrides) as device:
        yield device


def fringe(device, sequence, delay, shots):
    x, y = device.play([sequence(delay, phase, shots) for phase in (0, math.pi / 2)])
    return complex(2 * x.ones / shots - 1, 2 * y.ones / shots - 1), x.delay


@pytest.mark.parametrize("name", EXTRAS)
def test_a_driver_sees_its_twins_noise_and_pulse_phase_on_one_clock(name):
    noise = {"fluctuators": [{"size": 1e5, "rate": 1e-6}], "flicker": 300, "pulse_phase": 0.5}
    with twin(name, clock="free_running", **noise) as device:
        qubit, declared = device.station.qubit, device.capabilities
        assert (declared.clock, declared.pulse_phase) == ("free_running", None)
        seen, delay = fringe(device, Request, 3e-6, 400)
        assert abs(qubit.mean_detuning() - 310e3) == pytest.approx(5e4, abs=3e3)
        assert seen == pytest.approx(
            cmath.exp(1j * (math.tau * qubit.mean_detuning() * delay + 0.5)), abs=0.15
        )
        assert device.now() == qubit.time() == pytest.approx(declared.duration(delay, 800), rel=0.02)


@pytest.mark.parametrize("clock", ["restart", "free_running"])
@pytest.mark.parametrize("sequence", [Request, Echo])
def test_a_twins_shots_decay_as_the_simulated_qubits_do(clock, sequence):
    noise = {
        "detuning": 11e3,
        "static_disorder": 2e3,
        "fluctuators": [{"size": 25e3, "rate": [2e4, 6e4]}],
        "parity_splitting": 5e3,
        "tones": [{"offset": 1e4, "weight": 0.2}],
        "pulse_phase": 0.2,
    }
    with SimulatedQubit(seed=1, **noise) as reference:
        expected, _ = fringe(reference, sequence, 30e-6, 10**9)
    assert 0.25 < abs(expected) < 0.8

    def excited(phase):
        rotations = sequence(30e-6, phase, 1).rotations
        wait = 30_000 // (len(rotations) - 1) - 10
        drive = [
            part for turns, at in rotations for part in (wait, np.full(10 * turns, 0.5 * cmath.exp(1j * at)))
        ]
        return qubit.excitations(
            [qubit.phase_graph(drive, 1e-9, 5e9)], np.full(1, 1e-4), np.zeros(4000, int)
        ).mean()

    qubit = TwinQubit("twin", clock=clock, seed=1, **noise)
    assert complex(2 * excited(0) - 1, 2 * excited(math.pi / 2) - 1) == pytest.approx(expected, abs=0.03)
