"""Disks that fill up, folders that are read-only, and databases that are locked, damaged or shared."""

import json
import sqlite3
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import pytest

import sehlab
from sehlab.engine.logged_run import list_runs
from sehlab.log import database, rescue
from sehlab.log.writer import RunWriter
from sehlab_sim import SimulatedQubit
from support import cli, cli_json

SENSE = [
    "sense",
    "--station",
    "sim-qubit",
    "--protocol",
    "rfe",
    "--max-detuning",
    "1MHz",
    "--precision",
    "10Hz",
]
SENSE += ["--seed", 1]


def without_ids(answer):
    return answer | {"guid": None, "run_id": None}


@pytest.fixture
def full_disk(monkeypatch):
    """SQLite's own limit on pages gives the error of a full disk."""
    add = RunWriter.add

    def limited(self, *round_and_result):
        if self.rounds == 3:
            self._dataset.conn.execute("PRAGMA max_page_count = 1")
        add(self, *round_and_result)

    monkeypatch.setattr(RunWriter, "add", limited)
    return lambda: monkeypatch.setattr(RunWriter, "add", add)


def test_on_a_full_disk_the_round_is_saved_elsewhere_and_resume_takes_it_in(full_disk):
    error = cli_json(*SENSE, status=1)["error"]
    (saved,) = Path().glob("sehlab-unsaved-*.json")
    assert all(part in error for part in ("disk is full", saved.name, "sehlab resume"))
    kept = len(sehlab.load_run("sehlab.db").rounds)
    assert json.loads(saved.read_text())["round_index"] == kept >= 3

    full_disk()
    resumed = cli_json("resume")
    assert sehlab.load_run("sehlab.db").events[0]["round"] == kept + 1
    assert not saved.exists()
    assert without_ids(resumed) == without_ids(cli_json(*SENSE))


def test_with_nowhere_to_save_it_the_round_is_printed(full_disk, monkeypatch):
    monkeypatch.setattr(rescue, "_places", lambda *_: [Path("no folder", "file")])
    lines = cli_json(*SENSE, status=1)["error"].splitlines()
    printed = [json.loads(line) for line in lines if line.startswith("{")]
    cli_json("show")
    assert len(printed) == 4
    assert {each["round_index"] for each in printed} == {len(sehlab.load_run("sehlab.db").rounds)}


def test_a_short_lock_is_waited_for_and_a_long_one_is_named(monkeypatch):
    cli_json(*SENSE)
    with closing(sqlite3.connect("sehlab.db", check_same_thread=False)) as other:
        other.execute("BEGIN IMMEDIATE")
        threading.Timer(0.3, other.rollback).start()
        assert cli_json(*SENSE)["status"] == "converged"

        monkeypatch.setattr(database, "PATIENCE", 0.05)
        other.execute("BEGIN IMMEDIATE")
        assert "locked" in cli_json(*SENSE, status=1)["error"]
        assert len(cli_json("runs")["runs"]) == 2


def test_a_read_only_folder_is_named_before_any_shot_and_can_be_read(monkeypatch):
    cli_json(*SENSE)
    monkeypatch.setattr(database, "_can_write_in", lambda _: False)  # root may write anywhere
    monkeypatch.setattr(SimulatedQubit, "play", None)
    assert "read-only" in cli_json(*SENSE, status=1)["error"]
    assert cli_json("show", "--replay")["status"] == "converged"
    assert [path.name for path in Path().iterdir()] == ["sehlab.db"]


@pytest.mark.parametrize("command", [["show"], ["runs"], ["resume"], ["export"], ["undo"], SENSE])
@pytest.mark.parametrize("damage", ["cut short", "overwritten"])
def test_a_damaged_database_is_named_and_left_as_it_is(command, damage):
    cli_json(*SENSE)
    sound = Path("sehlab.db").read_bytes()
    broken = (
        sound[: len(sound) // 2] if damage == "cut short" else sound[:4096] + b"\xff" * (len(sound) - 4096)
    )
    Path("sehlab.db").write_bytes(broken)
    assert "sehlab.db" in cli_json(*command, status=1)["error"]
    assert Path("sehlab.db").read_bytes() == broken


@pytest.mark.parametrize("record", ["{", "[]", '{"round_index": 1}', None])
def test_a_damaged_row_is_a_storage_error(record):
    cli_json(*SENSE)
    with closing(sqlite3.connect("sehlab.db")) as connection, connection:
        connection.execute('UPDATE "results-1-1" SET record = ? WHERE id = 6', (record,))
    assert "damaged" in cli_json("show", "--replay", status=1)["error"]


def test_runs_share_a_new_database_while_it_is_read():
    def write(index):
        with SimulatedQubit(f"q{index}", detuning=1e5 * index) as qubit:
            return [
                sehlab.run(sehlab.RFE(1e6, 10), qubit, seed=seed, sample=f"q{index}") for seed in range(2)
            ]

    with ThreadPoolExecutor(3) as pool:
        writers = [pool.submit(write, index) for index in range(3)]
        while not all(writer.done() for writer in writers):
            if Path("sehlab.db").exists() and list_runs("sehlab.db"):
                assert sehlab.load_run("sehlab.db").replay().status in ("running", "converged")
    for result in (result for writer in writers for result in writer.result()):
        assert sehlab.load_run("sehlab.db", result.guid).replay() == result


def test_the_journal_of_a_database_that_was_moved_is_kept():
    Path("sehlab.db-wal").write_bytes(b"the last rounds")
    cli_json(*SENSE)
    assert [path.read_bytes() for path in Path().glob("*orphaned*")] == [b"the last rounds"]


def test_a_path_with_odd_characters_can_be_resumed(full_disk):
    db = Path("Kühlung #7 100%25", "qubit é&mode=ro #1.db")
    db.parent.mkdir()
    cli_json(*SENSE, "--db", db, status=1)
    full_disk()
    assert cli_json("resume", "--db", db)["status"] == "converged"
    assert [path.name for path in Path().iterdir()] == [db.parent.name]


def test_names_stay_text():
    name = "x\"; DROP TABLE runs; -- {0} %s '"
    cli_json(*SENSE, "--name", name, "--experiment", name, "--sample", name)
    shown = cli_json("show", "--replay")
    assert shown["name"] == shown["experiment"] == shown["sample"] == name
    for flag in ("--name", "--experiment", "--sample"):
        assert cli(*SENSE, flag, "a\udcff").exit_code == 2
