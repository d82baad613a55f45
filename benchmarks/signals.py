"""`sense` on readouts that give no single shots, and on devices that take only some counts of shots.

The rival is the sweep of wall_time.py. It is told the signal's gain, offset and axis, and is sized by the
Cramér-Rao bound at the true noise and decay, which no lab knows beforehand.
"""

import argparse
import math
import sys
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple

import sehlab

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "fixtures"))
from rivals import tables
from rivals.arena import RANGE
from rivals.shuffled_sweep import by_the_bound

from fixtures.lab_qubit import Physics
from fixtures.lab_readout import IQ, Amplifier, PhotonCounter, ReadOutQubit, SteadyReadOutQubit

TRANSMON = Physics(t2=30e-6, shot_overhead=200e-6, round_latency=0.05)
NV = Physics(t2=3e-6, shot_overhead=3e-6, round_latency=0.05, readout_errors=(0.0, 0.0))
MOST_SHOTS, FLICKER = 10**8, 1.5e3


class Case(NamedTuple):
    physics: Physics
    precision: float
    detector: Any
    limits: dict[str, Any] | None = None
    stated: dict[str, Any] | None = None

    def qubit(self, seed: int) -> ReadOutQubit:
        kind = ReadOutQubit if self.physics.flicker else SteadyReadOutQubit
        return kind(self.physics, seed, self.detector, **self.limits or {})


CASES = {
    "volts": Case(TRANSMON, 2e3, Amplifier()),
    "iq": Case(TRANSMON, 2e3, IQ),
    "drifting": Case(TRANSMON, 2e3, Amplifier(drift=3e-3, floor=5e-4)),
    "flicker": Case(replace(TRANSMON, flicker=1e3), 2e3, Amplifier()),
    "photons": Case(NV, 30e3, PhotonCounter()),
    "photons-stated": Case(NV, 30e3, PhotonCounter(), stated={"contrast": 0.005}),
    "photons-bright": Case(NV, 10e3, PhotonCounter(bright=0.1, dark=0.07)),
    "volts-1024": Case(TRANSMON, 2e3, Amplifier(), {"shot_counts": [1024]}),
    "counts-1024": Case(TRANSMON, 2e3, None, {"shot_counts": [1024]}),
    "counts-100": Case(TRANSMON, 2e3, None, {"min_request_shots": 100}),
}


class Calibrated:
    """The qubit as the sweep sees it: a share of ones with the signal's own ratio of fringe to noise."""

    def __init__(self, qubit: ReadOutQubit) -> None:
        self.qubit, detector = qubit, qubit.detector
        # An interleaved device gets each point as one request.
        self.capabilities = replace(qubit.capabilities, shot_order="interleaved")
        if isinstance(detector, PhotonCounter):
            self.gain, self.centre = detector.dark - detector.bright, (detector.dark + detector.bright) / 2
            noise = math.sqrt(self.centre)
        else:
            self.gain, self.centre, noise = detector.gain, detector.offset + detector.gain / 2, detector.noise
        self.scale = abs(self.gain) / math.hypot(2 * noise, abs(self.gain))

    @property
    def physics(self) -> Physics:
        error = (1 - self.scale * (1 - sum(self.qubit.physics.readout_errors))) / 2
        return replace(self.qubit.physics, readout_errors=(error, error))

    def play(self, requests: Sequence[sehlab.Request]) -> list[Any]:
        outcomes = []
        for request, outcome in zip(requests, self.qubit.play(requests), strict=True):
            signal = outcome.reading / (request.shots if isinstance(outcome, sehlab.Outcome) else 1)
            share = 0.5 + self.scale * ((signal - self.centre) / self.gain).real
            outcomes.append(sehlab.Outcome(share * request.shots, outcome.delay))
        return outcomes


def sweep_cell(case: Case, seeds: range) -> str:
    sweep = by_the_bound(Calibrated(case.qubit(0)).physics, case.precision, fits_phase=True)
    qubits = [case.qubit(seed) for seed in seeds]
    estimates = [sweep.estimate(Calibrated(qubit), seed) for qubit, seed in zip(qubits, seeds, strict=True)]
    errors = [abs(found - qubit.mean_detuning()) for found, qubit in zip(estimates, qubits, strict=True)]
    return f"{fmean(each.now() for each in qubits):.2f} s ({sum(each > case.precision for each in errors)})"


def measure(name: str, case: Case, seeds: range) -> None:
    times, rounds, statuses, misses = [], [], Counter[str](), 0
    for seed in seeds:
        qubit, options = case.qubit(seed), {"max_shots": MOST_SHOTS, "db": None, **(case.stated or {})}
        result = sehlab.sense(qubit, RANGE, case.precision, seed=seed, **options)
        misses += not result.interval[0] <= qubit.mean_detuning(*result.window or ()) <= result.interval[1]
        times.append(qubit.now())
        rounds.append(result.rounds)
        statuses[str(result.status)] += 1
    cells = f"{fmean(times):.2f} s", f"{fmean(rounds):.1f}", dict(statuses), f"{misses} / {len(seeds)}"
    print(tables.row(name, *cells, "" if case.limits else sweep_cell(case, seeds)), flush=True)


def other_commands(name: str, case: Case, seeds: range) -> None:
    """T2* to ±20 % in every run, and 40 s of tracking and a minute's noise scan in one run of twenty."""
    found = [
        sehlab.coherence(case.qubit(seed), "20%", max_shots=MOST_SHOTS, db=None, seed=seed) for seed in seeds
    ]
    ends = [each.estimate("t2_star").interval for each in found]
    t2_misses = sum(not low <= case.physics.t2 <= high for low, high in ends)
    moving, locks, held, spectra = case._replace(physics=replace(case.physics, flicker=FLICKER)), [], [], []
    for seed in seeds[::20]:
        qubit = moving.qubit(seed)

        def judge(result: Any, qubit: ReadOutQubit = qubit) -> None:
            locks.append(bool(result.locked))
            held.extend([result.interval[0] <= qubit.detuning_now <= result.interval[1]] * locks[-1])

        sehlab.track(qubit, RANGE, duration=40, db=None, seed=seed, on_round=judge)
        spectrum = sehlab.noise(moving.qubit(seed), duration=60, db=None).spectrum
        spectra += [spectrum.flicker] if spectrum else []
    cells = (
        f"{sum(each.succeeded for each in found)} converged, {t2_misses} missed",
        f"locked {fmean(locks):.1%}, held {fmean(held):.1%}",
        f"{sum(not each.low <= FLICKER <= each.high for each in spectra)} of {len(spectra)} missed",
    )
    print(tables.row(name, *cells), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"{', '.join(CASES)} (all)")
    parser.add_argument("--runs", type=int, default=300, help="seeds for each row (300)")
    parser.add_argument("--first-seed", type=int, default=0, help="to measure on fresh seeds (0)")
    options = parser.parse_args()
    if unknown := [each for each in options.cases if each not in CASES]:
        parser.error(f"no such case: {', '.join(unknown)}. Choose from {', '.join(CASES)}")
    print(tables.header(("Case", "Wall time", "Rounds", "Statuses", "Misses", "Sweep (misses)")))
    seeds = range(options.first_seed, options.first_seed + options.runs)
    for name in options.cases or CASES:
        measure(name, CASES[name], seeds)
    print("\n" + tables.header(("Case", "`coherence`", "`track`", "`noise`")))
    for name in ("iq", "drifting"):
        if name in (options.cases or CASES):
            other_commands(name, CASES[name], seeds)


if __name__ == "__main__":
    main()
