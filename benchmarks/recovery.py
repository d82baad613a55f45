"""Kills runs at random moments, and times the log: python recovery.py [kills] [scaling]."""

import multiprocessing
import random
import sqlite3
import sys
import tempfile
import time
from collections import Counter
from contextlib import closing, suppress
from itertools import cycle
from pathlib import Path
from statistics import median

import sehlab
from sehlab.engine.logged_run import list_runs
from sehlab.log.writer import RunWriter

KILLS = 200
WANDERING = {"qubit.clock": "free_running", "qubit.diffusion": 300, "qubit.shot_overhead": 2e-4}
JOBS = {
    "adaptive": lambda: (sehlab.AdaptiveRamsey(1e6, 1e3, verify=True), "sim-qubit", {}),
    "rfe": lambda: (sehlab.RFE(1e6, 1), "sim-qubit", {"qubit.single_shots": True}),
    "track": lambda: (
        sehlab.DriftTracker(max_detuning=1e6, diffusion=300, duration=1),
        "sim-qubit",
        WANDERING,
    ),
    "bench": lambda: (sehlab.RFE(1e6, 1e5), "sim-bench", {"bench.keep_iq": True}),
    "learn": lambda: (sehlab.HamiltonianLearner(["X0 X1", "Z0"], 1e5, 2e3), "sim-register", {}),
}


def work(job: str, db: Path, seed: int, committed) -> None:
    """Start the run, or resume it. `committed` counts the rounds that it has called stored."""

    def on_round(result) -> None:
        committed.value = result.rounds

    sys.stdout = None  # the drivers' greetings
    protocol, station, overrides = JOBS[job]()
    if db.exists() and (runs := list_runs(db)):
        if runs[0].result is None:
            sehlab.resume(db, on_round=on_round)
        return
    if job == "learn":
        (model := db.with_name("truth.yaml")).write_text("terms: {X0 X1: 31 kHz, Z0: -12 kHz}")
        overrides = {"register.model": model}
    with (sehlab.open_register if job == "learn" else sehlab.open_station)(station, overrides) as device:
        sehlab.run(protocol, device, db=db, seed=seed, on_round=on_round)


def stored(db: Path) -> list[tuple]:
    """Every row of the run and of its raw I/Q, but for the time that each round took."""
    with closing(sqlite3.connect(db)) as connection:
        assert connection.execute("PRAGMA integrity_check").fetchone() == ("ok",)
        tables = [
            name for (name,) in connection.execute("SELECT result_table_name FROM runs ORDER BY run_id")
        ]
        # A resumed learning run writes its Pauli strings once more.
        record = "json_remove(record, '$.elapsed', '$.layers.frames', '$.layers.generators')"
        first = f"request_index, round_index, delay, shots, single_shots, {record}"
        return [
            row
            for table, columns in zip(tables, (first, "*"), strict=False)
            for row in connection.execute(f'SELECT {columns} FROM "{table}"')
        ]


def kills() -> None:
    forks = "forkserver" in multiprocessing.get_all_start_methods()
    context = multiprocessing.get_context("forkserver" if forks else "spawn")
    if forks:  # or most kills would land in the imports
        context.set_forkserver_preload(
            ["sehlab.commands.measure", "sehlab_sim.bench", "sehlab_drivers.bench", "numba"]
        )
    lots, tally = random.Random(0), Counter()

    def attempt(job: str, db: Path, seed: int, seconds: float | None) -> tuple[bool, int]:
        committed = context.Value("q", 0, lock=False)
        child = context.Process(target=work, args=(job, db, seed, committed))
        child.start()
        child.join(seconds)
        killed = child.is_alive()
        child.kill()
        child.join()
        assert killed or child.exitcode == 0, f"{job} failed"
        return killed, committed.value

    for seed, job in enumerate(cycle(JOBS)):
        if tally["kills"] >= KILLS:
            break
        with tempfile.TemporaryDirectory() as folder:
            whole, cut = Path(folder, "whole.db"), Path(folder, "cut.db")
            began = time.perf_counter()
            attempt(job, whole, seed, None)
            seconds = time.perf_counter() - began
            for _ in range(min(6, KILLS - tally["kills"])):
                killed, committed = attempt(job, cut, seed, lots.uniform(0, seconds))
                if not killed:
                    break
                rounds = len(sehlab.load_run(cut).rounds) if cut.exists() and list_runs(cut) else 0
                tally.update({"kills": 1, f"kills of {job}": 1, "kills after the first round": rounds > 0})
                tally["committed rounds lost"] += max(0, committed - rounds)
            attempt(job, cut, seed, None)
            ours, theirs = sehlab.load_run(cut), sehlab.load_run(whole)
            tally["runs"] += 1
            tally[f"runs of {job} whose rows differ"] += stored(cut) != stored(whole)
            tally[f"runs of {job} whose result differs"] += not ours.result == theirs.result == ours.replay()
    print(*(f"{name}: {count}" for name, count in sorted(tally.items())), sep="\n")


def scaling() -> None:
    print("goal: under 2 ms to log a round, flat; resuming no worse than linear")
    add, seconds = RunWriter.add, []

    def timed(self, played, result) -> None:
        began = time.perf_counter()
        add(self, played, result)
        seconds.append(time.perf_counter() - began)

    def stop_at(rounds: int):
        def on_round(result) -> None:
            if result.rounds >= rounds and result.status == "running":
                raise KeyboardInterrupt

        return on_round

    RunWriter.add = timed
    overrides = WANDERING | {"qubit.diffusion": 2e4, "qubit.t2": 1e-4}
    with tempfile.TemporaryDirectory() as folder, sehlab.open_station("sim-qubit", overrides) as qubit:
        db = Path(folder, "long.db")
        tracker = sehlab.DriftTracker(max_detuning=1e6, diffusion=2e4, t2=1e-4)
        with suppress(KeyboardInterrupt):
            sehlab.run(tracker, qubit, db=db, seed=0, on_round=stop_at(10_000))
        qubit.close()
        for rounds, following in ((10_000, 100_000), (100_000, 0)):
            last = seconds[-2000:]
            caught_up: list[float] = []
            began, stop = time.process_time(), stop_at(following)
            with suppress(KeyboardInterrupt):
                sehlab.resume(
                    db, on_round=lambda r, stop=stop, at=caught_up: (at.append(time.process_time()), stop(r))
                )
            print(
                f"at {rounds:,} rounds: logging takes {1e3 * median(last):.2f} ms (mean "
                f"{1e3 * sum(last) / len(last):.2f} ms), and resuming {caught_up[0] - began:.1f} s of CPU",
                flush=True,
            )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (kills, scaling)}
    for chosen in sys.argv[1:] or parts:
        parts[chosen]()
