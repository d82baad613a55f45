"""Plays the simulated runs that reproduce Koor and Rebentrost's paper, and counts their misses.

The paper calls the precision ε and the diffusion G. docs/paper.md relates its units to ours.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import Any

import numpy as np

from sehlab.core import RunResult, Status
from sehlab.engine.loop import Event
from sehlab.engine.runner import run
from sehlab.protocols import build_protocol
from sehlab.protocols.learning import HamiltonianLearner
from sehlab.studies.paper.models import COEFFICIENT, SOURCES, random_model
from sehlab_sim import SimulatedQubit, SimulatedRegister

RANGE, CONFIDENCE = 1e6, 0.99  # max_detuning in Hz, and the confidence of every run
MAX_SHOTS = 10**14
"""The budget of a run. The noise starts afresh with each shot, so any count is one quick binomial draw."""


def t_min(precision: float) -> float:
    """T_min in s: the least evolution time in which any strategy of fixed duration reaches a precision.

    The factor is that of `sehlab.model.limits.least_time` at a confidence of 99 %.
    """
    return 1.117 / precision


def paper_diffusion(precision: float) -> float:
    """The diffusion in Hz/√s at the paper's threshold G = ε^1.5 for one qubit. G and ε are π times ours."""
    return math.sqrt(math.pi * precision**3)


@dataclass(frozen=True)
class MeanCost:
    """The mean cost of runs that all converged. Times are in s."""

    longest_delay: float
    shots: float
    evolution_time: float


@dataclass
class RunCounts:
    """How many runs were played, converged, and ended with the truth outside an interval."""

    runs: int = 0
    converged: int = 0
    missed: int = 0

    def add(self, result: RunResult, holds_truth: bool) -> None:
        """Count a run, unless it was refused before its first shot."""
        if result.shots:
            self.runs += 1
            self.converged += result.status == Status.CONVERGED
            self.missed += not holds_truth


class Runner:
    """Plays the runs for one of the paper's results, all from one seed.

    `quick` is for its callers, which then ask for fewer and smaller runs.
    """

    def __init__(self, seed: int, quick: bool) -> None:
        self.rng, self.quick, self.counts = np.random.default_rng(seed), quick, RunCounts()

    def next_seed(self) -> int:
        """Draw the seed of one run."""
        return int(self.rng.integers(2**32))

    def sense(
        self, name: str, precision: float, noise: dict[str, float], runs: int = 1, **settings: Any
    ) -> MeanCost | None:
        """The mean cost of runs at random detunings, or None as soon as one is refused or stops short.

        `name` is the protocol's, and `noise` holds keywords of `SimulatedQubit`. The two protocols that need
        a bound on the noise are given the true one.
        """
        if name in ("extended-ramsey", "extended-rfe"):
            settings |= {"max_diffusion" if key == "diffusion" else key: size for key, size in noise.items()}
        if name == "adaptive":
            settings["verify"] = False
        settings |= {"max_detuning": RANGE, "precision": precision, "confidence": CONFIDENCE}
        costs = []
        for _ in range(runs):
            protocol = build_protocol(name, settings | {"max_shots": MAX_SHOTS})
            detuning, events = self.rng.uniform(-RANGE, RANGE), list[Event]()
            with SimulatedQubit("paper_qubit", detuning=detuning, **noise) as qubit:
                result = run(protocol, qubit, db=None, seed=self.next_seed(), on_event=events.append)
            self.counts.add(result, result.interval[0] <= detuning <= result.interval[1])
            if result.status != Status.CONVERGED:
                return None
            longest_delay = max(max(event.round.delays) for event in events if event.round)
            costs.append((longest_delay, result.shots, result.evolution_time))
        return MeanCost(*map(fmean, zip(*costs, strict=True)))

    def learn(self, name: str, terms: Sequence[str], precision: float, diffusion: float) -> float | None:
        """The evolution time of one run on random coefficients, if it converges."""
        truth, model = random_model(terms, self.rng, diffusion)
        settings: dict[str, Any] = {"protocol": name, "max_diffusion": diffusion, "noise_sources": SOURCES}
        settings["max_shots"] = 2 * 10**6  # a register's shots are simulated one by one
        learner = HamiltonianLearner(terms, COEFFICIENT, precision, CONFIDENCE, **settings)
        with SimulatedRegister("paper_register", model=model, ideal_reshaping=True) as register:
            result = run(learner, register, db=None, seed=self.next_seed())
        holds = all(low <= truth[term] <= high for term, (low, high) in result.intervals.items())
        self.counts.add(result, holds)
        return result.evolution_time if result.status == Status.CONVERGED else None

    def cost(self, name: str, precision: float, noise: dict[str, float], runs: int = 1) -> float | None:
        """The mean evolution time of `sense`, in units of T_min."""
        spent = self.sense(name, precision, noise, runs)
        return spent.evolution_time / t_min(precision) if spent else None
