import json
import math
from contextlib import closing
from pathlib import Path

import pytest
from qcodes.dataset import connect, load_by_guid

import sehlab
from sehlab.chip import ChipOutcome
from sehlab_sim import SimulatedChip
from support import cli, cli_json

QUICK = {"latency": 0, "shot_overhead": 250e-6, "flicker": 0, "seed": 1}
DEAD = {"readout_error_0": 0.5, "readout_error_1": 0.5}


def failures(report):
    return {
        name: [each["step"] for each in own["findings"] if each["verdict"] == "failed"]
        for name, own in report["qubits"].items()
        if not own["passed"]
    }


def finding(report, name, step):
    return next(each for each in report["qubits"][name]["findings"] if each["step"] == step)


class Crossed(SimulatedChip):
    """The readouts of qubits 1 and 3 are exchanged."""

    def play(self, requests):
        exchange = {1: 3, 3: 1}
        return [
            ChipOutcome({name: each.parts.get(exchange.get(name), each.parts[name]) for name in each.parts})
            for each in super().play(requests)
        ]


@pytest.mark.parametrize("sharing", ["own_delays", "one_delay"])
def test_each_qubits_pulse_phase_is_found_although_zz_would_spoil_it(sharing):
    phases = {"a": 0.4, "b": -0.3, "c": 0.0}
    own = {name: {"pulse_phase": phase} for name, phase in phases.items()}
    keys = {"qubits": list(phases), "per_qubit": own, "zz": 300e3, "min_delay": 400e-9, "sharing": sharing}
    with SimulatedChip(**QUICK, **keys) as chip:
        report = sehlab.check(chip, qubits="all", seed=1)
    assert report["passed"]
    for name, truth in phases.items():
        phase, bound = finding(report, name, "pulse_phase")["values"]["pulse_phase"]
        assert abs(math.remainder(phase - truth, math.tau)) < bound < 0.1


def test_crossed_lines_are_named_and_spoil_no_other_qubit():
    with Crossed(qubits=5, **QUICK) as chip:
        report = sehlab.check(chip, qubits="all", seed=1)
    assert failures(report) == {1: ["addressing"], 3: ["addressing"]}
    assert [finding(report, name, "addressing")["values"]["follows"] for name in (1, "3")] == [3, 1]
    assert finding(report, 2, "pulse_phase")["verdict"] == "ok"


def test_the_table_puts_trouble_first_and_the_exit_status_is_1():
    faults = {2: DEAD, 3: {"readout_error_0": 0.95, "readout_error_1": 0.95}}
    chip = {"type": "sehlab_sim.SimulatedChip", "init": QUICK | {"per_qubit": faults}}
    Path("lab.yaml").write_text(json.dumps({"instruments": {"chip": chip}}))
    done = cli("check", "--station", "lab.yaml", "--qubits", "0,2,3")
    rows = [line.split()[:3] for line in done.stdout.splitlines() if line.strip()[:1].isdigit()]
    assert rows == [["2", "failed:", "contrast"], ["3", "failed:", "contrast"], ["0", "ok", "sign"]]
    assert "Qubit 3: The readout is inverted" in done.stdout
    assert done.exit_code == 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "step"),
    [
        ("none", None),
        ("swapped_iq", "sign"),
        ("wrong_amplitude", "amplitude"),
        ("missing_trigger", "trigger"),
    ],
)
def test_each_fault_of_a_pulsed_chip_is_named_for_each_qubit(fault, step):
    pytest.importorskip("qiskit_aer")
    flags = ("--station", "sim-qiskit", "--qubits", "1,2", "--seed", 1, "--set", f"qubit.fault={fault}")
    report = cli_json("check", *flags, status=1 if step else 0)
    assert failures(report) == ({"1": [step], "2": [step]} if step else {})
    if not step:
        assert finding(report, "1", "readout")["values"]["readout_error"] == pytest.approx(
            [0.02, 0.06], abs=0.03
        )
        assert "`pulse_phase_of`, as `2: [" in finding(report, "2", "pulse_phase")["detail"]
        assert sehlab.load_run("sehlab.db", finding(report, "1", "sign")["values"]["guid"]).qubits
        with closing(connect("sehlab.db")) as connection:
            logged = load_by_guid(report["guid"], connection)
            assert json.loads(logged.metadata["sehlab_check"])["qubits"] == report["qubits"]
            assert set(logged.get_parameter_data("qubit")["qubit"]["qubit"]) == {0, 1}


def test_devices_of_one_qubit_are_checked_in_turn():
    entries = {"q1": {"detuning": 1e5}, "q2": DEAD}
    station = {name: {"type": "sehlab_sim.SimulatedQubit", "init": init} for name, init in entries.items()}
    Path("lab.yaml").write_text(json.dumps({"instruments": station}))
    report = cli_json(
        "check", "--station", "lab.yaml", "--device", "q1", "--device", "q2", "--seed", 1, status=1
    )
    assert failures(report) == {"q2": ["contrast"]}
    assert finding(report, "q1", "sign")["verdict"] == "ok"


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ((), "--qubits"),
        (("--qubits", "9"), "no qubit 9"),
        (("--qubits", "all", "--links", "0:9"), "no qubit 9"),
    ],
)
def test_bad_input_is_refused_before_any_shot(flags, cause):
    done = cli("check", "--station", "sim-chip", *flags)
    assert (done.exit_code, cause in done.output) == (2, True)
    assert not Path("sehlab.db").exists()
