"""Works out which frequencies the delays and phases of a trace can resolve, whatever was measured at them."""

import math
from dataclasses import dataclass

import numpy as np

from sehlab.analysis.trace import Trace
from sehlab.base import InputError
from sehlab.base.arrays import Floats

_USUAL_PERIODS, _MOST_PERIODS = 2048, 2**17  # of the highest frequency searched, over the span of the delays
_GRID_TOLERANCE = 0.02  # of a step: more than float32 or four printed digits leave
_PHASE_TOLERANCE = 0.02  # rad
_MOST_GROUPS = 8


@dataclass(frozen=True)
class Sampling:
    """The limits that a trace's delays and phases set on its frequency. Frequencies are in Hz."""

    step: float | None
    """The step of the even grid that holds all delays, in s, if there is one."""
    band: float
    """Half the typical rate of sampling. A frequency beyond it must fit clearly better than one within."""
    search_range: float
    """How far to search."""
    mirror: float | None
    """With one quadrature, the frequency about which each fit has a mirror image: 0 or a virtual detuning."""


def sampling_of(trace: Trace, near: float | None) -> Sampling:
    """The sampling of a trace. The search range is widened to take in the user's guess `near`, in Hz."""
    distinct, span = distinct_delays(trace.delays), float(np.ptp(trace.delays))
    step, mirror, gaps = _step(distinct), _mirror(trace), np.diff(distinct)
    own_gaps = gaps
    if mirror is None and (group := phase_groups(trace.phases, len(trace))).any():
        each = [np.diff(distinct_delays(trace.delays[group == label])) for label in np.unique(group)]
        own_gaps = np.concatenate([*each, gaps[:1]])
    band = trace.max_frequency or 0.5 / float(np.median(own_gaps))
    # Uneven delays see well beyond their mean Nyquist frequency.
    search_range = max(0.5 / float(np.quantile(gaps, 0.2)), 2 * len(gaps) / span)
    search_range = min(search_range, max(_USUAL_PERIODS, len(gaps)) / span)
    if trace.max_frequency:
        search_range = 1.1 * trace.max_frequency + abs(mirror or 0)
    search_range = max(search_range, 1.5 * abs((near or 0) - (mirror or 0)))
    search_range = min(search_range, 0.5 / step) if step else search_range
    if search_range * span > _MOST_PERIODS:
        raise InputError(
            f"{trace.source}: a search up to {search_range:.3g} Hz would cover more than the limit of "
            f"{_MOST_PERIODS:,} periods"
        )
    return Sampling(step, band, max(search_range, 2 / span), mirror)


def distinct_delays(delays: Floats) -> Floats:
    """The delays, sorted. Two that differ by rounding alone count as one."""
    ordered = np.sort(delays)
    return np.asarray(ordered[np.diff(ordered, prepend=-np.inf) > 3e-7 * np.ptp(ordered)])


def phase_groups(phases: Floats | None, count: int) -> Floats:
    """A label for each point, the same for all unless there are a few phases with many points each."""
    if phases is not None:
        labels = np.round(phases % math.tau, 2)
        sizes = np.unique(labels, return_counts=True)[1]
        if 1 < len(sizes) <= _MOST_GROUPS and sizes.min() >= 4:
            return labels
    return np.zeros(count)


def _step(distinct: Floats) -> float | None:
    """The step of an even grid that holds all of these delays, with or without gaps, if there is one."""
    gaps = np.diff(distinct)
    smallest = np.mean(gaps[gaps < 1.1 * gaps.min()])
    index = np.cumsum(np.round(np.concatenate([[0], gaps / smallest])))
    step, start = np.polyfit(index, distinct - distinct[0], 1)
    is_grid = np.abs(distinct - distinct[0] - start - step * index).max() < _GRID_TOLERANCE * step
    return float(step) if is_grid else None


def _mirror(trace: Trace) -> float | None:
    """The virtual detuning in Hz, if the phase is linear in the delay. None if there are two quadratures."""
    if trace.phases is None or np.all(abs(np.sin(trace.phases - trace.phases[0])) < _PHASE_TOLERANCE):
        return 0.0
    order = np.argsort(trace.delays)
    span = float(np.ptp(trace.delays))
    since, phases = (trace.delays[order] - trace.delays.min()) / span, trace.phases[order]
    shortest = np.argmin(np.where(np.diff(since) > 1e-6, np.diff(since), np.inf))
    local = np.diff(np.unwrap(phases))[shortest] / np.diff(since)[shortest]
    # The phases may be as computed, or wrapped, and then perhaps more than once between far delays.
    for turned in (np.unwrap(phases), phases, np.unwrap(phases - local * since) + local * since):
        slope, start = np.polyfit(since, turned, 1)
        if np.abs(turned - start - slope * since).max() < _PHASE_TOLERANCE:
            return float(slope / math.tau / span)
    return None
