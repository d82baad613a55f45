import csv
import json
import os
import subprocess
import sys
from pathlib import Path

import matplotlib.image
import pytest

import sehlab
from support import cli, cli_json

SENSE = ("sense", "--station", "sim-qubit", "--max-detuning", "1MHz", "--precision", "20kHz")
LADDER = (*SENSE, "--protocol", "extended-rfe")  # four requests a round, whatever the outcomes


def function_station(body):
    Path("bench.py").write_text(
        f"import lab_rack\ncalls = []\ndef ramsey(*request):\n    calls.append(1)\n    {body}\n"
    )
    Path("bench.yaml").write_text(
        "instruments: {q: {type: sehlab_drivers.FunctionDevice, init: {function: bench.ramsey}}}"
    )
    sys.modules.pop("bench", None)
    return "--station", "bench.yaml"


def test_the_demo():
    done = cli("demo", "--seed", 1)
    assert done.exit_code == 0
    assert "(truth: " in done.stdout
    assert "inside the interval" in done.stdout
    assert sehlab.load_run("sehlab-demo.db").result.status == "converged"
    assert matplotlib.image.imread("sehlab-demo.png").std() > 0.05

    result = cli_json("demo", "--seed", 2)
    assert result["interval"][0] <= result["true_detuning"] <= result["interval"][1]
    assert result["true_detuning"] != 310e3


@pytest.mark.parametrize(
    "protocol", ["adaptive", "ramsey", "extended-ramsey", "rfe", "extended-rfe", "strong-rfe"]
)
def test_sense_with_each_protocol(protocol):
    arguments = (
        *SENSE,
        "--protocol",
        protocol,
        "--set",
        "qubit.detuning=-640kHz",
        "--db",
        "lab.db",
        "--seed",
        1,
    )
    result, again = cli_json(*arguments), cli_json(*arguments)
    assert result.keys() >= {"status", "detuning", "interval", "shots", "evolution_time", "rounds", "guid"}
    assert result["status"] == "converged"
    assert result["interval"][0] <= -640e3 <= result["interval"][1]
    assert (result["run_id"], again["run_id"], again["detuning"]) == (1, 2, result["detuning"])
    assert sehlab.load_run("lab.db", result["guid"]).protocol == protocol
    assert cli("show", "--db", "lab.db", "--replay").exit_code == 0


@pytest.mark.parametrize(
    ("flags", "protocol", "verify"),
    [
        ((), "adaptive", True),
        (("--max-diffusion", 10, "--t2", "1ms", "--readout-error", "1%,3%"), "adaptive", True),
        (("--no-verify", "--t2", "inf", "--diffusion", 0, "--contrast", "99%"), "adaptive", False),
        (("--median-of-means",), "extended-rfe", None),
        (("--drift-rate", 5), "extended-rfe", None),
    ],
)
def test_the_default_protocol_is_adaptive_unless_a_flag_needs_another(flags, protocol, verify):
    cli_json(*SENSE, *flags, "--seed", 1)
    run = sehlab.load_run("sehlab.db")
    assert (run.protocol, run.settings.get("verify")) == (protocol, verify)


def test_every_flag_reaches_the_protocol():
    flags = {
        "confidence": ("95%", 0.95),
        "max_shots": ("2e6", 2_000_000),
        "max_diffusion": ("2e4", 2e4),
        "t2": ("2.5 ms", 2.5e-3),
        "readout_error": ("1%,0.03", [0.01, 0.03]),
        "drift_rate": ("-5 kHz/s", -5e3),
        "ou_diffusion": ("10", 10),
        "ou_rate": ("20", 20),
        "static_disorder": ("30Hz", 30),
        "phase_jitter": ("0.1", 0.1),
    }
    words = [word for key, (text, _) in flags.items() for word in (f"--{key.replace('_', '-')}", text)]
    cli_json(*SENSE, *words, "--median-of-means", "--experiment", "e", "--sample", "s", "--name", "n")
    shown = cli_json("show")
    expected = {"max_detuning": 1e6, "precision": 2e4, "median_of_means": True}
    assert shown["settings"] == expected | {key: value for key, (_, value) in flags.items()}
    assert (shown["experiment"], shown["sample"], shown["name"]) == ("e", "s", "n")


