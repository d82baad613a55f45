"""Presents the learned coefficients of a Hamiltonian."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from sehlab.base import SehlabError, StorageError, counted, render, resolving
from sehlab.core import half_width_of
from sehlab.reporting.content import Panel, ReportContent
from sehlab.reporting.presenters.detuning import add_limit, folded_panel
from sehlab.reporting.presenters.plain import Presenter

if TYPE_CHECKING:
    from sehlab.reporting.style import Picture

_MOST_BARS = 30


class LearningPresenter(Presenter):
    def table(self) -> list[list[str]]:
        listed = [
            [each.label, "unknown", "", ""]
            if each.value is None
            else [each.label, *(resolving(number, each.interval) for number in (each.value, *each.interval))]
            for each in self.result.estimates
        ]
        unlisted = [
            [f"{term} (not listed)", render(value, "Hz"), "", ""]
            for term, value in self.result.unlisted.items()
        ]
        return [["Term", "Coefficient", "From", "To"], *listed, *unlisted] if self.result.shots else []

    def brief(self) -> tuple[str, str]:
        widest = self._widest_if_all_known()
        return f"({counted(len(self.result.estimates), 'term')})", render(widest, "Hz") if widest else ""

    def cost(self) -> dict[str, str]:
        return super().cost() | {"Layers of pulses": f"{self.result.pulses:,}" if self.result.pulses else ""}

    def picture(self) -> "Picture":
        from sehlab.reporting import convergence, coupling, style

        self._require_shots()
        figure = style.Picture(13, 5.2)
        on_graph, by_cost = figure.subplots(1, 2, width_ratios=(5, 2))
        coupling.draw_coupling_map(on_graph, self.result)
        convergence.draw_cost(by_cost, self.whole_run, [each.half_width for each in self.whole_run.rounds])
        return style.titled(
            figure, f"{self.run.protocol}: {self.result.status},{self._at_confidence()}", self.run
        )

    def picture_without_log(self) -> "Picture":
        from sehlab.reporting import coupling, style

        if len(self.result.estimates) <= _MOST_BARS:
            return super().picture_without_log()
        coupling.draw_coupling_map((figure := style.Picture(style.WIDTH, 5.5)).subplots(), self.result)
        return figure

    def csv_rows(self) -> Iterable[Iterable[object]]:
        """A header, and then each term with its interval."""
        yield "term", "coefficient_Hz", "interval_low_Hz", "interval_high_Hz", "status"
        for each, value in zip(self.result.estimates, self.result.coefficients.values(), strict=True):
            yield each.label, value, *each.interval, each.status

    def _finding(self) -> str:
        estimates = self.result.estimates
        if not (known := [half_width_of(each.interval) for each in estimates if each.value is not None]):
            return "no coefficient is known"
        share = "" if len(known) == len(estimates) else f"{len(known):,} of "
        return (
            f"{share}{counted(len(estimates), 'coefficient')} {'is' if len(known) == 1 else 'are'} known "
            f"within ± {render(max(known), 'Hz')}, all at once{self._at_confidence()}"
        )

    def _estimate_rows(self) -> dict[str, str]:
        widest = self._widest_if_all_known()
        return {
            "Intervals": f"half-width at most {render(widest, 'Hz')}, all at once{self._at_confidence()}"
            if widest
            else ""
        }

    def _cost_line(self) -> str:
        return super()._cost_line() + (
            f", {self.result.pulses:,} layers of pulses" if self.result.pulses else ""
        )

    def _add_to(self, content: ReportContent) -> None:
        from sehlab.reporting import coupling, folding

        run, result = self.whole_run, self.result
        self._add_duration(content)
        if any(each.value is not None for each in result.estimates):
            caption = (
                "Each qubit and each link shows its largest term. White stands for none, or an unknown one."
            )
            content.panels.append(
                Panel(
                    "The coefficients",
                    caption,
                    lambda fig: coupling.draw_coupling_map(fig.subplots(), result),
                    5,
                )
            )
            try:
                if folded := folding.fold_learning(run, result):
                    content.panels.append(folded_panel(folded, run, "the coefficients predict"))
            except (SehlabError, KeyError, ValueError) as error:
                raise StorageError(
                    f"the rounds of run {run.guid} do not fit its settings: {error}"
                ) from error
        half_widths = [each.half_width for each in run.rounds]
        add_limit(content, run, half_widths, self._widest_if_all_known(), of_coefficient=True)

    def _widest_if_all_known(self) -> float | None:
        return (
            self.result.half_width if all(each.value is not None for each in self.result.estimates) else None
        )
