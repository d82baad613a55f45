"""Names, paths and spellings stay text in the terminal, in pictures and in exports."""

import csv
import re
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest

import sehlab
from support import cli, cli_json

MARKUP = "[bold]:smile:[red]"
NASTY = f"{MARKUP}\x1b]0;title\x07\x1b[2J\x9b\r\u202e"
SHOWN = MARKUP + r"\x1b]0;title\x07\x1b[2J\x9b\r\u202e"
SENSE = (
    "sense",
    "--station",
    "sim-qubit",
    "--protocol",
    "rfe",
    "--max-detuning",
    "1MHz",
    "--precision",
    "1e5",
)
needs_any_file_name = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such file names")


def printed(*arguments, status=0):
    done = cli(*arguments)
    assert done.exit_code == status, done.output
    assert not re.search("[\x00-\x09\x0b-\x1f\x7f-\x9f\u202e]", done.output)
    return done.output


def test_names():
    printed(*SENSE, "--name", f"[/]{NASTY}", "--experiment", NASTY, "--sample", NASTY)
    assert printed("show").count(SHOWN) == 3
    assert cli_json("show")["name"] == f"[/]{NASTY}"


@needs_any_file_name
def test_paths():
    db = ("--db", f"{NASTY}.db")
    assert SHOWN in printed(*SENSE, *db)
    assert MARKUP in printed("check", "--station", "sim-qubit", *db)
    assert SHOWN in printed("export", *db, "--out", f"{NASTY}.csv")


@pytest.mark.parametrize(
    "arguments",
    [
        ("simulate", NASTY, "--time", "1us"),
        ("runs", "--db", NASTY),
        (*SENSE, "--set", f"qubit.{NASTY}x=1"),
        (*SENSE, "--set", f"qubit.t2=1{NASTY}"),
        (*SENSE, "--device", NASTY),
    ],
)
def test_error_messages(arguments):
    assert MARKUP in printed(*arguments, status=2)


@needs_any_file_name
def test_a_picture_takes_no_name_for_mathematics():
    name = "$\\frac$ \x1b.txt"
    Path(name).write_text("Z0 1 kHz")
    printed("simulate", name, "--time", "0:1ms:3", "--observe", "\x1cZ0\r", "--plot", "out.svg")
    ElementTree.parse("out.svg")
    assert r"$\frac$ \x1b.txt" in Path("out.svg").read_text(encoding="utf-8")


def test_an_export_has_no_formula_and_loads_as_a_model():
    Path("truth.txt").write_text("Z0 20 kHz")
    learn = ["learn", "terms.yaml", "--station", "sim-register", "--set", "register.model=truth.txt"]
    learn += ["--max-coefficient", "100kHz", "--precision", "20kHz", "--seed", 1, "--name", "=1+1"]
    Path("terms.yaml").write_text('terms: ["=Z0"]')
    assert "no Pauli term" in printed(*learn, status=2)
    Path("terms.yaml").write_text(r'terms: ["\t\rz0"]')
    printed(*learn)
    printed("export", "--out", "run.csv")
    with Path("run.csv").open(newline="") as file:
        assert not [cell for row in csv.reader(file) for cell in row if cell.strip().startswith(("=", "@"))]
    assert sehlab.load_model("run.csv").terms == {"Z0": pytest.approx(20e3, abs=20e3)}
