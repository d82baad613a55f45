"""sehlab and its peers on the same simulated qubits: evolution time at a miss rate of 1 %."""

import argparse
import json
from collections.abc import Sequence
from concurrent.futures import Executor, ProcessPoolExecutor
from itertools import product
from pathlib import Path

from rivals import tables
from rivals.arena import DIFFUSIONS, Contestant, Score, Settings, scores
from rivals.ours import ADAPTIVE, PAPER
from rivals.particles import QINFER
from rivals.rpe import PYGSTI
from rivals.sweep import SWEEP
from rivals.tuning import tune

CONTESTANTS = {each.key: each for each in (*ADAPTIVE, *QINFER, PYGSTI, SWEEP, *PAPER)}
TUNED = Path(__file__).with_name("rivals") / "tuned.json"
RUNS_PER_JOB = 100

Tuned = dict[str, dict[str, Settings]]


def measure(contestant: Contestant, qubit_name: str, settings: Settings, seeds: range) -> list[Score]:
    return list(scores(contestant, qubit_name, settings, seeds))


def retune(pool: Executor, chosen: Sequence[Contestant], tuned: Tuned, runs: int | None) -> None:
    peers = [each for each in chosen if each.candidates and not each.obstacle()]
    pairs = list(product(peers, DIFFUSIONS))
    jobs = [pool.submit(tune, peer, qubit_name, runs or peer.tuning_runs) for peer, qubit_name in pairs]
    print(tables.header(tables.TRIAL_COLUMNS))
    for (peer, qubit_name), job in zip(pairs, jobs, strict=True):
        trial, tried = job.result()
        print(tables.trial_row(peer, qubit_name, trial, tried), flush=True)
        tuned.setdefault(peer.key, {})[qubit_name] = trial.settings
        TUNED.write_text(json.dumps(tuned, indent=2) + "\n", encoding="utf-8")


def compare(pool: Executor, chosen: Sequence[Contestant], tuned: Tuned, runs: int) -> None:
    obstacles = {each.key: each.obstacle() for each in chosen}
    batches = [range(runs)[first : first + RUNS_PER_JOB] for first in range(0, runs, RUNS_PER_JOB)]
    jobs = {
        (qubit_name, each.key): [
            pool.submit(
                measure, each, qubit_name, tuned[each.key][qubit_name] if each.candidates else {}, seeds
            )
            for seeds in batches
        ]
        for qubit_name, each in product(DIFFUSIONS, chosen)
        if not obstacles[each.key]
    }
    for qubit_name, diffusion in DIFFUSIONS.items():
        print(f"A {qubit_name} qubit: diffusion {diffusion:g} Hz/sqrt(s).\n")
        print(tables.header(tables.SCORE_COLUMNS))
        for each in chosen:
            if obstacles[each.key]:
                print(tables.note_row(each, f"skipped: {obstacles[each.key]}"))
                continue
            played = [score for job in jobs[qubit_name, each.key] for score in job.result()]
            print(tables.score_row(each, played), flush=True)
        print()
    if peers := [each for each in chosen if each.candidates and not obstacles[each.key]]:
        print(tables.header(("Peer", "Qubit", "Tuned settings")))
        for peer, qubit_name in product(peers, DIFFUSIONS):
            print(tables.row(peer.label, qubit_name, tables.settings_cell(tuned[peer.key][qubit_name])))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.replace("%", "percent"))
    parser.add_argument("--runs", type=int, help="for each row (1000), or with --tune for each setting")
    parser.add_argument("--workers", type=int, help="processes (one for each core)")
    parser.add_argument("--only", nargs="+", choices=CONTESTANTS, metavar="NAME", help=", ".join(CONTESTANTS))
    parser.add_argument("--tune", action="store_true", help=f"tune the peers again, and rewrite {TUNED.name}")
    options = parser.parse_args()
    if options.runs is not None and options.runs < 2:
        parser.error("--runs must be at least 2")
    if options.workers is not None and options.workers < 1:
        parser.error("--workers must be at least 1")
    chosen = [each for key, each in CONTESTANTS.items() if key in (options.only or CONTESTANTS)]
    tuned = json.loads(TUNED.read_text(encoding="utf-8"))
    with ProcessPoolExecutor(options.workers) as pool:
        if options.tune:
            retune(pool, chosen, tuned, options.runs)
        else:
            compare(pool, chosen, tuned, options.runs or 1000)


if __name__ == "__main__":
    main()
