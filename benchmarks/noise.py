"""How often `sehlab noise` names the right law, and how often its intervals and bounds miss.

Goals: the right law in 95 % of runs at the default budget, and misses in about 1 % at 99 % confidence.
From a minute on the lab qubit, the amplitude of 1/f within 30 % and a fluctuator's size within 10 %.
Usage: noise.py [PART] [RUNS]. PART is laws, budgets, mixes, sense, wander, records, drift, track, ibm,
spectrum, transmons, tracks or forecast.
"""

import math
import os
import sys
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
from noise_spectra import Rows, forecast, spectrum, tracks, transmons

import sehlab
from sehlab.analysis.noise import analyze_decay, analyze_drift, analyze_noise
from sehlab.analysis.noise.fringes import analyze_fringe
from sehlab.analysis.trace import Trace
from sehlab.core import Round
from sehlab.inference.noise.drift import fit_drift
from sehlab.inference.noise.tracked import tracked_record
from sehlab.model.noise import Noise, integral_variance
from sehlab.protocols.noise_scan import DEFAULT_SHOTS, NoiseScan
from sehlab_sim import SimulatedQubit

LAWS = ("t2", "static", "brownian", "ou")
READOUT = {"readout_error_0": 0.02, "readout_error_1": 0.08}
FREE_RUNNING = {"clock": "free_running", "shot_overhead": 200e-6, "t2": 100e-6}


def noise_of(law: str, rng: np.random.Generator, time: float | None = None) -> dict[str, float]:
    """1/e of the contrast is left after `time`: from 1 µs to 10 ms. An OU rate is 0.7 to 10 over that."""
    time = time or 10 ** rng.uniform(-6, -2)
    if law == "t2":
        return {"t2": time}
    if law == "static":
        return {"static_disorder": math.sqrt(2) / (math.tau * time)}
    rate = 0.0 if law == "brownian" else math.exp(rng.uniform(math.log(0.7), math.log(10))) / time
    diffusion = math.sqrt(2 / integral_variance(1, rate, time)) / math.tau
    return {"ou_diffusion": diffusion, "ou_rate": rate} if rate else {"diffusion": diffusion}


def play(protocol: Any, qubit: dict[str, Any], seed: int) -> tuple[list[Round], sehlab.Capabilities, float]:
    """The rounds as they would be logged, the device's capabilities, and its detuning at the end."""
    detuning = np.random.default_rng([1, seed]).uniform(-9e5, 9e5)
    with SimulatedQubit(detuning=detuning, seed=seed, **qubit) as device:
        protocol.adapt(device.capabilities)
        rounds = []
        while requests := protocol.ask():
            before, outcomes = device.now(), device.play(requests)
            elapsed = device.now() - before
            protocol.tell([each.ones for each in outcomes], elapsed=elapsed)
            result = protocol.result
            rounds.append(
                Round(
                    tuple(requests),
                    tuple(outcomes),
                    elapsed,
                    {key: each.value for key, each in result._columns().items()},
                )
            )
        return rounds, device.capabilities, device.true_detuning()


def scan(qubit: dict[str, Any], seed: int, shots: int = DEFAULT_SHOTS) -> Any:
    play(protocol := NoiseScan(max_shots=shots), qubit, seed)
    return protocol.result.analysis


def tally(law: str, cases: list[tuple[dict[str, Any], Any]]) -> tuple[object, ...]:
    """Right, undecided, any other answer; intervals that missed; bounds below the diffusion."""
    right = sum(result.law == law for _, result in cases)
    undecided = sum(result.status == "undecided" for _, result in cases)
    held = [
        each.low <= truth[name] <= each.high
        for truth, result in cases
        for name, each in result.parameters.items()
        if name in truth
    ]
    low = sum(
        (result.max_diffusion or math.inf) < truth.get("diffusion", truth.get("ou_diffusion", 0))
        for truth, result in cases
    )
    return right, undecided, len(cases) - right - undecided, f"{held.count(False)} of {len(held)}", low


