"""DriftTracker beside repeated sweep-and-fit: python tracking.py [lab] [guesses] [steady] ...."""

import csv
import math
import os
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import psutil

import sehlab
from sehlab_sim import SimulatedQubit

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "fixtures"))
from lab_qubit import KINDS, LabQubit, Physics
from lab_tracking import Score, follow

DIFFUSION, CONTRAST, T2, OVERHEAD, RANGE = 2e4, 0.9, 100e-6, 200e-6, 1e6
SWEEP_REACH = 100e3  # it is handed the starting frequency, and looks this far around its last fit
Play = Callable[[list[sehlab.Request]], tuple[list[int], float]]
Guess = tuple[float, float, float]  # the estimate, and the ends of its interval


def limit(diffusion: float) -> float:
    delays = np.linspace(0, 5 * T2, 5001)
    information = (math.tau * delays * CONTRAST * np.exp(-delays / T2)) ** 2 / (delays + OVERHEAD)
    return float((diffusion**2 / information.max()) ** 0.25)


def simulator(seed: int, diffusion: float) -> SimulatedQubit:
    error, start = (1 - CONTRAST) / 2, np.random.default_rng(seed).uniform(-0.8, 0.8) * RANGE
    readout = {"readout_error_0": error, "readout_error_1": error}
    return SimulatedQubit(
        detuning=start,
        clock="free_running",
        diffusion=diffusion,
        t2=T2,
        shot_overhead=OVERHEAD,
        seed=seed,
        **readout,
    )


def tracked(play: Play, seed: int, diffusion: float, told: bool = True) -> Iterator[Guess]:
    known = {"diffusion": diffusion, "contrast": CONTRAST, "t2": T2} if told else {}
    tracker = sehlab.DriftTracker(max_detuning=RANGE, shot_overhead=OVERHEAD, seed=seed, **known)
    tracker.adapt(sehlab.Capabilities(pulse_phase=0 if told else None))
    while True:
        counts, elapsed = play(tracker.ask())
        tracker.tell(counts, elapsed=elapsed)
        estimate = tracker.estimate
        low, high = estimate.interval
        yield estimate.detuning, low, high


def swept(play: Play, start: float, points: int, longest: float, shots: int) -> Iterator[Guess]:
    """X and Y at evenly spaced delays, and the likeliest frequency, with the true contrast and T2."""
    delays = np.repeat(np.linspace(0, longest, points + 1)[1:], 2)
    phases, envelope = np.tile([0, math.pi / 2], points), CONTRAST * np.exp(-delays / T2)
    reach = min(SWEEP_REACH, 0.5 * points / longest)
    offsets, estimate = np.linspace(-reach, reach, 201), start
    requests = [sehlab.Request(delay, phase, shots) for delay, phase in zip(delays, phases, strict=True)]
    error = 2.576 / math.sqrt(shots * np.sum((math.tau * delays * envelope) ** 2) / 2)
    while True:
        ones = np.array(play(requests)[0])
        for zoom in (1, 0.01):
            signal = envelope * np.cos(math.tau * np.outer(estimate + zoom * offsets, delays) - phases)
            estimate += (
                zoom * offsets[np.argmax(np.log1p(signal) @ ones + np.log1p(-signal) @ (shots - ones))]
            )
        yield estimate, estimate - error, estimate + error


class Trial:
    """Scores the latest estimate after every request, so an estimate that goes stale pays for it."""

    def __init__(self, qubit: SimulatedQubit, path: Callable[[float], float] | None = None) -> None:
        self.qubit, self.path, self.shots = qubit, path, 0
        self.latest: tuple[float, float, float] | None = None
        self.rows: list[tuple[float, float, bool]] = []

    def play(self, requests: list[sehlab.Request]) -> tuple[list[int], float]:
        began, counts = self.qubit.now(), []
        for request in requests:
            if self.path:
                self.qubit.detuning(self.path(self.qubit.now()))
            self.score(request.shots * (request.delay + OVERHEAD))
            counts.append(self.qubit.play([request])[0].ones)
            self.shots += request.shots
        return counts, self.qubit.now() - began

    def score(self, seconds: float) -> None:
        if self.latest:
            truth, (estimate, low, high) = self.qubit.true_detuning.get_raw(), self.latest
            self.rows.append((seconds, estimate - truth, low <= truth <= high))

    def follow(self, guesses: Iterator, seconds: float, settle: float) -> np.ndarray:
        while self.qubit.now() < seconds:
            guess = next(guesses)
            self.latest = guess if self.qubit.now() > settle else None
        return np.array(self.rows)


