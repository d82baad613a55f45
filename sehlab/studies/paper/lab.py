"""Plays seeded runs on the simulators, and counts their misses."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import Any

import numpy as np

from sehlab.core import Status
from sehlab.engine.loop import Event
from sehlab.engine.runner import run
from sehlab.protocols import build_protocol
from sehlab.protocols.learning import HamiltonianLearner
from sehlab.studies.paper.models import COEFFICIENT, SOURCES, random_model
from sehlab_sim import SimulatedQubit, SimulatedRegister

RANGE, CONFIDENCE = 1e6, 0.99
BUDGET = 10**14
"""Shots. A restarted qubit's count is exactly binomial, so a simulator plays even these at once."""


def t_min(precision: float) -> float:
    """The least evolution time in which a strategy of fixed duration reaches 99 %."""
    return 1.117 / precision


def paper_diffusion(precision: float) -> float:
    """G = ε^1.5 for one qubit, in Hz/√s. The paper's G and ε are π times ours."""
    return math.sqrt(math.pi * precision**3)


@dataclass(frozen=True)
class Spent:
    """Means over runs that all converged."""

    longest_delay: float
    shots: float
    evolution_time: float


@dataclass
class Tally:
    runs: int = 0
    converged: int = 0
    missed: int = 0
    """Runs that ended with the truth outside an interval."""

    def add(self, status: Status, holds: bool) -> None:
        self.runs += 1
        self.converged += status == Status.CONVERGED
        self.missed += not holds


class Lab:
    def __init__(self, seed: int, quick: bool) -> None:
        self.rng, self.quick, self.tally = np.random.default_rng(seed), quick, Tally()

    def next_seed(self) -> int:
        return int(self.rng.integers(2**32))

    def sense(
        self, name: str, precision: float, noise: dict[str, float], runs: int = 1, **settings: Any
    ) -> Spent | None:
        """Runs at random detunings. None as soon as one is refused or stops short.

        Of the paper's protocols, the two that need a bound on the noise are told the true one.
        """
        if name in ("extended-ramsey", "extended-rfe"):
            settings |= {"max_diffusion" if key == "diffusion" else key: size for key, size in noise.items()}
        if name == "adaptive":
            settings["verify"] = False
        settings |= {"max_detuning": RANGE, "precision": precision, "confidence": CONFIDENCE}
        costs = []
        for _ in range(runs):
            if not (spent := self._sense_once(name, settings | {"max_shots": BUDGET}, noise)):
                return None
            costs.append(spent)
        return Spent(*map(fmean, zip(*costs, strict=True)))

    def _sense_once(
        self, name: str, settings: dict[str, Any], noise: dict[str, float]
    ) -> tuple[float, float, float] | None:
        protocol, detuning = build_protocol(name, settings), self.rng.uniform(-RANGE, RANGE)
        events: list[Event] = []
        with SimulatedQubit("paper_qubit", detuning=detuning, **noise) as qubit:
            result = run(protocol, qubit, db=None, seed=self.next_seed(), on_event=events.append)
        if result.shots:
            self.tally.add(result.status, result.interval[0] <= detuning <= result.interval[1])
        if result.status != Status.CONVERGED:
            return None
        return (
            max(max(event.round.delays) for event in events if event.round),
            result.shots,
            result.evolution_time,
        )

    def learn(self, name: str, terms: Sequence[str], precision: float, diffusion: float) -> float | None:
        """The evolution time of one run on random coefficients, if it converges."""
        truth, model = random_model(terms, self.rng, diffusion)
        learner = HamiltonianLearner(
            terms,
            COEFFICIENT,
            precision,
            CONFIDENCE,
            protocol=name,
            max_diffusion=diffusion,
            noise_sources=SOURCES,
            max_shots=2 * 10**6,  # a register's shots are simulated one by one
        )
        with SimulatedRegister("paper_register", model=model, ideal_reshaping=True) as register:
            result = run(learner, register, db=None, seed=self.next_seed())
        if result.shots:
            holds = all(low <= truth[term] <= high for term, (low, high) in result.intervals.items())
            self.tally.add(result.status, holds)
        return result.evolution_time if result.status == Status.CONVERGED else None

    def cost(self, name: str, precision: float, noise: dict[str, float], runs: int = 1) -> float | None:
        """The mean evolution time of `sense`, in units of T_min."""
        spent = self.sense(name, precision, noise, runs)
        return spent.evolution_time / t_min(precision) if spent else None
