"""`sense` on a set-up with no phase knob, against a detuned sweep that is tuned in hindsight.

    python benchmarks/no_phase_knob.py [--runs 300] [--set-up NAME]

Wall time is the set-up's own: shots, calls, rounds and the source's settling. It leaves out the computer's.
"""

import argparse
import itertools
import math
from dataclasses import dataclass, replace

import numpy as np
from qcodes.parameters import Parameter
from qcodes.validators import Multiples
from scipy.optimize import least_squares
from scipy.stats import norm

import sehlab
from sehlab_drivers import FunctionDevice

RANGE, PRECISION, MISS_RATE = 1e6, 1e3, 0.01
DRIVE, PULSE, T2, SHOT_OVERHEAD, DELAY_STEP = 5_000_000_000, 40e-9, 30e-6, 200e-6, 4e-9
FALSE_ONE, FALSE_ZERO, STARK_PHASE = 0.02, 0.06, 0.1
OFFSET = 4 * PULSE / math.pi
SWEEP_SHIFT = -1_250_000  # beyond the range, so that the fringe's frequency tells the sign
TUNING_RUNS = 400


@dataclass(frozen=True)
class SetUp:
    grid: int
    settling: float
    call: float
    latency: float
    states_offset: bool = True


SET_UPS = {
    "nco": SetUp(grid=1, settling=0.0, call=0.0, latency=0.05),
    "synthesizer": SetUp(grid=100, settling=0.005, call=0.005, latency=0.05),
    "slow-calls": SetUp(grid=100, settling=0.01, call=0.05, latency=0.0),
    "slow-source": SetUp(grid=1000, settling=0.05, call=0.005, latency=0.05),
    "no-offset": SetUp(grid=100, settling=0.005, call=0.005, latency=0.05, states_offset=False),
}


def chance_of_one(detuning: float, gaps: np.ndarray) -> np.ndarray:
    """The Bloch vector through two square pulses of one phase, exactly, with dephasing between them."""
    rabi, rate = math.pi / 2 / PULSE, math.tau * detuning
    total = math.hypot(rabi, rate)
    sine, cosine = math.sin(total * PULSE), math.cos(total * PULSE)
    x, y = rabi * rate * (1 - cosine) / total**2, -rabi * sine / total
    z = (rate**2 + rabi**2 * cosine) / total**2
    turned = complex(x, y) * np.exp(1j * (rate * gaps + STARK_PHASE) - gaps / T2)
    excited = (1 - (x * turned.real - y * turned.imag + z * z)) / 2
    return FALSE_ONE + (1 - FALSE_ONE - FALSE_ZERO) * excited


class Lab:
    """A qubit, a source on a grid, and the clock of both."""

    def __init__(self, set_up: SetUp, seed: int) -> None:
        self.set_up, self.rng = set_up, np.random.default_rng(seed).spawn(1)[0]
        self.truth, self.time, self.calls = self.rng.uniform(-RANGE, RANGE), 0.0, 0
        self.source = Parameter("source", unit="Hz", set_cmd=self._settle, vals=Multiples(set_up.grid))
        self.source.cache.set(DRIVE)

    def _settle(self, _: int) -> None:
        self.time += self.set_up.settling

    def measure(self, gaps: np.ndarray, shots: int) -> np.ndarray:
        self.time += float(np.sum(self.set_up.call + shots * (gaps + OFFSET + SHOT_OVERHEAD)))
        self.calls += np.size(gaps)
        return self.rng.binomial(shots, chance_of_one(DRIVE + self.truth - self.source(), gaps))


class OnTheLabsClock(FunctionDevice):
    lab: Lab

    def now(self) -> float:
        return self.lab.time

    def play(self, requests: list[sehlab.Request]) -> list[sehlab.Outcome]:
        self.lab.time += self.lab.set_up.latency
        return super().play(requests)


def sense(lab: Lab, seed: int) -> bool:
    """Whether it missed. A run that stops short counts as a miss."""
    set_up = lab.set_up
    settings = {"delay_offset": OFFSET} if set_up.states_offset else {}
    with OnTheLabsClock(
        "qubit",
        lab.measure,
        phase_knob=False,
        drive=lab.source,
        delay_step=DELAY_STEP,
        shot_overhead=SHOT_OVERHEAD,
        request_overhead=set_up.call + set_up.settling,  # this source blocks until it has settled
        round_latency=set_up.latency,
        **settings,
    ) as qubit:
        qubit.lab = lab
        result = sehlab.sense(qubit, RANGE, PRECISION, db=None, seed=seed)
    assert lab.source() == DRIVE
    return result.status != "converged" or not result.interval[0] <= lab.truth <= result.interval[1]


