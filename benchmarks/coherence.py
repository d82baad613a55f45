"""How often the intervals of `Coherence` miss, and its wall time beside that of an even sweep.

Usage: python benchmarks/coherence.py [RUNS]. Goals: no more misses than stated, and less time than the sweep.
"""

import math
import sys
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.optimize import least_squares
from scipy.stats import norm

from sehlab.core import Echo, Relaxation, Request, RunResult
from sehlab.protocols.coherence import Coherence

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "fixtures"))
from model_qubit import LAB, ModelQubit, varied_qubit

PRECISION = 0.1
SIGMAS = norm.isf(0.005)
QUANTITIES = ("t1", "t2_star", "t2_echo")
SWEEP_POINTS = 40

Qubits = Callable[[int], ModelQubit]


def lab_qubit(seed: int, **changes: object) -> ModelQubit:
    return ModelQubit(detuning=np.random.default_rng(seed).uniform(-1e6, 1e6), seed=seed, **changes)


def beating_qubit(seed: int) -> ModelQubit:
    return lab_qubit(seed, splitting=5e3 * 400 ** np.random.default_rng([seed, 1]).random())


class Sweep:
    """Evenly spaced delays out to `span` times the true 1/e time, with a weighted least-squares fit."""

    def __init__(self, qubit: ModelQubit, quantity: str, span: float, fits_exponent: bool) -> None:
        self.qubit, self.truth = qubit, qubit.truth(quantity)
        delays = np.linspace(0, span * self.truth, SWEEP_POINTS)
        amplitude, exponent, turns = 1 - sum(qubit.readout_errors), qubit.echo_exponent, 0.0
        self.free = [0, 1, 2, 3] if fits_exponent and quantity != "t1" else [0, 1, 2]
        if quantity == "t1":  # with four points of the ground state, which pin the offset
            self.sequences = [Relaxation(delay, 1) for delay in delays] + 4 * [
                Relaxation(delays[-1], 1, False)
            ]
            amplitude, exponent = amplitude * (1 - qubit.thermal_population), 1.0
        elif quantity == "t2_echo":
            self.sequences = [Echo(delay, phase, 1) for delay in delays for phase in (0, math.pi)]
        else:
            self.sequences = [Request(delay, phase, 1) for delay in delays for phase in (0, math.pi / 2)]
            exponent = math.log(-math.log(qubit.ramsey_envelope(1.001 * self.truth))) / math.log(1.001)
            turns, self.free = qubit.detuning * self.truth, [*self.free, 4, 5]
        self.delays = np.array([each.delay for each in self.sequences])
        self.phases = np.array([getattr(each, "phase", 0.0) for each in self.sequences])
        self.heights = np.array([getattr(each, "excited", 0.5) for each in self.sequences])
        self.expected = np.array([qubit.probability(each, each.delay) for each in self.sequences])
        offset = qubit.probability(replace(self.sequences[0], delay=1e3), 1e3)
        phase = qubit.pulse_phase if quantity == "t2_star" else 0.0
        self.true_parameters = np.array([0.0, amplitude, offset, exponent, turns, phase])

    def model(self, free: np.ndarray) -> np.ndarray:
        parameters = self.true_parameters.copy()
        parameters[self.free] = free
        log_time, amplitude, offset, exponent, turns, phase = parameters
        delays = self.delays / self.truth
        fringe = self.heights * np.cos(math.tau * turns * delays + phase - self.phases)
        return offset + amplitude * fringe * np.exp(-((delays / math.exp(log_time)) ** exponent))

    @property
    def shots(self) -> int:
        """At each point, the fewest that reach the precision by the Cramér-Rao bound at the true values."""
        start = self.true_parameters[self.free]
        steps = 1e-6 * np.eye(len(start))
        jacobian = np.array([self.model(start + step) - self.model(start - step) for step in steps]) / 2e-6
        information = jacobian / (self.expected * (1 - self.expected)) @ jacobian.T
        return math.ceil(np.linalg.inv(information)[0, 0] * (SIGMAS / PRECISION) ** 2)

    @property
    def seconds(self) -> float:
        return self.shots * float(np.sum(self.delays + self.qubit.device.shot_overhead))

    def error(self) -> float:
        """The relative error of a fit to simulated counts. It starts at the true values."""
        shots = self.shots
        measured = self.qubit.rng.binomial(shots, self.expected) / shots
        noise = np.sqrt(self.expected * (1 - self.expected))
        fit = least_squares(
            lambda free: (self.model(free) - measured) / noise, self.true_parameters[self.free]
        )
        return math.expm1(fit.x[0])


