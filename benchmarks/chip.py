"""A whole chip in one run: its wall time and misses, the host's load, tracking, and the test for crosstalk.

The chips are square grids of unequal lab qubits with ZZ, from a simulator that shares no code with the
inference. The simulator's own processor time is left out.
"""

import argparse
import resource
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path
from statistics import fmean
from typing import Any

import psutil

import sehlab

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "fixtures"))
from rivals import tables
from rivals.arena import RANGE
from rivals.shuffled_sweep import by_the_bound

from lab_chip import LabChip, LabRegister, lab_chip
from lab_qubit import LabQubit

PRECISION = 1e3
DEVICES = {"own delays": LabChip, "one delay": LabRegister}
DEAD = {"readout_errors": (0.5, 0.5)}
TROUBLE = {11: DEAD, 45: DEAD, 78: {"detuning": 2.5e6}, 82: {"detuning": -40e6}}


def sense(chip: Any, seed: int, **options: Any) -> Any:
    options = {"links": list(chip.zz), "db": None} | options
    return sehlab.sense(chip, qubits="all", max_detuning=RANGE, precision=PRECISION, seed=seed, **options)


def misses(chip: Any, result: Any) -> int:
    """Among the qubits that have a window, whether they converged or not."""
    return sum(
        not own.interval[0] <= chip.qubits[name].mean_detuning(*own.window) <= own.interval[1]
        for name, own in result.qubits.items()
        if own.window
    )


def slowest_alone(chip: Any) -> float:
    """The mean wall time of the slowest qubit. One run of each would pick the unluckiest, not the slowest."""

    def mean_time(physics: Any) -> float:
        qubits = [LabQubit("alone", physics, seed) for seed in range(8)]
        for seed, qubit in enumerate(qubits):
            sehlab.sense(qubit, max_detuning=RANGE, precision=PRECISION, db=None, seed=seed)
        return fmean(qubit.now() for qubit in qubits)

    return max(map(mean_time, sorted((each.physics for each in chip.qubits), key=sweep_seconds)[-3:]))


def sweep_seconds(physics: Any) -> float:
    return by_the_bound(physics, PRECISION, fits_phase=True).seconds(physics)


def two_colour_sweep(chip: Any) -> float:
    """One round for both colours, each at the Cramér-Rao bound of the worst qubit, with a free phase."""
    return 2 * max(sweep_seconds(each.physics) for each in chip.qubits) + chip.timing.round_latency


def wall_time(seeds: range) -> None:
    columns = "Device", "Wall time", "Rounds", "Slowest alone", "Two-colour sweep", "Misses", "Statuses"
    print(tables.header(columns))
    chips = [lab_chip(10, 10, seed) for seed in seeds]
    rivals = [f"{fmean(map(rival, chips)):.2f} s" for rival in (slowest_alone, two_colour_sweep)]
    cases = {name: {"kind": kind} for name, kind in DEVICES.items()}
    for name, keywords in (cases | {"own delays, 2 dead and 2 out of range": {"changes": TROUBLE}}).items():
        chips = [lab_chip(10, 10, seed, **keywords) for seed in seeds]
        results = list(map(sense, chips, seeds))
        statuses = Counter(str(own.status) for each in results for own in each.qubits.values())
        cells = (
            f"{fmean(chip.now() for chip in chips):.2f} s",
            f"{fmean(each.rounds for each in results):.1f}, at most {max(each.rounds for each in results)}",
            *rivals,
            f"{sum(map(misses, chips, results))} / {statuses.total()}",
            ", ".join(f"{count} `{status}`" for status, count in statuses.most_common()),
        )
        print(tables.row(name, *cells), flush=True)


def host_load(seeds: range) -> None:
    """Each size has a process of its own, for its peak of memory."""
    print(tables.header(("Qubits", "Processor time", "Real time", "Peak memory", "Wall time", "Misses")))
    for shape in ("10", "10"), ("25", "40"):
        command = [sys.executable, __file__, "--first-seed", str(seeds[0]), "--grid", *shape]
        subprocess.run(command, check=True)


