"""The task, the qubits and the scoring that every contestant shares."""

import time
from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sehlab.core import Request
from sehlab_sim import SimulatedQubit

RANGE, PRECISION, MISS_RATE = 1e6, 1e3, 0.01
T_MIN = 1.117 / PRECISION
DIFFUSIONS = {"steady": 0.0, "drifting": 5.6e6}

Settings = Mapping[str, Any]


class Meter:
    """A contestant's only way to the qubit, so that none counts its own cost."""

    def __init__(self, qubit: SimulatedQubit) -> None:
        self._qubit = qubit
        self.capabilities = qubit.capabilities
        self.evolution_time, self.shots, self.rounds = 0.0, 0, 0

    def play(self, requests: Sequence[Request]) -> list[int]:
        """Play one round, and return the ones for each request."""
        outcomes = self._qubit.play(requests)
        for request, outcome in zip(requests, outcomes, strict=True):
            self.evolution_time += request.shots * outcome.delay
            self.shots += request.shots
        self.rounds += 1
        return [outcome.ones for outcome in outcomes]


@dataclass(frozen=True)
class Answer:
    """Where a contestant puts the detuning, and why it stopped short if it did."""

    low: float
    high: float
    shortfall: str = ""

    @classmethod
    def around(cls, estimate: float) -> "Answer":
        return cls(estimate - PRECISION, estimate + PRECISION)


@dataclass(frozen=True, kw_only=True)
class Contestant:
    key: str
    label: str
    interval: str
    """What kind of interval the tool gives."""
    estimate: Callable[..., Answer]
    """Takes a meter, the true diffusion, a seed, and the settings as keywords."""
    obstacle: Callable[[], str] = str
    """Why it cannot run here; empty if it can."""
    candidates: Callable[[float], list[Settings]] | None = None
    """The settings to try at a given diffusion, for a contestant that is tuned."""
    tuning_runs: int = 0
    is_adaptive: bool = False
    """Whether the cost of a tuned contestant varies from run to run."""


@dataclass(frozen=True)
class Score:
    cost: float
    """Evolution time in T_min; for wall_time.py, wall time in s."""
    missed: bool
    shots: int
    rounds: int
    shortfall: str
    cpu_time: float


def scores(
    contestant: Contestant, qubit_name: str, settings: Settings, seeds: range
) -> Generator[Score, None, None]:
    """One run for each seed. A seed gives every contestant the same true detuning."""
    diffusion = DIFFUSIONS[qubit_name]
    with SimulatedQubit(diffusion=diffusion, clock="restart") as qubit:
        for seed in seeds:
            # A child stream, as the contestant's own generator starts from the bare seed.
            world = np.random.default_rng(seed).spawn(1)[0]
            truth = world.uniform(-RANGE, RANGE)
            qubit.detuning(truth)
            qubit.use_seed(int(world.integers(2**32)))
            meter, start = Meter(qubit), time.process_time()
            answer = contestant.estimate(meter, diffusion, seed, **settings)
            yield Score(
                cost=meter.evolution_time / T_MIN,
                missed=not answer.low <= truth <= answer.high,
                shots=meter.shots,
                rounds=meter.rounds,
                shortfall=answer.shortfall,
                cpu_time=time.process_time() - start,
            )
