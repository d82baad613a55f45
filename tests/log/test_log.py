import json
import shutil
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pytest
import qcodes
from qcodes.dataset import (
    Measurement,
    connect,
    extract_runs_into_db,
    get_default_experiment_id,
    load_by_guid,
    load_or_create_experiment,
    new_experiment,
)
from qcodes.parameters import Parameter

import sehlab
from sehlab.engine.logged_run import list_runs
from sehlab_sim import SimulatedQubit
from support import PROTOCOLS, ROOT, half_width, holds, make


def sense(protocol="rfe", db="lab.db", device=None, **options):
    with device or SimulatedQubit(detuning=1e5 / 3, delay_step=4e-9, single_shots=True) as qubit:
        return sehlab.run(make(protocol), qubit, db=db, seed=7, **options)


def sql(statement, *values):
    with closing(sqlite3.connect("lab.db")) as connection, connection:
        return connection.execute(statement, values).fetchall()


class Faulty(SimulatedQubit):
    """Its third round goes through `fault`."""

    def __init__(self, fault):
        super().__init__(detuning=1e5)
        self._fault, self._rounds = fault, 0

    def play(self, requests):
        self._rounds += 1
        outcomes = super().play(requests)
        return self._fault(outcomes) if self._rounds == 3 else outcomes


def raising(error):
    def fault(_):
        raise error

    return fault


def test_plain_qcodes_reads_a_run():
    result = sense()
    with closing(connect("lab.db")) as connection:
        dataset = load_by_guid(result.guid, conn=connection)
        frame, array = dataset.to_pandas_dataframe(), dataset.to_xarray_dataset()
        header = json.loads(dataset.metadata["sehlab"])
        assert dataset.completed
        assert dataset.snapshot["station"]["instruments"]["qubit"]["parameters"]["seed"]["value"] == 7
    assert len(frame) == array.sizes["request_index"] == 4 * 18
    assert frame["shots"].sum() == array["shots"].sum() == result.shots
    assert (frame["shots"] * frame["delay"]).sum() == pytest.approx(result.evolution_time)
    assert tuple(frame.iloc[-1][["interval_low", "interval_high"]]) == pytest.approx(result.interval)
    assert array["delay"].attrs["units"] == "s"
    assert (header["format_version"], header["sehlab_version"], header["seed"]) == (5, sehlab.__version__, 7)
    assert (header["protocol"], header["settings"]["precision"]) == ("rfe", 1e3)
    assert header["result"]["interval"] == list(result.interval)


def test_plain_qcodes_reads_a_run_that_played_nothing():
    result = sehlab.run(make("rfe", max_shots=10), SimulatedQubit(), db="lab.db")
    with closing(connect("lab.db")) as connection:
        dataset = load_by_guid(result.guid, conn=connection)
        assert dataset.to_pandas_dataframe().empty
        assert not any(dataset.to_xarray_dataset().sizes.values())
    assert sehlab.load_run("lab.db").replay() == result


@pytest.mark.parametrize("clock", ["restart", "free_running"])
@pytest.mark.parametrize("name", PROTOCOLS)
def test_a_replay_gives_the_same_result_bit_for_bit(name, clock):
    qubit = SimulatedQubit(
        detuning=1e5 / 3, clock=clock, diffusion=100 / 3, shot_overhead=1e-5 / 3, delay_step=1e-9 / 3
    )
    result = sehlab.run(make(name, max_diffusion=100 / 3, readout_error=(0.01, 0.02)), qubit, db="lab.db")
    logged = sehlab.load_run("lab.db", result.guid)
    assert result.status == "converged"
    assert logged.replay().to_dict() == logged.result.to_dict() == result.to_dict()


