"""--update and undo: the station file changes in one place, and only when it should."""

import codecs
import shutil
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import lab_rack
import sehlab
from sehlab.base.yaml_text import read_yaml
from sehlab.calibration.update import DriveUpdate
from sehlab.hardware.station.editing import YamlFile
from support import ROOT, cli, cli_json

STATION = """\
# Cooldown 7, 20 µs of patience
instruments:
  qubit:   # the good one
    type: sehlab_sim.SimulatedQubit
    init:
      detuning: 310 kHz
      drive_frequency: 5 GHz   # from spectroscopy
      max_frequency: 5.1 GHz
"""
FILE = Path("lab.yaml")
SENSE = ["sense", "--station", FILE, "--max-detuning", "1MHz", "--seed", 1, "--precision"]
QUICK = [*SENSE[:-1], "--protocol", "rfe", "--precision", "1kHz"]


def shipped(name):
    shutil.copy(ROOT / "station_configs" / f"{name}.yaml", FILE)


@pytest.mark.parametrize(
    "encode",
    [
        str.encode,
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
        lambda text: text.replace("  ", "\t").encode("cp1252"),
    ],
    ids=["plain", "notepad", "utf-16", "tabs and cp1252"],
)
def test_a_later_run_starts_from_the_new_value_and_undo_restores_every_byte(encode):
    FILE.write_bytes(encode(STATION))
    first = cli_json(*QUICK, "--update")
    change = first["update"]
    assert (change["old"], change["new"]) == (5e9, 5e9 + round(first["detuning"]))
    assert FILE.read_bytes() == encode(STATION.replace("5 GHz", change["new_text"]))
    (event,) = sehlab.load_run("sehlab.db").events
    assert (event["kind"], event["old"], event["new"]) == ("update", 5e9, change["new"])

    low, high = cli_json(*QUICK)["interval"]
    assert low < 310e3 - round(first["detuning"]) < high < 3e3
    assert cli_json("undo")["run_id"] == first["run_id"]
    assert FILE.read_bytes() == encode(STATION)
    assert "no update to undo" in cli_json("undo", status=2)["error"]


def test_undo_goes_back_one_update_at_a_time_and_keeps_a_hand_edit():
    FILE.write_text(STATION, encoding="utf-8")
    cli_json(*QUICK, "--update")
    after_first = FILE.read_bytes()
    second = cli_json(*QUICK, "--update", "--set", "qubit.detuning=-200kHz")["update"]
    assert second["new"] == pytest.approx(5e9 - 200e3, abs=1e3)
    assert "Undo later updates first" in cli_json("undo", 1, status=2)["error"]
    cli_json("undo")
    assert FILE.read_bytes() == after_first
    FILE.write_text(STATION.replace("5 GHz", "4.9 GHz"), encoding="utf-8")
    assert "4.9 GHz" in cli_json("undo", status=2)["error"]


@pytest.mark.parametrize(
    ("text", "flags", "status", "why"),
    [
        (STATION, ["--max-shots", 100], 3, "over_budget"),
        (STATION.replace("5.1 GHz", "5.0003 GHz"), [], 2, "max_frequency"),
        (STATION + "    parameters: {drive_frequency: {limits: [4 GHz, 5.0001 GHz]}}\n", [], 2, "cannot be"),
    ],
    ids=["stopped short", "safety limit", "limits"],
)
def test_the_file_is_left_alone_and_the_result_is_still_given(text, flags, status, why):
    FILE.write_text(text, encoding="utf-8")
    answer = cli_json(*QUICK, *flags, "--update", status=status)
    assert not answer["update"]["applied"]
    assert why in answer["update"]["message"]
    assert (answer["status"] == "converged") == (status == 2)
    assert FILE.read_text(encoding="utf-8") == text
    assert sehlab.load_run("sehlab.db").events == []


@pytest.mark.parametrize(
    ("text", "why"),
    [
        (STATION.replace(": 5 GHz", ": &f 5 GHz") + "      nominal_frequency: *f\n", "anchor"),
        (
            "instruments: {q: {type: sehlab_drivers.FunctionDevice, init: {function: lab_rack.ramsey}}}",
            "no drive",
        ),
        (None, "shipped"),
    ],
)
def test_a_station_that_cannot_be_updated_is_refused_before_any_shot(text, why):
    FILE.write_text(text or STATION, encoding="utf-8")
    flags = [] if text else ["--station", "sim-qubit"]
    assert why in cli_json(*QUICK, *flags, "--update", status=2)["error"]
    assert not Path("sehlab.db").exists()


def test_an_edit_during_the_run_is_kept_or_wins():
    def run_while(old, new):
        FILE.write_text(STATION, encoding="utf-8")
        with sehlab.open_station(FILE) as qubit:
            update, result = DriveUpdate(qubit), sehlab.run(sehlab.RFE(1e6, 1e3), qubit, seed=1)
            FILE.write_text(STATION.replace(old, new), encoding="utf-8")
            update.apply(result)

    run_while("the good one", "the best one")
    assert "the best one" in FILE.read_text(encoding="utf-8")
    with pytest.raises(sehlab.InputError, match="changed during the run"):
        run_while("5 GHz", "4.9 GHz")


