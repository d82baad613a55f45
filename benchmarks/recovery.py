"""Kills runs at random moments, and times the log: python recovery.py [PART ...].

The parts are kills, chip_kills, scaling and chip_log.
"""

import multiprocessing
import random
import sqlite3
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing, suppress
from itertools import cycle
from pathlib import Path
from statistics import median

import sehlab
from sehlab.engine.logged_run import list_runs
from sehlab.log.writer import RunWriter

KILLS, CHIP_KILLS = 200, 60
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
CHIP = {"chip.qubits": 9, "chip.lattice": "grid", "chip.latency": 0.05}
HIDDEN = CHIP | {"chip.declare_links": False}
THREE_DEVICES = """instruments:
  q1: {type: sehlab_sim.SimulatedQubit, init: &q1 {t2: 80 us, shot_overhead: 250 us, latency: 50 ms}}
  q2: {type: sehlab_sim.SimulatedQubit, init: {<<: *q1, detuning: -300 kHz}}
  q3: {type: sehlab_sim.SimulatedQubit, init: {<<: *q1, detuning: 100 kHz}}
"""
SENSE = {"max_detuning": 1e6, "precision": 500}
TRACK = {"max_detuning": 1e6, "duration": 10}
CHIP_JOBS = {  # the function, its keywords, the station's overrides, and the devices if they play in turn
    "chip sense": ("sense", SENSE | {"qubits": "all"}, CHIP, None),
    "chip track": ("track", TRACK | {"qubits": "0-2,5"}, CHIP, None),
    "links given": ("sense", SENSE | {"qubits": "0-2,4", "links": "0:1,1:2,1:4"}, HIDDEN, None),
    "links assumed": ("sense", SENSE | {"qubits": "all"}, HIDDEN | {"chip.zz": 0}, None),
    "sense in turn": ("sense", SENSE | {"qubits": "all"}, {}, ["q3", "q1"]),
    "track in turn": ("track", TRACK | {"qubits": "all"}, {}, ["q1", "q2"]),
}


def work(job: str, db: Path, seed: int, committed) -> None:
    """Start the run, or resume it. `committed` counts the rounds that it has called stored."""

    def on_round(result) -> None:
        committed.value = result.rounds

    sys.stdout = None  # the drivers' greetings
    if db.exists() and (runs := list_runs(db)):
        if runs[0].result is None:
            sehlab.resume(db, on_round=on_round)
        return
    if job in CHIP_JOBS:
        function, keywords, overrides, devices = CHIP_JOBS[job]
        (station := db.with_name("lab.yaml")).write_text(THREE_DEVICES)
        with sehlab.open_chip(station if devices else "sim-chip", overrides, device=devices) as chip:
            getattr(sehlab, function)(chip, **keywords, db=db, seed=seed, on_round=on_round)
        return
    protocol, station, overrides = JOBS[job]()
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


def kills(jobs=JOBS, wanted: int = KILLS) -> None:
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

    for seed, job in enumerate(cycle(jobs)):
        if tally["kills"] >= wanted:
            break
        with tempfile.TemporaryDirectory() as folder:
            whole, cut = Path(folder, "whole.db"), Path(folder, "cut.db")
            began = time.perf_counter()
            attempt(job, whole, seed, None)
            seconds = time.perf_counter() - began
            for _ in range(min(6, wanted - tally["kills"])):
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


def chip_kills() -> None:
    kills(CHIP_JOBS, CHIP_KILLS)


def timed_logging() -> list[float]:
    """A list that from now on gets the seconds that each round takes to log."""
    add, seconds = RunWriter.add, []

    def timed(self, played, result) -> None:
        began = time.perf_counter()
        add(self, played, result)
        seconds.append(time.perf_counter() - began)

    RunWriter.add = timed
    return seconds


def scaling() -> None:
    print("goal: under 2 ms to log a round, flat; resuming no worse than linear")
    seconds = timed_logging()

    def stop_at(rounds: int):
        def on_round(result) -> None:
            if result.rounds >= rounds and result.status == "running":
                raise KeyboardInterrupt

        return on_round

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


def logged_chip(function: str, qubits: int, rounds: int = 0) -> str:
    """The cost of a run's log, in a process of its own. A tracker is stopped after so many rounds."""
    import resource  # only here, as Windows has none

    seconds, peaks = timed_logging(), []

    def on_round(result) -> None:
        peaks.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3)
        if rounds and result.rounds == rounds and result.status == "running":
            raise KeyboardInterrupt

    overrides = {"chip.qubits": qubits, "chip.lattice": "grid"}
    with tempfile.TemporaryDirectory() as folder, sehlab.open_chip("sim-chip", overrides) as chip:
        db, keywords = Path(folder, "chip.db"), {"precision": 1e3} if function == "sense" else {}
        result = getattr(sehlab, function)(
            chip, 1e6, **keywords, qubits="all", db=db, seed=1, on_round=on_round
        )
        megabytes = db.stat().st_size / 1e6
    quarters = ", ".join(f"{peaks[len(peaks) * quarter // 4 - 1]:.0f}" for quarter in (1, 2, 3, 4))
    return (
        f"{function} of {qubits:,} qubits: {result.rounds} rounds, {result.elapsed:.0f} simulated s; "
        f"logging one takes {sum(seconds) / len(seconds):.3f} s (at most {max(seconds):.3f} s); the file has "
        f"{megabytes:.0f} MB; peak memory after each quarter of the rounds {quarters} MB"
    )


def chip_log() -> None:
    for case in ("sense", 100), ("sense", 1000), ("track", 100, 200):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            print(process.submit(logged_chip, *case).result(), flush=True)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (kills, chip_kills, scaling, chip_log)}
    for chosen in sys.argv[1:] or parts:
        parts[chosen]()