def test_stopping_short_exits_with_3():
    assert cli_json(*LADDER, "--max-diffusion", "1e9", status=3)["best_precision"] > 20e3
    done = cli(*SENSE, "--set", "qubit.phase_jitter=10")
    assert done.exit_code == 3
    assert "no_contrast" in done.stdout
    assert "Detuning  unknown" in done.stdout


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        (("--protocol", "rfee"), "Did you mean 'rfe'?"),
        (("--protocol", "rfe", "--drift-rate", "1"), "Protocols that do: extended-ramsey"),
        (("--precision", "1mhz"), "ambiguous"),
        (("--station", "sim-qbit"), "Did you mean 'sim-qubit'?"),
        (("--station", "replay", "--set", "qubit.file=none.csv"), "no such file"),
        (("--set", "qubit.detuning"), "NAME.KEY=VALUE"),
        (("--set", "qubit.detuning=[fast]"), "expected a number"),
        (("--db", "missing/lab.db"), "no folder"),
        (("--seed", "-1"), "seed must be"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(extra, message):
    done = cli(*SENSE, *extra, "--json")
    assert done.exit_code == 2
    assert message in done.stderr
    assert message in json.loads(done.stdout)["error"]
    assert list(Path().iterdir()) == []


def test_a_failing_instrument_exits_with_1_and_names_the_run():
    done = cli(*LADDER, *function_station("return lab_rack.ramsey(*request) if len(calls) < 10 else 1 / 0"))
    assert done.exit_code == 1
    assert "ZeroDivisionError" in done.stderr
    assert f"The 2 rounds before this are in run {sehlab.load_run('sehlab.db').guid}" in done.stderr


def test_a_damaged_database_exits_with_1():
    Path("sehlab.db").write_text("this is not SQLite " * 20)
    assert cli(*SENSE).exit_code == cli("runs").exit_code == 1


def test_ctrl_c_prints_the_interval_so_far():
    station = function_station(
        "if len(calls) == 10: raise KeyboardInterrupt\n    return lab_rack.ramsey(*request)"
    )
    result = cli_json(*LADDER, *station, status=3)
    assert (result["status"], result["rounds"]) == ("interrupted", 2)


def test_a_drivers_chatter_stays_off_stdout():
    assert (
        cli_json(*SENSE, *function_station("print('armed'); return lab_rack.ramsey(*request)"))["shots"] > 0
    )


def test_a_terminal_gets_a_progress_bar_in_any_code_page():
    environment = os.environ | {"FORCE_COLOR": "1", "TERM": "xterm", "PYTHONIOENCODING": "ascii"}
    done = subprocess.run(
        [sys.executable, "-m", "sehlab", *SENSE], env=environment, capture_output=True, check=True
    )
    assert b"shots" in done.stderr
    assert b"%" in done.stderr
    assert b"converged" in done.stdout


def test_runs_show_and_export():
    result = cli_json(*SENSE, "--name", "[red]Q2[/oops]")
    cli(*SENSE, "--max-shots", 10)
    listed = cli_json("runs")["runs"]
    assert [run["result"]["status"] for run in listed] == ["converged", "over_budget"]
    assert result["guid"] in cli("runs").stdout

    assert cli_json("show", result["guid"], "--replay").items() >= result.items()
    shown = cli("show", 1, "--replay", "--plot", "run.svg").stdout
    assert "[red]Q2[/oops]" in shown
    assert "bit for bit" in shown
    assert Path("run.svg").stat().st_size > 10_000
    assert "nothing to draw" in cli("show", "last", "--plot", "run.png").stderr

    assert cli_json("export", 1)["out"] == "run-1.csv"
    assert cli("export", 1).exit_code == cli("export", 1, "--out", "run.xls").exit_code == 2
    rows = list(csv.DictReader(Path("run-1.csv").read_text().splitlines()))
    assert sum(int(row["shots"]) for row in rows) == result["shots"]
    assert float(rows[-1]["detuning_Hz"]) == result["detuning"]
    cli("export", 1, "--out", "run.json")
    exported = json.loads(Path("run.json").read_text())
    assert (exported["result"], len(exported["requests"])) == (result, len(rows))


def test_an_export_can_be_served_by_the_replay_device():
    result = cli_json(*LADDER, "--seed", 1)
    cli("export", "--out", "run.csv")
    again = cli_json(*LADDER, "--station", "replay", "--set", "qubit.file=run.csv")
    assert (again["interval"], again["detuning"]) == (result["interval"], result["detuning"])


@pytest.mark.parametrize("source", [SENSE, LADDER])
def test_the_adaptive_protocol_can_use_any_export(source):
    cli_json(*source, "--seed", 1)
    cli("export", "--out", "run.csv")
    low, high = cli_json(
        *SENSE, "--precision", "30kHz", "--station", "replay", "--set", "qubit.file=run.csv", "--seed", 1
    )["interval"]
    assert low < 310e3 < high


@pytest.mark.parametrize("command", ["runs", "show", "export"])
def test_reading_creates_no_database(command):
    assert "no database" in cli_json(command, status=2)["error"]
    assert list(Path().iterdir()) == []


@pytest.mark.parametrize(
    "command", ["sense --max-detuning 1MHz --precision 20kHz", "coherence --quantities t1"]
)
def test_a_measurement_waits_for_no_slow_import_that_it_does_not_need(command):
    arguments = [*command.split(), "--station", "sim-qubit", "--set", "qubit.t1=50us"]
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "sehlab", *arguments],
        capture_output=True,
        text=True,
        check=True,
    )
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "qcodes" in imported
    assert not imported & {"scipy.optimize", "scipy.stats", "scipy.special", "numba", "matplotlib.pyplot"}
