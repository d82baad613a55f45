"""The examples run, and another package can add a protocol and a driver."""

import re
import runpy
import shutil
import sys
import tomllib
from pathlib import Path

import pytest
import typer

from sehlab.cli import app
from support import ROOT, cli, cli_json

EXAMPLES = ROOT / "examples"
SENSE = ["sense", "--station", "toy.yaml", "--max-detuning", "1MHz", "--precision", "50kHz"]


def printed_by(name, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [name])
    runpy.run_path(str(EXAMPLES / name), run_name="__main__")
    return capsys.readouterr().out


def test_the_morning_calibration(monkeypatch, capsys):
    text = printed_by("morning_calibration.py", monkeypatch, capsys)
    low, high = map(float, re.search(r"Detuning: (\d+) to (\d+)", text).groups())
    assert "Noise: t2" in text
    assert low < 310e3 < high


def test_learning_a_chain(monkeypatch, capsys):
    rows = re.findall(
        r"(\S+) to +(\S+) Hz, truly +(\S+)", printed_by("learn_a_chain.py", monkeypatch, capsys)
    )
    assert [float(low) < float(truth) < float(high) for low, high, truth in rows] == [True] * 5


@pytest.fixture
def plugin(monkeypatch):
    """Installed as pip would, with two entries that are broken."""
    groups = tomllib.loads((EXAMPLES / "plugin" / "pyproject.toml").read_text())["project"]["entry-points"]
    groups["sehlab.protocols"] |= {"broken": "no_such_module:Thing", "misnamed": "example_plugin:OneLook"}
    info = Path("site", "example-0.1.dist-info")
    info.mkdir(parents=True)
    (info / "METADATA").write_text("Name: example\nVersion: 0.1\n")
    sections = (
        f"[{group}]\n" + "".join(f"{k} = {v}\n" for k, v in found.items()) for group, found in groups.items()
    )
    (info / "entry_points.txt").write_text("".join(sections))
    shutil.copy(EXAMPLES / "plugin" / "example_plugin.py", "site")
    monkeypatch.syspath_prepend(Path("site").absolute())
    Path("toy.yaml").write_text("instruments: {qubit: {type: toy-qubit, init: {detuning: -4e5}}}")


@pytest.mark.usefixtures("plugin")
def test_a_plugins_protocol_runs_on_its_driver_and_replays():
    answer = cli_json(*SENSE, "--protocol", "one-look", "--setting", "shots=3000")
    assert answer["shots"] == 12_000
    assert answer["interval"][0] < -4e5 < answer["interval"][1]
    assert "bit for bit" in cli("show", "--replay", "--plot", "run.png").stdout


@pytest.mark.usefixtures("plugin")
@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--protocol", "one-lok"], "Did you mean 'one-look'"),
        (["--protocol", "broken"], "no_such_module"),
        (["--protocol", "misnamed"], "whose name is 'misnamed'"),
        (["--protocol", "one-look", "--t2", "1ms"], "one-look does not take t2"),
        (["--protocol", "one-look", "--setting", "shots"], "KEY=VALUE"),
    ],
)
def test_what_is_wrong_with_a_plugin_is_named(flags, message):
    assert message in cli_json(*SENSE, *flags, status=2)["error"]


@pytest.mark.parametrize("name", typer.main.get_command(app).commands)
def test_each_commands_help_has_an_example(name):
    assert re.search(rf"Examples?:\s+sehlab\s+{name}\b", cli(name, "--help").stdout)
