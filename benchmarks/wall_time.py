"""Wall time of `sense` on qubits as labs have them, beside a sweep that is sized in hindsight.

A miss is an interval that excludes the true mean detuning over the result's window, converged or not. A
sweep's interval is its estimate plus and minus the precision, and its window is its one round.
"""

import argparse
import json
import math
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from statistics import fmean, median, stdev
from typing import Any

import numpy as np

import sehlab

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "fixtures"))
from rivals import tables
from rivals.arena import MISS_RATE, RANGE, Score
from rivals.shuffled_sweep import Sweep, by_the_bound, candidates
from rivals.tuning import FIRST_SEED, first_to_pass

from lab_qubit import KINDS, LabQubit, Physics, random_physics

TUNED = Path(__file__).with_name("rivals") / "tuned_sweeps.json"
QUBITS = (*KINDS, "random", "warm")
SWEEPS = {"free phase": True, "fixed phase": False}
WARM_PAUSE = 60.0
COLUMNS = (
    "Qubit",
    "Method",
    "Mean wall time",
    "Median",
    "Rounds",
    "Converged",
    "Misses",
    "Windows under half of the shots",
    "CPU ms a run",
    "Notes",
)


class TimedQubit(LabQubit):
    """It counts the simulator's processor time, which a lab's host would not spend."""

    cpu_time, rounds = 0.0, 0

    def play(self, requests: Sequence[sehlab.Request]) -> list[sehlab.Outcome]:
        start = time.process_time()
        outcomes = super().play(requests)
        self.cpu_time += time.process_time() - start
        self.rounds += 1
        return outcomes


@dataclass(frozen=True)
class Run(Score):
    share: float
    """Of the run's shots, in the window."""


Reply = tuple[tuple[float, float], tuple[float, float] | None, str]
"""The interval, its window if that is not the whole run, and why the run stopped short if it did."""


def qubit_of(kind: str, seed: int) -> tuple[Physics, float]:
    if kind == "random":
        return random_physics(np.random.default_rng([seed, 29]))
    return KINDS["steady" if kind == "warm" else kind]


def scored(qubit: TimedQubit, method: Callable[[], Reply]) -> Run:
    qubit.cpu_time, qubit.rounds = 0.0, 0
    began, shots_before, start = qubit.now(), len(qubit.shot_times), time.process_time()
    (low, high), window, shortfall = method()
    cpu_time = time.process_time() - start - qubit.cpu_time
    first, last = (began + each for each in window or (0, math.inf))
    shots = len(qubit.shot_times) - shots_before
    truth = qubit.mean_detuning(first, last) if shots else qubit.detuning_now
    return Run(
        cost=qubit.now() - began,
        missed=not low <= truth <= high,  # also for a window without shots, whose mean is NaN
        shots=shots,
        rounds=qubit.rounds,
        shortfall=shortfall,
        cpu_time=cpu_time,
        share=qubit.share_of_shots(first, last, since=began),
    )


def sense_run(kind: str, seed: int) -> Run:
    physics, precision = qubit_of(kind, seed)
    qubit = TimedQubit("qubit", physics, seed)

    def sense(**options: Any) -> Reply:
        result = sehlab.sense(qubit, max_detuning=RANGE, precision=precision, **options)
        shortfall = "" if result.status == "converged" else str(result.status)
        return result.interval, getattr(result, "window", None), shortfall

    if kind != "warm":
        return scored(qubit, partial(sense, db=None, seed=seed))
    with tempfile.TemporaryDirectory() as folder:
        db = Path(folder) / "warm.db"
        sense(db=db, seed=FIRST_SEED + seed)
        qubit.wait(WARM_PAUSE)
        return scored(qubit, partial(sense, db=db, seed=seed, warm=True))


def sweep_run(kind: str, sweep: Sweep, seed: int) -> Run:
    physics, precision = qubit_of(kind, seed)
    qubit = TimedQubit("qubit", physics, seed)

    def fit() -> Reply:
        estimate = sweep.estimate(qubit, seed)
        return (estimate - precision, estimate + precision), None, ""

    return scored(qubit, fit)


