"""`sehlab paper` finds what the paper claims, from runs that it plays, and its page points at real code."""

import json
import math
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import linregress

from sehlab.studies.paper import PARTS
from sehlab.studies.paper.figure import draw
from sehlab.studies.paper.findings import slope_of
from sehlab.studies.paper.runs import Runner, paper_diffusion
from sehlab.studies.paper.wall import fisher_cost
from sehlab_sim import SimulatedQubit
from support import ROOT, brownian, cli, cli_json


def quick_runner():
    return Runner(seed=1, quick=True)


def tables(part):
    runner = quick_runner()
    findings = PARTS[part](runner)
    assert runner.counts.missed <= 1
    return {name: table.rows for name, table in findings.tables.items()}


def test_the_table_of_resources():
    found = cli_json("paper", "--only", "resources", "--quick", "--out", "new/folder")["parts"]["resources"]
    rows = found["tables"]["slopes"]["rows"]
    assert [row["claimed"] for row in rows] == [0, -2, -2, -1, 0, -1] * 2 + [-1, 0, -1]
    for row in rows:
        assert (row["without_logarithms"] or row["fitted"])["value"] == pytest.approx(row["claimed"], abs=0.1)
    assert (found["runs"], found["converged"], found["missed"]) == (41, 41, 0)
    assert Path(found["figure"]).read_bytes().startswith(b"\x89PNG")
    assert json.loads(Path("new/folder/resources.json").read_text(encoding="utf-8")).items() >= found.items()


def test_the_wall_stands_at_the_power_of_one_and_a_half_and_adaptive_passes_it():
    found = tables("wall")
    for row in found["slopes"]:
        assert row["fitted"].value == pytest.approx(row["expected"], abs=0.12)
    for row in found["costs"]:
        if row["strength"] < 10:
            assert row["extended-rfe"] == pytest.approx(10 ** row["planned_log10"], rel=0.02)
        else:
            assert row["extended-rfe"] is row["strong-rfe"] is None
            assert 0.8 < row["adaptive"] / row["fisher_bound"] < 2


def test_phase_jitter_against_static_disorder():
    for row in tables("disorder")["slopes"]:
        if row["expected"] == "a wall":
            assert (row["finest_precision"], row["fitted"]) == (3e3, None)
        else:
            assert row["fitted"].value == pytest.approx(row["expected"], abs=0.12)


def test_qdrift_as_it_is_printed(monkeypatch):
    monkeypatch.setattr("sehlab.studies.paper.save_picture", lambda figure, out: None)
    printed = cli("paper", "--only", "qdrift", "--quick").stdout
    rows = re.findall(r" -1 +(\S+) ± \S+ +\S+ +(\S+) +yes$", printed, re.MULTILINE)
    assert len(rows) == 5
    assert all(abs(float(slope) + 1) < 0.15 and float(looseness) > 1 for slope, looseness in rows)


def test_the_scaling_of_learning():
    findings = PARTS["learning"](quick_runner())
    for row in findings.tables["slopes"].rows:
        assert row["fitted"].value == pytest.approx(row["claimed"], abs=0.2)
    before, at, beyond = findings.tables["drift"].rows
    assert at["extended-rfe"] < 2 * before["extended-rfe"]
    assert beyond["extended-rfe"] is None
    assert beyond["adaptive"] < before["extended-rfe"]
    assert "stopped short" in draw(findings, "").get_supxlabel()


def test_costs_are_those_that_the_qubit_played_and_a_wrong_qubit_shows(monkeypatch):
    played = []

    class Offset(SimulatedQubit):
        def __init__(self, name, detuning):
            super().__init__(name, detuning=detuning + 5e3)

        def play(self, requests):
            outcomes = super().play(requests)
            played.extend((each.delay, asked.shots) for each, asked in zip(outcomes, requests, strict=True))
            return outcomes

    monkeypatch.setattr("sehlab.studies.paper.runs.SimulatedQubit", Offset)
    runner = quick_runner()
    spent = runner.sense("strong-rfe", 1e3, {})
    delays, shots = np.transpose(played)
    assert (spent.longest_delay, spent.shots) == (delays.max(), shots.sum())
    assert spent.evolution_time == pytest.approx(delays @ shots)
    assert runner.counts.missed == 1


def test_the_papers_units_and_the_fisher_bound():
    precision, diffusion = 1e3, 7 * paper_diffusion(1e3)
    # At G = 7·ε^1.5 and t = 1/ε, the paper's contrast exp(-2G²t³/3) has no units left.
    assert math.log(brownian(diffusion)(1 / (math.pi * precision))) == pytest.approx(-2 * 7**2 / 3)
    best = max(math.tau**2 * t * brownian(diffusion)(t) ** 2 for t in np.geomspace(1e-6, 1e-3, 2000))
    assert fisher_cost(precision, diffusion) == pytest.approx(2.576**2 / precision / best / 1.117, rel=1e-3)


@settings(max_examples=20, derandomize=True)
@given(st.integers(0, 2**32), st.integers(3, 20))
def test_a_slope_and_its_error_against_scipy(seed, count):
    x, y = np.exp(np.random.default_rng(seed).normal(size=(2, count)))
    slope, line = slope_of(list(x), list(y)), linregress(np.log(x), np.log(y))
    assert (slope.value, slope.error) == pytest.approx((line.slope, line.stderr))
    assert slope_of(list(x), [None, *y[1:]]) is None


@pytest.mark.parametrize(
    ("arguments", "status", "cause"),
    [
        (["--only", "wal"], 2, "wall"),
        (["--seed", -1], 2, "seed"),
        (["--out", "taken"], 1, "cannot write taken"),
    ],
)
def test_bad_input_is_named_before_anything_is_played(arguments, status, cause):
    Path("taken").touch()
    assert cause in cli_json("paper", *arguments, status=status)["error"]
    assert not Path("sehlab-paper").exists()


def test_the_manual_names_code_and_tests_that_exist():
    page = (ROOT / "docs" / "paper.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\|.*\.py\).*\|$", page, re.MULTILINE)
    assert len(rows) >= 20
    for row in rows:
        links = re.findall(r"\[`(\w+)`\]\(\.\./([\w/]+\.py)\)", row)
        assert len(links) == row.count(".py)"), row
        assert {path.startswith("tests/") for _, path in links} == {True, False}, row
        for name, path in links:
            source = (ROOT / path).read_text(encoding="utf-8")
            assert re.search(rf"^\s*(def|class) {name}\b", source, re.MULTILINE), (name, path)
    assert all(f"`{part}`" in page for part in PARTS)
