"""Pictures of a tracking run, which may be too long to hold in memory."""

from array import array
from collections.abc import Iterable, Iterator
from contextlib import closing
from pathlib import Path
from typing import Any, cast

import numpy as np
from matplotlib.axes import Axes

from sehlab.base import InputError, render
from sehlab.base.arrays import Floats
from sehlab.inference.noise.allan import AllanDeviation, allan_deviation
from sehlab.inference.noise.drift import FEWEST_POINTS, fit_drift
from sehlab.inference.noise.results import DriftResult
from sehlab.inference.noise.tracked import time_shares, tracked_record, weighted_median
from sehlab.log.database import PathLike
from sehlab.log.layout import Round
from sehlab.log.reader import RunSummary, find_run, stream_rounds
from sehlab.reporting.folding import Folded
from sehlab.reporting.limits import IdealFilter, Stated
from sehlab.reporting.saving import check_picture, save_picture
from sehlab.reporting.style import BLUE, GREY, ORANGE, Picture, legend_beside, sign_with_run, with_units

_MOST_POINTS = 4000
_ALLAN_POINTS = 256


class Trace:
    """Time, estimate, interval and ideal half-width of evenly chosen rounds, in constant memory."""

    def __init__(self, run: RunSummary[Any, Any]) -> None:
        self.run, self.rounds, self.seconds = run, 0, 0.0
        self._ideal, self._stride = IdealFilter(Stated.of(run), run.settings["max_detuning"]), 1
        self._points: list[tuple[float, ...]] = []

    def add(self, played: Round) -> None:
        self.seconds += played.elapsed
        ideal = self._ideal.half_width_after(played)
        if self.rounds % self._stride == 0:
            self._points.append((self.seconds, played.detuning, *played.interval, ideal))
        if len(self._points) > _MOST_POINTS:
            self._points, self._stride = self._points[::2], 2 * self._stride
        self.rounds += 1

    @property
    def columns(self) -> Floats:
        return np.array(self._points).reshape(-1, 5).T

    def usual_half_widths(self) -> tuple[float, float] | None:
        """Medians while locked: the tracker's, and the ideal filter's."""
        times, _, lows, highs, ideal = self.columns
        known = highs - lows < 2 * self.run.settings["max_detuning"]
        if not known.any():
            return None
        shares = time_shares(times)[known]
        return weighted_median((highs - lows)[known] / 2, shares), weighted_median(ideal[known], shares)

    def allan(self) -> AllanDeviation | None:
        """Of the locked estimates as they are, which the filter has smoothed."""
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


class Tracked(Trace):
    """All that a report needs, from one pass. The Allan deviation takes four numbers of each round."""

    def __init__(self, run: RunSummary[Any, Any], rounds: Iterable[Round]) -> None:
        super().__init__(run)
        self.folded, self.shots, self.evolution_time = Folded(Stated.of(run).offset), 0, 0.0
        self.last: Round | None = None
        self._estimates = array("d")
        for played in rounds:
            self.add(played)
            # Against the estimate before the round, which these shots have not pulled their way.
            if self.last and np.ptp(self.last.interval) < 2 * run.settings["max_detuning"]:
                self.folded.add_round(played, self.last.detuning)
            for request, outcome in zip(played.requests, played.outcomes, strict=True):
                self.shots += request.shots
                self.evolution_time += request.shots * outcome.delay
            self._estimates.extend((played.elapsed, played.detuning, *played.interval))
            self.last = played

    def __iter__(self) -> Iterator[Round]:
        """The rounds, without their shots."""
        numbers = iter(self._estimates)
        for elapsed, detuning, low, high in zip(numbers, numbers, numbers, numbers, strict=True):
            yield Round((), (), elapsed, detuning, (low, high))

    def drift(self) -> DriftResult:
        """As `sehlab noise` gives it."""
        return fit_drift(tracked_record(cast("list[Round]", self), self.run.settings), 0.99)


def save_tracking_plot(db: PathLike, guid: str, out: Path) -> None:
    check_picture(out)
    run, _ = find_run(db, guid)
    trace = Trace(run)
    with closing(stream_rounds(db, run)) as rounds:
        for played in rounds:
            trace.add(played)
    if not trace.rounds:
        raise InputError(f"run {run.run_id} played no shots, so there is nothing to draw")
    figure = Picture(10, 4.2)
    draw_trace(figure.subplots(), trace)
    figure.suptitle(f"Tracking: {run.result.status if run.result else 'unfinished'}")
    sign_with_run(figure, run)
    save_picture(figure, out)


def draw_trace(axes: Axes, trace: Trace) -> None:
    times, detunings, lows, highs, _ = trace.columns
    known = highs - lows < 2 * trace.run.settings["max_detuning"]
    scale, unit = (3600, "h") if times[-1] > 7200 else (60, "min") if times[-1] > 300 else (1, "s")
    times, centre = times / scale, float(np.median(detunings[known])) if known.any() else 0.0
    confidence = f"{100 * trace.run.settings['confidence']:.10g} % interval"
    axes.fill_between(
        times, lows - centre, highs - centre, known.tolist(), color=BLUE, alpha=0.25, lw=0, label=confidence
    )
    axes.plot(times, np.where(known, detunings - centre, np.nan), color=BLUE, linewidth=0.8, label="estimate")
    if not known.all():
        at_the_foot, lost = axes.get_xaxis_transform(), times[~known]
        axes.plot(lost, 0 * lost + 0.02, "|", color=ORANGE, transform=at_the_foot, label="no lock")
    if usual := trace.usual_half_widths():  # the search, or a moment of doubt, must not flatten the trace
        sharp = detunings[highs - lows <= 6 * usual[0]] - centre
        axes.set_ylim(sharp.min() - 3 * usual[0], sharp.max() + 3 * usual[0])
    axes.set(
        xlabel=f"Time since the start ({unit})",
        ylabel=f"Detuning minus {render(centre, 'Hz', 7)}",
        xlim=(0, times[-1] or 1),
    )
    with_units(axes, y="Hz")
    legend_beside(axes)


def draw_smoothed_allan(axes: Axes, allan: AllanDeviation, diffusion: float) -> None:
    axes.loglog(allan.taus, allan.deviations, "o", color=BLUE, label="of the estimates")
    if diffusion:
        axes.plot(
            allan.taus, allan.expected(0, diffusion), ":", color=GREY, label="a walk at the\nstated diffusion"
        )
    axes.set(xlabel="τ", ylabel="Allan deviation")
    with_units(axes, "s", "Hz")
    legend_beside(axes)


def draw_half_widths(axes: Axes, trace: Trace) -> None:
    times, _, lows, highs, ideal = trace.columns
    axes.plot(times, (highs - lows) / 2, ".-", color=BLUE, ms=2, linewidth=0.8, label="half-width")
    axes.plot(times, ideal, color=GREY, linewidth=0.8, label="limit: an ideal filter")
    axes.set(xlabel="Time since the start", ylabel="Half-width", yscale="log")
    if times[-1] > 0:
        axes.set_xscale("log", nonpositive="mask")
    with_units(axes, "s", "Hz")
    legend_beside(axes)