def load_of_a_grid(rows: int, columns: int, seed: int) -> None:
    """With a database, once numba has loaded."""
    with tempfile.TemporaryDirectory() as folder:
        sense(lab_chip(1, 2, seed), seed, db=Path(folder) / "chip.db")
        chip = lab_chip(rows, columns, seed)
        processor, real = time.process_time(), time.perf_counter()
        result = sense(chip, seed, db=Path(folder) / "chip.db")
        processor, real = time.process_time() - processor, time.perf_counter() - real
    cells = (
        *(f"{seconds - chip.processor_time:.1f} s" for seconds in (processor, real)),
        f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB",
        f"{chip.now():.2f} s",
        misses(chip, result),
    )
    print(tables.row(rows * columns, *cells), flush=True)


def tracking(seeds: range, rounds: int = 300) -> None:
    """The host keeps up if it needs less real time for a round than the device does."""
    chip, samples, covered = lab_chip(10, 10, seeds[0]), [], Counter[bool]()

    def on_round(result: Any) -> None:
        now = time.perf_counter() - chip.processor_time
        for qubit, own in zip(chip.qubits, result.qubits.values(), strict=True):
            qubit.forget_shots()
            if own.locked:
                covered[own.interval[0] <= qubit.detuning_now <= own.interval[1]] += 1
        samples.append((now, chip.now(), psutil.Process().memory_info().rss / 1e6))
        if len(samples) == rounds:
            raise KeyboardInterrupt

    with tempfile.TemporaryDirectory() as folder:
        db = Path(folder) / "chip.db"
        with suppress(KeyboardInterrupt):
            sehlab.track(chip, qubits="all", max_detuning=RANGE, db=db, seed=seeds[0], on_round=on_round)
    first, last = samples[rounds // 3], samples[-1]
    host, device = ((last[at] - first[at]) / (rounds - 1 - rounds // 3) for at in (0, 1))
    print(tables.header(("Host a round", "Device a round", "Memory", "Locked", "Covered")))
    cells = (
        f"{first[2]:.0f} MB after {rounds // 3} rounds, {last[2]:.0f} MB after {rounds}",
        f"{covered.total() / rounds / len(chip.qubits):.1%}",
        f"{covered[True] / covered.total():.1%}",
    )
    print(tables.row(f"{host:.2f} s", f"{device:.2f} s", *cells))


def crosstalk(seeds: range) -> None:
    """Nine qubits of a register whose links are not given, so that they all play at once."""
    print(tables.header(("ZZ", "Noticed", "Misses where it was not noticed")))
    for name, links, size in (
        ("none", 0, 0.0),
        *((f"{size / 1e3:g} kHz on every link", 12, size) for size in (500, 1e3, 2e3, 5e3, 50e3)),
        *((f"{size / 1e3:g} kHz on one link", 1, size) for size in (2e3, 5e3, 10e3, 50e3)),
    ):
        noticed = missed = 0
        for seed in seeds:
            chip = lab_chip(3, 3, seed, kind=LabRegister)
            chip.zz = dict.fromkeys(list(chip.zz)[:links], size)
            result = sense(chip, seed, links=None)
            noticed += result.status == "crosstalk"
            missed += result.status != "crosstalk" and misses(chip, result)
        print(tables.row(name, f"{noticed} / {len(seeds)}", f"{missed} / {9 * (len(seeds) - noticed)}"))


PARTS = {"wall-time": wall_time, "host": host_load, "tracking": tracking, "crosstalk": crosstalk}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"{', '.join(PARTS)} (all)")
    parser.add_argument("--chips", type=int, default=20, help="seeds for each row (20)")
    parser.add_argument("--first-seed", type=int, default=0, help="to measure on fresh seeds (0)")
    parser.add_argument("--grid", type=int, nargs=2, metavar="N", help="only the host's load for this grid")
    options = parser.parse_args()
    if unknown := [each for each in options.parts if each not in PARTS]:
        parser.error(f"no such part: {', '.join(unknown)}. Choose from {', '.join(PARTS)}")
    if options.grid:
        load_of_a_grid(*options.grid, options.first_seed)
        return
    for part in options.parts or PARTS:
        PARTS[part](range(options.first_seed, options.first_seed + options.chips))


if __name__ == "__main__":
    main()
