"""Campaigns. Most workers here play a light qubit, which can be made to die or hang."""

import csv
import json
import math
import multiprocessing
import os
import pickle
import re
import subprocess
import sys
import time
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import psutil
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import campaign_support
import sehlab
from campaign_support import LIGHT
from sehlab.protocols import build_protocol
from sehlab.studies.campaign.cluster import play_on_cluster
from sehlab.studies.campaign.estimates import cost_per_result, rate
from sehlab.studies.campaign.grid import load_grid
from sehlab.studies.campaign.local import play_locally
from sehlab.studies.campaign.run import missing_runs, play_missing
from sehlab.studies.campaign.store import open_store
from sehlab.studies.campaign.summary import summarize
from sehlab.studies.campaign.trial import Batch, Trial, play_batch, starting_detuning
from sehlab_sim import SimulatedQubit
from support import ROOT, cli, cli_json

REAL = "sehlab_sim.SimulatedQubit"
RESULTS = Path("out/runs.jsonl")
BASE = {"max_detuning": "1 MHz", "precisions": ["100 kHz"], "seeds": 10, "protocols": ["rfe", "strong-rfe"]}
WANDERING = {"clock": "free_running", "diffusion": 2e4, "shot_overhead": "200 us"}


def grid_of(**keys):
    Path("grid.yaml").write_text(json.dumps(BASE | keys))
    return load_grid(Path("grid.yaml"), SimulatedQubit.settings_model)


def entries_of(grid):
    return {each.name: each for row in grid.entries.values() for each in row}


def in_this_process(batches):
    yield from map(play_batch, batches)


def play(grid, backend=in_this_process, folder="out", simulator=LIGHT):
    with open_store(Path(folder)) as store:
        list(play_missing(grid, store, simulator, backend))
        return store.trials


def assert_stored_once_and_as_in_one_process(grid):
    lines = [json.loads(line) for line in RESULTS.read_text().splitlines()]
    stored = sorted(
        (Trial(**line) for line in lines if "seed" in line), key=lambda each: (each.cell, each.seed)
    )
    assert len(stored) == len(grid.cells) * len(grid.seeds)
    assert all(trial.converged for trial in stored)
    assert stored == [trial for _, trial in sorted(play(grid, folder="reference").items())]


@contextmanager
def started(*arguments):
    command = [sys.executable, campaign_support.__file__, *arguments]
    with subprocess.Popen(command, env=os.environ | {"OPENBLAS_NUM_THREADS": "1"}) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_the_command_gives_tables_plots_and_advice(monkeypatch):
    protocols = {"rfe": None, "[b]$_$": {"protocol": "rfe", "settings": {"max_shots": 10}}}
    grid = grid_of(seeds=4, protocols=protocols, qubit={"shot_overhead": "1 ms", "t2": "1 ms"})
    report = cli_json("campaign", "grid.yaml", "--workers", 1)
    (condition,) = report["conditions"]
    good, starved = condition["protocols"]
    assert (report["runs"], report["reused"], condition["recommendation"]) == (8, 0, "rfe")
    assert good["wall_time"] == pytest.approx(good["evolution_time"] + 1e-3 * good["shots"])
    assert good["evolution_time"] > condition["limit"] > 0
    assert (starved["statuses"], starved["wall_time"]) == ({"over_budget": 4}, None)
    assert report["conditions"] == summarize(grid, play(grid, simulator=REAL))["conditions"]
    with Path(report["files"]["csv"]).open(encoding="utf-8") as file:
        assert [row["wall_time"] for row in csv.DictReader(file)] == [repr(good["wall_time"]), ""]
    assert all(Path(report["files"][kind]).read_bytes()[1:4] == b"PNG" for kind in ("cost", "misses"))

    monkeypatch.setattr("sehlab.studies.campaign.plots.save_picture", lambda *_: None)
    text = cli("campaign", "grid.yaml").stdout
    assert "8 were reused" in text
    assert "rfe with t2=0.001" in text
    assert "[b]$_$: ruled out. 4 runs over_budget." in text


@pytest.mark.parametrize("name", ["adaptive", "extended-rfe"])
def test_a_run_is_what_sehlab_run_gives_with_that_seed(name):
    grid = grid_of(protocols={name: {"told": "truth"}}, seeds=[3], qubit=WANDERING | {"latency": "1 ms"})
    ((cell,), (trial,)) = grid.cells, play(grid, simulator=REAL).values()
    with SimulatedQubit(detuning=starting_detuning(3, 1e6), latency=1e-3, **WANDERING) as qubit:
        result = sehlab.run(build_protocol(name, cell.settings), qubit, db=None, seed=3)
        assert (trial.truth, trial.wall_time) == (qubit.true_detuning(), qubit.now())
    assert (trial.status, (trial.low, trial.high), trial.shots) == (
        "converged",
        result.interval,
        result.shots,
    )


