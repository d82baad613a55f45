"""A chip's run that is cut off goes on from its log, on the same qubits and links, and loses no round."""

from pathlib import Path

import pytest

import sehlab
from sehlab.base import StorageError
from sehlab.log import writer
from support import cli_json

THREE_DEVICES = """instruments:
  q1: {type: sehlab_sim.SimulatedQubit, init: {detuning: 100 kHz, t2: 80 us, shot_overhead: 250 us}}
  q2: {type: sehlab_sim.SimulatedQubit, init: {detuning: -300 kHz, t2: 60 us, shot_overhead: 250 us}}
  q3: {type: sehlab_sim.SimulatedQubit, init: {detuning: 20 kHz}}
"""
CHIP = {"chip.qubits": 4, "chip.latency": 0}
HIDDEN = CHIP | {"chip.declare_links": False}
PROTOCOLS = {
    "rfe": lambda: sehlab.RFE(1e6, 5e4),
    "adaptive": lambda: sehlab.AdaptiveRamsey(1e6, 1e3, verify=True),
    "track": lambda: sehlab.DriftTracker(max_detuning=1e6, duration=0.5),
}
CHIPS = {
    "some qubits": ("sim-chip", CHIP | {"chip.single_shots": True}, None, {"qubits": "3,0,1"}),
    "links given": ("sim-chip", HIDDEN, None, {"qubits": "0-2", "links": "0:1,1:2,2:3"}),
    "links assumed": ("sim-chip", HIDDEN | {"chip.zz": 0}, None, {"qubits": "all"}),
    "two devices": ("lab.yaml", {}, ["q2", "q1"], {"qubits": "all"}),
}


@pytest.fixture(autouse=True)
def _station(_own_folder_and_instruments):
    Path("lab.yaml").write_text(THREE_DEVICES)


def stop_after(rounds):
    def on_round(result):
        if result.rounds == rounds and result.status == "running":
            raise KeyboardInterrupt

    return on_round


def play(protocol, chip, **options):
    station, overrides, device, chosen = CHIPS[chip]
    if protocol == "track":  # with no latency it would play hundreds of rounds
        overrides = overrides | {f"{name}.latency": 0.02 for name in device or ["chip"]}
    with sehlab.open_chip(station, overrides, device=device) as opened:
        return sehlab.run(PROTOCOLS[protocol](), opened, seed=1, **chosen, **options)


def shots_of(guid):
    return [(each.requests, each.outcomes) for each in sehlab.load_run("sehlab.db", guid).rounds]


@pytest.mark.parametrize(
    ("protocol", "chip"),
    [
        *(("rfe", chip) for chip in CHIPS),
        pytest.param("adaptive", "links assumed", marks=pytest.mark.slow),
        pytest.param("track", "links given", marks=pytest.mark.slow),
        pytest.param("track", "two devices", marks=pytest.mark.slow),
    ],
)
def test_a_run_that_is_cut_off_twice_equals_one_that_never_was(protocol, chip):
    whole = play(protocol, chip)
    with pytest.raises(KeyboardInterrupt):
        play(protocol, chip, on_round=stop_after(1))
    with pytest.raises(KeyboardInterrupt):
        sehlab.resume(on_round=stop_after(whole.rounds - 1))
    result = sehlab.resume()
    assert (result, result.links) == (whole, whole.links)
    assert shots_of(result.guid) == shots_of(whole.guid)
    assert sehlab.load_run("sehlab.db").replay() == result


def test_a_round_that_could_not_be_stored_is_taken_in(monkeypatch):
    whole, keep_raw = play("rfe", "some qubits"), writer.RunWriter._keep_raw

    def fail_in_the_third_round(self, raw):
        if self.rounds == 2:
            raise OSError("No space left on device")
        keep_raw(self, raw)

    monkeypatch.setattr(writer.RunWriter, "_keep_raw", fail_in_the_third_round)
    with pytest.raises(StorageError, match="outcomes are saved"):
        play("rfe", "some qubits")
    monkeypatch.setattr(writer.RunWriter, "_keep_raw", keep_raw)
    starts = []
    result = sehlab.resume(on_round=lambda so_far: starts.append(so_far.rounds))
    assert (starts[0], result) == (3, whole)
    assert shots_of(result.guid) == shots_of(whole.guid)


@pytest.mark.parametrize(
    ("chip", "setting", "message"),
    [
        ("some qubits", "chip.drive_frequencies.1=5GHz", "chip.drive_frequencies was"),
        ("some qubits", "chip.qubits=3", "no qubit 3"),
        ("two devices", "q1.drive_frequency=4GHz", "q1.drive_frequency was"),
    ],
)
def test_a_changed_chip_is_refused(chip, setting, message):
    with pytest.raises(KeyboardInterrupt):
        play("rfe", chip, on_round=stop_after(1))
    assert message in cli_json("resume", "--set", setting, status=2)["error"]


def test_a_resumed_run_may_update_but_a_cut_off_one_may_not():
    rounds = play("rfe", "two devices").rounds
    with pytest.raises(KeyboardInterrupt):
        play("rfe", "two devices", on_round=stop_after(rounds - 1))
    cut_off = sehlab.load_run("sehlab.db").result
    assert cut_off.qubits["q2"].status == "converged"
    with pytest.raises(sehlab.InputError, match="not changed"):
        sehlab.update("lab.yaml", cut_off)
    assert list(cli_json("resume", "--update", "--set", "q1.latency=1ms")["update"]["qubits"]) == ["q2", "q1"]
