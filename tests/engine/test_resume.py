"""A run that is cut off goes on from its log, and ends as it would have."""

import math
import shlex
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from qcodes.dataset import connect, load_by_guid

import sehlab
from sehlab.engine.logged_run import list_runs
from sehlab.hardware.station.changes import changes
from sehlab.protocols.noise_scan import NoiseScan
from sehlab_sim import SimulatedQubit
from support import cli, cli_json, fringe, half_width, holds, xy_record

STATION = """\
instruments:
  qubit:
    type: sehlab_sim.SimulatedQubit
    init: {detuning: 310 kHz, t2: 200 us}
"""
WANDERING = {"qubit.clock": "free_running", "qubit.diffusion": 300, "qubit.shot_overhead": 2e-4}
MODEL = "terms: {X0 X1: 31 kHz, Z0: -12 kHz}\n"
RUNS = {
    "adaptive": (lambda: sehlab.AdaptiveRamsey(1e6, 5e3, verify=True), "sim-qubit", {}),
    "rfe": (lambda: sehlab.RFE(1e6, 1e3), "sim-qubit", {"qubit.single_shots": True}),
    "wandering": (lambda: sehlab.ExtendedRFE(1e6, 1e4, max_diffusion=300), "sim-qubit", WANDERING),
    "track": (
        lambda: sehlab.DriftTracker(max_detuning=1e6, diffusion=300, duration=0.1),
        "sim-qubit",
        WANDERING,
    ),
    "noise": (lambda: NoiseScan(), "sim-qubit", {"qubit.t2": 1e-4}),
    "record": (lambda: sehlab.RFE(2e5, 2e4), "replay", {"qubit.file": "record.csv"}),
    "twin": (
        lambda: sehlab.RFE(1e6, 2.5e5),
        "sim-bench",
        {"bench.keep_iq": True, "bench.calibration_shots": 50},
    ),
    "learn": (
        lambda: sehlab.HamiltonianLearner(["X0 X1", "Z0"], 1e5, 5e3, protocol="extended-rfe"),
        "sim-register",
        {"register.model": "truth.yaml", "register.ideal_reshaping": True},
    ),
}


def stop_after(rounds, error=KeyboardInterrupt):
    def on_round(result):
        if result.rounds == rounds and result.status == "running":
            raise error

    return on_round


def cut_off(protocol, station="lab.yaml", overrides=None, rounds=3, db="sehlab.db"):
    opener = sehlab.open_register if isinstance(protocol, sehlab.HamiltonianLearner) else sehlab.open_station
    with opener(station, overrides) as device:
        if rounds is None:
            return sehlab.run(protocol, device, seed=1, db=db)
        with pytest.raises(KeyboardInterrupt):
            sehlab.run(protocol, device, seed=1, db=db, on_round=stop_after(rounds))
    return None


def shots_of(logged):
    return [
        (
            each.requests,
            [
                np.asarray(getattr(o, "bits", None) if logged.kind == "learn" else o.ones).tolist()
                for o in each.outcomes
            ],
        )
        for each in logged.rounds
    ]


@pytest.fixture(autouse=True)
def _files(_own_folder_and_instruments):
    Path("lab.yaml").write_text(STATION)
    Path("truth.yaml").write_text(MODEL)