def test_a_protocol_that_raises_has_failed_runs(monkeypatch):
    monkeypatch.setattr(sehlab.RFE, "tell", lambda *_, **__: 1 / 0)
    (trial,) = play(grid_of(protocols=["rfe"], seeds=1)).values()
    assert (trial.status, trial.message) == ("failed", "ZeroDivisionError: division by zero")


@pytest.mark.parametrize("first", [0, 10**6])
def test_seeds_spread_the_detuning_over_the_range(first):
    detunings = sorted(starting_detuning(seed, 1.0) for seed in range(first, first + 100))
    assert 0 < min(gaps := np.diff([-1, *detunings, 1])) <= max(gaps) < 0.04


def test_what_protocols_are_told():
    protocols = {
        "extended-rfe": None,
        "adaptive": None,
        "blind": {"protocol": "rfe", "told": "nothing"},
        "guess": {"protocol": "rfe", "told": "nothing", "vary": {"t2": ["1 us", "2 us"]}},
        "wrong": {"protocol": "adaptive", "settings": {"max_diffusion": 10}},
    }
    noise = {"t1": "50 us", "readout_error_1": "5 %", "phase_jitter": 0.1} | WANDERING
    entries = entries_of(grid_of(protocols=protocols, qubit=noise))
    truth = {"t2": 1e-4, "readout_error": [0.0, 0.05]}
    assert {name: (each.told, each.given, each.untold) for name, each in entries.items()} == {
        "extended-rfe": ("truth", truth | {"max_diffusion": 2e4, "phase_jitter": 0.1}, []),
        "adaptive": ("truth", truth | {"diffusion": 2e4}, ["phase_jitter"]),
        "blind": ("nothing", {}, []),
        "guess t2=1 us": ("settings", {"t2": "1 us"}, []),
        "guess t2=2 us": ("settings", {"t2": "2 us"}, []),
        "wrong": ("truth + settings", truth | {"max_diffusion": 10}, ["phase_jitter"]),
    }
    assert [name for name, each in entries.items() if not each.unproved] == ["extended-rfe", "adaptive"]
    assert entries["guess t2=2 us"].cell.settings["t2"] == 2e-6
    assert entries["adaptive"].cell.settings["verify"]


def test_wander_that_a_protocol_has_no_keyword_for_is_bounded():
    noise = {"clock": "free_running", "diffusion": 3, "ou_diffusion": 4, "ou_rate": 1}
    entry = entries_of(grid_of(qubit=noise))["rfe"]
    assert (entry.given, entry.unproved) == ({"max_diffusion": 5}, "")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"precision": 1}, "precision: unknown key. Did you mean 'precisions'"),
        ({"precisions": ["1 us"]}, "not a multiple of Hz"),
        ({"precisions": ["1 kHz", 1000]}, "listed twice"),
        ({"precisions": ["2 MHz"]}, "smaller than max_detuning"),
        ({"precisions": []}, "at least one"),
        ({"seeds": 0}, "number of seeds"),
        ({"seeds": [1.5]}, "whole number"),
        ({"seeds": 150_000}, "300,000 runs .* limit of 200,000"),
        (
            {"protocols": {"rfe": {"vary": {"t2": list(range(30)), "max_shots": list(range(30))}}}},
            "900 cells",
        ),
        ({"protocols": ["adaptiv"]}, "Did you mean 'adaptive'"),
        ({"protocols": {"rfe": {"t2": 1}}}, "protocols.rfe.t2: unknown key.*settings"),
        ({"protocols": {"rfe": {"settings": {"verify": True}}}}, "rfe does not take verify"),
        ({"protocols": {"rfe": {"settings": {"precision": 1}}}}, "top of the grid"),
        ({"protocols": {"rfe": {"settings": {"t2": 1}, "vary": {"t2": [2]}}}}, "both settings and vary"),
        ({"protocols": {"rfe": {"told": "lies"}}}, "'truth' or 'nothing'"),
        ({"noise": {"a": {"t3": 1}}}, "noise.a.t3: unknown key"),
        ({"noise": {"a": {"t2": "-1 us"}}}, "noise.a.t2: must be above 0"),
        ({"noise": {"a": {"readout_error_0": 1}}}, "no contrast"),
        ({"noise": ["quiet", "noisy"]}, "each with its keys"),
        ({"qubit": {"detuning": 1}}, "qubit.detuning: a campaign sets this itself"),
        ({"qubit": {"address": "anything"}}, "unknown key"),
    ],
)
def test_a_bad_grid_is_refused(keys, message):
    with pytest.raises(sehlab.InputError, match=f"grid.yaml: .*{message}"):
        grid_of(**keys)


