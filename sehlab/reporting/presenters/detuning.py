"""Presents a measured detuning."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from sehlab.base import level, render, resolving
from sehlab.core import Status, half_width_of
from sehlab.reporting.content import Panel, ReportContent
from sehlab.reporting.presenters.plain import CLOSING_IN, DATA_AND_MODEL, Presenter, estimate_text

if TYPE_CHECKING:
    from sehlab.reporting.style import Picture


class DetuningPresenter(Presenter):
    @property
    def is_known(self) -> bool:
        """Whether the interval says more than the range did."""
        return self.result.estimates[0].value is not None

    def brief(self) -> tuple[str, str]:
        return (self._hertz(self.result.detuning), self._half_width()) if self.is_known else ("", "")

    def picture(self, truth: Sequence[float] | None = None) -> "Picture":
        """The interval against the round and against the cost. `truth` is the detuning after each round."""
        from sehlab.reporting import convergence, estimates, style

        self._require_shots()
        figure = style.Picture(style.WIDTH, 4.2)
        if curves := self.whole_run._curves():  # a fit has no interval until its last round
            estimates.draw_curves(figure, curves)
        else:
            by_round, by_cost = figure.subplots(1, 2)
            convergence.draw_intervals(by_round, self.whole_run, truth)
            convergence.draw_cost(by_cost, self.whole_run, self._half_widths())
        return style.titled(
            figure, f"{self.run.protocol}: {self.result.status},{self._at_confidence()}", self.run
        )

    def _finding(self) -> str:
        if not self.is_known:
            return "the detuning is unknown"
        return f"the detuning is {estimate_text(self.result.estimates[0])}{self._at_confidence()}"

    def _estimate_rows(self) -> dict[str, str]:
        low, high = map(self._hertz, self.result.interval)
        confidence = self.result.question.confidence
        details = ", ".join(
            filter(None, [f"half-width {self._half_width()}", confidence and level(confidence)])
        )
        detuning = self._hertz(self.result.detuning) if self.is_known else "unknown"
        return {"Detuning": detuning, "Interval": f"{low} to {high} ({details})"}

    def _add_to(self, content: ReportContent) -> None:
        from sehlab.reporting import convergence, folding

        run, fitted = self.whole_run, self._curve_panels()
        self._add_duration(content)
        if self.is_known and not fitted:
            caption = (
                "What was known after each round. The scale is logarithmic away from the final estimate."
            )
            content.panels.append(
                Panel(CLOSING_IN, caption, lambda fig: convergence.draw_intervals(fig.subplots(), run))
            )
            if folded := folding.fold_sensing(run, self.result.detuning):
                fitted = [folded_panel(folded, run, "the final estimate predicts")]
        caption = "There is no estimate to compare the counts with, or there are too few of them."
        content.panels += fitted or self._counts_panels(caption)
        if self.is_known:
            add_limit(content, run, self._half_widths(), half_width_of(self.result.interval))

    def _half_widths(self) -> list[float]:
        return [half_width_of(played.interval) for played in self.whole_run.rounds]

    def _hertz(self, value: float) -> str:
        return resolving(value, self.result.interval)

    def _half_width(self) -> str:
        return render(half_width_of(self.result.interval), "Hz")


def folded_panel(folded: Any, run: Any, predictor: str) -> Panel:
    """The panel of shots that are pooled by the phase which `predictor` gives them."""
    from sehlab.reporting import folding, limits

    caption = (
        f"Left: the shots, pooled by the phase that {predictor} for them. Right: the fringe's size at each "
        "delay, which falls with decay, drift or a wrong estimate. Bars are at least one standard error."
    )
    return Panel(
        DATA_AND_MODEL,
        caption,
        lambda fig: folding.draw_folded(fig, folded, limits.StatedQubit.of(run).fringe),
    )


def add_limit(
    content: ReportContent,
    run: Any,
    half_widths: list[float],
    reached: float | None,
    of_coefficient: bool = False,
) -> None:
    """Set the evolution time beside the least that physics allows for the half-width `reached`."""
    from sehlab.reporting import convergence, limits

    result, subject = run.result, " on a single coefficient" if of_coefficient else ""
    splitting = 2 if of_coefficient else 1  # a term c·P splits two levels by 2c
    if reached:
        goal = (result.status == Status.CONVERGED and result.question.precision) or reached
        t_min, limit = limits.StatedQubit.of(run).least_times(splitting * goal)
        took = [f"The run took {_times(result.evolution_time / least)} that." for least in (t_min, limit)]
        content.cost["Limit"] = f"{render(t_min, 's')} (T_min) for ± {render(goal, 'Hz')}{subject}. {took[0]}"
        if limit > t_min:
            content.cost["At the stated contrast and decay"] = f"about {render(limit, 's')}. {took[1]}"
    caption = f"T_min is the least evolution time{subject} of any strategy of fixed duration."
    content.panels.append(
        Panel(
            "The cost beside the limit",
            caption,
            lambda fig: convergence.draw_cost(fig.subplots(), run, half_widths, splitting),
        )
    )


def _times(ratio: float) -> str:
    return f"{ratio:,.0f} times" if ratio >= 100 else f"{ratio:.3g} times"