TALLY = ("Right", "Undecided", "Other", "Intervals that missed", "Bounds too low")


def scans(law: str, runs: int, shots: int = DEFAULT_SHOTS) -> tuple[object, ...]:
    rng = np.random.default_rng(0)
    qubits = [noise_of(law, rng) | (READOUT if seed % 2 else {}) for seed in range(runs)]
    return tally(law, [(qubit, scan(qubit, seed, shots)) for seed, qubit in enumerate(qubits)])


def laws(runs: int) -> Rows:
    yield "Law", *TALLY
    yield from ((law, *scans(law, runs)) for law in LAWS)


def budgets(runs: int) -> Rows:
    yield "Shots", "Law", *TALLY
    yield from ((shots, law, *scans(law, runs, shots)) for shots in (20_000, 200_000) for law in LAWS)


def mixes(runs: int) -> Rows:
    yield "T2 of 100 µs and", *TALLY
    rng = np.random.default_rng(0)
    for law in LAWS[1:3]:
        qubits = [noise_of(law, rng, 1e-4 * 2 ** rng.uniform(-1, 1)) | {"t2": 1e-4} for _ in range(runs)]
        yield law, *tally("mixed", [(qubit, scan(qubit, seed)) for seed, qubit in enumerate(qubits)])


def sense(runs: int) -> Rows:
    """Extended RFE with the printed flags, at a precision whose last delay is about the decay time."""
    yield "Qubit", "Converged", "Other statuses", "Misses"
    rng = np.random.default_rng(0)
    for law in (*LAWS, "mixed", "free-running"):
        statuses, misses = Counter[str](), 0
        for seed in range(runs // 10 if law == "free-running" else runs):  # a spectrum takes seconds
            qubit, precision = noise_of(law if law in LAWS else "brownian", rng, 1e-4) | READOUT, 2e3
            if law == "mixed":
                qubit["t2"] = 2e-4
            elif law == "free-running":
                qubit, precision = FREE_RUNNING | {"diffusion": 500}, 6e3
            protocol = sehlab.ExtendedRFE(1e6, precision, **scan(qubit, seed).sense_settings)
            truth = play(protocol, qubit, seed + runs)[2]
            statuses[protocol.result.status.value] += 1
            misses += not protocol.result.interval[0] <= truth <= protocol.result.interval[1]
        yield law, statuses.pop("converged", 0), dict(statuses) or "none", misses


def wander(runs: int) -> Rows:
    yield (
        "Free-running, T2 = 100 µs, diffusion",
        "Laws named",
        "Intervals that missed",
        "Too low",
        "Median bound",
    )
    for diffusion in (100, 2e3, 2e4):
        qubit = FREE_RUNNING | {"diffusion": diffusion}
        cases = [(qubit, scan(qubit, seed)) for seed in range(runs)]
        named = Counter(result.status if result.status != "identified" else result.law for _, result in cases)
        bound = np.median([result.max_diffusion for _, result in cases])
        yield diffusion, dict(named), *tally("t2", cases)[3:], f"{bound:.3g}"


def records(runs: int) -> Rows:
    """100 delays up to three decay times, with 4,000 shots a point or the noise of as many."""
    yield "Record", "Law", *TALLY
    delays = np.linspace(0, 3e-4, 100)
    for form in ("X and Y counts", "volts", "contrasts"):
        for law in LAWS:
            cases = []
            for rng in map(np.random.default_rng, range(runs)):
                truth = noise_of(law, rng, 1e-4)
                contrast = 0.9 * np.array([Noise(**truth).contrast(delay) for delay in delays])
                angles, noise = math.tau * rng.uniform(2e4, 1e5) * delays, rng.normal(0, 4000**-0.5, 100)
                if form == "contrasts":
                    result = analyze_decay(delays, contrast + noise)
                elif form == "volts":
                    result = analyze_fringe(Trace(delays, 3 - contrast * np.cos(angles) + noise), 0.99)
                else:
                    phases, shots = np.repeat([0, math.pi / 2], 100), np.full(200, 4000)
                    ones = rng.binomial(
                        shots, 0.47 + np.tile(contrast, 2) * np.cos(np.tile(angles, 2) - phases) / 2
                    )
                    result = analyze_fringe(Trace(np.tile(delays, 2), ones / shots, phases, shots), 0.99)
                cases.append((truth, result))
            yield form, law, *tally(law, cases)


def drift(runs: int) -> Rows:
    """Gaps of 90 s on average, spread exponentially, and a scatter of 300 Hz."""
    yield (
        "Points",
        "Diffusion",
        "Scatter missed",
        "Diffusion missed",
        "Too low",
        "Walk shown",
        "Called a misfit",
    )
    for points in (12, 20, 100):
        for diffusion in (0, 10, 100):
            totals = np.zeros(5, dtype=int)
            for rng in map(np.random.default_rng, range(runs)):
                gaps = rng.exponential(90, points)
                walk = np.cumsum(rng.normal(0, diffusion * np.sqrt(gaps)))
                result = analyze_drift(np.cumsum(gaps), walk + rng.normal(0, 300, points))
                white, found = result.parameters["scatter"], result.parameters["diffusion"]
                totals += [
                    not white.low <= 300 <= white.high,
                    not found.low <= diffusion <= found.high,
                    (result.max_diffusion or math.inf) < diffusion,
                    found.low > 0,
                    "nearest" in result.message,
                ]
            yield points, diffusion, *totals


def track(runs: int) -> Rows:
    """Two seconds of tracking a qubit with a diffusion of 2e4 Hz/√s."""
    yield "The tracker was told", "Results", "Median estimate", "Intervals that missed", "Too low"
    for told in (1e4, 2e4, 6e4):
        results = []
        for seed in range(runs):
            tracker = sehlab.DriftTracker(max_detuning=1e6, diffusion=told, t2=1e-4, duration=2, seed=seed)
            rounds = play(tracker, FREE_RUNNING | READOUT | {"diffusion": 2e4}, seed)[0]
            results.append(fit_drift(tracked_record(rounds, tracker.settings), 0.99))
        found = [result.parameters["diffusion"] for result in results if result.parameters]
        misses = tally("walk", [({"diffusion": 2e4}, result) for result in results])[3:]
        yield told, len(found), f"{np.median([each.value for each in found]):.3g}", *misses


def ibm(_: int) -> Rows:
    yield "File", "Results", "max_diffusion, least to most", "Median scatter over quoted error"
    for file in sorted((Path(os.environ["SEHLAB_REFERENCE_DATA"]) / "ibm_frequency_drift").glob("*.csv")):
        results: Any = analyze_noise(file)
        usable = [each for each in results.values() if each.parameters]
        bounds = [each.max_diffusion for each in usable]
        ratio = np.median([each.parameters["scatter"].value / each.quoted_error for each in usable])
        named = dict(Counter(each.law or each.status for each in results.values()))
        yield file.name, named, f"{min(bounds):g} to {max(bounds):g}", f"{ratio:.2g}"


PARTS = {
    laws: 400,
    budgets: 50,
    mixes: 100,
    sense: 100,
    wander: 10,
    records: 100,
    drift: 200,
    track: 10,
    ibm: 1,
    spectrum: 30,
    transmons: 60,
    tracks: 10,
    forecast: 1,
}

if __name__ == "__main__":
    for part, default in PARTS.items():
        if sys.argv[1:2] in ([], [part.__name__]):
            runs = int(sys.argv[2]) if len(sys.argv) > 2 else default
            print(f"\n{part.__name__}, {runs} runs a row")
            for row in part(runs):
                print("|", " | ".join(map(str, row)), "|", flush=True)
