"""Tests `sehlab.analyze` on synthetic and real traces: its errors, its refusals and its speed.

python benchmarks/analyze.py [TRACES [CASE ...]]

Real traces are read from the folder that SEHLAB_REFERENCE_DATA names.
"""

import json
import math
import os
import sys
import time
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from sehlab.analysis.ramsey import analyze

SPAN = 20e-6


@dataclass
class Setup:
    """Times are in spans, and frequencies in periods over the span."""

    times: np.ndarray
    frequency: float
    decay: float
    exponent: float
    contrast: float
    offset_phase: float
    readout: str
    shots: int
    noise: float
    split: float = 0.0
    share: float = 0.5
    middle: float = 0.0
    t2: float = math.inf
    baseline: object = 0.0
    glitches: int = 0
    references: int = 0


def log_uniform(rng, low, high):
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def usual(rng, **fixed):
    count = int(log_uniform(rng, 40, 300))
    decay = log_uniform(rng, 0.25, 3)
    setup = Setup(
        times=np.linspace(0, 1, count),
        frequency=log_uniform(rng, 1.5 / min(decay, 1), 0.4 * count),
        decay=decay,
        exponent=rng.choice([1, 2, 3]),
        contrast=rng.uniform(0.6, 1),
        offset_phase=rng.normal(0, 0.3),
        readout=rng.choice(["volts", "iq", "probability", "counts", "xy"]),
        shots=int(log_uniform(rng, 50, 4000)),
        noise=log_uniform(rng, 0.005, 0.08),
    )
    return replace(setup, **fixed)


def uneven(rng):
    setup = usual(rng)
    count = len(setup.times)
    kinds = [
        rng.uniform(0, 1, count),
        np.linspace(0, 1, count) ** 2,
        np.geomspace(0.005, 1, count),
        np.abs(setup.times + rng.normal(0, 0.1 / count, count)),
        rng.permutation(np.repeat(setup.times, 3)),
        setup.times.astype(np.float32).astype(float),
        setup.times[rng.random(count) < 0.7],
    ]
    return replace(setup, times=kinds[rng.integers(len(kinds))])


def bursts(rng):
    count, length = rng.integers(12, 40), log_uniform(rng, 0.01, 0.15)
    burst = np.linspace(0, length, count)
    frequency = rng.uniform(1.5, 0.3 * count) / length
    return usual(rng, times=np.concatenate([burst, 1 - burst]), frequency=frequency, decay=rng.uniform(1, 5))


def two_tones(rng):
    setup = usual(rng, decay=log_uniform(rng, 0.6, 3), share=rng.uniform(0.35, 0.65))
    frequency = rng.uniform(6, 0.3 * len(setup.times))
    return replace(setup, frequency=frequency, split=rng.uniform(1.5, 5), noise=setup.noise / 2)


def near_nyquist(rng):
    setup = usual(rng)
    return replace(setup, frequency=(len(setup.times) - 1) / 2 - rng.uniform(0, 2))


def slope(rng, times):
    return rng.normal(0, 0.3) * times + rng.normal(0, 0.15) * times**2


def walk(rng, times):
    return np.cumsum(rng.normal(0, log_uniform(rng, 0.03, 0.3) / math.sqrt(len(times)), len(times)))


def relaxation(rng, times):
    return rng.uniform(0.1, 0.5) * np.exp(-((times / log_uniform(rng, 0.05, 2)) ** rng.choice([1, 1, 2])))


def on(baseline, **fixed):
    def case(rng):
        setup = usual(rng, **{"readout": "volts"} | fixed)
        return replace(setup, baseline=baseline(rng, setup.times))

    return case


def varied(rng):
    return rng.choice([usual, usual, uneven, uneven, two_tones, CASES["outliers"], CASES["calibration"]])(rng)