def test_a_replay_notices_a_log_that_was_changed():
    result = sense()
    sql("""UPDATE "results-1-1" SET record = json_set(record, '$.ones', 36) WHERE request_index = 71""")
    assert sehlab.load_run("lab.db").replay() != result
    sql("""DELETE FROM "results-1-1" WHERE round_index = 3""")
    with pytest.raises(sehlab.StorageError, match="round 3"):
        sehlab.load_run("lab.db").replay()


def test_single_shots_come_back():
    seen = []

    class Watched(SimulatedQubit):
        def play(self, requests):
            seen.append(tuple(super().play(requests)))
            return seen[-1]

    sense("rfe-median", device=Watched(single_shots=True))
    assert [played.outcomes for played in sehlab.load_run("lab.db").rounds] == seen
    assert seen[0][0].single_shots


def test_each_round_is_committed_before_the_next_is_played():
    stored = []

    class Watched(SimulatedQubit):
        def play(self, requests):
            stored.append(len(sehlab.load_run("lab.db").rounds))
            return super().play(requests)

    sense(device=Watched())
    assert stored == list(range(18))


def test_a_process_that_dies_keeps_its_rounds():
    script = (
        "import os, sehlab, sehlab_sim\n"
        "die = lambda result: result.rounds == 5 and os._exit(9)\n"
        "sehlab.run(sehlab.RFE(1e6, 1e3), sehlab_sim.SimulatedQubit(detuning=1e5), db='lab.db', on_round=die)"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 9
    logged = sehlab.load_run("lab.db")
    assert (logged.result, len(logged.rounds)) == (None, 5)
    assert holds(logged.replay(), 1e5)


def test_a_labs_database_and_experiment_are_joined_and_left_alone():
    global_database = qcodes.config.core.db_location
    with closing(connect("lab.db")) as connection:
        wanted = new_experiment("cooldown 7", "chip 'B'", conn=connection)
        new_experiment("cooldown 7", "chip C", conn=connection)
        current = load_or_create_experiment("spectroscopy", "chip C", conn=connection)
        volts = Parameter("volts", get_cmd=None)
        with Measurement(current).register_parameter(volts).run() as saver:
            saver.add_result((volts, 1.5))

        result = sense(experiment="cooldown 7", sample="chip 'B'", name="Q2; DROP TABLE runs")
        dataset = load_by_guid(result.guid, conn=connection)
        assert (dataset.exp_id, dataset.run_id, dataset.name) == (wanted.exp_id, 2, "Q2; DROP TABLE runs")
        assert load_by_guid(saver.dataset.guid, conn=connection).get_parameter_data()["volts"]["volts"] == [
            1.5
        ]
        assert get_default_experiment_id(connection) == current.exp_id
    assert [run.run_id for run in list_runs("lab.db")] == [2]
    assert qcodes.config.core.db_location == global_database


def test_a_run_survives_extraction_into_another_database():
    sense("ramsey")
    result = sense()
    extract_runs_into_db("lab.db", "other.db", result.run_id)
    logged = sehlab.load_run("other.db", result.guid)
    assert (logged.replay(), logged.result.run_id) == (result, 1)


@pytest.mark.parametrize(
    "name", ["a#b.db", "50% off.db", "données µ.db", *["a?b.db"] * (sys.platform != "win32")]
)
def test_odd_file_names(name):
    result = sense(db=name)
    assert sehlab.load_run(name).result == result
    assert {path.name.removesuffix("-wal").removesuffix("-shm") for path in Path().iterdir()} == {name}


def test_ways_to_name_a_run():
    first, second = sense(), sense("ramsey")
    for name, result in ((first.guid.upper(), first), (first.guid[:8], first), (1, first), ("last", second)):
        assert sehlab.load_run("lab.db", name).guid == result.guid
    with pytest.raises(sehlab.InputError, match="no sehlab run matches '3'"):
        sehlab.load_run("lab.db", 3)


def test_files_that_are_no_qcodes_database_are_not_touched():
    sql("CREATE TABLE recipes (name)")
    Path("notes.db").write_text("not a database, but precious")
    for name, error in (("lab.db", sehlab.InputError), ("notes.db", sehlab.StorageError)):
        before = Path(name).read_bytes()
        with pytest.raises(error, match=name):
            sense(db=name)
        assert Path(name).read_bytes() == before


def test_a_newer_format_is_refused_and_hides_no_other_run():
    sense()
    result = sense()
    sql("UPDATE runs SET sehlab = json_set(sehlab, '$.format_version', 999) WHERE run_id = 1")
    with pytest.raises(sehlab.StorageError, match="Upgrade sehlab"):
        sehlab.load_run("lab.db", 1)
    assert sehlab.load_run("lab.db", 2).result == result


def overlap(one, other):
    return (
        max(one.interval[0], other.interval[0]) <= min(one.interval[1], other.interval[1])
        and half_width(one) < 1e5
    )


@pytest.mark.parametrize(("file", "protocols"), [("format-1.db", 6), ("adaptive.db", 1)])
def test_format_1_opens_and_replays(file, protocols):
    shutil.copy(ROOT / "tests" / "fixtures" / file, "lab.db")
    runs = [sehlab.load_run("lab.db", summary.guid) for summary in list_runs("lab.db")]
    assert len({run.protocol for run in runs}) == protocols
    for run in runs:
        again = run.replay()
        if run.protocol == "adaptive" and run.capabilities.clock == "free_running":  # of an older revision
            assert overlap(again, run.result)
            continue
        assert (again.status, again.shots) == (run.result.status, run.result.shots)
        # Another platform's sine and logarithm may differ in the last digit, and its optimiser in more.
        tolerance = 1e-6 if run.protocol == "sweep" else 1e-12
        assert again.interval == pytest.approx(run.result.interval, rel=tolerance)


def test_format_3_opens_and_replays_and_an_old_unfinished_run_resumes():
    shutil.copy(ROOT / "tests" / "fixtures" / "format-3.db", "lab.db")
    tracked, scan, cut_off = (sehlab.load_run("lab.db", run) for run in (1, 2, 3))
    assert [event["kind"] for event in tracked.events] == ["resume"]
    assert overlap(tracked.replay(), tracked.result)  # the tracker is of a later revision
    again = scan.replay()
    assert (scan.format_version, again.status, again.shots) == (3, "completed", scan.result.shots)
    assert again.interval == pytest.approx(scan.result.interval, rel=1e-9)
    assert (cut_off.result.status, len(cut_off.rounds)) == ("interrupted", 4)
    resumed = sehlab.resume("lab.db", 3)
    assert resumed.status == "converged"
    assert holds(resumed, 310e3)


def test_format_4_opens_and_replays_and_its_unfinished_run_resumes():
    shutil.copy(ROOT / "tests" / "fixtures" / "format-4.db", "lab.db")
    runs = [sehlab.load_run("lab.db", run) for run in (1, 2, 3)]
    assert [(run.format_version, run.kind, run.result.shots) for run in runs] == [
        (4, "sense", 2080),
        (4, "learn", 668),
        (4, "coherence", 1288),
    ]
    for run in runs:
        again = run.replay()
        assert (again.status, again.shots) == (run.result.status, run.result.shots)
        for new, old in zip(again.estimates, run.result.estimates, strict=True):
            assert new.interval == pytest.approx(old.interval, rel=1e-4)
    resumed = sehlab.resume("lab.db", 3)
    low, high = resumed.estimate("t1").interval
    assert resumed.status == "converged"
    assert low < 80e-6 < high


def test_format_5_opens_and_replays_and_its_unfinished_run_resumes():
    shutil.copy(ROOT / "tests" / "fixtures" / "format-5.db", "lab.db")
    sensed, tracked, cut_off = runs = [sehlab.load_run("lab.db", run) for run in (1, 2, 3)]
    assert [(run.format_version, run.kind, run.status, run.qubit_names) for run in runs] == [
        (5, "sense", "partial", ["A", "B", "C"]),
        (5, "track", "completed", ["chip[0]", "chip[1]"]),
        (5, "sense", "interrupted", ["chip[0]", "chip[1]"]),
    ]
    assert [sum(each.shots for each in run.rounds) for run in runs] == [run.result.shots for run in runs]
    for name, again in sensed.replay().qubits.items():
        stored = sensed.result.qubits[name]
        assert (again.status, again.interval) == (stored.status, pytest.approx(stored.interval, rel=1e-9))
    parts = [own for each in sensed.rounds for outcome in each.outcomes for own in outcome.parts.values()]
    assert all(sum(own.single_shots) == own.ones for own in parts)
    assert sensed.events[0]["skipped"] == {"B": "no_contrast"}
    assert holds(tracked.result.qubits[1], tracked.rounds[-1].progress_by_qubit[1]["detuning"])
    resumed = sehlab.resume("lab.db", 3)
    assert (len(cut_off.rounds), resumed.status) == (2, "converged")
    assert holds(resumed.qubits[0], -6e3)
    assert holds(resumed.qubits[1], -384e3)


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (raising(TimeoutError("no trigger")), "qubit failed. TimeoutError: no trigger"),
        (lambda outcomes: outcomes[1:], "expected 4 counts"),
        (lambda outcomes: [outcome.ones for outcome in outcomes], "sehlab.Outcome"),
        (lambda outcomes: [replace(outcome, ones=10**6) for outcome in outcomes], "from 0 to 72"),
        (lambda outcomes: [replace(outcome, delay=float("nan")) for outcome in outcomes], "played delay"),
        (lambda outcomes: [replace(outcome, single_shots=b"\1") for outcome in outcomes], "single_shots"),
    ],
)
def test_a_failing_device_leaves_its_good_rounds(fault, message):
    with pytest.raises(sehlab.InstrumentError, match=message):
        sense(device=Faulty(fault))
    logged = sehlab.load_run("lab.db")
    assert (logged.result.status, len(logged.rounds)) == ("failed", 2)
    assert holds(logged.result, 1e5)
    assert logged.replay() == logged.result
    assert sql("SELECT is_completed FROM runs") == [(0,)]