@dataclass(frozen=True)
class Sweep:
    """The drive is moved once. The delays are jittered, since even ones would need far more points."""

    longest: float
    points: int
    shots: int = 1

    def seconds(self, set_up: SetUp) -> float:
        each = set_up.call + self.shots * (self.longest / 2 + SHOT_OVERHEAD)
        return set_up.latency + 2 * set_up.settling + self.points * each

    def at_the_bound(self) -> float:
        """The shots of each point that reach the precision by the Cramér-Rao bound."""
        times = np.linspace(0, 1, 2000)
        chance, slopes = _fringe(np.array([40.3, 0, 0.46, 0.48, self.longest / T2]), times)
        variance = np.linalg.inv(slopes.T / (chance * (1 - chance)) @ slopes / len(times))[0, 0]
        return variance * (norm.isf(MISS_RATE / 2) / PRECISION / self.longest) ** 2 / self.points

    def misses(self, lab: Lab, seed: int) -> bool:
        """Its estimate alone is scored, by whether it lies within the precision."""
        places = (np.arange(self.points) + np.random.default_rng(seed).random(self.points)) / self.points
        gaps = np.round(self.longest * places / DELAY_STEP) * DELAY_STEP
        lab.time += lab.set_up.latency
        lab.source(DRIVE + SWEEP_SHIFT)
        measured = lab.measure(gaps, self.shots) / self.shots
        lab.source(DRIVE)
        turns = self._fit((gaps + OFFSET) / self.longest, measured)
        return abs(turns / self.longest + SWEEP_SHIFT - lab.truth) > PRECISION

    def _fit(self, times: np.ndarray, measured: np.ndarray) -> float:
        """From the best match of a fringe with no phase, by least squares with the phase free."""
        trials = np.arange((-SWEEP_SHIFT - RANGE) * self.longest, (RANGE - SWEEP_SHIFT) * self.longest, 1 / 8)
        curves = 0.46 * np.exp(-times * self.longest / T2) * np.cos(math.tau * np.outer(trials, times))
        best = trials[np.argmin(((0.48 + curves - measured) ** 2).sum(axis=1))]
        start = np.array([best, 0, 0.46, 0.48, self.longest / T2])
        chance = _fringe(start, times)[0]
        noise = np.sqrt(chance * (1 - chance))
        fit = least_squares(
            lambda values: (_fringe(values, times)[0] - measured) / noise,
            start,
            lambda values: _fringe(values, times)[1] / noise[:, None],
            method="lm",
        )
        return float(fit.x[0])


def _fringe(values: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """P(1) and its slopes, at times in units of the longest delay."""
    turns, phase, amplitude, offset, decay = values
    shape = np.exp(1j * (math.tau * turns * times + phase) - np.maximum(decay * times, -20))
    x, y = amplitude * shape.real, amplitude * shape.imag
    return offset + x, np.array([-math.tau * times * y, -y, shape.real, 1 + 0 * x, -times * x]).T


def tuned(set_up: SetUp) -> Sweep:
    """The quickest sweep that misses at most 1 % of runs on other seeds than those that are scored."""
    spans, counts = (0.7, 1.0, 1.4, 1.8, 2.3), (10, 12, 15, 20, 25, 32, 40, 60, 100, 200)
    shapes = [Sweep(span * T2, points) for span, points in itertools.product(spans, counts)]
    sizes = (0.9, 1.0, 1.1, 1.25, 1.5, 1.8, 2.2, 3.0)
    sweeps = {replace(each, shots=math.ceil(size * each.at_the_bound())) for each in shapes for size in sizes}
    for sweep in sorted(sweeps, key=lambda each: (each.seconds(set_up), each.longest)):
        misses = (seed for seed in range(10**6, 10**6 + TUNING_RUNS) if sweep.misses(Lab(set_up, seed), seed))
        if next(itertools.islice(misses, round(MISS_RATE * TUNING_RUNS), None), None) is None:
            return sweep
    raise SystemExit("no sweep reaches the precision")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=300)
    parser.add_argument("--set-up", choices=SET_UPS, action="append")
    options = parser.parse_args()
    print("| Set-up | Method | Misses | Mean wall time | Calls |\n|---|---|---|---|---|")
    for name in options.set_up or SET_UPS:
        sweep = tuned(SET_UPS[name])
        label = f"sweep of {sweep.points} points of {sweep.shots} shots to {sweep.longest * 1e6:.0f} µs"
        for method, misses in (("`sense`", sense), (label, sweep.misses)):
            labs = [Lab(SET_UPS[name], seed) for seed in range(options.runs)]
            missed = sum(misses(lab, seed) for seed, lab in enumerate(labs))
            seconds, calls = np.mean([(lab.time, lab.calls) for lab in labs], axis=0)
            print(
                f"| {name} | {method} | {missed} of {len(labs)} | {seconds:.2f} s | {calls:.0f} |", flush=True
            )


if __name__ == "__main__":
    main()
