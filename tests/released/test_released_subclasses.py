"""Devices and protocols that a lab wrote for 0.1.0 run, log, replay and resume."""

from pathlib import Path

import pytest
from qcodes.instrument import Instrument

import sehlab
from released import facts
from released.lab import DETUNING, FIELDS, LabQubit, LabRack, LabRegister, Looks
from released.recipes import raising
from support import cli_json

pytestmark = pytest.mark.usefixtures("lab_folder")

PAIRS = {
    "device-rfe": (lambda: sehlab.RFE(1e6, 2e4), LabQubit),
    "device-adaptive": (
        lambda: sehlab.AdaptiveRamsey(1e6, 2e4, 0.9999, contrast=1, diffusion=0, t2="inf"),
        LabQubit,
    ),
    "instrument": (lambda: sehlab.ExtendedRFE(1e6, 2e4), lambda: LabRack("rack")),
    "protocol": (lambda: Looks(1e6, 5e4), lambda: LabRack("rack")),
    "register": (
        lambda: sehlab.HamiltonianLearner(list(FIELDS), 1e5, 5e3, protocol="extended-rfe"),
        LabRegister,
    ),
}


def assert_right_and_logged(result):
    logged = sehlab.load_run("lab.db", result.guid)
    assert result.status == "converged"
    if logged.kind == "learn":
        assert all(low < FIELDS[term] < high for term, (low, high) in result.intervals.items())
    else:
        assert result.interval[0] < DETUNING < result.interval[1]
    assert sum(request.shots for played in logged.rounds for request in played.requests) == result.shots
    assert logged.replay() == logged.result == result
    shown = cli_json("show", result.guid, "--db", "lab.db", "--replay")
    assert facts.numbers(shown, logged.kind) == facts.numbers(result, logged.kind)


@pytest.mark.parametrize("name", PAIRS)
def test_a_subclass_runs_logs_replays_and_resumes(name):
    protocol, new_device = PAIRS[name]
    whole = sehlab.run(protocol(), new_device(), db="lab.db", seed=1)
    assert_right_and_logged(whole)
    Instrument.close_all()

    device = new_device()
    with pytest.raises(KeyboardInterrupt):
        sehlab.run(protocol(), device, db="lab.db", seed=1, on_round=raising(KeyboardInterrupt, 2))
    cut = sehlab.load_run("lab.db")
    assert (cut.result.status, len(cut.rounds)) == ("interrupted", 2)
    resumed = sehlab.resume("lab.db", cut.guid, device=device)
    assert resumed.guid == cut.guid
    assert_right_and_logged(resumed)
    assert facts.numbers(resumed, cut.kind) == facts.numbers(whole, cut.kind)


def test_the_optional_members_are_called_in_turn():
    rack = LabRack("rack", spoilt_play=2)
    result = sehlab.run(Looks(1e6, 5e4, looks=2), rack, db="lab.db")
    assert rack.calls[:6] == ["calibrate", "play", "play", "recover", "play", "shutdown"]
    assert set(rack.calls[6:]) <= {"shutdown"}
    logged = sehlab.load_run("lab.db")
    assert [event["kind"] for event in logged.events] == ["retry"]
    assert [(each["ones"], each["shots"]) for each in logged.calibration] == [(0, 20), (20, 20)]
    assert all(sum(each.single_shots) == each.ones for each in logged.rounds[0].outcomes)
    assert_right_and_logged(result)


@pytest.mark.parametrize("driver", ["lab-rack", "released.lab.LabRack"])
def test_the_commands_find_a_labs_driver_and_protocol(driver):
    Path("lab.yaml").write_text(f"instruments: {{rack: {{type: {driver}, init: {{detuning: -4.0e5}}}}}}")
    flags = ["--max-detuning", "1MHz", "--precision", "50kHz", "--protocol", "looks", "--setting", "looks=3"]
    sensed = cli_json("sense", "--station", "lab.yaml", *flags)
    with sehlab.open_station("lab.yaml") as rack, pytest.raises(KeyboardInterrupt):
        sehlab.run(Looks(1e6, 5e4, looks=3), rack, on_round=raising(KeyboardInterrupt, 1))
    for answer in (sensed, cli_json("resume")):
        assert answer["shots"] == 12_000
        assert answer["interval"][0] < -4e5 < answer["interval"][1]