@pytest.mark.parametrize("name", RUNS)
def test_a_run_that_is_cut_off_three_times_equals_one_that_never_was(name, monkeypatch):
    make, station, overrides = RUNS[name]
    xy_record(fringe(5e4))
    whole = cut_off(make(), station, overrides, rounds=None)
    cut_off(make(), station, overrides, rounds=0)
    db = Path("sehlab.db").absolute()
    Path("elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    with pytest.raises(KeyboardInterrupt):
        sehlab.resume(db, on_round=stop_after(1))
    with pytest.raises(ZeroDivisionError):
        sehlab.resume(db, on_round=stop_after(whole.rounds - 1, ZeroDivisionError))
    result = sehlab.resume(db)

    assert result == whole
    assert [run.guid for run in list_runs(db)] == [whole.guid, result.guid]
    logged = sehlab.load_run(db)
    assert shots_of(logged) == shots_of(sehlab.load_run(db, whole.guid))
    assert logged.replay() == logged.result == result
    assert [event["status"] for event in logged.events] == ["interrupted", "interrupted", "failed"]
    with closing(connect(db)) as connection:
        dataset = load_by_guid(result.guid, conn=connection)
        rows = sum(len(each.requests) for each in logged.rounds)
        assert dataset.completed
        assert list(dataset.to_pandas_dataframe().index) == list(range(rows))
        if name == "twin":
            raw = load_by_guid(logged.raw_iq_guid, conn=connection)
            assert raw.completed
            assert list(raw.to_pandas_dataframe().index) == list(range(result.shots + 100))


def test_a_live_run_is_refused_and_a_killed_one_goes_on():
    flags = ["--station", "sim-qubit", "--protocol", "rfe", "--max-detuning", "1MHz", "--precision", "100Hz"]
    flags += ["--seed", "1"]
    with subprocess.Popen(
        [sys.executable, "-m", "sehlab", "sense", *flags, "--set", "qubit.latency=60"]
    ) as child:
        try:
            while not (Path("sehlab.db").exists() and list_runs("sehlab.db")):
                assert child.poll() is None
                time.sleep(0.1)
            assert "still running" in cli_json("resume", status=2)["error"]
            assert " running" in cli("runs").stdout
        finally:
            child.kill()
    assert " unfinished" in cli("runs").stdout
    resumed, whole = cli_json("resume", "--set", "qubit.latency=0"), cli_json("sense", *flags)
    assert resumed | {"guid": 0, "run_id": 0} == whole | {"guid": 0, "run_id": 0}
    assert "is finished (converged)" in cli_json("resume", 1, status=2)["error"]
    assert not list(Path().glob("*.lock"))


def test_ctrl_c_prints_the_interval_and_a_command_that_works(monkeypatch):
    play, played, shut = SimulatedQubit.play, [], []

    def interrupted(self, requests):
        played.append(requests)
        if len(played) == 6:
            raise KeyboardInterrupt
        return play(self, requests)

    monkeypatch.setattr(SimulatedQubit, "play", interrupted)
    monkeypatch.setattr(SimulatedQubit, "shutdown", lambda self: shut.append(len(played)))
    flags = ["--station", "lab.yaml", "--protocol", "rfe", "--max-detuning", "1MHz", "--precision", "5kHz"]
    done = cli("sense", *flags, "--db", "my lab.db", "--update", "--seed", 1)
    assert (done.exit_code, shut) == (3, [6])
    assert "Interval" in done.stdout
    assert "not changed" in done.stdout
    answer = cli_json(*shlex.split(done.stderr.partition("To go on: sehlab")[2]))
    assert (answer["status"], answer["update"]["applied"]) == ("converged", True)


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        ("310 kHz", "311 kHz", "qubit.detuning was 310000.0 and is 311000.0"),
        ("t2: 200 us", "t2: 200 us, drive_frequency: 5.1 GHz", "qubit.drive_frequency"),
        ("t2: 200 us", "t2: 200 us, delay_step: 4 ns", "qubit.delay_step"),
        ("  qubit:", "  other:", "no device 'qubit'"),
        ("310 kHz, t2: 200 us}", "3.1e5, T2: 0.2 ms, max_frequency: 6 GHz}  # tidied", None),
    ],
)
def test_only_a_change_that_matters_is_refused(old, new, named):
    cut_off(sehlab.RFE(1e6, 5e3))
    Path("lab.yaml").write_text(STATION.replace(old, new))
    if named:
        assert named in cli_json("resume", status=2)["error"]
        assert sehlab.load_run("sehlab.db").result.status == "interrupted"
        Path("moved.yaml").write_text(STATION)
    assert cli_json("resume", *["--station", "moved.yaml"] * bool(named))["status"] == "converged"


def test_a_changed_model_or_source_frequency_is_refused():
    cut_off(RUNS["learn"][0](), *RUNS["learn"][1:])
    Path("truth.yaml").write_text(MODEL.replace("31", "32"))
    assert "register.true_model" in cli_json("resume", status=2)["error"]

    text = """\
instruments:
  rack: {type: lab_rack.Rack, address: one, parameters: {source.frequency: {initial_value: 5e9}}}
  qubit:
    type: sehlab_drivers.ParameterDevice
    init: {delay: rack.wait, phase: rack.angle, shots: rack.repeats, result: rack.excited, delay_step: 4 ns}
"""
    Path("lab.yaml").write_text(text)
    cut_off(sehlab.RFE(1e6, 1e4))
    Path("lab.yaml").write_text(text.replace("5e9", "5.1e9"))
    assert "source.frequency" in cli_json("resume", status=2)["error"]
    Path("lab.yaml").write_text(text.replace("one", "another"))
    done = cli("resume")
    assert done.exit_code == 0
    assert "taken to have been steady" in done.stderr


class Hardware(sehlab.Device):
    """With no seed for the runner, and steady unless it is moved."""

    def __init__(self, seed=0):
        self.detuning, self.rng, self.seconds = 310e3, np.random.default_rng(seed), 0.0

    def now(self):
        return self.seconds

    @property
    def capabilities(self):
        return sehlab.Capabilities(shot_overhead=1e-6)

    def play(self, requests):
        chance = fringe(self.detuning)
        self.seconds += sum(self.capabilities.duration(r.delay, r.shots) for r in requests)
        return [
            sehlab.Outcome(int(self.rng.binomial(r.shots, chance(r.delay, r.phase))), r.delay)
            for r in requests
        ]


