"""Each command is one public function, with the same defaults and the same result for the same seed."""

import json
from dataclasses import MISSING, fields
from inspect import Parameter, signature
from pathlib import Path

import pytest
import typer

import sehlab
from sehlab.base import parse_quantity
from sehlab.cli import app
from sehlab.protocols import PROTOCOLS
from support import cli_json

STATION = ("--station", "sim-qubit", "--seed", 3)
REGISTER = {"register.model": "truth.yaml"}
SAME = {
    "sense": (
        ("sense", *STATION, "--max-detuning", "1MHz", "--precision", "20kHz"),
        lambda: sehlab.sense("sim-qubit", 1e6, 20e3, seed=3),
    ),
    "sense with drift": (
        ("sense", *STATION, "--max-detuning", "1MHz", "--precision", "20kHz", "--drift-rate", 5),
        lambda: sehlab.sense("sim-qubit", 1e6, 20e3, seed=3, drift_rate=5),
    ),
    "track": (
        ("track", *STATION, "--max-detuning", "1MHz", "--diffusion", 1e6, "--duration", "1ms"),
        lambda: sehlab.track("sim-qubit", 1e6, 1e6, duration=1e-3, seed=3),
    ),
    "noise": (
        ("noise", *STATION, "--set", "qubit.t2=50us", "--shots", "1e5"),
        lambda: sehlab.noise(sehlab.open_station("sim-qubit", {"qubit.t2": 50e-6}), max_shots=10**5, seed=3),
    ),
    "coherence": (
        ("coherence", *STATION, "--set", "qubit.t1=50us", "--quantities", "t1"),
        lambda: sehlab.coherence(
            sehlab.open_station("sim-qubit", {"qubit.t1": 50e-6}), quantities="t1", seed=3
        ),
    ),
    "learn": (
        [
            "learn",
            "truth.yaml",
            "--station",
            "sim-register",
            "--set",
            "register.model=truth.yaml",
            "--seed",
            "3",
            "--max-coefficient",
            "1e5",
            "--precision",
            "2e4",
        ],
        lambda: sehlab.learn(sehlab.open_register("sim-register", REGISTER), ["Z0"], 1e5, 2e4, seed=3),
    ),
}
FUNCTIONS = {"runs": "list_runs", "station": "copy_station"}
COMMANDS = typer.main.get_command(app).commands


@pytest.mark.parametrize("name", SAME)
def test_the_command_and_the_function_play_the_same_run(name):
    Path("truth.yaml").write_text("terms: {Z0: 31 kHz}")
    arguments, function = SAME[name]
    cli_json(*arguments)
    result = function()
    by_command, by_function = (sehlab.load_run("sehlab.db", run) for run in (1, 2))
    assert (by_command.protocol, by_command.settings) == (by_function.protocol, by_function.settings)
    assert by_command.result == by_function.result == result


def test_plan_and_check_give_what_their_commands_print():
    plan = sehlab.plan("sim-qubit", max_detuning=1e6, precision=2e5).to_dict()
    assert json.loads(json.dumps(plan)) == cli_json(
        "plan", *STATION[:2], "--max-detuning", 1e6, "--precision", 2e5
    )
    by_function, by_command = sehlab.check("sim-qubit", seed=3), cli_json("check", *STATION)
    assert [each["detail"] for each in by_function["findings"]] == [
        each["detail"] for each in by_command["findings"]
    ]


@pytest.mark.parametrize("name", COMMANDS)
def test_a_command_has_no_default_of_its_own_and_its_help_shows_the_functions(name):
    function = getattr(sehlab, FUNCTIONS.get(name, name))
    passed_on = {"track": sehlab.DriftTracker, "noise": sehlab.NoiseScan, "learn": sehlab.HamiltonianLearner}
    defaults = {each.name: each.default for each in signature(sehlab.run).parameters.values()}
    defaults |= {spec.name: spec.default for spec in fields(passed_on[name])} if name in passed_on else {}
    defaults |= {each.name: each.default for each in signature(function).parameters.values()}
    for flag in COMMANDS[name].params:
        assert flag.required or flag.default is None
        default, shown = defaults.get(flag.name), flag.show_default
        if isinstance(shown, str) and default not in (None, True, MISSING, Parameter.empty):
            as_shown = (
                shown
                if isinstance(default, str)
                else parse_quantity(shown.replace(",", "").replace("MHz", "e6"))
            )
            assert as_shown == default, flag.name


def test_the_help_lists_every_protocol():
    text = next(flag.help for flag in COMMANDS["sense"].params if flag.name == "protocol")
    assert text.split(", ")[:-1] == list(PROTOCOLS)


def test_an_update_is_applied_once_and_only_to_the_station_that_was_measured():
    station = sehlab.copy_station("sim-qubit", "rack.yaml")
    first, second = (sehlab.sense(station, 1e6, 1e4, seed=seed) for seed in (1, 2))
    change = sehlab.update(station, first)
    assert change["new"] - change["old"] == pytest.approx(first.detuning, abs=1)
    for result, reason in (
        (first, "already updated"),
        (second, "drive_frequency was"),
        (sehlab.sense(station, 1e6, 1e4, db=None), "only a logged run"),
        (sehlab.sense(station, 1e6, 1, protocol="ramsey"), "no detuning"),
        (sehlab.noise(station, max_shots=5000), "no detuning"),
    ):
        with pytest.raises(sehlab.InputError, match=reason):
            sehlab.update(station, result)
    assert abs(sehlab.sense(station, 1e6, 1e4, seed=3).detuning) < 2e4
    assert sehlab.undo()["guid"] == first.guid
    assert sehlab.sense(station, 1e6, 1e4, seed=1) == first


def test_an_update_that_cannot_be_undone_is_refused_before_any_shot():
    with pytest.raises(sehlab.InputError, match="needs a db"):
        sehlab.sense(sehlab.copy_station("sim-qubit"), 1e6, 1e4, db=None, update=True)
