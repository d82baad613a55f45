"""Runs that 0.1.0 stored open, replay, export and resume."""

import csv
import json
import shutil
from contextlib import closing
from pathlib import Path

import pytest
from qcodes.dataset import connect, load_by_guid

import sehlab
from released import facts, recipes
from support import cli, cli_json

pytestmark = pytest.mark.usefixtures("lab_folder")

RUNS, KEYS = facts.stored("runs"), facts.stored("keys")


class Stored:
    """A run in the archive, and what 0.1.0 made of it."""

    def __init__(self, archive, name):
        self.expected = RUNS[name]
        self.db = archive / self.expected["db"]
        self.guid, self.kind, self.protocol = map(self.expected["header"].get, ("guid", "kind", "protocol"))

    def load(self):
        return sehlab.load_run(self.db, self.guid)

    def assert_gives(self, result, key="numbers"):
        facts.assert_agrees(facts.numbers(result, self.kind), self.expected[key], self.expected["header"])

    def assert_has_keys(self, document, command):
        absent = {key for key in ("result", "requests") if key in document and not document[key]}
        wanted = {key for key in KEYS[self.kind][command] if key.rpartition(".")[0] not in absent}
        assert wanted - facts.keys_of(document) == set()


@pytest.fixture(params=RUNS)
def run(request, archive):
    return Stored(archive, request.param)


def test_every_recipe_has_its_run():
    assert recipes.FINISHED.keys() | recipes.CUT_OFF.keys() <= RUNS.keys()


def test_a_run_opens_whole(run):
    logged, expected = run.load(), run.expected
    assert isinstance(logged, sehlab.LoggedLearning if run.kind == "learn" else sehlab.LoggedRun)
    assert facts.only(facts.header(logged), expected["header"]) == expected["header"]
    assert facts.capabilities(logged, expected["capabilities"]) == expected["capabilities"]
    assert facts.only(facts.plain(logged.events), expected["events"]) == expected["events"]
    assert facts.contents(logged) == expected["contents"]
    assert (logged.result is not None) == expected["has_result"]
    if logged.result:
        assert isinstance(logged.result, sehlab.LearningResult if run.kind == "learn" else sehlab.Result)
        assert facts.numbers(logged.result, run.kind) == expected["numbers"]
        assert (logged.result.guid, logged.result.run_id) == (run.guid, logged.run_id)


def test_a_run_replays(run):
    replayed = run.load().replay()
    run.assert_gives(replayed)
    shown = cli_json("show", run.guid, "--db", run.db, "--replay")
    run.assert_gives(shown)
    run.assert_has_keys(shown, "show")


def test_a_run_is_exported(run):
    for out in ("run.csv", "run.json"):
        cli_json("export", run.guid, "--db", run.db, "--out", out)
    run.assert_has_keys(json.loads(Path("run.json").read_text(encoding="utf-8")), "export")
    if run.kind != "learn" or run.expected["has_result"]:
        assert facts.csv_digest("run.csv", run.kind) == run.expected["csv"]
    else:  # these come from a replay, so their last digit may differ
        rows = list(csv.DictReader(Path("run.csv").read_text(encoding="utf-8").splitlines()))
        expected = {term: run.expected["numbers"][term] for term in run.load().settings["terms"]}
        found = {row["term"]: float(row["coefficient_Hz"]) for row in rows}
        assert found == facts.close_to(expected, run.protocol)


@pytest.mark.parametrize("db", ["finished.db", "cut-off.db"])
def test_the_runs_are_listed_and_reading_changes_nothing(archive, db):
    shutil.copy(archive / db, db)
    listed = {each["name"]: each for each in cli_json("runs", "--db", db)["runs"]}
    assert list(listed) == [name for name in RUNS if RUNS[name]["db"] == db]
    for name in listed:
        run = Stored(archive, name)
        run.assert_has_keys(listed[name], "runs")
        if run.expected["has_result"]:
            run.assert_gives(listed[name]["result"])
    assert cli("runs", "--db", db).exit_code == cli("show", "--db", db).exit_code == 0
    assert Path(db).read_bytes() == (archive / db).read_bytes()


@pytest.mark.parametrize(
    "run", ["resumed-twin", "sweep", "track-jump", "noise", "learn-unlisted"], indirect=True
)
def test_each_kind_is_shown_and_has_a_report(run):
    assert run.guid in "".join(cli("show", run.guid, "--db", run.db).stdout.split())
    run.assert_gives(cli_json("report", run.guid, "--db", run.db, "--out", "run.html"))
    assert run.guid in Path("run.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("run", recipes.CUT_OFF, indirect=True)
def test_a_cut_off_run_resumes_and_ends_as_it_did(run):
    before = run.load()
    run.db = shutil.copy(run.db, "lab.db")
    result = recipes.resume(run.db, run.guid)
    run.assert_gives(result, "resumed")
    assert result.status == run.expected["resumed"]["status"]
    after = run.load()
    assert (result.guid, result.run_id) == (before.guid, before.run_id)
    assert len(after.rounds) == result.rounds > len(before.rounds)
    assert "resume" in [event["kind"] for event in after.events]
    run.assert_gives(after.result, "resumed")
    run.assert_gives(after.replay(), "resumed")


@pytest.mark.parametrize("run", ["rfe-single-shots-failed"], indirect=True)
def test_the_command_resumes_a_run_once(run):
    db = shutil.copy(run.db, "lab.db")
    run.assert_gives(cli_json("resume", run.guid, "--db", db), "resumed")
    assert "error" in cli_json("resume", run.guid, "--db", db, status=2)


@pytest.mark.parametrize("run", ["rfe"], indirect=True)
def test_a_new_run_joins_the_old_ones(run):
    run.db = shutil.copy(run.db, "lab.db")
    result = recipes.FINISHED["rfe"].play(run.db)
    assert sehlab.load_run(run.db).guid == result.guid
    assert facts.contents(run.load()) == run.expected["contents"]


def test_qcodes_reads_the_raw_shots_and_the_check(archive):
    twin, check = Stored(archive, "twin").load(), facts.stored("check")
    with closing(connect(shutil.copy(archive / "finished.db", "lab.db"))) as connection:
        raw = load_by_guid(twin.raw_iq_guid, conn=connection).get_parameter_data("i")["i"]["i"]
        findings = json.loads(load_by_guid(check["guid"], conn=connection).metadata["sehlab_check"])[
            "findings"
        ]
    assert raw.size == twin.result.shots + sum(each["shots"] for each in twin.calibration)
    assert findings == check["findings"]