def summary(rows: np.ndarray) -> tuple[float, float]:
    """RMS error and coverage, both over time."""
    seconds, errors, held = rows.T
    return math.sqrt(np.average(errors**2, weights=seconds)), float(np.average(held, weights=seconds))


def wandering(make: Callable[[Trial, int], Iterator], seeds: range, seconds: float) -> tuple[float, float]:
    rows = []
    for seed in seeds:
        with simulator(seed, DIFFUSION) as qubit:
            trial = Trial(qubit)
            rows.append(trial.follow(make(trial, seed), seconds, settle=0.1))
    return summary(np.vstack(rows))


def sweeping(*design: float) -> Callable[[Trial, int], Iterator]:
    return lambda trial, _: swept(trial.play, trial.qubit.true_detuning(), *design)


def scored(title: str, physics: Physics, runs: int, seconds: float, **told: float) -> None:
    followed = [follow(LabQubit("q", physics, seed), seconds, seed=seed, **told) for seed in range(runs)]
    score = Score.of(np.vstack([rounds for _, rounds in followed]))
    bounds = [(*result.flicker, *result.diffusion) for result, _ in followed]
    truths = physics.flicker, physics.diffusion
    held = sum(each[0] <= truths[0] <= each[1] and each[2] <= truths[1] <= each[3] for each in bounds)
    print(
        f"| {title} | {score.locked:.1%} | {score.covered:.1%} | {score.rms_error:,.0f} Hz "
        f"| {score.half_width / score.rms_error:.2f} | {held} of {runs} |",
        flush=True,
    )


def lab() -> None:
    print("Qubit, latency, locked, covered, rms error, half-width over it, bounds that held the noise")
    for kind in ("flicker", "mild-flicker", "fluctuator"):
        physics = KINDS[kind][0]
        for falls in ("before", "around", "after"):
            scored(f"{kind} | {falls}", replace(physics, latency_falls=falls), 8, 60)
        runs, seconds = (3, 2.5) if kind == "flicker" else (4, 15)  # its rounds are single shots
        scored(f"{kind} | none", replace(physics, round_latency=0.0), runs, seconds)
    for kind in ("walk", "slow-parity"):
        scored(f"{kind} | around", KINDS[kind][0], 4, 60)
    scored("pulse phase of 1 rad | around", Physics(flicker=300.0, pulse_phase=1.0), 4, 60)


def guesses() -> None:
    for kind, guess in product(("flicker", "walk"), (10, 1e5)):
        scored(f"{kind} | {guess:g}", replace(KINDS[kind][0], latency_falls="after"), 4, 60, diffusion=guess)


def steady() -> None:
    best = limit(DIFFUSION)
    print(f"limit {best:.0f} Hz; goals: at most 1.3 times that, and a coverage of 98 %")
    for told in (True, False):
        began = time.process_time()
        rms, held = wandering(
            lambda trial, seed, told=told: tracked(trial.play, seed, DIFFUSION, told), range(5), 3
        )
        cpu = time.process_time() - began
        print(f"tracker, told={told}: {rms:.0f} Hz, {rms / best:.2f} times, {held:.2%}; CPU {cpu:.0f} s")


def sweep() -> None:
    best = limit(DIFFUSION)
    designs = product((8, 12, 20), (25e-6, 40e-6, 60e-6), (2, 4, 6, 10))
    design = min(designs, key=lambda each: wandering(sweeping(*each), range(100, 102), 4)[0])
    rms, held = wandering(sweeping(*design), range(10), 4)
    print(f"sweep {design}: {rms:.0f} Hz, {rms / best:.2f} times, coverage {held:.2%}")


