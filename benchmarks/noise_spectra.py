"""The parts of noise.py that judge the spectrum and its forecast, on lab qubits and the IBM records."""

import math
import os
import sys
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import sehlab
from sehlab.analysis.noise import analyze_drift, analyze_noise
from sehlab.analysis.noise.tables import read_frequencies
from sehlab.inference.noise.spectrum import variance_weights

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from fixtures.lab_qubit import KINDS, Fluctuator, LabQubit, Physics, random_physics

Rows = Iterator[tuple[object, ...]]


def held_and_errors(physics: Physics, found: Any) -> tuple[dict[str, list[bool]], dict[str, float]]:
    """Whether each interval or bound holds, and the relative error of each quantity that the qubit has."""
    splitting = np.ptp(physics.tone_offsets) if physics.tones else 0.0
    pairs = [("A", physics.flicker, found.flicker), ("walk", physics.diffusion, found.walk)]
    pairs += [("splitting", splitting, found.parity_splitting)] if found.parity_splitting else []
    held, errors, left = defaultdict(list), {}, list(found.fluctuators)
    for true in sorted(physics.fluctuators, reverse=True):
        near = [each for each in left if 0.67 < each.size.value / true.size < 1.5]
        if not near:
            held["size"].append(true.size <= found.other_fluctuators)
            errors["size"] = math.inf
            continue
        left.remove(each := min(near, key=lambda each: abs(each.size.value - true.size)))
        pairs += [("size", true.size, each.size), ("rate", (true.rate_up + true.rate_down) / 2, each.rate)]
    held["none made up"].append(not left)
    for name, truth, each in pairs:
        held[name].append(each.low <= truth <= each.high)
        if truth:
            errors[name] = max(errors.get(name, 0), abs((each.measured or math.inf) / truth - 1))
    if not (physics.fluctuators or found.fluctuators):
        lag = found.span / 10
        weights = variance_weights(lag, found._window)
        truth = 1.96 * math.sqrt(weights @ [0, physics.flicker**2, physics.diffusion**2])
        low, high = (found._tolerance_after(lag, 0.95, end) for end in ("low", "high"))
        held["forecast"].append(low - 1e-3 <= truth <= high)
    return held, errors


def spectra(cases: list[tuple[Physics, Any]], with_errors: bool = True) -> Iterator[object]:
    """The cells under SPECTRA."""
    judged = [held_and_errors(physics, found) for physics, found in cases if found]
    yield len(judged)
    for name in ("A", "walk", "size", "rate", "splitting", "none made up", "forecast"):
        held = [each for one, _ in judged for each in one[name]]
        yield f"{held.count(False)} of {len(held)}" if held else ""
    if with_errors:
        names = dict.fromkeys(name for _, each in judged for name in each)
        errors = {name: [each[name] for _, each in judged if name in each] for name in names}
        yield ", ".join(f"{name} {100 * np.median(each):.2g} %" for name, each in errors.items())
        goals = {"A": 0.3, "size": 0.1}.items()
        yield ", ".join(f"{k} {np.sum(np.array(errors[k]) <= goal)}" for k, goal in goals if k in errors)


SPECTRA = ("Spectra", "A missed", "Walk", "Size", "Rate", "Splitting", "False fluctuators", "Forecast")
ERRORS = ("Median error", "Within the goal")
QUBITS = {
    name: KINDS[name][0]
    for name in "steady mild-flicker flicker strong-flicker walk fluctuator slow-parity fast-parity".split()  # noqa: SIM905
} | {
    "fluctuator, mild flicker": Physics(flicker=300, fluctuators=(Fluctuator(10e3, 0.5, 0.5),)),
    "fluctuator, flicker": Physics(flicker=2e3, fluctuators=(Fluctuator(10e3, 0.5, 0.5),)),
}


def with_pulse_phase(physics: Physics, seed: int) -> Physics:
    return replace(physics, pulse_phase=np.random.default_rng([2, seed]).uniform(-0.5, 0.5))


