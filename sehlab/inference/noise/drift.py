"""Finds the white scatter, random walk and Allan deviation of a record of frequency against time."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from sehlab.base import render
from sehlab.base.arrays import Floats, Mask
from sehlab.inference.noise.allan import allan_deviation
from sehlab.inference.noise.random_walk import RandomWalk
from sehlab.inference.noise.record import FrequencyRecord
from sehlab.inference.noise.results import DriftResult, finite, rounded

FEWEST_POINTS = 8
_OUTLIER_STEP = 7.0  # robust standard deviations of a step
_LONGEST_SPIKE = 3  # points
_FALSE_MISFIT = 5e-4  # the chance of a false misfit of the Allan deviation, at each averaging time
_TREND = 4.0  # standard errors, from which a steady drift is reported


def fit_drift(record: FrequencyRecord, confidence: float) -> DriftResult:
    """Set outliers aside, fit white scatter on a random walk, and check that they describe the record."""
    order = np.argsort(record.times, kind="stable")
    times, values = record.times[order], record.frequencies[order]
    errors = np.zeros(times.size) if record.errors is None else record.errors[order]
    result = DriftResult(
        status="identified",
        confidence=confidence,
        qubit=record.qubit,
        points=times.size,
        failed_fits=record.failed_fits,
        notes=record.notes,
        record=record,
    )
    if refusal := _refusal(result, times, values):
        return refusal
    typical = float(np.median(errors))
    extra = np.maximum(errors**2 - typical**2, 0)
    kept, jumps = _without_outliers(times, values, extra)
    times, values, extra = times[kept], values[kept], extra[kept]
    aside = tuple(order[~kept].tolist())
    result = replace(
        result, points=times.size, outliers=len(aside), set_aside=aside, quoted_error=typical or None
    )
    if refusal := _refusal(result, times, values):
        return refusal
    if not np.diff(values)[~jumps].any():  # nothing but jumps: they are the walk
        jumps[:] = False
    windows = np.broadcast_to(record.windows, order.shape)[order][kept]
    walk = RandomWalk(times, values, extra, windows, jumps)
    diffusion, scatter = walk.diffusion(confidence), walk.scatter(confidence)
    most = diffusion.high
    if jumps.any():
        with_jumps = RandomWalk(times, values, extra, windows, np.zeros_like(jumps))
        most = max(most, with_jumps.diffusion(confidence).high)
    result = replace(
        result,
        parameters={"scatter": scatter, "diffusion": diffusion},
        max_diffusion=finite(rounded(most, up=True)),
        jumps=int(jumps.sum()),
        allan=allan_deviation(times, values),
    )
    law, message = {
        (True, True): ("white_and_walk", "Both white scatter and a random walk show."),
        (True, False): ("white", "White scatter shows. Any random walk is too slow to be seen."),
        (False, True): ("walk", "A random walk shows. Any white scatter is too small to be seen."),
        (False, False): (None, "The record is too short to tell white scatter from a walk, and bounds each."),
    }[scatter.low > 0, diffusion.low > 0]
    sure = allan_deviation(times, values, confidence=1 - _FALSE_MISFIT)
    expected = sure.expected(math.sqrt(scatter.value**2 + np.mean(extra)), diffusion.value)
    if reversion := walk.reversion():
        # Over short times such a process moves faster than the walk that fits the whole record.
        most = max(most, reversion[1] * min(diffusion.high / (diffusion.value or diffusion.high), 2))
        law, result = None, replace(result, max_diffusion=finite(rounded(most, up=True)))
        message = (
            f"The frequency returns to its mean in about {render(1 / reversion[0], 's', 2)}, which no walk "
            "does. The qubit may hop between two values. The parameters are only the nearest description."
        )
    elif not (jumps.any() or windows.any()) and np.any((expected < sure.low) | (expected > sure.high)):
        law = None
        message = (
            "The Allan deviation fits neither white scatter nor a walk, nor both. The frequency may flicker "
            "or oscillate, so the parameters are only the nearest description."
        )
    notes = (*result.notes, *_notes(result, times, values))
    return replace(result, status="identified" if law else "bounded", law=law, message=message, notes=notes)


def _refusal(result: DriftResult, times: Floats, values: Floats) -> DriftResult | None:
    """The result for a record that is too short or constant, or None if it can be fitted."""
    if not times.size and result.failed_fits:
        return replace(result, status="no_usable_fits", message=f"All {result.failed_fits} fits failed.")
    if (count := np.unique(times).size) < FEWEST_POINTS:
        message = f"There are usable points at {count} different times, and it takes {FEWEST_POINTS}."
        return replace(result, status="too_few_points", message=message)
    if not np.ptp(values):
        message = "Every frequency is the same, so the noise is below the record's last digit."
        return replace(result, status="constant", message=message)
    return None


def _without_outliers(times: Floats, values: Floats, extra: Floats) -> tuple[Mask, Mask]:
    """Which points to keep, and which steps between those are jumps. An outlier leaps and comes back."""
    steps, gaps = np.abs(np.diff(values)), np.diff(times)
    spacing = float(np.median(gaps[gaps > 0]))
    # The upper quartile, since a qubit that hops between two values has many small steps.
    usual = float(np.quantile(steps, 0.75, method="lower")) / 1.15 or float(np.sqrt(np.mean(steps**2)))
    limit = _OUTLIER_STEP * (1 + 5 / times.size)

    def is_leap(first: Any, second: Any) -> Mask:
        stretch = np.maximum(1, (times[second] - times[first]) / spacing)
        spread = np.sqrt(usual**2 * stretch + extra[first] + extra[second])
        return np.asarray(np.abs(values[second] - values[first]) > limit * spread)

    index, kept = np.arange(times.size), np.ones(times.size, dtype=bool)
    leaps = np.flatnonzero(is_leap(index[:-1], index[1:]))
    for number, before in enumerate(leaps):
        for last in leaps[number + 1 : number + 1 + _LONGEST_SPIKE]:
            if kept[before] and last - before <= _LONGEST_SPIKE and not is_leap(before, last + 1):
                kept[before + 1 : last + 1] = False
                break
    # A point that leaps both ways, or at either end, is alone wherever it lands.
    index = np.flatnonzero(kept)
    alone = np.concatenate([[True], is_leap(index[:-1], index[1:]), [True]])
    kept[index[alone[:-1] & alone[1:]]] = False
    index = np.flatnonzero(kept)
    return kept, is_leap(index[:-1], index[1:])


def _notes(result: DriftResult, times: Floats, values: Floats) -> list[str]:
    """Sentences for the user about what the bound on the diffusion does not cover."""
    gaps, steps, span = np.diff(times), np.diff(values), times[-1] - times[0]
    notes = [f"The bound is for times from {render(np.median(gaps[gaps > 0]), 's')} to {render(span, 's')}."]
    scatter = result.parameters["scatter"]
    if result.quoted_error and scatter.low > 1.5 * result.quoted_error:
        notes.append(
            f"The scatter is {scatter.value / result.quoted_error:.3g} times the quoted errors. If it is the "
            "qubit's own, the frequency moves that much between points, which max_diffusion does not cover."
        )
    if result.jumps:
        notes.append("The diffusion leaves the jumps out. max_diffusion spreads them over the whole record.")
    rate = (values[-1] - values[0]) / span
    # Without the trend, a walk's steps would add up to about their root sum of squares.
    if abs(rate * span) > _TREND * (1 + 8 / steps.size) * math.hypot(*(steps - rate * gaps)):
        notes.append(f"The frequency drifts steadily, by {rate:.3g} Hz/s. No diffusion bounds that for long.")
    return notes