def tuned_sweep_run(kind: str, variant: str, tuned: dict[str, Any], seed: int) -> Run:
    if kind == "random":
        return sweep_run(kind, by_the_bound(*qubit_of(kind, seed), SWEEPS[variant]), seed)
    # A sweep takes no less time for a start from the last run: its cost is in the precision.
    return sweep_run(kind, Sweep(**tuned["steady" if kind == "warm" else kind][variant]), seed)


def measure(kind: str, method: str, run: Callable[[int], Run], seeds: range) -> None:
    run(seeds[0])  # compiles and imports, which a process pays for once
    runs = [run(seed) for seed in seeds]
    times, shortfalls = [each.cost for each in runs], Counter(each.shortfall for each in runs)
    converged = shortfalls.pop("", 0)
    notes = [f"{count} `{status}`" for status, count in shortfalls.most_common()]
    cells = (
        f"{fmean(times):.2f} ± {stdev(times) / math.sqrt(len(runs)):.2f} s",
        f"{median(times):.2f} s",
        f"{fmean(each.rounds for each in runs):.1f}",
        f"{100 * converged / len(runs):.1f} %" if method == "`sense`" else "",
        f"{sum(each.missed for each in runs)} / {len(runs)}",
        sum(each.share < 0.5 for each in runs),
        f"{1e3 * fmean(each.cpu_time for each in runs):.0f}",
    )
    print(tables.row(kind, method, *cells, ", ".join(notes)), flush=True)


def retune(kinds: Sequence[str], tuned: dict[str, Any], runs: int) -> None:
    seeds = range(FIRST_SEED, FIRST_SEED + runs)
    print(tables.header(("Qubit", "Settings", "Settings tried", "Wall time", "Misses", "Notes")))
    for kind in kinds:
        for variant, fits_phase in SWEEPS.items():
            plays = (
                (asdict(sweep), (sweep_run(kind, sweep, seed) for seed in seeds))
                for sweep in candidates(*KINDS[kind], fits_phase)
            )
            trial, tried = first_to_pass(plays, runs)
            has_passed = trial.runs == runs and trial.misses <= MISS_RATE * runs
            cells = tried, f"{trial.cost:.2f} s", f"{trial.misses} / {trial.runs}"
            note = "" if has_passed else "no setting reached 1 %; this one came closest"
            print(tables.row(kind, tables.settings_cell(trial.settings), *cells, note), flush=True)
            tuned.setdefault(kind, {})[variant] = trial.settings
            TUNED.write_text(json.dumps(tuned, indent=2) + "\n", encoding="utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", metavar="KIND", help=f"{', '.join(QUBITS)} (all)")
    parser.add_argument("--runs", type=int, default=500, help="seeds for each row or setting (500)")
    parser.add_argument("--first-seed", type=int, default=0, help="to measure on fresh seeds (0)")
    parser.add_argument("--only", choices=("sense", "sweep"))
    parser.add_argument("--tune", action="store_true", help=f"size the sweeps, and rewrite {TUNED.name}")
    options = parser.parse_args()
    if unknown := [each for each in options.kinds if each not in QUBITS]:
        parser.error(f"no such kind: {', '.join(unknown)}. Choose from {', '.join(QUBITS)}")
    if options.runs < 2 or options.first_seed < 0:
        parser.error("--runs must be at least 2, and --first-seed at least 0")
    kinds, tuned = options.kinds or QUBITS, json.loads(TUNED.read_text(encoding="utf-8"))
    if options.tune:
        retune([each for each in kinds if each in KINDS], tuned, options.runs)
        return
    seeds = range(options.first_seed, options.first_seed + options.runs)
    print(tables.header(COLUMNS))
    for kind in kinds:
        if options.only != "sweep":
            measure(kind, "`sense`", partial(sense_run, kind), seeds)
        for variant in SWEEPS if options.only != "sense" else ():
            measure(kind, f"Sweep, {variant}", partial(tuned_sweep_run, kind, variant, tuned), seeds)


if __name__ == "__main__":
    main()
