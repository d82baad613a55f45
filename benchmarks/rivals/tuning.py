"""The search for a peer's cheapest setting that misses in at most 1 % of runs."""

from contextlib import closing
from dataclasses import dataclass
from itertools import product
from statistics import fmean
from typing import Any

from scipy.special import bdtrc

from rivals.arena import DIFFUSIONS, MISS_RATE, Contestant, Settings, scores

FIRST_SEED = 10**9  # far from the seeds that are reported
_PILOT_RUNS = 12
_HOPELESS = 0.001  # a setting is dropped once a miss rate of 1 % would seldom do so badly


@dataclass(frozen=True)
class Trial:
    settings: Settings
    cost: float
    misses: int
    runs: int


def grid(**choices: tuple[Any, ...]) -> list[Settings]:
    return [dict(zip(choices, values, strict=True)) for values in product(*choices.values())]


def tune(contestant: Contestant, qubit_name: str, runs: int) -> tuple[Trial, int]:
    """The cheapest trial that passes, or else the one that misses least; and how many were tried."""
    trials = []
    for settings in _cheapest_first(contestant, qubit_name):
        trial = _try(contestant, qubit_name, settings, runs)
        trials.append(trial)
        if trial.runs == runs and trial.misses <= MISS_RATE * runs:
            return trial, len(trials)
    return min(trials, key=lambda each: each.misses / each.runs), len(trials)


def _cheapest_first(contestant: Contestant, qubit_name: str) -> list[Settings]:
    def pilot_cost(settings: Settings) -> float:
        seeds = range(FIRST_SEED, FIRST_SEED + (_PILOT_RUNS if contestant.is_adaptive else 1))
        return fmean(score.cost for score in scores(contestant, qubit_name, settings, seeds))

    assert contestant.candidates
    return sorted(contestant.candidates(DIFFUSIONS[qubit_name]), key=pilot_cost)


def _try(contestant: Contestant, qubit_name: str, settings: Settings, runs: int) -> Trial:
    costs, misses = [], 0
    with closing(scores(contestant, qubit_name, settings, range(FIRST_SEED, FIRST_SEED + runs))) as played:
        for score in played:
            costs.append(score.cost)
            misses += score.missed
            is_hopeless = score.missed and bdtrc(misses - 1, len(costs), MISS_RATE) < _HOPELESS
            if is_hopeless or misses > MISS_RATE * runs:
                break
    return Trial(settings, fmean(costs), misses, len(costs))