CASES = {
    "varied": varied,
    "exponential": lambda rng: usual(rng, exponent=1),
    "gaussian": lambda rng: usual(rng, exponent=2),
    "cubic": lambda rng: usual(rng, exponent=3),
    "full-contrast": lambda rng: usual(rng, contrast=1, decay=10, readout="probability"),
    "few-shots": lambda rng: usual(rng, shots=rng.integers(1, 10), readout=rng.choice(["counts", "xy"])),
    "few-points": lambda rng: usual(rng, times=np.linspace(0, 1, 16), frequency=rng.uniform(2, 6), decay=1),
    "faint": lambda rng: usual(rng, readout="volts", noise=rng.uniform(0.15, 0.5)),
    "uneven": uneven,
    "two-bursts": bursts,
    "outliers": lambda rng: usual(rng, readout=rng.choice(["volts", "iq"]), glitches=rng.integers(1, 4)),
    "calibration": lambda rng: usual(rng, references=rng.choice([2, 4])),
    "two-tones": two_tones,
    "three-tones": lambda rng: replace(two_tones(rng), middle=1 / 3, split=rng.uniform(3, 10)),
    "mixed-law": lambda rng: usual(
        rng, t2=rng.uniform(0.3, 2), noise=log_uniform(rng, 1e-4, 0.01), shots=10**5
    ),
    "no-noise": lambda rng: replace(rng.choice([uneven, two_tones])(rng), noise=0, readout="volts"),
    "late-start": lambda rng: usual(
        rng, times=np.linspace(2, 3, 400)[::4], frequency=rng.uniform(2, 40), decay=4
    ),
    "early-end": lambda rng: usual(
        rng, times=np.linspace(0, 1, 300), frequency=rng.uniform(40, 120), decay=0.04
    ),
    "near-nyquist": near_nyquist,
    "one-or-two-periods": lambda rng: usual(rng, frequency=rng.uniform(1, 2), decay=log_uniform(rng, 0.7, 3)),
    "under-a-period": lambda rng: usual(rng, frequency=rng.uniform(0.02, 1)),
    "on-a-slope": on(slope),
    "on-a-decay": on(relaxation),
    "on-a-walk": on(walk),
    "only-noise": lambda rng: replace(uneven(rng), contrast=0),
    "only-outliers": lambda rng: usual(rng, contrast=0, readout="volts", glitches=rng.integers(1, 4)),
    "only-a-decay": on(relaxation, contrast=0),
    "only-a-slope": on(slope, contrast=0),
    "only-a-walk": on(walk, contrast=0),
}


