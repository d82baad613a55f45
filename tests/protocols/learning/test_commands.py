"""The commands and the log, for learning."""

import csv
import json
import shutil
from dataclasses import replace
from pathlib import Path

import pytest
from qcodes.dataset import connect, load_by_guid

import sehlab
from learning_support import BOUND, learn
from sehlab.model import Hamiltonian
from sehlab.protocols.learning.adaptive_gaps import AdaptiveGaps
from sehlab_sim import SimulatedRegister
from support import ROOT, cli, cli_json

TRUTH = {"X0 X1": 31e3, "Z0": -12e3}
GOAL = ["--max-coefficient", "100kHz", "--precision", "10kHz"]
LEARN = ["learn", "terms.yaml", "--station", "sim-register", "--set", "register.model=truth.yaml", *GOAL]


@pytest.fixture(autouse=True)
def _files(_own_folder_and_instruments):
    Path("terms.yaml").write_text("terms: [X1 X0, z0]")
    Path("truth.yaml").write_text(json.dumps({"terms": TRUTH}))


def test_learn_then_list_replay_draw_and_export():
    printed = cli_json(*LEARN, "--seed", 1)
    assert printed["coefficients"] == pytest.approx({"X1 X0": 31e3, "z0": -12e3}, abs=1e4)
    assert cli_json(*LEARN, "--seed", 1)["coefficients"] == printed["coefficients"]
    assert cli_json("sense", "--station", "sim-qubit", "--max-detuning", "1MHz", "--precision", "50kHz")
    assert [run["format_version"] for run in cli_json("runs")["runs"]] == [5, 5, 5]
    assert "(2 terms)" in cli("runs").stdout
    assert cli_json("show", 1, "--replay", "--plot", "map.svg").items() >= printed.items()
    assert "Largest coupling" in Path("map.svg").read_text(encoding="utf-8")
    assert "X1 X0" in cli("show", 1).stdout
    cli_json("export", 1, "--out", "run.csv")
    rows = csv.DictReader(Path("run.csv").read_text().splitlines())
    assert {row["term"]: float(row["coefficient_Hz"]) for row in rows} == printed["coefficients"]
    cli_json("export", 1, "--out", "run.json")
    assert (
        sum(each["shots"] for each in json.loads(Path("run.json").read_text())["requests"])
        == printed["shots"]
    )
    connection = connect("sehlab.db")
    assert (
        load_by_guid(printed["guid"], conn=connection).to_pandas_dataframe().shots.sum() == printed["shots"]
    )
    connection.close()


def test_a_costly_term_has_its_cost_stated_and_plays_nothing():
    term = " ".join(f"X{qubit}" for qubit in range(10))
    Path("terms.yaml").write_text(f"terms: [{term}]")
    Path("truth.yaml").write_text(f"terms: {{{term}: 0}}")
    done = cli(*LEARN, "--max-shots", "1e5")
    assert done.exit_code == 3
    assert "512 experiments" in done.stderr
    assert "nothing was played" in done.stdout


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("term: [X0]", "Did you mean 'terms'"),
        ("terms: X0 X1", "must be a list"),
        ("terms: [X0, 7]", "7 is no Pauli"),
    ],
)
def test_a_bad_terms_file_is_named_before_anything_opens(text, cause):
    Path("terms.yaml").write_text(text)
    error = cli_json(*LEARN, status=2)["error"]
    assert cause in error
    assert "terms.yaml" in error
    assert not Path("sehlab.db").exists()


def test_the_plan_foretells_the_run():
    planned = cli_json("plan", *LEARN[1:], "--time-budget", "1s")
    assert (planned["colours"], planned["experiments"], planned["heisenberg_limit"]) == (2, 3, True)
    for protocol, tolerance in (("extended-rfe", 0.1), ("adaptive", 0.6)):
        outlook, result = (
            planned["protocols"][protocol],
            cli_json(*LEARN, "--protocol", protocol, "--seed", 1),
        )
        for key in ("shots", "pulses", "evolution_time"):
            assert result[key] == pytest.approx(outlook[key], rel=tolerance)
        assert outlook["precision_in_budget"] == pytest.approx(1e4 * outlook["wall_time"], rel=0.7)
    drifting = cli_json("plan", "truth.yaml", *GOAL, "--max-diffusion", "1e8", "--noise-sources", 4)
    assert (drifting["gap_diffusion"], drifting["heisenberg_limit"]) == (4e8, False)
    assert (drifting["protocols"]["extended-rfe"]["status"], drifting["recommendation"]) == (
        "over_budget",
        "adaptive",
    )


def test_the_plan_keeps_the_flags_of_its_two_jobs_apart():
    assert (
        "--contrast is for sensing"
        in cli_json("plan", "terms.yaml", *GOAL, "--contrast", 1, status=2)["error"]
    )
    assert "name a file of terms" in cli_json("plan", *GOAL, status=2)["error"]
    assert "--max-detuning is required" in cli_json("plan", *LEARN[2:4], *GOAL[2:], status=2)["error"]


def test_replay_does_not_depend_on_the_policy(monkeypatch):
    result = learn(list(TRUTH), TRUTH, 1e4, db="lab.db", reshaping="qdrift")
    monkeypatch.setattr(AdaptiveGaps, "next_steps", lambda *_: [])
    logged = sehlab.load_run("lab.db")
    assert logged.replay() == logged.result == result
    first = logged.rounds[0]
    damaged = replace(first, requests=tuple(replace(each, basis="YY") for each in first.requests))
    with pytest.raises(sehlab.StorageError, match="round 0"):
        replace(logged, rounds=(damaged,)).replay()


@pytest.mark.parametrize(
    ("fault", "status"), [(KeyboardInterrupt, "interrupted"), (sehlab.InstrumentError, "failed")]
)
def test_a_run_that_is_cut_off_keeps_its_rounds(fault, status):
    class Faulty(SimulatedRegister):
        def play(self, requests):
            if self.now() and fault is KeyboardInterrupt:
                raise fault
            broken, outcomes = self.now(), super().play(requests)
            return [replace(each, bits=each.bits + 2) for each in outcomes] if broken else outcomes

    with Faulty(model=Hamiltonian(TRUTH)) as register, pytest.raises(fault):
        sehlab.run(sehlab.HamiltonianLearner(list(TRUTH), BOUND, 1e3), register, db="lab.db")
    logged = sehlab.load_run("lab.db")
    assert (logged.result.status, len(logged.rounds)) == (status, 2)
    assert logged.replay() == logged.result


def test_learning_needs_a_register():
    with sehlab.open_station("sim-qubit") as qubit, pytest.raises(sehlab.InputError, match="no register"):
        sehlab.run(sehlab.HamiltonianLearner(["Z0"], BOUND, 1e3), qubit)


@pytest.mark.parametrize("run", [1, 2, 3])
def test_format_2_still_opens_and_replays(run):
    logged = sehlab.load_run(shutil.copy(ROOT / "tests/fixtures/format-2.db", "old.db"), run)
    again, stored = logged.replay(), logged.result
    assert (again.status, again.shots, again.pulses) == ("converged", stored.shots, stored.pulses)
    for term, interval in stored.intervals.items():
        assert again.intervals[term] == pytest.approx(interval, abs=1e-3)
        assert again.coefficients[term] == pytest.approx(stored.coefficients[term], abs=1e-3)
