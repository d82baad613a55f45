"""--update and undo on a chip: all qubits that converged move in one change of the file, or none does."""

import errno
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sehlab
from sehlab.hardware.station.editing import YamlFile
from support import cli, cli_json, holds

CHIP = """\
# Cooldown 7
instruments:
  chip:
    type: sehlab_sim.SimulatedChip
    init:
      qubits: 3
      nominal_frequency: 5 GHz
      flicker: 0
      shot_overhead: 250 us
      per_qubit: {0: {detuning: 100 kHz}, 1: {detuning: -300 kHz}, 2: {detuning: 400 kHz}}
"""
DRIVES = "      drive_frequencies:   # by qubit\n"
TWO_DEVICES = """\
instruments:
  q1:
    type: sehlab_sim.SimulatedQubit
    init: {detuning: 100 kHz, drive_frequency: 5 GHz}   # the good one
  q2:
    type: sehlab_sim.SimulatedQubit
    init:
      detuning: -300 kHz
"""
FILE = Path("lab.yaml")
QUICK = ["sense", "--station", FILE, "--max-detuning", "1MHz", "--precision", "50kHz", "--seed", 1]
QUICK += ["--protocol", "rfe", "--qubits", "all"]
DEAD = {"chip.per_qubit.1.readout_error_0": 0.5, "chip.per_qubit.1.readout_error_1": 0.5}


def sense(device=FILE, qubits="all", **options):
    return sehlab.sense(device, 1e6, 5e4, protocol="rfe", qubits=qubits, seed=1, **options)


def drives_in_file():
    with sehlab.open_chip(FILE) as chip:
        return {name: drive.get() for name, drive in chip.drive_parameters().items()}


@pytest.mark.parametrize(
    "text",
    [
        CHIP + DRIVES,
        CHIP.replace("\n", "\r\n"),
        CHIP + DRIVES + "        1: 5000 MHz  # from spectroscopy\n",
        CHIP + "    parameters: {drive_frequencies: {initial_value: {}}}\n",
        TWO_DEVICES,
    ],
    ids=["empty", "missing", "one given", "initial value", "two devices"],
)
def test_every_drive_moves_onto_its_qubit_and_undo_restores_every_byte(text):
    FILE.write_bytes(text.encode())
    first = sense(update=True)
    assert (first.update["applied"], first.update["skipped"]) == (True, {})
    expected = {name: 5e9 + round(own.detuning) for name, own in first.qubits.items()}
    assert {name: move["new"] for name, move in first.update["qubits"].items()} == expected
    assert drives_in_file() == expected
    assert FILE.read_text().count("#") == text.count("#")
    assert all(abs(own.detuning) < 5e4 for own in sense().qubits.values())
    assert sehlab.undo()["qubits"] == first.update["qubits"]
    assert FILE.read_bytes() == text.encode()


def test_a_dead_qubit_is_left_alone_and_named():
    FILE.write_text(CHIP + DRIVES)
    done = cli(*QUICK, "--update", *(f"--set={key}={value}" for key, value in DEAD.items()))
    (event,) = sehlab.load_run("sehlab.db").events
    status, new = event["skipped"]["1"], {name: move["new_text"] for name, move in event["qubits"].items()}
    assert done.exit_code == 3
    assert status == sehlab.load_run("sehlab.db").result.qubits[1].status != "converged"
    assert FILE.read_text() == f"{CHIP}{DRIVES}        0: {new['0']}\n        2: {new['2']}\n"
    assert f"qubit 2: 5000000000 → {new['2']}" in done.stdout
    assert f"Left alone: qubit 1 ({status})." in done.stdout
    assert "lab.yaml for 2 qubits" in cli("show").stdout
    assert f"qubit 2: {new['2']} → 5000000000" in cli("undo").stdout


@pytest.mark.parametrize("fault", ["safety limit", "full disk"])
def test_a_failure_half_way_changes_neither_the_file_nor_the_device(fault, monkeypatch):
    def full_disk(file):
        raise OSError(errno.ENOSPC, "No space left on device")

    FILE.write_text(CHIP)
    if fault == "full disk":
        monkeypatch.setattr(YamlFile, "save", full_disk)
    limit = {"chip.per_qubit.2.max_frequency": 5.0002e9} if fault == "safety limit" else {}
    with sehlab.open_chip(FILE, limit) as chip:
        result = sense(chip, update=True)
        assert [chip.true_detuning(name) for name in range(3)] == [100e3, -300e3, 400e3]
    assert (result.status, result.update["applied"]) == ("converged", False)
    assert ("qubit 2" if limit else "No space") in result.update["message"]
    assert FILE.read_text() == CHIP
    with pytest.raises(sehlab.InputError, match="no update to undo"):
        sehlab.undo()