def test_the_manuals_grid_and_the_example_load():
    manual = (ROOT / "docs/campaign.md").read_text(encoding="utf-8")
    Path("grid.yaml").write_text(re.search(r"```yaml\n(.*?)```", manual, re.DOTALL)[1], encoding="utf-8")
    for path in (Path("grid.yaml"), ROOT / "examples/campaign.yaml"):
        assert len(load_grid(path, SimulatedQubit.settings_model).cells) > 1


def test_bad_options_are_refused(monkeypatch):
    grid_of()
    for options, message in {
        ("--workers", 0): "--workers must be",
        ("--workers", 2, "--scheduler", "tcp://127.0.0.1:1"): "counts local processes",
    }.items():
        assert message in cli_json("campaign", "grid.yaml", *options, status=2)["error"]
    monkeypatch.setitem(sys.modules, "distributed", None)
    error = cli_json("campaign", "grid.yaml", "--scheduler", "tcp://127.0.0.1:1", status=2)["error"]
    assert 'pip install ".[dask]"' in error


@settings(max_examples=30)
@given(st.integers(1, 60).flatmap(lambda runs: st.tuples(st.integers(0, runs), st.just(runs))))
def test_the_ends_of_a_rate_leave_a_binomial_tail_of_two_and_a_half_percent(counts):
    events, runs = counts
    _, low, high = rate(events, runs)

    def chance(p, outcomes):
        return sum(math.comb(runs, k) * p**k * (1 - p) ** (runs - k) for k in outcomes)

    assert low == 0 if events == 0 else chance(low, range(events, runs + 1)) == pytest.approx(0.025)
    assert high == 1 if events == runs else chance(high, range(events + 1)) == pytest.approx(0.025)


def test_the_interval_of_a_cost_holds_as_often_as_it_says():
    rng, held = np.random.default_rng(0), 0
    for _ in range(600):
        converged = rng.random(60) < 0.8
        costs = np.where(converged, rng.gamma(4, 0.25, 60), 0.5)
        _, low, high = cost_per_result(costs.tolist(), converged.tolist())
        held += low <= (0.8 + 0.2 * 0.5) / 0.8 <= high
    assert 0.92 < held / 600 < 0.98


@pytest.mark.parametrize(
    ("quick", "seeds", "stopped", "missed", "best"),
    [
        ("rfe", 100, 0, 0, "rfe"),
        ("rfe", 100, 5, 2, "rfe"),
        ("rfe", 100, 6, 0, "strong-rfe"),
        ("rfe", 100, 0, 5, "strong-rfe"),
        ("sweep", 367, 0, 0, "strong-rfe"),
        ("sweep", 368, 0, 0, "sweep"),
    ],
)
def test_the_quickest_is_recommended_only_if_it_can_be_trusted(quick, seeds, stopped, missed, best):
    grid = grid_of(protocols=[quick, "strong-rfe"], seeds=seeds)
    trials = {}
    for seed in grid.seeds:
        slow = Trial(grid.cells[1].key, seed, "converged", 0.0, 0.0, -1.0, 1.0, 1, 1, 9.0, 9.0, "")
        fast = replace(slow, cell=grid.cells[0].key, wall_time=1.0, truth=2.0 * (seed >= seeds - missed))
        fast = replace(fast, status="no_contrast", wall_time=0.1, truth=2.0) if seed < stopped else fast
        trials |= {(each.cell, seed): each for each in (slow, fast)}
    (condition,) = summarize(grid, trials)["conditions"]
    row, results = condition["protocols"][0], seeds - stopped
    assert condition["recommendation"] == best
    assert (row["misses"], row["stopped"], row["miss_rate"]) == (missed, stopped, missed / results)
    assert row["wall_time"] == pytest.approx(1 + 0.1 * stopped / results)


