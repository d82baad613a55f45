"""What is printed, listed and exported of a run on a chip."""

import csv
import json
import re
from dataclasses import replace
from pathlib import Path

import pytest

import sehlab
from sehlab.analysis.noise import analyze_noise
from sehlab.cli import progress
from sehlab.engine.logged_names import names_text
from sehlab.reporting.presenters import present
from support import cli, cli_json

STATION = """instruments:
  chip:
    type: sehlab_sim.SimulatedChip
    init:
      qubits: [Q1, Q2, Q3, "=Q4"]
      shot_overhead: 250 us
      per_qubit:
        Q2: {readout_error_0: 50 %, readout_error_1: 50 %}
        Q3: {detuning: 3 MHz}
"""
SENSE = ("sense", "--max-detuning", "1MHz", "--precision", "10kHz", "--seed", 1)
PAIR = ("--station", "sim-chip", "--set", "chip.latency=0", "--qubits", "0,2", "--seed", 1)


@pytest.fixture(scope="module")
def sensed(tmp_path_factory):
    """The database of one run, and what the command gave."""
    folder = tmp_path_factory.mktemp("chip")
    (folder / "chip.yaml").write_text(STATION)
    db = folder / "lab.db"
    return db, cli(*SENSE, "--station", folder / "chip.yaml", "--qubits", "all", "--db", db)


@pytest.fixture
def db(sensed):
    return sensed[0]


@pytest.fixture
def chip(db):
    return sehlab.show(db).result


def rows_of(path):
    with Path(path).open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_the_table_puts_trouble_first_and_gives_each_reason(sensed, chip):
    done = sensed[1]
    rows = [line.split() for line in done.stdout.splitlines()[3:7]]
    assert done.exit_code == 3
    assert [row[:2] for row in rows] == [
        ["Q2", "no_contrast"],
        ["Q3", "out_of_range"],
        ["Q1", "converged"],
        ["=Q4", "converged"],
    ]
    assert rows[0][2:] == ["unknown"]
    assert float(rows[2][2]) * 1e3 == pytest.approx(chip.qubits["Q1"].detuning, abs=1e3)
    assert float(rows[2][4]) * 1e9 == pytest.approx(chip.qubits["Q1"].frequency, abs=1e3)
    for name in ("Q2", "Q3"):
        assert done.stdout.count(chip.qubits[name].message) == 1


def test_a_thousand_qubits_say_no_more_than_four(chip):
    def copy(number):
        own = list(chip.qubits.values())[number % 4]
        return replace(own, message=own.message.replace("near 3", f"near {number}"))

    large = present(replace(chip, qubits={number: copy(number) for number in range(1000)}))
    assert len(large.table()) == 1001
    assert len("\n".join(large.rows().values()).splitlines()) == len(
        "\n".join(present(chip).rows().values()).splitlines()
    )
    assert "and 242 more (out_of_range; figures of qubit 2): The detuning is near 2" in large.message
    assert any(row[0] == "998" and "near 998" in row[-1] for row in large.page_table())


def test_the_progress_counts_the_qubits_and_gives_the_widest_of_those_that_run(chip):
    running = replace(chip.qubits["Q1"], status=sehlab.Status.RUNNING, interval=(-1e5, 1e5))
    share, text = progress._state_of_chip(replace(chip, qubits=chip.qubits | {"Q1": running}), None)
    assert text == "3/4 qubits done (2 in trouble), widest ±100 kHz, "
    assert share == pytest.approx(3.5 / 4)  # 100 kHz is halfway from 1 MHz to 10 kHz


def test_show_replays_the_chip_and_one_qubit(db, chip):
    assert cli_json("show", "--db", db, "--replay")["qubits"]["Q3"]["status"] == "out_of_range"
    own = cli_json("show", "--db", db, "--qubit", "q1", "--replay")
    assert (own["detuning"], own["qubit_names"]) == (chip.qubits["Q1"].detuning, ["Q1"])
    assert (
        "has no qubit Q9. It has Q1, Q2" in cli_json("show", "--db", db, "--qubit", "Q9", status=2)["error"]
    )


def test_an_export_has_a_row_for_each_qubit(db, chip):
    rows = rows_of(cli_json("export", "--db", db)["out"])
    assert [(row["qubit"], row["status"]) for row in rows[1:]] == [
        ("Q2", "no_contrast"),
        ("Q3", "out_of_range"),
        ("'=Q4", "converged"),  # which a spreadsheet does not take for a formula
    ]
    first, keys = chip.qubits["Q1"], ("detuning_Hz", "interval_low_Hz", "interval_high_Hz", "frequency_Hz")
    assert [float(rows[0][key]) for key in keys] == [first.detuning, *first.interval, first.frequency]
    assert rows[1]["detuning_Hz"] == rows[1]["frequency_Hz"] == ""
    whole = json.loads(sehlab.export(db, out="run.json").read_text(encoding="utf-8"))
    assert [whole["qubits"]["Q1"][key] for key in keys] == [float(rows[0][key]) for key in keys]


