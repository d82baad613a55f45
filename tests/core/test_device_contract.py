"""One contract for one qubit and many, for π pulses, and for an averaged signal."""

import csv
import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sehlab
from sehlab.conformance import DeviceConformance
from sehlab.model import Hamiltonian
from sehlab.register import RegisterQubit
from sehlab_drivers import FunctionDevice
from sehlab_sim import SimulatedRegister
from support import cli, holds

CHAIN = Hamiltonian({"Z0": 10e3, "Z1": -40e3, "Z0 Z1": -15e3})
DETUNING_OF_1 = -2 * (-40e3 - 15e3)  # with qubit 0 in 0, ZZ adds to Z1


class Voltmeter(sehlab.Device):
    capabilities = sehlab.Capabilities(sequences=("ramsey", "echo"), readout="signal")

    def __init__(self, signal):
        self.signal = signal

    def play(self, requests):
        return [sehlab.SignalOutcome(self.signal, each.delay) for each in requests]


class MeanSignal(sehlab.Protocol):
    """A plugin of its own kind, which has no max_detuning and measures no detuning."""

    name, kind = "mean-signal", "level"
    sequences_needed, readouts_accepted = ("echo",), ("signal",)

    def __init__(self):
        self.told = []

    @property
    def settings(self):
        return {}

    def adapt(self, capabilities):
        pass

    def ask(self):
        return [sehlab.Echo(1e-6, np.float32(0.5), np.int64(10))] if len(self.told) < 2 else []

    def tell(self, counts, *, delays=None, elapsed=None):
        self.told += counts

    @property
    def result(self):
        status = sehlab.Status.COMPLETED if len(self.told) == 2 else sehlab.Status.RUNNING
        value = abs(self.told[-1]) if self.told else None
        interval = (0.9 * value, 1.1 * value) if value else (0.0, math.inf)
        # SQL reserves this name, and QCoDeS would store nothing under it.
        level = sehlab.Estimate(
            quantity="order", label="Level", unit="V", value=value, interval=interval, status=status
        )
        rounds = len(self.told)
        return sehlab.RunResult(
            status=status, estimates=(level,), shots=10 * rounds, evolution_time=0.0, rounds=rounds
        )


class TestAQubitOfARegister(DeviceConformance):
    detuning = DETUNING_OF_1

    @pytest.fixture
    def device(self):
        return RegisterQubit(SimulatedRegister(model=CHAIN, seed=1, delay_step=4e-9, max_delay=1e-3), 1)

    def outputs_on(self, device):
        return None


def test_a_qubit_of_a_register_is_seeded_logged_and_resumed():
    def press_ctrl_c(result):
        if result.rounds == 3:
            raise KeyboardInterrupt

    with SimulatedRegister(model=CHAIN) as register:
        qubit = RegisterQubit(register, 1)
        whole = sehlab.sense(qubit, 1e6, 5e3, seed=4)
        with pytest.raises(KeyboardInterrupt):
            sehlab.sense(qubit, 1e6, 5e3, seed=4, on_round=press_ctrl_c)
        assert sehlab.resume(device=qubit) == whole
        with pytest.raises(sehlab.InputError, match="index must be from 0 to 1"):
            RegisterQubit(register, 2)
        with pytest.raises(sehlab.InputError, match="RegisterQubit"):
            sehlab.sense(register, 1e6, 5e3)
    assert holds(whole, DETUNING_OF_1)
    assert sehlab.load_run("sehlab.db").qubit_names == ["register[1]"]


@pytest.mark.parametrize("signal", [-0.25, 0.3 - 0.4j])
def test_an_averaged_signal_and_a_plugins_own_kind_are_logged_listed_and_reported(signal):
    result = sehlab.run(MeanSignal(), Voltmeter(signal))
    logged = sehlab.load_run("sehlab.db")
    assert (logged.kind, logged.result) == ("level", result)
    assert [each.pairs for each in logged.rounds] == [
        [(sehlab.Echo(1e-6, 0.5, 10), sehlab.SignalOutcome(signal, 1e-6))]
    ] * 2
    size = f"{1000 * abs(signal):.0f} mV"
    assert f"Level {size}" in cli("runs").stdout
    assert f"Level {size}" in " ".join(cli("show").stdout.split())
    assert sehlab.report().sentence.startswith(f"Level is {size}")
    row = next(csv.DictReader(sehlab.export().read_text().splitlines()))
    assert (row["sequence"], float(row["signal_i"]), float(row["estimate_order_V"])) == (
        "echo",
        signal.real,
        abs(signal),
    )


@pytest.mark.parametrize("signal", [math.nan, "0.2", None, [0.1, 0.2]])
def test_a_signal_that_is_no_number_is_an_instruments_fault(signal):
    with pytest.raises(sehlab.InstrumentError, match="finite number"):
        sehlab.run(MeanSignal(), Voltmeter(signal), db=None)


def test_what_a_device_cannot_do_is_refused_before_any_shot():
    class Undeclared(MeanSignal):
        sequences_needed, readouts_accepted = (), ("counts",)

    with FunctionDevice("own", lambda *_: pytest.fail("a shot was played")) as device:
        with pytest.raises(sehlab.InputError, match="needs echo sequences, and own plays only ramsey"):
            sehlab.run(MeanSignal(), device)
        with pytest.raises(sehlab.InputError, match=r"asked for Echo.* which own cannot play"):
            sehlab.run(Undeclared(), device, db=None)
    with pytest.raises(sehlab.InputError, match="needs counts, and the readout of Voltmeter is signal"):
        sehlab.sense(Voltmeter(0.0), 1e6, 1e3, protocol="rfe")
    assert not Path("sehlab.db").exists()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"sequences": ["ramsy"]}, "Did you mean 'ramsey'"),
        ({"readout": "volts"}, "bits, counts, counts_by_qubit, signal"),
    ],
)
def test_unknown_capabilities_list_the_valid_ones(settings, message):
    with pytest.raises(sehlab.InputError, match=message):
        sehlab.Capabilities(**settings)


@given(
    st.sampled_from([sehlab.Request, sehlab.Echo]), st.floats(0, 1), st.floats(-7, 7), st.integers(1, 10**6)
)
def test_the_pulses_of_a_sequence_give_its_stated_fringe(kind, turns, phase, shots):
    """By multiplying out the rotations, with the qubit turning by `turns` during the delay."""
    pulses, state = kind(1.0, phase, shots).rotations, np.array([1, 0j])
    for index, (quarter_turns, axis) in enumerate(pulses):
        cos, sin = math.cos(quarter_turns * math.pi / 4), math.sin(quarter_turns * math.pi / 4)
        if index:
            state = state * [1, np.exp(-1j * math.tau * turns / (len(pulses) - 1))]
        state = (
            np.array([[cos, -1j * sin * np.exp(1j * axis)], [-1j * sin * np.exp(-1j * axis), cos]]) @ state
        )
    precession = math.tau * turns if kind is sehlab.Request else 0.0
    assert abs(state[1]) ** 2 == pytest.approx((1 + math.cos(precession - phase)) / 2, abs=1e-9)