def test_a_changed_grid_reuses_what_still_applies():
    play(grid_of(seeds=2, noise={"a": {"t2": "1 ms"}}))
    with open_store(Path("out")) as store:

        def missing(**keys):
            return len(missing_runs(grid_of(**{"seeds": 2, "noise": {"a": {"t2": 1e-3}}} | keys), store))

        assert missing(noise={"b": {"t2": "1000 us"}}, protocols={"new name": {"protocol": "rfe"}}) == 0
        assert missing(seeds=3) == missing(protocols=["rfe", "extended-rfe"]) == 2
        assert missing(noise={"a": {"t2": "2 ms"}}) == missing(confidence=0.9) == missing(told="nothing") == 4
        with pytest.raises(sehlab.StorageError, match="another campaign"):
            play(grid_of())


def test_a_file_cut_off_anywhere_is_resumed():
    grid = grid_of(seeds=1)
    play(grid)
    whole = RESULTS.read_bytes()
    for length in [0, 10, *(end.start() + step for end in re.finditer(b"\n", whole) for step in (-9, 0, 1))]:
        RESULTS.write_bytes(whole[:length])
        play(grid)
        assert RESULTS.read_bytes() == whole


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version": 1', '"version": 2', "format 2"),
        (sehlab.__version__, "0.0.0", "from sehlab 0.0.0"),
        ("sehlab-campaign", "notes", "not a campaign's"),
        ('"truth"', '"troth"', "line 4 is damaged"),
    ],
)
def test_a_foreign_or_damaged_file_is_refused_and_left_alone(old, new, message):
    play(grid := grid_of(seeds=1))
    RESULTS.write_text(text := RESULTS.read_text().replace(old, new, 1))
    with pytest.raises(sehlab.InputError, match=message):
        play(grid)
    assert RESULTS.read_text() == text


def test_a_worker_of_another_version_refuses():
    with pytest.raises(sehlab.SehlabError, match="a worker has sehlab"):
        list(play_locally([Batch(LIGHT, (), "0.0.0")], workers=1))


@pytest.mark.slow
def test_local_workers_survive_a_death():
    Path("kill").touch()
    play(grid := grid_of(), partial(play_locally, workers=2))
    assert not Path("kill").exists()
    assert not multiprocessing.active_children()
    assert_stored_once_and_as_in_one_process(grid)


@pytest.mark.slow
def test_a_run_that_kills_every_worker_is_named():
    Path("poison").touch()
    with pytest.raises(sehlab.SehlabError, match="3 workers died playing rfe with seed 7"):
        play(grid_of(seeds=[7]), partial(play_locally, workers=1))


@pytest.mark.slow
def test_a_killed_campaign_leaves_no_worker_and_resumes():
    Path("grid.pickle").write_bytes(pickle.dumps(grid := grid_of()))
    Path("hang").touch()
    with started("campaign", "grid.pickle"):
        wait_for(lambda: not Path("hang").exists())
        worker = psutil.Process(int(next(Path().glob("hang-*")).name.removeprefix("hang-")))

    def has_ended():
        try:
            return worker.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    wait_for(has_ended)
    with open_store(Path("out")) as store:
        assert len(missing_runs(grid, store)) == 6
    play(grid)
    assert_stored_once_and_as_in_one_process(grid)


def test_ctrl_c_says_what_is_stored(monkeypatch):
    def interrupted(batches, workers):
        yield play_batch(batches[0])
        raise KeyboardInterrupt

    monkeypatch.setattr("sehlab.studies.campaign.run.play_locally", interrupted)
    grid_of()
    for stored in (1, 2):
        assert cli_json("campaign", "grid.yaml", status=3) == {
            "status": "interrupted",
            "runs": 20,
            "stored": stored,
        }


@pytest.mark.slow
def test_a_dask_cluster_survives_a_workers_death():
    distributed = pytest.importorskip("distributed")
    grid = grid_of()
    with pytest.raises(sehlab.InputError, match="takes an address"):
        play(grid, partial(play_on_cluster, scheduler=""))
    Path("kill").touch()
    where = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(
            n_workers=0, host="127.0.0.1", scheduler_kwargs=where, dashboard_address=None
        ) as cluster,
        started("worker", cluster.scheduler_address) as first,
        started("worker", cluster.scheduler_address) as second,
    ):
        wait_for(lambda: len(cluster.scheduler.workers) == 2)
        play(grid, partial(play_on_cluster, scheduler=cluster.scheduler_address))
        assert [first.poll(), second.poll()].count(None) == 1
    assert_stored_once_and_as_in_one_process(grid)
