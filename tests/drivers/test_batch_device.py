"""A lab's function that measures a whole round at once."""

import math
from pathlib import Path

import numpy as np
import pytest
from qcodes.parameters import ManualParameter

import sehlab
from sehlab import Outcome, Request, SignalOutcome
from sehlab.chip import ChipRequest
from sehlab.conformance import ChipConformance, DeviceConformance
from sehlab_drivers import BatchDevice
from support import holds

DETUNINGS = {"a": 230e3, "b": -410e3, "c": 120e3}


class Sequencer:
    def __init__(self, detunings):
        self.detunings, self.rng, self.uploads = np.array(detunings), np.random.default_rng(0), []
        self.drives = {name: ManualParameter(name, unit="Hz", initial_value=5e9) for name in DETUNINGS}

    def measure(self, delays, phases, shots):
        self.uploads.append((delays, phases, shots))
        shifts = [drive() - 5e9 for drive in self.drives.values()] if delays.ndim == 2 else 0
        fringe = np.exp(-delays / 30e-6) * np.cos(math.tau * (self.detunings - shifts) * delays - phases)
        return self.rng.binomial(shots, np.nan_to_num(0.5 + 0.45 * fringe))


@pytest.fixture
def lab():
    return Sequencer(list(DETUNINGS.values()))


def chip_on(lab, **settings):
    timing = {"shot_overhead": "200 us", "round_latency": "0.1 s", "delay_step": "4 ns", "max_delay": "1 ms"}
    return BatchDevice("chip", lab.measure, qubits=list(DETUNINGS), drives=lab.drives, **timing | settings)


class TestOneQubit(DeviceConformance):
    detuning = 230e3

    @pytest.fixture
    def device(self):
        return BatchDevice("qubit", Sequencer(230e3).measure, delay_step="4 ns", max_delay="1 ms")

    def outputs_on(self, device):
        return None


class TestChip(ChipConformance):
    detunings = DETUNINGS

    @pytest.fixture
    def device(self, lab):
        return chip_on(lab, links=[])

    def outputs_on(self, device):
        return None


def test_a_round_is_one_upload():
    lab = Sequencer(230e3)
    result = sehlab.sense(
        BatchDevice("qubit", lab.measure, shot_overhead="200 us"), 1e6, 2e3, db=None, seed=1
    )
    assert (result.status, holds(result, 230e3), len(lab.uploads)) == ("converged", True, result.rounds)


@pytest.mark.parametrize("sharing", ["own_delays", "one_delay"])
def test_a_chip_is_measured_in_shared_shots_and_linked_qubits_never_play_together(lab, sharing):
    result = sehlab.sense(
        chip_on(lab, links="a:b", sharing=sharing), 1e6, 5e3, qubits="all", db="lab.db", seed=1
    )
    for name, detuning in DETUNINGS.items():
        assert result.qubits[name].frequency == pytest.approx(5e9 + detuning, abs=5e3)
    plays = np.isfinite(np.vstack([delays for delays, *_ in lab.uploads]))
    assert (len(lab.uploads), plays[:, :2].all(axis=1).any(), plays.sum(axis=1).max()) == (
        result.rounds,
        False,
        2,
    )


def test_the_labs_conventions_and_single_shots_on_a_chip():
    def measure(delays, phases, shots):
        np.testing.assert_allclose([delays, phases], [[[np.nan, 9e-7]], [[np.nan, math.tau - 1]]])
        return [[None, [0, 0, 1]]]

    chip = BatchDevice("chip", measure, qubits=2, delay_offset="100 ns", phase_sign=-1, returns="zeros")
    (outcome,) = chip.play([ChipRequest({1: Request(1e-6, 1.0, 3)})])
    assert outcome.parts == {1: Outcome(2, 1e-6, bytes([1, 1, 0]))}


def test_a_change_of_the_shots_starts_another_call_and_keeps_the_order():
    qubit = BatchDevice(
        "qubit", lambda delays, phases, shots: phases + 1j * shots * len(phases), returns="iq"
    )
    outcomes = qubit.play([Request(1e-6, phase, shots) for phase, shots in enumerate([5, 5, 7, 5])])
    assert outcomes == [SignalOutcome(each, 1e-6) for each in (10j, 1 + 10j, 2 + 7j, 3 + 5j)]


def test_a_chip_from_a_station_file():
    Path("my_chip.py").write_text(
        "def measure(delays, phases, shots):\n    return [[shots, 0]] * len(delays)\n"
    )
    Path("lab.yaml").write_text(
        "instruments:\n  rack: {type: lab_rack.Rack}\n  chip:\n    type: sehlab_drivers.BatchDevice\n"
        "    init: {function: my_chip.measure, qubits: [Q1, Q2], links: [[Q1, Q2]],\n"
        "           drives: {Q1: rack.source.frequency}}\n"
    )
    with sehlab.open_station("lab.yaml") as chip:
        assert (chip.capabilities.links, chip.drives()) == ((("Q1", "Q2"),), {"Q1": "rack_source_frequency"})
        assert chip.play([ChipRequest({"Q1": Request(1e-6, 0, 4)})])[0].parts["Q1"].ones == 4


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"qubits": 2, "returns": "iq"}, "a chip cannot have returns='iq'.*crosstalk"),
        ({"qubits": ["a", "a"]}, "each qubit once"),
        ({"qubits": 0}, "qubits"),
        ({"links": [(0, 1)]}, "give its qubits too"),
        ({"qubits": 2, "links": [(0, 2)]}, "no qubit 2"),
        ({"qubits": 2, "drive": ManualParameter("source", unit="Hz")}, "as drives"),
        ({"qubits": 2, "drives": {5: ManualParameter("source", unit="Hz")}}, "not among the qubits"),
    ],
)
def test_bad_settings_are_named(lab, settings, message):
    with pytest.raises(sehlab.InputError, match=message):
        BatchDevice("chip", lab.measure, **settings)


@pytest.mark.parametrize(
    ("returned", "message"),
    [
        (None, "None for 1 settings"),
        ([1, 2], "2 results for 1 settings"),
        ([[1, 2, 3]], "3 results for 2 qubits"),
    ],
)
def test_results_of_the_wrong_shape_are_refused(returned, message):
    chip = BatchDevice("chip", lambda delays, phases, shots: returned, qubits=2)
    with pytest.raises(sehlab.InstrumentError, match=message):
        chip.play([ChipRequest({0: Request(1e-6, 0, 4)})])
