"""Thins a tracker's logged estimates into a record of frequency against time whose errors are independent."""

from collections.abc import Mapping, Sequence
from statistics import NormalDist
from typing import Any

import numpy as np

from sehlab.base import render
from sehlab.base.arrays import Floats
from sehlab.core import Round
from sehlab.inference.noise.record import FrequencyRecord

_SPACING = 6  # response times
_OFTEN_UNLOCKED = 0.05  # of the time without a lock
_UNLOCKED = 3  # times the usual width of the interval


def time_shares(times: Floats) -> Floats:
    """A weight for each round. A search takes many rounds and little time, and a pause the reverse."""
    durations = np.diff(times, prepend=0.0)
    return np.asarray(np.minimum(durations, np.quantile(durations, 0.95)) + 1e-300)


def weighted_median(values: Floats, weights: Floats) -> float:
    order = np.argsort(values)
    return float(values[order][np.searchsorted(np.cumsum(weights[order]), weights.sum() / 2)])


def tracked_record(rounds: Sequence[Round], settings: Mapping[str, Any]) -> FrequencyRecord:
    """One estimate in every few response times of the tracker, from the rounds in which it had a lock."""
    times = np.cumsum([played.elapsed for played in rounds])
    estimates = np.array([played.detuning for played in rounds])
    widths = np.array([played.interval[1] - played.interval[0] for played in rounds]) / 2
    found = widths < settings["max_detuning"] / 2
    if found.sum() < 2:
        return FrequencyRecord(times=times[:0], frequencies=estimates[:0], notes=("It never had a lock.",))
    shares = time_shares(times)
    usual = weighted_median(widths[found], shares[found])
    locked = found & (widths < _UNLOCKED * usual)
    spread = usual / NormalDist().inv_cdf((1 + settings.get("confidence", 0.99)) / 2)
    # A filter responds in the time that its own steps take to add up to its spread, whatever it was told.
    both = locked[1:] & locked[:-1]
    moved = float(np.sum(np.minimum(np.diff(estimates)[both] ** 2, (3 * spread) ** 2)))
    response = spread**2 * float(np.diff(times)[both].sum()) / moved if moved else float(times[-1])
    notes, spacing = [], _SPACING
    first = int(np.argmax(locked))
    if (lost := float(np.average(~locked[first:], weights=shares[first:]))) > 0.005:
        notes.append(f"For {100 * lost:.2g} % of the time the lock was lost, and that is left out.")
    if lost > _OFTEN_UNLOCKED:
        # A filter that expects too strong a fringe is slower than its interval says.
        spacing *= 5
        notes.append("Check the tracker's --t2 and --contrast: its own errors can pass for wander.")
    times, estimates = times[locked], estimates[locked]
    picked = np.unique(times // (spacing * response or 1), return_index=True)[1]
    notes.append(
        f"The tracker responds in {render(response, 's')}, so one estimate in {spacing} such times is used. "
        "The scatter includes the tracker's own error."
    )
    # A lag of one response time hides as much of a walk as a mean over three does.
    return FrequencyRecord(
        times[picked], estimates[picked], windows=3 * response, notes=tuple(notes), origin="filter"
    )