@pytest.mark.parametrize(
    "make",
    [
        lambda: sehlab.AdaptiveRamsey(1e6, 400, max_diffusion=300, round_latency=1e-4),
        lambda: sehlab.ExtendedRFE(1e6, 5e3, max_diffusion=300),
        lambda: sehlab.DriftTracker(
            max_detuning=1e6, diffusion=300, t2=1e-3, round_latency=1e-2, duration=0.2
        ),
    ],
    ids=["adaptive", "extended-rfe", "track"],
)
@pytest.mark.parametrize("pause", [60, 36_000])
def test_a_free_running_qubit_may_have_wandered_through_the_pause(make, pause, monkeypatch):
    rounds, device, now = sehlab.run(make(), Hardware(), seed=0, db=None).rounds - 1, Hardware(), time.time
    with pytest.raises(KeyboardInterrupt):
        sehlab.run(make(), device, seed=0, on_round=stop_after(rounds))
    device.detuning += 2 * 300 * math.sqrt(pause)
    monkeypatch.setattr(time, "time", lambda: now() + pause)
    assert holds(sehlab.resume(device=device), device.detuning)
    logged = sehlab.load_run("sehlab.db")
    assert logged.rounds[rounds].elapsed == pytest.approx(pause, abs=30)
    assert logged.replay() == logged.result


def test_a_run_with_no_station_file_needs_its_device():
    with pytest.raises(KeyboardInterrupt):
        sehlab.run(sehlab.RFE(1e6, 5e3), Hardware(), on_round=stop_after(2))
    assert "--station" in cli_json("resume", status=2)["error"]
    assert "station has changed" in cli_json("resume", "--station", "lab.yaml", status=2)["error"]


def test_the_readout_is_calibrated_again_and_that_is_logged():
    class Calibrated(Hardware):
        def calibrate(self):
            return [sehlab.Outcome(ones, 0.0, bytes([1] * ones + [0] * (10 - ones))) for ones in self.ones]

    device = Calibrated()
    device.ones = 1, 9
    with pytest.raises(KeyboardInterrupt):
        sehlab.run(sehlab.RFE(1e6, 5e3), device, on_round=stop_after(2))
    device.ones = 2, 8
    result, logged = sehlab.resume(device=device), sehlab.load_run("sehlab.db")
    assert [each["ones"] for each in logged.calibration + logged.events[1]["calibration"]] == [1, 9, 2, 8]
    assert logged.replay() == result


def test_ctrl_c_before_the_first_new_round_gives_no_stale_lock(monkeypatch):
    tracker = sehlab.DriftTracker(max_detuning=1e6, diffusion=300, t2=1e-3, round_latency=1e-2)
    device, now, seen = Hardware(), time.time, []
    with pytest.raises(KeyboardInterrupt):
        sehlab.run(tracker, device, seed=0, on_round=stop_after(10))
    assert half_width(tracker.estimate) < 1e3

    def interrupt(_):
        raise KeyboardInterrupt

    monkeypatch.setattr(time, "time", lambda: now() + 10_000)
    device.play = interrupt
    with pytest.raises(KeyboardInterrupt):
        sehlab.resume(device=device, on_round=seen.append)
    assert half_width(seen[-1]) == pytest.approx(2.576 * 300 * 100, rel=0.1)
    logged = sehlab.load_run("sehlab.db")
    assert "from before it" in logged.result.message
    assert logged.replay() == logged.result


@pytest.mark.parametrize(
    ("before", "after", "matters"),
    [
        ({"init": {"port": 1}}, {"init": {"port": 2}}, True),
        ({"init": {"address": "a", "port": 1}}, {"init": {"address": "b", "port": 2}}, False),
        (
            {"parameters": {"port": {"initial_value": 1}}},
            {"parameters": {"port": {"initial_value": 2}}},
            True,
        ),
        ({"parameters": {"power": {}}}, {"parameters": {"power": {"limits": [0, 1]}}}, False),
        ({"init": {"wiring": {"address": 1}}}, {"init": {"wiring": {"address": 2}}}, True),
    ],
)
def test_which_keys_of_another_driver_matter(before, after, matters):
    device = Hardware()
    device.station = SimpleNamespace(components={"box": object()})
    snapshots = [
        {"instruments": {"box": {}}, "config": {"instruments": {"box": entry}}} for entry in (before, after)
    ]
    assert bool(changes(*snapshots, device)) == matters
