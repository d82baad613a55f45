"""Presents a tracking run, which may be too long to hold in memory."""

from dataclasses import replace
from functools import cached_property
from itertools import islice
from typing import Any

from sehlab import reporting
from sehlab.base import counted, duration_text, render
from sehlab.core import Interval, RunResult
from sehlab.engine.logged_run import RunSummary
from sehlab.reporting.content import ReportContent
from sehlab.reporting.noise_text import noise_rows
from sehlab.reporting.presenters.detuning import DetuningPresenter, add_folded
from sehlab.reporting.presenters.plain import CLOSING_IN, after_last_round

_SMOOTHED = (
    "The run is too short for independent estimates, so these points have no error bars. Below the tracker's "
    "response time they show its filter, and not the qubit."
)
_ALLAN = "Estimates far enough apart to be independent, and their Allan deviation."
_LIMIT = (
    "The limit is that of a Kalman filter which gets the same shots, each at the steepest point of the "
    "fringe, with the stated diffusion, contrast and T2. With no diffusion stated it takes the least that "
    "the tracker learned. It knows the pulses' phase, and has no flicker."
)


def _bounds_text(bounds: Interval, unit: str) -> str:
    low, high = (f"{float(f'{each:.2g}'):,.10g}" for each in bounds)
    return f"{low} to {high} {unit}" if bounds[0] else f"below {high} {unit}"


def as_logged(unplayed: Any, last: RunResult) -> Any:
    """A tracker's result with what the log holds of its last round."""
    logged = {key: value for key, value in vars(last).items() if key not in ("assumptions", "estimates")}
    return replace(unplayed, **logged, locked=None, jumps=None)


class TrackingPresenter(DetuningPresenter):
    """Presents the latest estimate, and draws the trace from one pass over the log."""

    shows_live_trace = True

    @classmethod
    def result_so_far(cls, run: RunSummary) -> Any:
        """The last round's estimate, since a replay would take as long as the run's own arithmetic did."""
        return as_logged(run._new_protocol().result, after_last_round(run))

    def cells(self) -> dict[str, str]:
        return {"Jumps": "" if self.result.jumps is None or not self.is_known else str(self.result.jumps)}

    def fields(self) -> dict[str, object]:
        return super().fields() | {"locked": self.result.locked, "jumps": self.result.jumps}

    def picture(self, truth: object = None) -> "reporting.style.Picture":
        self._require_shots()
        figure = reporting.style.Picture(reporting.style.WIDTH, 4.2)
        reporting.tracking.draw_trace(figure.subplots(), self._tracked)
        return reporting.style.titled(figure, f"Tracking: {self.result.status}", self.run)

    @cached_property
    def _tracked(self) -> "reporting.tracking.TrackedRun":
        run = self.run._as_counts()
        return reporting.tracking.TrackedRun(run, islice(run._rounds(), self.result.rounds))

    def _finding(self) -> str:
        found = super()._finding() if self.is_known else "there is no lock on the qubit"
        must_add_up = self.result.elapsed is None and self.result.db
        seconds = self._tracked.seconds if must_add_up else self.result.elapsed
        return f"after {render(seconds, 's')} of tracking {found}" if seconds else found

    def _estimate_rows(self) -> dict[str, str]:
        result, rows = self.result, super()._estimate_rows()
        if result.jumps is not None and result.elapsed is not None:  # formats 1 to 3 did not store them
            rows["Tracked"] = f"{duration_text(result.elapsed)}, with {counted(result.jumps, 'jump')}"
        if result.flicker and result.diffusion:
            rows["Flicker"] = f"{_bounds_text(result.flicker, 'Hz')} (A, of the spectrum A²/f)"
            rows["Walk"] = _bounds_text(result.diffusion, "Hz/√s")
        return rows

    def _duration(self) -> str:
        return render(self._tracked.seconds, "s")

    def _add_to(self, content: ReportContent) -> None:
        tracked = self._tracked
        caption = "The estimate and its interval, at up to 4,000 evenly chosen rounds."
        content.add_plot("The trace", caption, reporting.tracking.draw_trace, tracked)
        drift = tracked.drift()
        wander = drift.message if drift.parameters else "The lock was too short to measure it."
        content.findings, content.notes = {"Wander": wander} | noise_rows(drift), list(drift.notes)
        title = "The Allan deviation"
        if drift.allan:
            content.add_figure(title, _ALLAN, reporting.noise.draw_drift, drift, height=4.2)
        elif allan := tracked.allan():
            diffusion = tracked.stated.noise.diffusion
            content.add_plot(title, _SMOOTHED, reporting.tracking.draw_allan, allan, diffusion)
        else:
            content.notes.append("There is no Allan deviation: it takes a longer lock.")
        if tracked.folded:
            add_folded(content, tracked.folded, self.run, "the estimate before each round predicted")
        if usual := tracked.usual_half_widths():
            content.cost["Usual half-width"] = render(usual[0], "Hz")
            content.cost["Limit"] = f"{render(usual[1], 'Hz')}, for an ideal filter with the same shots"
        title = f"{CLOSING_IN}, beside the limit"
        content.add_plot(title, _LIMIT, reporting.tracking.draw_half_widths, tracked)
