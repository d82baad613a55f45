"""An update stays only if a second measurement, with the drive moved, confirms it."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from qcodes.station import Station
from qcodes.validators import Ints

import sehlab
from lab_rack import DETUNING, Rack
from sehlab_drivers import ParameterDevice
from sehlab_sim import SimulatedChip, SimulatedQubit
from support import cli, cli_json

FILE = Path("lab.yaml")
RACK = "  rack: {type: lab_rack.Rack, parameters: {source.frequency: {initial_value: %d%s}}}\n"
QUBIT = """\
  qubit:
    type: sehlab_drivers.ParameterDevice
    init: {delay: rack.wait, phase: rack.angle, shots: rack.repeats, result: rack.excited,
           drive: rack.source.frequency, delay_step: 4 ns, round_latency: 50 ms, %s}
"""
SENSE = ["sense", "--station", FILE, "--max-detuning", "1MHz", "--protocol", "rfe", "--update"]
SENSE += ["--precision", "5kHz"]


def write(*entries, path=FILE):
    Path(path).write_text(text := "instruments:\n" + "".join(entries))
    return text


def on_the_rack(detuning, keys="", limits=""):
    return write(RACK % (5e9 + DETUNING - detuning, limits), QUBIT % keys)


def sense(device=FILE, precision=5e3, **options):
    return sehlab.sense(device, 1e6, precision, protocol="rfe", seed=1, update=True, **options)


@pytest.mark.parametrize("detuning", [700e3, -3e3])
def test_a_wrong_sign_is_named_and_the_drive_goes_back(detuning):
    text = on_the_rack(detuning, "phase_sign: -1")
    with sehlab.open_station(FILE) as qubit:
        update = sense(qubit).update
        assert qubit.drive_parameter().get() == 5e9 + DETUNING - detuning
    assert not update["applied"]
    assert "phase_sign" in update["message"]
    assert FILE.read_text() == text
    assert [event["kind"] for event in sehlab.load_run("sehlab.db").events] == ["refused update"]


@pytest.mark.slow
def test_a_refusal_is_a_failure_of_the_command():
    on_the_rack(3e5, "phase_sign: -1")
    done = cli(*SENSE)
    assert (done.exit_code, "not changed" in done.stdout) == (1, True)


def test_a_small_update_is_tested_by_a_larger_move_within_the_limits_and_logged():
    on_the_rack(3e3, limits=", limits: [4.9995 GHz, 4.9997 GHz]")
    with sehlab.open_station(FILE) as qubit:
        result = sense(qubit)
        assert qubit.drive_parameter().get() == result.update["new"]
    test = result.update["confirmation"]
    assert 3e4 <= abs(test["move"]) <= 1.2e5
    assert sehlab.load_run("sehlab.db", test["guid"]).result.detuning == test["detuning"]
    assert [run.guid for run in sehlab.list_runs()] == [sehlab.load_run("sehlab.db").guid] == [result.guid]


def test_a_sign_that_the_limits_leave_in_doubt_is_not_written():
    text = on_the_rack(0, limits=", limits: [4.99957 GHz, 4.99959 GHz]")
    assert "sign is in doubt" in sense().update["message"]
    assert FILE.read_text() == text


def test_the_alias_of_a_sweep_is_not_written():
    text = write("  qubit: {type: sehlab_sim.SimulatedQubit, init: {detuning: 1.7 MHz, t2: 30 us}}\n")
    result = sehlab.sense(FILE, 1e6, 5e3, protocol="sweep", delays="0:20us:51", seed=1)
    with pytest.raises(sehlab.InstrumentError, match="alias"):
        sehlab.update(FILE, result)
    assert (result.status, FILE.read_text()) == ("converged", text)


@pytest.mark.slow
def test_a_source_that_does_not_drive_the_qubit_is_not_written():
    other = (RACK % (5e9, "")).replace("  rack:", "  other:")
    write(RACK % (5e9, ""), other, (QUBIT % "").replace("drive: rack", "drive: other"))
    assert "drives the qubit" in sense().update["message"]


def test_a_driver_that_tunes_only_when_it_connects_is_still_updated(monkeypatch):
    write("  qubit: {type: sehlab_sim.SimulatedQubit, init: {detuning: 300 kHz}}\n")
    monkeypatch.setattr(SimulatedQubit, "shift_drive", sehlab.Device.shift_drive)
    monkeypatch.setattr(SimulatedQubit.settings_model, "central_detuning", property(lambda own: own.detuning))
    update = sense().update
    assert (update["applied"], update["confirmation"]["sign_tested"]) == (True, False)


@pytest.mark.slow
def test_ctrl_c_during_the_confirmation_puts_the_drive_back(monkeypatch):
    text, play = (
        write("  qubit: {type: sehlab_sim.SimulatedQubit, init: {detuning: 300 kHz}}\n"),
        SimulatedQubit.play,
    )

    def until_moved(self, requests):
        if self.drive_frequency() != 5e9:
            raise KeyboardInterrupt
        return play(self, requests)

    monkeypatch.setattr(SimulatedQubit, "play", until_moved)
    with sehlab.open_station(FILE) as qubit:
        with pytest.raises(KeyboardInterrupt):
            sense(qubit)
        assert qubit.drive_frequency() == 5e9
    assert "Ctrl-C" in cli_json(*SENSE, status=1)["update"]["message"]
    assert FILE.read_text() == text


@pytest.mark.slow
def test_a_chip_is_confirmed_in_shared_shots_and_a_mirrored_qubit_is_left_alone(monkeypatch):
    def mirrored(request):
        parts = dict(request.parts)
        return replace(
            request,
            parts=parts
            | {name: replace(parts[name], phase=-parts[name].phase) for name in parts.keys() & {1}},
        )

    play = SimulatedChip.play
    monkeypatch.setattr(
        SimulatedChip, "play", lambda self, requests: play(self, list(map(mirrored, requests)))
    )
    write("  chip: {type: sehlab_sim.SimulatedChip, init: {qubits: 3, shot_overhead: 250 us}}\n")
    with sehlab.open_chip(FILE) as chip:
        before = chip.true_detuning(1)
        update = sense(chip, 2e4, qubits="all").update
        assert chip.true_detuning(1) == pytest.approx(before, abs=5e3)
    assert (list(update["qubits"]), update["skipped"], "error" in update) == (
        [0, 2],
        {1: "not_confirmed"},
        True,
    )
    assert "sign is wrong" in update["refused"][1]
    assert len({each["guid"] for each in update["confirmation"].values()}) == 1


@pytest.mark.slow
def test_each_drive_is_written_into_its_own_file_and_undone():
    entry = "  %s: {type: sehlab_sim.SimulatedQubit, init: {detuning: 300 kHz}}\n"
    texts = {f"{name}.yaml": write(entry % name, path=f"{name}.yaml") for name in ("q1", "q2")}
    assert sense(list(texts), 5e4, qubits="all").update["applied"]
    assert all("drive_frequency: 5000" in Path(path).read_text() for path in texts)
    assert "q2.yaml" in cli("undo").stdout.replace("\n", "")
    assert {path: Path(path).read_text() for path in texts} == texts


@pytest.mark.slow
def test_a_live_station_is_updated_in_its_file():
    on_the_rack(3e5)
    station = Station(config_file=str(FILE), default=False)
    rack = station.load_instrument("rack")
    new = sense(station).update["new"]
    assert rack.source.frequency() == new == pytest.approx(5e9 + DETUNING, abs=5e3)
    assert f"{new:.0f}" in FILE.read_text()


def test_a_live_station_with_no_file_has_its_drive_moved():
    with SimulatedQubit(detuning=3e5) as qubit:
        update = sense(Station(qubit, default=False), 5e4).update
        assert (update["file"], qubit.drive_frequency()) == (None, update["new"])
    assert update["new"] == pytest.approx(5.0003e9, abs=5e4)
    with pytest.raises(sehlab.InputError, match=r"set qubit\.drive_frequency to 5000000000"):
        sehlab.undo()


@pytest.mark.slow
def test_a_faint_fringe_of_photons_is_confirmed_too():
    rack, rng = Rack("rack"), np.random.default_rng(0)
    rack.repeats.vals = Ints(1)
    rack.source.frequency(5e9)

    def photons():
        turn = 2 * np.pi * (5.00023e9 - rack.source.frequency()) * rack.wait() * 1e-9 - np.radians(
            rack.angle()
        )
        return rng.poisson(rack.repeats() * (0.026 - 0.004 * np.exp(-rack.wait() / 3e4) * np.cos(turn)))

    rack.add_parameter("photons", get_cmd=photons, snapshot_exclude=True)
    roles = {"delay": rack.wait, "phase": rack.angle, "shots": rack.repeats, "result": rack.photons}
    costs = {"round_latency": 0.05, "shot_overhead": 1e-5}
    qubit = ParameterDevice("qubit", **roles, **costs, drive=rack.source.frequency, returns="photons")
    update = sehlab.sense(Station(rack, qubit, default=False), 1e6, 5e3, seed=1, update=True).update
    assert update["new"] == pytest.approx(5.00023e9, abs=1e4)