def sweep_time(qubits: list[ModelQubit], spans: tuple[float, ...], fits_exponent: bool) -> float:
    """The mean time of one round with all three sweeps, each at the best of these spans."""
    times = [
        qubit.device.round_latency
        + sum(min(Sweep(qubit, name, span, fits_exponent).seconds for span in spans) for name in QUANTITIES)
        for qubit in qubits
    ]
    return float(np.mean(times))


def measure(title: str, make: Qubits, runs: int, **settings: object) -> list[RunResult]:
    """Print a row of misses and costs."""
    started, results, misses, stops = time.process_time(), [], Counter(), Counter()
    for seed in range(runs):
        qubit = make(seed)
        results.append(qubit.run(Coherence(seed=seed, **settings)))
        misses.update({each.label: int(not qubit.holds(each)) for each in results[-1].estimates})
        stops[str(results[-1].status)] += 1
    host = (time.process_time() - started) / runs
    wall, rounds, shots = np.mean([(each.elapsed, each.rounds, each.shots) for each in results], axis=0)
    cells = [
        title,
        runs,
        ", ".join(map(str, misses.values())),
        ", ".join(f"{count} `{status}`" for status, count in stops.most_common()),
        f"{wall:.3g} s",
        f"{rounds:.1f}",
        f"{shots:,.0f}",
        f"{host:.2f} s",
    ]
    print("|", " | ".join(map(str, cells)), "|", flush=True)
    return results


def main(runs: int) -> None:
    few = max(runs // 5, 1)
    print("| Qubits | Runs | Misses | Status | Wall time | Rounds | Shots | Host time |\n" + "|---" * 8 + "|")
    cases: dict[str, tuple[Qubits, int]] = {
        "Varied": (varied_qubit, runs),
        "Lab": (lab_qubit, few),
        "Lab, no latency": (lambda seed: lab_qubit(seed, device=replace(LAB, round_latency=0)), few),
        "Lab, 10 s of latency": (lambda seed: lab_qubit(seed, device=replace(LAB, round_latency=10)), few),
    }
    results = {title: measure(title, make, count) for title, (make, count) in cases.items()}
    measure("Varied, 90 % confidence", varied_qubit, runs, confidence=0.9)
    measure("Varied, 90 % confidence, ±2 %", varied_qubit, few, confidence=0.9, precision=0.02)
    measure("Varied, 90 % confidence, 4,000 shots", varied_qubit, runs, confidence=0.9, max_shots=4000)
    measure("Lab, beating; T2* alone", beating_qubit, runs, quantities="t2_star")
    for diffusion in (1e3, 3e3):
        title = f"Lab, walking {diffusion / 1e3:g} kHz/√s; T2* alone"
        measure(title, lambda seed, g=diffusion: lab_qubit(seed, diffusion=g), 2 * few, quantities="t2_star")

    sweeps = {
        "Sweep, prior right": ((3,), True),
        "Sweep, prior 3 times too short": ((1,), True),
        "Sweep, prior 3 times too long": ((9,), True),
        "Sweep, told the exponent": ((3,), False),
        "Sweep, told the exponent, best span": ((1, 1.25, 1.5, 2, 2.5, 3), False),
    }
    print("\n| Mean wall time |", " | ".join(cases), "|\n" + "|---" * (len(cases) + 1) + "|")
    ours = (np.mean([each.elapsed for each in results[title]]) for title in cases)
    print("| `coherence` |", " | ".join(f"{seconds:.1f} s" for seconds in ours), "|")
    qubits = [[make(seed) for seed in range(count)] for make, count in cases.values()]
    for title, sweep in sweeps.items():
        print(f"| {title} |", " | ".join(f"{sweep_time(each, *sweep):.1f} s" for each in qubits), "|")

    errors = [[Sweep(qubit, name, 3, True).error() for name in QUANTITIES] for qubit in qubits[0]]
    beyond = np.sum(np.abs(errors) > PRECISION, axis=0)
    print(f"\nFits to the first sweep that are off by more than the precision, of {runs}: {beyond.tolist()}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 500)
