"""The commands on a chip: their flags, what they print, and how its runs are browsed."""

from pathlib import Path

import pytest

import sehlab
from support import cli, cli_json

TWO_QUBITS = """instruments:
  q1: {type: sehlab_sim.SimulatedQubit, init: {detuning: 100 kHz}}
  q2: {type: sehlab_sim.SimulatedQubit, init: {detuning: -300 kHz}}
"""
SENSE = ("sense", "--station", "chip.yaml", "--max-detuning", "1MHz", "--precision", "20kHz", "--seed", 1)
QUICK = (*SENSE, "--protocol", "rfe")


@pytest.fixture(autouse=True)
def _station(_own_folder_and_instruments):
    Path("chip.yaml").write_text(TWO_QUBITS)


@pytest.mark.parametrize(
    "flags",
    [("--qubits", "all"), ("--qubits", "q1", "--qubits", "q2"), ("--device", "q1", "--device", "q2")],
)
def test_every_qubit_that_is_named_is_measured(flags):
    qubits = cli_json(*QUICK, *flags)["qubits"]
    assert {name: round(own["detuning"], -5) for name, own in qubits.items()} == {"q1": 1e5, "q2": -3e5}
    assert qubits["q1"].keys() == cli_json(*QUICK, "--device", "q1").keys()


def test_the_flags_of_a_chip_reach_the_protocol():
    cli_json(*SENSE, "--qubits", "q2,q1", "--links", "q1:q2", "--joint", "--min-contrast", "30%")
    run = sehlab.load_run("sehlab.db")
    assert (run.qubits, run.settings["min_contrast"]) == (["q2", "q1"], 0.3)
    assert run.settings["chip"] == {"links": [["q1", "q2"]], "joint": True, "of_qubit": {}}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((*QUICK, "--qubits", "q3"), "no qubit q3"),
        ((*QUICK, "--device", "q1", "--joint"), "need qubits"),
        (("resume", "--device", "q1", "--device", "q2"), "--device takes one name here, and got q1 and q2"),
        (("noise", "drift.csv", "--qubit", "q1", "--qubit", "q2"), "--qubit takes one value"),
        (("noise", "drift.csv", "--qubits", "all"), "--qubits does not go with a record"),
    ],
)
def test_bad_flags_are_refused(arguments, message):
    assert message in cli_json(*arguments, status=2)["error"]
    assert not Path("sehlab.db").exists()


def test_no_value_of_a_repeated_flag_is_dropped_in_silence():
    again = "--precision", "50kHz", "--seed", 1, "--verify", "--no-verify"
    done = cli(*SENSE, "--device", "q1", *again, "--set", "q1.t2=1ms", "--set", "q1.t2=2ms")
    assert done.stderr.splitlines() == [
        "Warning: --precision is given more than once. 50kHz counts, and not 20kHz.",
        "Warning: --verify/--no-verify is given more than once. --no-verify counts, and not --verify.",
        "Warning: q1.t2 is given more than once. 2ms counts, and not 1ms.",
    ]
    settings = sehlab.load_run("sehlab.db").settings
    assert (settings["precision"], settings["verify"]) == (50e3, False)
