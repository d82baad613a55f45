"""Presents a tracking run, which may be too long to hold in memory."""

from dataclasses import replace
from functools import cached_property
from itertools import islice
from typing import TYPE_CHECKING, Any

from sehlab.base import counted, duration_text, render
from sehlab.engine.logged_run import RunSummary
from sehlab.protocols.tracking import TrackResult
from sehlab.reporting.content import Panel, ReportContent
from sehlab.reporting.noise_text import noise_rows
from sehlab.reporting.presenters.detuning import DetuningPresenter, folded_panel
from sehlab.reporting.presenters.plain import CLOSING_IN, after_last_round

if TYPE_CHECKING:
    from sehlab.reporting.style import Picture
    from sehlab.reporting.tracking import TrackedRun

_SMOOTHED = (
    "The run is too short for independent estimates, so these points have no error bars. Below the tracker's "
    "response time they show its filter, and not the qubit."
)
_ALLAN = "Estimates far enough apart to be independent, and their Allan deviation."
_LIMIT = (
    "The limit is that of a Kalman filter which gets the same shots, each at the steepest point of the "
    "fringe, with the stated diffusion, contrast and T2."
)


class TrackingPresenter(DetuningPresenter):
    shows_live_trace = True

    @classmethod
    def result_so_far(cls, run: RunSummary) -> Any:
        """The last round's estimate, since a replay would take as long as the run's own arithmetic did."""
        before, last = run._new_protocol().result, after_last_round(run)
        logged = {key: value for key, value in vars(last).items() if key not in ("assumptions", "estimates")}
        return replace(before, **logged, locked=None, jumps=None)

    def picture(self, truth: object = None) -> "Picture":
        from sehlab.reporting import style, tracking

        self._require_shots()
        tracking.draw_trace((figure := style.Picture(style.WIDTH, 4.2)).subplots(), self._tracked)
        return style.titled(figure, f"Tracking: {self.result.status}", self.run)

    @cached_property
    def _tracked(self) -> "TrackedRun":
        from sehlab.reporting.tracking import TrackedRun

        return TrackedRun(self.run, islice(self.run._rounds(), self.result.rounds))

    def _finding(self) -> str:
        found = super()._finding() if self.is_known else "there is no lock on the qubit"
        seconds = (
            self._tracked.seconds if self.result.elapsed is None and self.result.db else self.result.elapsed
        )
        return f"after {render(seconds, 's')} of tracking {found}" if seconds else found

    def _estimate_rows(self) -> dict[str, str]:
        result: TrackResult = self.result
        if result.jumps is None or result.elapsed is None:  # formats 1 to 3 did not store them
            return super()._estimate_rows()
        return super()._estimate_rows() | {
            "Tracked": f"{duration_text(result.elapsed)}, with {counted(result.jumps, 'jump')}"
        }

    def _add_to(self, content: ReportContent) -> None:
        from sehlab.reporting import noise, tracking

        tracked, panels = self._tracked, content.panels
        content.cost["Duration"] = render(tracked.seconds, "s")
        caption = "The estimate and its interval, at up to 4,000 evenly chosen rounds."
        panels.append(
            Panel("The trace", caption, lambda figure: tracking.draw_trace(figure.subplots(), tracked))
        )
        drift = tracked.drift()
        wander = drift.message if drift.parameters else "The lock was too short to measure it."
        content.findings, content.notes = {"Wander": wander} | noise_rows(drift), list(drift.notes)
        if drift.allan:
            panels.append(
                Panel("The Allan deviation", _ALLAN, lambda figure: noise.draw_drift(figure, drift), 4.2)
            )
        elif allan := tracked.allan():
            diffusion = tracked.stated.noise.diffusion
            panels.append(
                Panel(
                    "The Allan deviation",
                    _SMOOTHED,
                    lambda fig: tracking.draw_allan(fig.subplots(), allan, diffusion),
                )
            )
        else:
            content.notes.append("There is no Allan deviation: it takes a longer lock.")
        if tracked.folded:
            panels.append(folded_panel(tracked.folded, self.run, "the estimate before each round predicted"))
        if usual := tracked.usual_half_widths():
            content.cost["Usual half-width"] = render(usual[0], "Hz")
            content.cost["Limit"] = f"{render(usual[1], 'Hz')}, for an ideal filter with the same shots"
        panels.append(
            Panel(
                f"{CLOSING_IN}, beside the limit",
                _LIMIT,
                lambda fig: tracking.draw_half_widths(fig.subplots(), tracked),
            )
        )