def test_ctrl_c_during_the_write_keeps_that_round():
    class Interrupted(SimulatedQubit):
        def now(self):
            if super().now():
                signal.raise_signal(signal.SIGINT)
            return super().now()

    with pytest.raises(KeyboardInterrupt):
        sense(device=Interrupted())
    logged = sehlab.load_run("lab.db")
    assert (logged.result.status, logged.result.rounds, len(logged.rounds)) == ("interrupted", 1, 1)
    assert logged.replay() == logged.result


def test_a_round_that_cannot_be_stored_is_in_the_error():
    seen = []

    def break_the_table(outcomes):
        sql(
            'CREATE TRIGGER full BEFORE INSERT ON "results-1-1" '
            "BEGIN SELECT RAISE(FAIL, 'disk is full'); END"
        )
        seen.extend(outcome.ones for outcome in outcomes)
        return outcomes

    with pytest.raises(sehlab.StorageError, match="disk is full") as caught:
        sense(device=Faulty(break_the_table))
    assert [json.loads(line)["ones"] for line in str(caught.value).splitlines()[2:]] == seen
    assert len(sehlab.load_run("lab.db").rounds) == 2


def test_a_device_need_not_be_a_qcodes_instrument():
    class OnResonance(sehlab.Device):
        capabilities = sehlab.Capabilities()

        def play(self, requests):
            return [
                sehlab.Outcome(r.shots * (2, 1, 0, 1)[round(r.phase / 1.57)] // 2, r.delay) for r in requests
            ]

    assert sehlab.run(make("rfe"), OnResonance(), db="lab.db").detuning == 0
    assert all(played.elapsed > 0 for played in sehlab.load_run("lab.db").rounds)
