"""The search for a peer's cheapest setting that misses in at most 1 % of runs."""

from collections.abc import Generator, Iterable
from contextlib import closing
from dataclasses import dataclass
from itertools import product
from statistics import fmean
from typing import Any

from scipy.special import bdtrc

from rivals.arena import DIFFUSIONS, MISS_RATE, Contestant, Score, Settings, scores

FIRST_SEED = 10**9  # far from the seeds that are reported
_PILOT_RUNS = 12
_HOPELESS = 0.001  # a setting is dropped once a miss rate of 1 % would seldom do so badly

Scores = Generator[Score, None, None]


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
    seeds = range(FIRST_SEED, FIRST_SEED + runs)
    candidates = _cheapest_first(contestant, qubit_name)
    return first_to_pass(((each, scores(contestant, qubit_name, each, seeds)) for each in candidates), runs)


def first_to_pass(candidates: Iterable[tuple[Settings, Scores]], runs: int) -> tuple[Trial, int]:
    """As `tune`, for settings that come cheapest first, each with its runs still to be played."""
    trials = []
    for settings, played in candidates:
        trial = _try(settings, played, runs)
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


def _try(settings: Settings, played: Scores, runs: int) -> Trial:
    costs, misses = [], 0
    with closing(played):
        for score in played:
            costs.append(score.cost)
            misses += score.missed
            is_hopeless = score.missed and bdtrc(misses - 1, len(costs), MISS_RATE) < _HOPELESS
            if is_hopeless or misses > MISS_RATE * runs:
                break
    return Trial(settings, fmean(costs), misses, len(costs))
