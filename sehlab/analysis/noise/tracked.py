"""A tracker's logged estimates, thinned into a record whose errors are independent."""

from collections.abc import Mapping, Sequence
from statistics import NormalDist
from typing import Any

import numpy as np

from sehlab.analysis.noise.record import FrequencyRecord
from sehlab.log.layout import Round
from sehlab.units import render

_SPACING = 6  # response times
_UNLOCKED = 3  # times the usual width of the interval


def tracked_record(rounds: Sequence[Round], settings: Mapping[str, Any]) -> FrequencyRecord:
    times = np.cumsum([played.elapsed for played in rounds])
    estimates = np.array([played.detuning for played in rounds])
    widths = np.array([played.interval[1] - played.interval[0] for played in rounds]) / 2
    found = widths < settings["max_detuning"] / 2
    if found.sum() < 2:
        return FrequencyRecord(times=times[:0], frequencies=estimates[:0], notes=("It never had a lock.",))
    usual = float(np.median(widths[found]))
    locked = found & (widths < _UNLOCKED * usual)
    spread = usual / NormalDist().inv_cdf((1 + settings.get("confidence", 0.99)) / 2)
    # A filter responds in the time that its own steps take to add up to its spread, whatever it was told.
    both = locked[1:] & locked[:-1]
    moved = float(np.sum(np.minimum(np.diff(estimates)[both] ** 2, (3 * spread) ** 2)))
    response = spread**2 * float(np.diff(times)[both].sum()) / moved if moved else float(times[-1])
    times, estimates = times[locked], estimates[locked]
    picked = np.unique(times // (_SPACING * response or 1), return_index=True)[1]
    notes = [
        f"The tracker responds in {render(response, 's')}, so one estimate in {_SPACING} such times is used. "
        "The scatter includes the tracker's own error."
    ]
    if lost := int(np.sum(~locked[np.argmax(locked) :])):
        notes.append(f"{lost:,} of the {len(rounds):,} rounds had lost the lock, and are left out.")
    # A lag of one response time hides as much of a walk as a mean over three does.
    return FrequencyRecord(
        times=times[picked], frequencies=estimates[picked], windows=3 * response, notes=tuple(notes)
    )