@pytest.mark.parametrize("written", ["5e9", "'5000 MHz'", "&unused 5.0GHz"])
def test_undo_restores_the_spelling_too(written):
    FILE.write_text(text := STATION.replace("5 GHz", written), encoding="utf-8")
    assert cli_json(*QUICK, "--update")["update"]["new"] == pytest.approx(5.00031e9, abs=1e3)
    cli_json("undo")
    assert FILE.read_text(encoding="utf-8") == text


@pytest.mark.parametrize("name", ["sim-bench", "sim-qblox"])
def test_a_twin_is_on_resonance_afterwards(name):
    if name == "sim-qblox":
        pytest.importorskip("q1simulator")
    shipped(name)
    flags = [*SENSE, "20kHz", "--no-verify"]
    assert abs(cli_json(*flags, "--update")["update"]["new"] - 5.00031e9) < 20e3
    with sehlab.open_station(FILE) as device:  # the source's grid takes the new value
        low, high = sehlab.run(sehlab.AdaptiveRamsey(1e6, 5e4), device, db=None, seed=2).interval
    assert -120e3 < low < 20e3
    assert -20e3 < high < 120e3


def test_a_labs_own_source_gets_an_initial_value():
    FILE.write_text(
        """\
instruments:
  rack:
    type: lab_rack.Rack
    parameters:
      source.frequency: {initial_value: 5e9}  # LO
  qubit:
    type: sehlab_drivers.ParameterDevice
    init: {delay: rack.wait, phase: rack.angle, shots: rack.repeats, result: rack.excited,
           drive: rack.source.frequency, delay_step: 4 ns}
"""
    )
    flags = [*QUICK[:-1], "10kHz"]
    cli_json(*flags, "--update")
    written = read_yaml(FILE)["instruments"]["rack"]["parameters"]["source.frequency"]["initial_value"]
    assert written == pytest.approx(5e9 - 420e3, abs=10e3)
    assert abs(cli_json(*flags)["detuning"]) < 20e3


@pytest.mark.slow
def test_track_updates_only_with_a_lock():
    FILE.write_text(STATION + "      shot_overhead: 200 us\n      t2: 100 us\n", encoding="utf-8")
    flags = ["track", *SENSE[1:-1], "--diffusion", 100, "--t2", "100us", "--duration", "0.3s", "--update"]
    dead = cli_json(
        *flags, "--set", "qubit.t2=1ns", "--set", "qubit.latency=1us", "--round-latency", 1, status=3
    )
    assert (dead["status"], dead["update"]["applied"]) == ("no_lock", False)
    assert cli_json(*flags)["update"]["new"] == pytest.approx(5.00031e9, abs=500)
    assert "lab.yaml from 5 GHz to 5.0003" in cli("show").stdout


@given(
    st.sampled_from(
        [
            "instruments:\n  q:\n    type: T  # c\n",
            "instruments:\n  q:\n    init:\n    type: T  # c\n",
            "instruments:\n  q:\n    init:  # c\n      # first\n      a: 1\n    type: T\n",
            "instruments: {q: {type: T, init: {}}}  # c",
            "instruments: {q: {type: T, init: {a: 1}}}  # c",
            "Instruments:\n  q:\n    Init: {DRIVE: '1 Hz'}  # c\n  Q:\n    init: {drive: 1}\n",
            "base: &b {drive: 1}\ninstruments:\n  q:\n    init:\n      <<: *b  # c\n",
        ]
    ),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(["5.25 GHz", "17"]),
)
def test_a_value_is_set_in_any_layout_and_nothing_else_changes(text, newline, literal):
    file, keys = YamlFile(FILE, text.replace("\n", newline), "utf-8"), ["instruments", "q", "init", "drive"]
    edited = file.with_values({tuple(keys): literal})
    assert str(edited.value(keys)) == literal
    assert "# c" in edited.text
    assert edited.value(["instruments", "q", "type"]) == file.value(["instruments", "q", "type"])
    assert edited.value(["instruments", "Q", "init", "drive"]) == file.value(
        ["instruments", "Q", "init", "drive"]
    )


@pytest.mark.parametrize("was_written", [True, False], ids=["updated", "crashed before the file changed"])
def test_undo_gives_the_old_value_to_a_source_that_had_no_initial_value(was_written, monkeypatch):
    connect = lab_rack.Rack.__init__

    def left_on(rack, *args, **keywords):
        connect(rack, *args, **keywords)
        rack.source.frequency(5e9)

    monkeypatch.setattr(lab_rack.Rack, "__init__", left_on)
    text = """\
instruments:
  rack:
    type: lab_rack.Rack
  qubit:
    type: sehlab_drivers.ParameterDevice
    init: {delay: rack.wait, phase: rack.angle, shots: rack.repeats, result: rack.excited,
           drive: rack.source.frequency, delay_step: 4 ns}
"""
    FILE.write_text(text, encoding="utf-8")
    change = cli_json(*QUICK[:-1], "10kHz", "--update")["update"]
    if not was_written:
        FILE.write_text(text, encoding="utf-8")
    cli_json("undo")
    assert YamlFile.read(FILE).value(change["keys"]) == change["old"] != change["new"]
