"""Scores and tuning trials as rows of Markdown tables."""

import math
from collections import Counter
from collections.abc import Sequence
from statistics import fmean, stdev

from scipy.stats import binomtest

from rivals.arena import MISS_RATE, Contestant, Score, Settings
from rivals.tuning import Trial

SCORE_COLUMNS = (
    "Method",
    "Time / T_min",
    "Misses",
    "Shots",
    "Rounds",
    "Interval",
    "CPU ms a run",
    "Notes",
)
TRIAL_COLUMNS = ("Peer", "Qubit", "Settings", "Settings tried", "Time / T_min", "Misses", "Notes")


def row(*cells: object) -> str:
    return "| " + " | ".join(map(str, cells)) + " |"


def header(columns: Sequence[str]) -> str:
    return row(*columns) + "\n" + "|---" * len(columns) + "|"


def settings_cell(settings: Settings) -> str:
    return ", ".join(f"{key} {value}" for key, value in settings.items())


def note_row(contestant: Contestant, note: str) -> str:
    return row(contestant.label, *[""] * (len(SCORE_COLUMNS) - 2), note)


def score_row(contestant: Contestant, scores: Sequence[Score]) -> str:
    runs, misses = len(scores), sum(score.missed for score in scores)
    shortfalls = Counter(score.shortfall for score in scores if score.shortfall)
    if not any(score.shots for score in scores):
        return note_row(contestant, "refused at once: " + ", ".join(f"`{name}`" for name in shortfalls))
    notes = [f"{count:,} stopped short as `{name}`" for name, count in shortfalls.most_common()]
    if binomtest(misses, runs, MISS_RATE, alternative="greater").pvalue < 0.05:
        notes.append("misses more often than 1 % (p < 0.05)")
    costs = [score.cost for score in scores]
    mean = fmean(costs)
    digits = 2 if mean < 100 else 0
    return row(
        contestant.label,
        f"{mean:,.{digits}f} ± {stdev(costs) / math.sqrt(runs):,.{digits}f}",
        f"{misses:,} / {runs:,}",
        f"{fmean(score.shots for score in scores):,.0f}",
        f"{fmean(score.rounds for score in scores):,.0f}",
        contestant.interval,
        f"{1e3 * fmean(score.cpu_time for score in scores):,.1f}",
        "; ".join(notes),
    )


def trial_row(contestant: Contestant, qubit_name: str, trial: Trial, tried: int) -> str:
    return row(
        contestant.label,
        qubit_name,
        settings_cell(trial.settings),
        tried,
        f"{trial.cost:.2f}",
        f"{trial.misses:,} / {trial.runs:,}",
        "" if trial.misses <= MISS_RATE * trial.runs else "no setting reached 1 %; this one came closest",
    )