def jumps(trials: int = 80) -> None:
    print("shots until the interval holds the truth again and is under ±10 kHz; goal at 50 kHz: 200")
    for size, count in ((50e3, trials), (10e3, trials // 4), (500e3, trials // 4)):
        needed = []
        for seed in range(count):
            with simulator(seed, DIFFUSION) as qubit:
                trial = Trial(qubit)
                guesses = tracked(trial.play, seed, DIFFUSION)
                trial.follow(guesses, 0.08 + seed * 1e-4, settle=1)
                qubit.detuning(qubit.detuning() + size * (-1) ** seed)
                before = trial.shots
                next(each for each in guesses if each[1] <= qubit.true_detuning() <= each[2] < each[1] + 2e4)
                needed.append(trial.shots - before)
        print(f"{size:.0f} Hz, {count} trials: median {np.median(needed):.0f}, most {max(needed)}")


def ibm_path(qubit: str, seconds: float) -> tuple[Callable[[float], float], float]:
    """A Brownian bridge through the fits that pass their authors' filter, and its diffusion."""
    file = Path(os.environ["SEHLAB_REFERENCE_DATA"], "ibm_frequency_drift", "test_sapporo.csv")
    rows = [row for row in csv.DictReader(file.read_text().splitlines()) if row["qubit"].lstrip("Q") == qubit]
    good = [row for row in rows if float(row["chi2_red"]) < 3 and float(row["detuning_err_Hz"]) < 1e5]
    times, values = np.array(sorted((float(row["elapsed_s"]), float(row["detuning_Hz"])) for row in good)).T
    times -= times[0]
    diffusion = math.sqrt(np.sum(np.diff(values) ** 2) / times[-1])
    fine = np.arange(0, times[times > seconds + 10][0] + 1, 0.01)
    walk = np.cumsum(np.random.default_rng(0).normal(0, diffusion * 0.1, fine.size))
    path = walk + np.interp(fine, times, values - np.interp(times, fine, walk))
    return lambda now: float(path[int(now / 0.01)]), diffusion


def record(seconds: float = 1200) -> None:
    def following(
        path: Callable[[float], float], make: Callable[[Trial, int], Iterator], span: float
    ) -> tuple:
        with simulator(0, 0) as qubit:
            qubit.detuning(path(0))
            trial = Trial(qubit, path)
            return summary(trial.follow(make(trial, 0), span, settle=5))

    for name in ("1", "12"):
        path, diffusion = ibm_path(name, seconds)
        ours = following(path, lambda trial, seed, g=diffusion: tracked(trial.play, seed, g), 200)
        designs = product((8, 20), (100e-6, 150e-6, 220e-6), (200, 400, 800))
        design = min(designs, key=lambda each, path=path: following(path, sweeping(*each), 200)[0])
        theirs = following(path, sweeping(*design), seconds)
        print(f"Q{name}: diffusion {diffusion:.0f} Hz/√s, limit {limit(diffusion):.0f} Hz")
        print(
            f"  tracker {ours[0]:.0f} Hz, {ours[1]:.1%}; sweep {design} {theirs[0]:.0f} Hz, {theirs[1]:.1%}"
        )


def memory() -> None:
    def note(result: sehlab.Result) -> None:
        if result.rounds in (1000, 10_000, 50_000):
            print(f"after {result.rounds:,} logged rounds: {psutil.Process().memory_info().rss / 1e6:.1f} MB")

    tracker = sehlab.DriftTracker(
        max_detuning=RANGE, diffusion=DIFFUSION, t2=T2, contrast=CONTRAST, duration=13
    )
    with tempfile.TemporaryDirectory() as folder, simulator(0, DIFFUSION) as qubit:
        sehlab.run(tracker, qubit, db=Path(folder, "track.db"), seed=0, on_round=note)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (lab, guesses, steady, sweep, jumps, record, memory)}
    for chosen in sys.argv[1:] or parts:
        parts[chosen]()
