"""Presents a measured detuning."""

from collections.abc import Sequence
from typing import Any

from sehlab import reporting
from sehlab.base import level, render, resolving
from sehlab.core import LearningResult, Status, half_width_of
from sehlab.reporting.content import ReportContent
from sehlab.reporting.limits import StatedQubit, overheads_of
from sehlab.reporting.presenters.plain import CLOSING_IN, DATA_AND_MODEL, Presenter, estimate_text

_INTERVALS = "What was known after each round. The scale is logarithmic away from the final estimate."
_COUNTS = "There is no estimate to compare the counts with, or there are too few of them."


class DetuningPresenter(Presenter):
    """Presents one detuning with its interval."""

    @property
    def is_known(self) -> bool:
        """Whether the interval says more than the range did."""
        return self.result.estimates[0].value is not None

    def brief(self) -> tuple[str, str]:
        return (self._hertz(self.result.detuning), self._half_width()) if self.is_known else ("", "")

    def fields(self) -> dict[str, object]:
        return {"frequency_Hz": self.result.frequency}

    def picture(self, truth: Sequence[float] | None = None) -> "reporting.style.Picture":
        """The interval against the round and against the cost. `truth` is the detuning after each round."""
        self._require_shots()
        figure = reporting.style.Picture(reporting.style.WIDTH, 4.2)
        if curves := self.whole_run._curves():  # a fit has no interval until its last round
            reporting.estimates.draw_curves(figure, curves)
        else:
            by_round, by_cost = figure.subplots(1, 2)
            reporting.convergence.draw_intervals(by_round, self.whole_run, truth)
            reporting.convergence.draw_cost(by_cost, self.whole_run)
        return self._titled(figure)

    def _finding(self) -> str:
        if not self.is_known:
            return "the detuning is unknown"
        quantity = "mean detuning" if self.result.window else "detuning"
        return f"the {quantity} is {estimate_text(self.result.estimates[0])}{self._at_confidence()}"

    def _estimate_rows(self) -> dict[str, str]:
        low, high = map(self._hertz, self.result.interval)
        confidence = self.result.question.confidence
        details = f"half-width {self._half_width()}" + (f", {level(confidence)}" if confidence else "")
        detuning = self._hertz(self.result.detuning) if self.is_known else "unknown"
        return {
            "Detuning": detuning,
            "Interval": f"{low} to {high} ({details})",
            "Frequency": self.frequency(),
            "Warning": "\n".join(self.result.warnings),
        }

    def sentence(self) -> str:
        at = f" The qubit's frequency is {frequency}." if (frequency := self.frequency()) else ""
        return " ".join([super().sentence() + at, *self.result.warnings])

    def frequency(self) -> str:
        frequency, (low, high) = self.result.frequency, self.result.interval
        return "" if frequency is None else resolving(frequency, (frequency, frequency + high - low))

    def _add_to(self, content: ReportContent) -> None:
        run, folded = self.whole_run, None
        has_curves = self._add_curves(content)
        if self.is_known and not has_curves:
            content.add_plot(CLOSING_IN, _INTERVALS, reporting.convergence.draw_intervals, run)
            folded = reporting.folding.fold_sensing(run, self.result.detuning)
        if folded:
            add_folded(content, folded, run, "the final estimate predicts")
        elif not has_curves:
            self._add_counts(content, _COUNTS)
        if self.is_known:
            add_limit(content, run, half_width_of(self.result.interval))

    def _hertz(self, value: float) -> str:
        return resolving(value, self.result.interval)

    def _half_width(self) -> str:
        return render(half_width_of(self.result.interval), "Hz")


def add_folded(content: ReportContent, folded: Any, run: Any, predictor: str) -> None:
    """Add the panel of shots that are pooled by the phase which `predictor` gives them."""
    caption = (
        f"Left: the shots, pooled by the phase that {predictor} for them. Right: the fringe's size at each "
        "delay, which falls with decay, drift or a wrong estimate. Bars are at least one standard error."
    )
    fringe = StatedQubit.of(run).fringe
    content.add_figure(DATA_AND_MODEL, caption, reporting.folding.draw_folded, folded, fringe)


def add_limit(content: ReportContent, run: Any, reached: float | None) -> None:
    """Set the wall time and the evolution time beside the least that allow the half-width `reached`."""
    result, of_coefficient = run.result, isinstance(run.result, LearningResult)
    subject = " on a single coefficient" if of_coefficient else ""
    splitting = 2 if of_coefficient else 1  # a term c·P splits two levels by 2c
    if reached:
        goal = (result.status == Status.CONVERGED and result.question.precision) or reached
        if not of_coefficient and "Wall time" in content.cost:
            wall = sum(played.elapsed for played in run.rounds)
            least = StatedQubit.of(run).least_wall_time(goal, overheads_of(run))
            beside = f"The limit for this qubit and these overheads is {render(least, 's')}."
            content.cost["Wall time"] += f". {beside} The run took {_times(wall / least)} that."
        t_min, limit = StatedQubit.of(run).least_times(splitting * goal)
        took = [f"The run took {_times(result.evolution_time / least)} that." for least in (t_min, limit)]
        content.cost["Limit"] = f"{render(t_min, 's')} (T_min) for ± {render(goal, 'Hz')}{subject}. {took[0]}"
        if limit > t_min:
            content.cost["At this contrast and decay"] = f"about {render(limit, 's')}. {took[1]}"
    caption = f"T_min is the least evolution time{subject} of any strategy of fixed duration."
    content.add_plot("The cost beside the limit", caption, reporting.convergence.draw_cost, run, splitting)


def _times(ratio: float) -> str:
    return f"{ratio:,.0f} times" if ratio >= 100 else f"{ratio:.3g} times"