def still_within(qubit: LabQubit, found: Any, tolerance: float) -> float:
    """How often the qubit, left to run on, moves by less than the tolerance in the time that was forecast."""
    lag = found.time_within(tolerance).value
    if not 0 < lag < math.inf:
        return math.nan
    shots, means = round(found.spectrum.resolution / 300e-6), []
    for _ in range(40):
        start = qubit.now()
        qubit.play([sehlab.Request(50e-6, 0, shots)])
        means.append(qubit.mean_detuning(start))
        qubit.wait(max(lag - (qubit.now() - start), 0))
    return float(np.mean(np.abs(np.diff(means)) <= tolerance))


def spectrum(runs: int) -> Rows:
    """A minute on the lab qubit. The forecast is for the change that it expects after a second."""
    yield "Qubit", *SPECTRA, *ERRORS, "Still within"
    for name, physics in QUBITS.items():
        cases, shares = [], []
        for seed in range(runs):
            qubit = LabQubit("q", with_pulse_phase(physics, seed), seed)
            found = sehlab.noise(qubit, duration=60, db=None)
            cases.append((physics, found.spectrum))
            qubit._latency_before, qubit.physics = 0.0, replace(physics, round_latency=0.0)
            shares.append(still_within(qubit, found, max(found.spectrum._tolerance_after(1.0, 0.95), 1.0)))
        yield name, *spectra(cases), f"{100 * np.nanmean(shares):.1f} %" if np.isfinite(shares).any() else ""


def transmons(runs: int) -> Rows:
    """Random mixtures of noise, T2, readout and overheads. A steady drift is no part of the model."""
    yield "Order of shots", *SPECTRA
    cases = defaultdict(list)
    for seed in range(runs):
        physics = replace(random_physics(np.random.default_rng(seed))[0], drift=0.0)
        found = sehlab.noise(
            LabQubit("q", physics, seed), duration=max(60, 100 * physics.round_latency), db=None
        )
        cases[physics.shot_order].append((physics, found.spectrum))
    yield from ((order, *spectra(each, with_errors=False)) for order, each in cases.items())


def tracks(runs: int) -> Rows:
    """A minute of `sehlab track` on the lab qubit, read back from its log."""
    yield "Qubit", *SPECTRA, *ERRORS
    for name, told in {"mild-flicker": 1e3, "flicker": 1e4, "walk": 1e3, "fluctuator": 3e3}.items():
        cases = []
        for seed in range(runs):
            with tempfile.TemporaryDirectory() as folder:
                qubit, db = LabQubit("q", with_pulse_phase(QUBITS[name], seed), seed), Path(folder) / "lab.db"
                sehlab.track(qubit, 1e6, diffusion=told, t2=60e-6, duration=60, db=db, seed=seed)
                cases.append((QUBITS[name], analyze_noise(db).spectrum))
        yield name, *spectra(cases)


def forecast(_: int) -> Rows:
    """Fit one half of each IBM record, and count the pairs of points in the other that it forecasts."""
    yield (
        "File",
        "Points apart",
        "Halves",
        "Pairs",
        "Within the forecast",
        "Within its safe end",
        "Worst half",
    )
    for file in sorted((Path(os.environ["SEHLAB_REFERENCE_DATA"]) / "ibm_frequency_drift").glob("*.csv")):
        counts = defaultdict(list)
        for record in read_frequencies(file, 3, 1e5) or ():
            halves = np.array_split(np.array([record.times, record.frequencies, record.errors]), 2, axis=1)
            for fitted, (times, values, errors) in (halves, halves[::-1]):
                if not (found := analyze_drift(*fitted).spectrum):
                    continue
                for apart in (each for each in (1, 4, 16) if each < times.size):
                    lags, changes = times[apart:] - times[:-apart], np.abs(values[apart:] - values[:-apart])
                    # The forecast is for the qubit, and the held-out points have their own errors.
                    theirs = 1.96 * np.hypot(errors[apart:], errors[:-apart])
                    limits = (
                        [found._tolerance_after(lag, 0.95, end) for lag in lags] for end in ("value", "high")
                    )
                    counts[apart].append(
                        [lags.size, *(np.sum(changes <= np.hypot(each, theirs)) for each in limits)]
                    )
        for apart, rows in counts.items():
            pairs, within, safe = np.array(rows).T
            shares = within.sum() / pairs.sum(), safe.sum() / pairs.sum(), min(within / pairs)
            yield file.name, apart, len(rows), pairs.sum(), *(f"{100 * each:.1f} %" for each in shares)