def test_the_rounds_are_exported_by_qubit(db, chip):
    rows = rows_of(cli_json("export", "--db", db, "--rounds")["out"])
    alone = rows_of(cli_json("export", "--db", db, "--qubit", "Q1")["out"])
    requests = json.loads(sehlab.export(db, out="run.json", rounds=True).read_text())["requests"]
    assert sum({row["request_index"]: int(row["shots"]) for row in rows}.values()) == chip.shots
    totals = [
        [sum(int(row[key]) for row in each if row.get("qubit", "Q1") == "Q1") for key in ("shots", "ones")]
        for each in (rows, alone, requests)
    ]
    assert totals[0] == totals[1] == totals[2]
    assert totals[0][0] == chip.qubits["Q1"].shots
    assert float(alone[-1]["detuning_Hz"]) == chip.qubits["Q1"].detuning


def test_runs_names_the_qubits_and_filters_by_one():
    quick = (*SENSE, "--protocol", "rfe")
    alone = cli_json(*quick, "--station", "sim-transmon", "--set", "qubit.latency=0")
    pair = cli_json(*quick, *PAIR, "--joint")["qubits"]
    lines = cli("runs").stdout
    for name, result in ("qubit", alone), ("chip[2]", pair["2"]):
        (shown,) = re.findall(rf" {re.escape(name)} .* ([\d.]+) GHz", lines)
        assert float(shown) * 1e9 == pytest.approx(result["frequency"], abs=10)
    listed = {name: cli_json("runs", "--qubit", name)["runs"] for name in ("qubit", "2", "chip[2]", "1")}
    assert [[run["run_id"] for run in runs] for runs in listed.values()] == [[1], [2], [2], []]
    (part,) = sehlab.list_runs(qubit=2)
    assert part == sehlab.list_runs()[1].of_qubit(2)
    assert (part.settings["confidence"], part.replay().detuning) == (0.995, pair["2"]["detuning"])


@pytest.mark.parametrize(
    ("names", "text"),
    [
        (["q1"], "q1"),
        ([f"c[{k}]" for k in (7, 0, 1, 2)], "c[0-2,7]"),
        ([f"c[{k}]" for k in range(0, 20, 2)], "c[0,2,…,18 (10 in all)]"),
        (["a[0]", "b[1]"], "a[0], b[1]"),
    ],
)
def test_names_are_listed_briefly(names, text):
    assert names_text(names) == text


def test_coherence_has_columns_for_each_time():
    done = cli("coherence", *PAIR, "--precision", "30%", "--quantities", "t1,t2_echo")
    assert re.search(r"T1 \(us\) +T2 echo \(us\)", done.stdout)
    estimate = sehlab.show(qubit=2).result.estimate("t2_echo")
    row = rows_of(sehlab.export())[1]
    assert [float(row[f"t2_echo{end}_s"]) for end in ("", "_low", "_high")] == [
        estimate.value,
        *estimate.interval,
    ]


@pytest.mark.slow
def test_the_noise_of_one_qubit_is_the_same_from_the_log():
    qubits = cli_json("noise", *PAIR, "--shots", 26_000)["qubits"]
    again = cli_json("noise", "sehlab.db", "--qubit", 2)
    assert again["spectrum"]
    assert again.items() <= qubits["2"].items()
    assert "name one qubit" in cli_json("noise", "sehlab.db", status=2)["error"]


@pytest.mark.slow
def test_a_tracked_chip_is_shown_while_it_runs_and_gives_each_qubit_its_noise():
    seen = []

    def look(chip):
        if all(own.locked for own in chip.qubits.values()) and not seen:
            seen.extend([chip, sehlab.report().result, progress._chip_rows(chip, "utf-8")])

    with sehlab.open_chip("sim-chip", {"chip.latency": 0}) as device:
        sehlab.track(device, 1e6, duration=2, round_latency=0.05, qubits=[0, 2], seed=1, on_round=look)
    live, logged, rows = seen
    assert logged.qubits[2].detuning == live.qubits[2].detuning
    assert (logged.shots, logged.qubits[2].shots) == (live.shots, live.qubits[2].shots)
    assert rows["Chip"].startswith("2 of 2 qubits locked, widest ± ")
    every = analyze_noise("sehlab.db")
    assert every["2"].to_dict() == analyze_noise("sehlab.db", qubit=2).to_dict() != every["0"].to_dict()
