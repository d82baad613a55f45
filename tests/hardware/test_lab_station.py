"""A lab's own station: instruments that the qubit does not use, several files, a live Station, a notebook."""

import os
import sys
from pathlib import Path

import pytest
from qcodes.instrument import Instrument
from qcodes.station import Station

import sehlab
from lab_rack import Rack
from sehlab_drivers import FunctionDevice, ParameterDevice
from sehlab_sim import SimulatedQubit
from support import cli_json

QUBIT = """\
  qubit:
    type: sehlab_drivers.ParameterDevice
    init: {delay: rack.wait, phase: rack.angle, shots: rack.repeats, result: rack.excited,
           drive: rack.source.frequency, delay_step: 4 ns, clock: restart}
"""
RACK = "  rack: {type: lab_rack.Rack, parameters: {source.frequency: {initial_value: 5000000000}}}\n"
MAGNET = "  magnet: {type: lab_rack.Rack, parameters: {mode: {initial_value: 5 V}}}\n"
SIM = "  qubit: {type: sehlab_sim.SimulatedQubit, init: {detuning: 310 kHz}}\n"
RAMPED = ("mode", "5 V")
GOAL = ["--max-detuning", "1MHz", "--precision", "50kHz", "--protocol", "rfe"]


@pytest.fixture(autouse=True)
def _quiet_rack():
    Rack.sent.clear()


def write(*entries, name="lab.yaml", top=""):
    Path(name).write_text(f"{top}instruments:\n{''.join(entries)}")
    return name


def sense(station, **options):
    return sehlab.sense(station, 1e6, 5e4, protocol="rfe", seed=1, **options)


def interrupted(station):
    def press_ctrl_c(result):
        if result.rounds == 1 and result.status == "running":
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        sense(station, on_round=press_ctrl_c)


def opened(station, **options):
    with sehlab.open_station(station, **options) as device:
        return set(device.station.components)


def test_plan_opens_only_what_the_device_needs_and_sets_nothing():
    off = "  pump: {type: lab_rack.Unplugged, parameters: {power: {initial_value: 1}}}\n"
    assert sehlab.plan(write(MAGNET, off, RACK, QUBIT), max_detuning=1e6, precision=2e5).recommendation
    assert Rack.sent == []


def test_other_instruments_are_named_before_they_are_touched(caplog, monkeypatch):
    said_by_then, connect = [], Rack.__init__

    def watched(self, name):
        said_by_then.append(caplog.text)
        connect(self, name)

    monkeypatch.setattr(Rack, "__init__", watched)
    assert opened(write(MAGNET, RACK, QUBIT)) == {"magnet", "rack", "qubit"}
    assert "Also opening magnet (with its settings), which" in said_by_then[0]
    assert RAMPED in Rack.sent


def test_one_that_is_off_is_a_warning_unless_it_is_set_or_needed(caplog):
    assert opened(write("  vna: {type: lab_rack.Unplugged}\n", SIM)) == {"qubit"}
    assert "going on without vna" in caplog.text
    with pytest.raises(sehlab.InstrumentError) as caught, sehlab.open_station("lab.yaml", {"vna.power": 1}):
        pass
    assert "--only-needed" in caught.value.__notes__[0]
    with pytest.raises(sehlab.InstrumentError, match="vna"):
        opened(write("  vna: {type: lab_rack.Unplugged}\n", SIM.replace("init:", "needs: vna, init:")))


def test_a_flag_or_a_key_opens_only_what_is_needed(caplog):
    missing = "  laser: {type: not_installed.Laser}\n"
    cli_json("sense", "--station", write(MAGNET, missing, RACK, QUBIT), "--only-needed", *GOAL)
    assert opened(write(MAGNET, RACK, QUBIT, top="only_needed: true\n")) == {"rack", "qubit"}
    assert RAMPED not in Rack.sent
    with pytest.raises(sehlab.InputError, match="anything on magnet"):
        opened("lab.yaml", overrides={"magnet.mode": "5 V"})
    assert "magnet" in opened(write(MAGNET, RACK, QUBIT, "    needs: [magnet]\n"), only_needed=True)
    with pytest.raises(sehlab.InputError, match="Did you mean 'magnet'"):
        opened(write(MAGNET, RACK, QUBIT, "    needs: [magent]\n"))


@pytest.mark.parametrize("name", ["sim-bench", "sim-qubit"])
def test_a_shipped_station_needs_all_of_its_instruments(name, caplog):
    opened(name)
    assert "Also opening" not in caplog.text


def test_several_files_are_merged_and_a_resumed_run_opens_what_it_had():
    files = [write(MAGNET, RACK, name="rack.yaml"), write(QUBIT, name="qubit.yaml")]
    interrupted(sehlab.open_station(files, only_needed=True))
    assert cli_json("resume")["status"] == "converged"
    assert RAMPED not in Rack.sent
    assert cli_json("sense", "--station", files[0], "--station", files[1], *GOAL)["status"] == "converged"
    with pytest.raises(sehlab.InputError, match=r"'rack' is in both rack.yaml and lab.yaml"):
        opened([files[0], write(RACK, QUBIT)])


