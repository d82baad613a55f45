"""Plays AdaptiveRamsey against closed forms, including faults that the simulated qubit does not have."""

import math
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from typing import Any

import numpy as np

import sehlab

RANGE, PRECISION = 1e6, 1e3
T_MIN = 1.117 / PRECISION
IDEAL = {"contrast": 1, "diffusion": 0, "t2": math.inf}


@dataclass(frozen=True, kw_only=True)
class Case:
    """A qubit on the restart clock, and what the protocol is told of it."""

    label: str
    told: dict[str, Any] = field(default_factory=dict)
    device: dict[str, Any] = field(default_factory=dict)
    detunings: tuple[float, float] = (0, RANGE)
    """Least and most |detuning|. A tenth of the runs are at the least, and a fifth at the most."""
    t2: float = math.inf
    diffusion: float = 0.0
    static_disorder: float = 0.0
    readout: tuple[float, float] = (0.0, 0.0)
    half_splitting: float = 0.0
    upper_weight: float = 0.5
    jump: float = 0.0
    jump_after: float = math.inf
    """Seconds of evolution."""


@dataclass(frozen=True)
class Run:
    result: sehlab.Result
    truth: float
    """At the run's end; for two tones, their weighted mean."""
    seconds_per_round: float = math.nan

    @property
    def holds(self) -> bool:
        return self.result.interval[0] <= self.truth <= self.result.interval[1]


def play(case: Case, seed: int) -> Run:
    rng = np.random.default_rng(seed)
    size = {0: case.detunings[0], 1: case.detunings[1], 2: case.detunings[1]}.get(
        seed % 10, rng.uniform(*case.detunings)
    )
    start, jump = size * rng.choice([-1, 1]), case.jump * rng.choice([-1, 1])
    protocol = sehlab.AdaptiveRamsey(
        **{"max_detuning": RANGE, "precision": PRECISION, "seed": seed} | case.told
    )
    protocol.adapt(sehlab.Capabilities(clock="restart", **case.device))
    evolution, seconds, began = 0.0, [], time.perf_counter()
    while requests := protocol.ask():
        seconds.append(time.perf_counter() - began)
        t, phase, shots = np.array([(each.delay, each.phase, each.shots) for each in requests]).T
        detuning = start + jump * (evolution >= case.jump_after)
        beat = np.exp(1j * math.tau * case.half_splitting * t)
        tones = case.upper_weight * beat + (1 - case.upper_weight) / beat
        loss = t / case.t2 + math.tau**2 * (
            case.diffusion**2 * t**3 / 6 + (case.static_disorder * t) ** 2 / 2
        )
        excited = (1 + (tones * np.exp(1j * (math.tau * detuning * t - phase) - loss)).real) / 2
        chance = excited * (1 - case.readout[1]) + (1 - excited) * case.readout[0]
        counts = rng.binomial(shots.astype(int), chance.clip(0, 1))
        evolution, began = evolution + shots @ t, time.perf_counter()
        protocol.tell(counts)
    mean = detuning + (2 * case.upper_weight - 1) * case.half_splitting
    return Run(protocol.result, mean, float(np.median(seconds)))


def in_parallel(
    job: Callable[[Any, int], Run], cases: Iterable[Any], runs: int
) -> Iterator[tuple[Any, list[Run]]]:
    with ProcessPoolExecutor() as pool:
        for case in cases:
            yield case, list(pool.map(job, [case] * runs, range(runs), chunksize=10))