def test_undo_takes_back_all_or_nothing_and_keeps_a_new_comment():
    FILE.write_text(CHIP + DRIVES)
    new = sehlab.update(FILE, sense(qubits=[0, 2]))["qubits"][2]["new_text"]
    after_first = FILE.read_text()
    assert list(cli_json(*QUICK, "--update")["update"]["qubits"]) == ["0", "1", "2"]
    cli_json("undo")
    assert FILE.read_text() == after_first
    FILE.write_text(edited := after_first.replace(new, "4.9 GHz"))
    assert "drive_frequencies.2 is 4.9 GHz" in cli_json("undo", status=2)["error"]
    assert FILE.read_text() == edited
    FILE.write_text(after_first.replace("        2:", "        # near a fluctuator\n        2:"))
    sehlab.undo()
    assert drives_in_file() == dict.fromkeys(range(3), 5e9)
    assert "# near a fluctuator" in FILE.read_text()


def test_a_later_update_needs_the_whole_result_and_the_station_as_it_was():
    FILE.write_text(CHIP)
    older, newer = sense(), sense()
    with pytest.raises(sehlab.InputError, match="whole result"):
        sehlab.update(FILE, sehlab.load_run("sehlab.db").of_qubit(0).result)
    sehlab.update(FILE, newer)
    with pytest.raises(sehlab.InputError, match="already updated"):
        sehlab.update(FILE, newer)
    with pytest.raises(sehlab.InputError, match=r"chip\.drive_frequencies was"):
        sehlab.update(FILE, older)


RACK = "{type: lab_rack.Rack, parameters: {source.frequency: {initial_value: 5e9}}}"
ON_THE_RACK = (
    "{type: sehlab_drivers.ParameterDevice, init: {delay: rack.wait, phase: rack.angle, shots: rack.repeats, "
    "result: rack.excited, drive: rack.source.frequency}}"
)


@pytest.mark.parametrize(
    ("text", "why"),
    [
        (CHIP + "      drive_frequencies: {0: &f 5 GHz, 2: *f}\n", "anchor"),
        (
            TWO_DEVICES + "  q3: {type: sehlab_drivers.FunctionDevice, init: {function: lab_rack.ramsey}}",
            "no drive frequency of qubit q3",
        ),
        (
            f"instruments:\n  rack: {RACK}\n  a: {ON_THE_RACK}\n  b: {ON_THE_RACK}\n",
            "drives of qubits a and b apart",
        ),
    ],
    ids=["anchor", "no drive", "one source"],
)
def test_a_chip_that_cannot_be_updated_is_refused_before_any_shot(text, why):
    FILE.write_text(text)
    assert why in cli_json(*QUICK, "--update", status=2)["error"]
    assert not Path("sehlab.db").exists()


@pytest.mark.slow
def test_a_warm_start_and_a_tracker_follow_the_moved_drives():
    FILE.write_text(CHIP)
    sehlab.sense(FILE, 1e6, 5e3, qubits="all", seed=1, update=True)
    with sehlab.open_chip(FILE) as chip:
        warm = sehlab.sense(chip, 1e6, 5e3, qubits="all", seed=2, warm=True)
        assert all(holds(own, chip.true_detuning(name)) for name, own in warm.qubits.items())
    starts = sehlab.load_run("sehlab.db").settings["chip"]["of_qubit"].values()
    assert [round(own["warm_start"]["detuning"]) for own in starts] == [0, 0, 0]

    def press_ctrl_c(result):
        if result.status == "running" and result.elapsed > 1:
            raise KeyboardInterrupt

    sehlab.undo()
    with sehlab.open_chip(FILE, DEAD | {"chip.latency": 0.02}) as chip:
        tracked = sehlab.track(chip, 1e6, qubits="all", seed=1, on_round=press_ctrl_c, update=True)
    assert tracked.update["skipped"] == {1: "no_lock"}
    assert drives_in_file() == pytest.approx({0: 5.0001e9, 1: 5e9, 2: 5.0004e9}, abs=3e3, rel=0)


@settings(max_examples=30)
@given(
    st.sampled_from(
        [
            "a:\n  q:\n    type: T  # c\n",
            "a:\n\tq:\n\t\tdrives:  # c",
            "\ufeffa:\n  q:\n    drives:\n      # c\n      7: 1\n    type: T\n",
            "a: {q: {drives: , type: T}}  # c",
            "a: {q: {drives: {7: 1}}}  # c",
        ]
    ),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sets(st.sampled_from(["0", "12", "q-1", "true", "1e3", "#4", "*a", "µ", "[x"]), min_size=1),
)
def test_entries_of_any_name_are_added_in_any_layout_and_taken_away_again(text, newline, names):
    file = YamlFile(FILE, text.replace("\n", newline), "utf-8")
    values = {("a", "q", "drives", name): f"5.{index} GHz" for index, name in enumerate(sorted(names))}
    edited = file.with_values(values)
    assert {keys: edited.value(keys) for keys in values} == values
    assert edited.without(edited.added, values).text == file.text