def test_a_later_file_with_the_same_instruments_replaces_an_earlier_one(caplog):
    with sehlab.open_station(["sim-transmon", write(SIM)]) as qubit:
        assert qubit.t2() is None
    assert "sim-transmon.yaml is not used" in caplog.text
    with sehlab.open_station(["sim-qubit", write(SIM.replace("qubit:", "q:"))]) as qubit:
        assert (list(qubit.station.components), "only lab.yaml is used" in caplog.text) == (["q"], True)
        assert qubit.station.metadata["origin"]["station"].endswith("lab.yaml")


def test_a_live_station_is_used_as_it_is_and_stays_open():
    rack = Rack("rack")
    roles = {"delay": rack.wait, "phase": rack.angle, "shots": rack.repeats, "result": rack.excited}
    rack.excited.snapshot_exclude = True
    station = Station(rack, qubit := ParameterDevice("qubit", **roles), default=False)
    interrupted(station)
    assert sehlab.resume(station=station).succeeded
    assert set(sehlab.load_run("sehlab.db").snapshot["station"]["instruments"]) == {"rack", "qubit"}
    assert (Instrument.is_valid(qubit), qubit.station, station.metadata) == (True, None, {})
    with pytest.raises(sehlab.InputError, match="live Station"):
        opened(station, overrides={"rack.wait": 1})


def test_a_live_station_loads_the_device_from_its_file_and_nothing_else():
    station = Station(config_file=write(MAGNET, RACK, QUBIT), default=False)
    station.load_instrument("rack").source.frequency(5.0001e9)
    assert sense(station).frequency == pytest.approx(5e9 - 420e3, abs=5e4)
    assert RAMPED not in Rack.sent
    assert (Instrument.exist("rack"), Instrument.exist("qubit")) == (True, False)


def test_a_station_without_with_stays_open_from_its_first_use_until_another_needs_it():
    first = sehlab.open_station("sim-qubit")
    assert sehlab.run(sehlab.RFE(1e6, 5e4), first, db=None).succeeded
    assert not Instrument.exist("qubit")
    first.detuning(-2e5)
    assert sense(first, db=None).detuning == pytest.approx(-2e5, abs=5e4)
    assert first.detuning() == -2e5
    second = sehlab.open_station("sim-qubit")
    assert second.detuning() == 310e3
    Instrument.close_all()
    assert second.detuning() == 310e3
    second.close()
    assert not Instrument.exist("qubit")


def test_a_device_replaces_only_an_idle_one_of_its_own_kind():
    def make():
        return FunctionDevice("mine", lambda delay, phase, shots: shots)

    first, second = make(), make()
    with pytest.raises(sehlab.InputError, match="replaced"):
        sense(first, db=None)
    with pytest.raises(sehlab.InputError, match="already open"):
        SimulatedQubit("mine")
    with pytest.raises(sehlab.InputError, match="already open"):
        sense(second, db=None, on_round=lambda _: make())
    with second, pytest.raises(sehlab.InputError, match="already open"):
        make()


CELLS = [
    "import sehlab\nfrom sehlab_drivers import FunctionDevice",
    "mine = FunctionDevice('mine', lambda delay, phase, shots: shots)\nmine",
    "qubit = sehlab.open_station('sim-qubit')\nqubit",
    "qubit = sehlab.open_station('sim-qubit')\nqubit.detuning(5e4)\nqubit",
    "result = sehlab.run(sehlab.RFE(1e6, 1e4), qubit, seed=1)\nassert abs(result.detuning - 5e4) < 1e4",
    "assert sehlab.sense('sim-qubit', 1e6, 1e4, protocol='rfe', seed=1).detuning > 3e5",
]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::ResourceWarning")
def test_every_cell_runs_twice_in_a_real_kernel(tmp_path, monkeypatch):
    for variable in ("JUPYTER_RUNTIME_DIR", "IPYTHONDIR"):
        monkeypatch.setenv(variable, str(tmp_path / variable))
    manager = pytest.importorskip("jupyter_client").KernelManager(ip="127.0.0.1")
    manager.start_kernel(env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)})
    client, printed = manager.client(), []
    try:
        client.start_channels()
        client.wait_for_ready(timeout=120)
        for cell in CELLS:
            for _ in range(2):
                reply = client.execute_interactive(cell, timeout=120, output_hook=printed.append)["content"]
                assert reply["status"] == "ok", (cell, reply.get("evalue"))
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)
    said = "".join(each["content"].get("text", "") for each in printed)
    assert "Closing the earlier FunctionDevice named 'mine'" in said
    assert "Traceback" not in said