def measure(rng, setup):
    """The arguments of `analyze`, and the true frequency in Hz."""
    times, phases, frequency = setup.times, np.zeros(len(setup.times)), setup.frequency
    if setup.readout == "xy":
        frequency *= rng.choice([-1, 1])
        times, phases = np.repeat(times, 2), np.tile([0, math.pi / 2], len(times))
    fringe = sum(
        share * np.cos(math.tau * (frequency + side * setup.split / 2) * times - phases + setup.offset_phase)
        for side, share in ((-1, setup.share), (1, 1 - setup.share))
    )
    fringe += setup.middle * (np.cos(math.tau * frequency * times - phases + setup.offset_phase) - fringe)
    envelope = np.exp(-((times / setup.decay) ** setup.exponent) - times / setup.t2)
    chance = (1 + setup.contrast * envelope * fringe) / 2
    chance[len(chance) - setup.references :] = np.repeat([0.02, 0.98], setup.references // 2)
    arguments = {"record": times * SPAN}
    if setup.readout in ("volts", "iq"):
        signal = chance + setup.baseline + rng.normal(0, setup.noise, len(times))
        if setup.readout == "iq":
            signal = (signal + 1j * rng.normal(3, setup.noise, len(times))) * np.exp(1j * rng.uniform(0, 7))
        for index in rng.choice(len(times), setup.glitches, replace=False):
            signal[index] += rng.choice([-1, 1]) * log_uniform(rng, 0.3, 30)
        arguments["signal"] = 1e-3 * signal
    elif setup.readout == "probability":
        arguments["signal"] = rng.binomial(setup.shots, chance) / setup.shots
    else:
        arguments |= {"signal": rng.binomial(setup.shots, chance), "shots": setup.shots, "phases": phases}
    return arguments, frequency / SPAN


def trial(case, seed):
    rng = np.random.default_rng([seed, *case.encode()])
    setup = CASES[case](rng)
    arguments, truth = measure(rng, setup)
    start = time.process_time()
    result = analyze(**arguments)
    return setup, truth, result, time.process_time() - start


def synthetic(count, cases):
    print("| Case | Gave a number | Within 2 errors | Beyond 5 | Two tones | Decay within 2 | Slowest |")
    print("|---|---|---|---|---|---|---|")
    for case in cases:
        trials = [trial(case, seed) for seed in range(2000, 2000 + count)]
        given = [(setup, truth, result) for setup, truth, result, _ in trials if result.status == "fitted"]
        pulls = np.array(
            [
                abs(r.frequency - truth) / r.frequency_error if s.contrast else math.inf
                for s, truth, r in given
            ]
        )
        decays = [
            abs(r.decay_time - s.decay * SPAN) < 2 * r.decay_time_error
            for s, _, r in given
            if r.decay_time and s.t2 == math.inf
        ]
        cells = [
            case,
            f"{len(given)} of {count}",
            f"{100 * np.mean(pulls < 2):.1f} %" if np.isfinite(pulls).any() else "",
            np.sum(pulls > 5),
            sum(bool(result.tones) for *_, result in given),
            f"{100 * np.mean(decays):.0f} %" if decays and np.isfinite(pulls).any() else "",
            f"{max(each[-1] for each in trials):.2f} s",
        ]
        print("|", " | ".join(map(str, cells)), "|", flush=True)
        if case == "two-tones":
            hits = [
                abs(tone - truth - side * setup.split / 2 / SPAN) < 2 * error
                for setup, truth, result in given
                for side, tone, error in zip((-1, 1), result.tones, result.tone_errors, strict=False)
            ]
            print(f"| each of those tones | | {100 * np.mean(hits):.1f} % | | | | |")


def real(folder):
    print("\n| Trace | Ours (Hz) | Independent (Hz) | Combined errors apart |\n|---|---|---|---|")
    for meta in sorted(folder.glob("*ramsey*/meta.json")):
        for name, entry in json.loads(meta.read_text(encoding="utf-8"))["traces"].items():
            fit = entry["independent_fit"]
            if pair := fit.get("two_tone"):
                (first, first_error), (second, second_error) = pair["f1_Hz"], pair["f2_Hz"]
                fit = {"f_Hz": ((first + second) / 2, math.hypot(first_error, second_error) / 2)}
            for path in (meta.parent / entry["csv"], *meta.parent.glob(f"original/{name}*")):
                ours, (value, error) = analyze(path), fit["f_Hz"]
                apart = abs(ours.frequency - value) / math.hypot(ours.frequency_error, error)
                cells = f"{ours.frequency:.0f} ± {ours.frequency_error:.0f} | {value:.0f} ± {error:.0f}"
                print(f"| {path.name} | {cells} | {apart:.2f} |")


def speed():
    print("\n| Points | Even delays | Random delays |\n|---|---|---|")
    rng = np.random.default_rng(0)
    for count in (100, 1000, 10_000, 100_000):
        seconds = []
        for times in (np.linspace(0, 1, count), rng.uniform(0, 1, count)):
            arguments, _ = measure(rng, usual(rng, times=times, readout="volts"))
            start = time.process_time()
            analyze(**arguments)
            seconds.append(f"{time.process_time() - start:.3f} s")
        print(f"| {count:,} | {' | '.join(seconds)} |")


if __name__ == "__main__":
    synthetic(int(sys.argv[1]) if sys.argv[1:] else 500, sys.argv[2:] or CASES)
    if not sys.argv[2:]:
        speed()
        if folder := os.environ.get("SEHLAB_REFERENCE_DATA"):
            real(Path(folder))
