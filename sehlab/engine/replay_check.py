"""Compares a run's replay with the result that it stored."""

import math

from sehlab.base import StorageError
from sehlab.core import RunResult
from sehlab.engine.run_summary import RunSummary
from sehlab.protocols import protocol_class


def check_replay(run: RunSummary) -> str:
    """Say how a replay agrees with the stored result, or raise StorageError if it does not."""
    again, revision = run.replay(), protocol_class(run.protocol, run.kind).revision
    if _same_numbers(run.result, again):
        return "the same, bit for bit" if again == run.result else "the same, but for the last digits"
    if revision != run.revision and _intervals_overlap(run.result, again):
        return f"revision {revision} gives intervals that overlap those of revision {run.revision}"
    raise StorageError(f"the replay of run {run.guid} differs. Stored: {run.result}. Replayed: {again}.")


def _same_numbers(stored: RunResult, again: RunResult) -> bool:
    """Another platform or SciPy may move a fit's last digits, by a tiny part of its interval."""
    if (stored.status, stored.shots, stored.rounds) != (again.status, again.shots, again.rounds):
        return False
    replayed = {each.label: each for each in again.estimates}
    for old in stored.estimates:
        new, width = replayed.get(old.label), old.interval[1] - old.interval[0]
        if new is None or (old.value is None) != (new.value is None):
            return False
        slack = 1e-4 * width if math.isfinite(width) else 0.0
        pairs = zip((old.value or 0, *old.interval), (new.value or 0, *new.interval), strict=True)
        if not all(math.isclose(*pair, rel_tol=0 if slack else 1e-4, abs_tol=slack) for pair in pairs):
            return False
    return True


def _intervals_overlap(stored: RunResult, again: RunResult) -> bool:
    replayed = {each.label: each.interval for each in again.estimates}
    pairs = [(each.interval, replayed[each.label]) for each in stored.estimates if each.label in replayed]
    return all(old[0] <= new[1] and new[0] <= old[1] for old, new in pairs)
