"""Pictures of a tracking run, which may be too long to hold in memory."""

from array import array
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import cast

import numpy as np
from matplotlib.axes import Axes

from sehlab.base import render
from sehlab.base.arrays import Floats
from sehlab.core import Round
from sehlab.engine.logged_run import RunSummary
from sehlab.inference.noise.allan import AllanDeviation, allan_deviation
from sehlab.inference.noise.drift import FEWEST_POINTS, fit_drift
from sehlab.inference.noise.results import DriftResult
from sehlab.inference.noise.tracked import time_shares, tracked_record, weighted_median
from sehlab.reporting.folding import Folded
from sehlab.reporting.limits import IdealFilter, StatedQubit
from sehlab.reporting.style import BLUE, GREY, ORANGE, legend_beside, with_units

_MOST_POINTS = 4000
_ALLAN_POINTS = 256


class TrackedRun:
    """What the figures need of a run's rounds, from one pass that keeps four numbers of each."""

    def __init__(self, run: RunSummary, rounds: Iterable[Round]) -> None:
        self.run, self.stated, self.seconds = run, StatedQubit.of(run), 0.0
        if run.settings["diffusion"] is None and (learned := getattr(run.result, "diffusion", None)):
            self.stated = replace(self.stated, noise=replace(self.stated.noise, diffusion=learned[0]))
        self.folded, self._estimates = Folded(self.stated.offset), array("d")
        self._points: list[tuple[float, ...]] = []
        ideal_filter, stride, before = IdealFilter(self.stated, run.settings["max_detuning"]), 1, None
        for index, played in enumerate(rounds):
            self.seconds += played.elapsed
            self._estimates.extend((played.elapsed, played.detuning, *played.interval))
            ideal = ideal_filter.half_width_after(played)
            if index % stride == 0:
                self._points.append((self.seconds, played.detuning, *played.interval, ideal))
            if len(self._points) > _MOST_POINTS:
                self._points, stride = self._points[::2], 2 * stride
            # Against the estimate before the round, which these shots have not pulled their way.
            if before and run.result.question.is_narrowed_by(before.interval):
                self.folded.add_round(played, before.detuning)
            before = played

    @property
    def columns(self) -> Floats:
        """The time, the estimate, its interval's ends and the ideal half-width, of evenly chosen rounds."""
        return np.array(self._points).reshape(-1, 5).T

    def usual_half_widths(self) -> tuple[float, float] | None:
        """The median half-width while locked, of the tracker and of the ideal filter."""
        times, _, lows, highs, ideal = self.columns
        known = highs - lows < 2 * self.run.settings["max_detuning"]
        if not known.any():
            return None
        shares = time_shares(times)[known]
        return weighted_median((highs - lows)[known] / 2, shares), weighted_median(ideal[known], shares)

    def allan(self) -> AllanDeviation | None:
        """The Allan deviation of the locked estimates, which the tracker's filter has smoothed."""
        if not (usual := self.usual_half_widths()) or not self.seconds:
            return None
        times, detunings, lows, highs, _ = self.columns
        locked = highs - lows < min(6 * usual[0], 2 * self.run.settings["max_detuning"])
        times, detunings = times[locked], detunings[locked]
        even = np.unique(times // (self.seconds / _ALLAN_POINTS), return_index=True)[1]
        if even.size < FEWEST_POINTS:
            return None
        allan = allan_deviation(times[even], detunings[even])
        return allan if allan.taus.size and allan.deviations.all() else None

    def __iter__(self) -> Iterator[Round]:
        """The rounds, without their shots."""
        numbers = iter(self._estimates)
        for elapsed, detuning, low, high in zip(numbers, numbers, numbers, numbers, strict=True):
            yield Round((), (), elapsed, {"detuning": detuning, "interval_low": low, "interval_high": high})

    def drift(self) -> DriftResult:
        """Fit the qubit's wander, as `sehlab noise` does."""
        return fit_drift(tracked_record(cast("list[Round]", self), self.run.settings), 0.99)


def draw_trace(axes: Axes, trace: TrackedRun) -> None:
    """Draw the estimate and its interval against time, and mark where the lock was lost."""
    times, detunings, lows, highs, _ = trace.columns
    known = highs - lows < 2 * trace.run.settings["max_detuning"]
    scale, unit = (3600, "h") if times[-1] > 7200 else (60, "min") if times[-1] > 300 else (1, "s")
    times, centre = times / scale, float(np.median(detunings[known])) if known.any() else 0.0
    confidence = f"{100 * trace.run.settings['confidence']:.10g} % interval"
    band = lows - centre, highs - centre
    axes.fill_between(times, *band, known.tolist(), color=BLUE, alpha=0.25, lw=0, label=confidence)
    axes.plot(times, np.where(known, detunings - centre, np.nan), color=BLUE, linewidth=0.8, label="estimate")
    if not known.all():
        at_the_foot, lost = axes.get_xaxis_transform(), times[~known]
        axes.plot(lost, 0 * lost + 0.02, "|", color=ORANGE, transform=at_the_foot, label="no lock")
    if usual := trace.usual_half_widths():  # the search, or a moment of doubt, must not flatten the trace
        sharp = detunings[highs - lows <= 6 * usual[0]] - centre
        axes.set_ylim(sharp.min() - 3 * usual[0], sharp.max() + 3 * usual[0])
    axes.set(xlabel=f"Time since the start ({unit})", xlim=(0, times[-1] or 1))
    axes.set_ylabel(f"Detuning minus {render(centre, 'Hz', 7)}")
    with_units(axes, y="Hz")
    legend_beside(axes)


def draw_allan(axes: Axes, allan: AllanDeviation, diffusion: float) -> None:
    """Draw an Allan deviation beside that of a random walk with this diffusion, in Hz/√s."""
    axes.loglog(allan.taus, allan.deviations, "o", color=BLUE, label="of the estimates")
    if diffusion:
        walk = allan.expected(0, diffusion)
        axes.plot(allan.taus, walk, ":", color=GREY, label="a walk at the\nassumed diffusion")
    axes.set(xlabel="τ", ylabel="Allan deviation")
    with_units(axes, "s", "Hz")
    legend_beside(axes)


def draw_half_widths(axes: Axes, trace: TrackedRun) -> None:
    """Draw the tracker's half-width against time, beside the ideal filter's."""
    times, _, lows, highs, ideal = trace.columns
    axes.plot(times, (highs - lows) / 2, ".-", color=BLUE, ms=2, linewidth=0.8, label="half-width")
    axes.plot(times, ideal, color=GREY, linewidth=0.8, label="limit: an ideal filter")
    axes.set(xlabel="Time since the start", ylabel="Half-width", yscale="log")
    if times[-1] > 0:
        axes.set_xscale("log", nonpositive="mask")
    with_units(axes, "s", "Hz")
    legend_beside(axes)
