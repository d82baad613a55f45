"""Presents the learned coefficients of a Hamiltonian."""

from collections.abc import Iterable

from sehlab import reporting
from sehlab.base import SehlabError, StorageError, counted, render, resolving
from sehlab.core import half_width_of
from sehlab.reporting.content import ReportContent
from sehlab.reporting.presenters.detuning import add_folded, add_limit
from sehlab.reporting.presenters.plain import Presenter

_MOST_BARS = 30
_MAP = "Each qubit and each link shows its largest term. White stands for none, or an unknown one."


class LearningPresenter(Presenter):
    """Presents a table of coefficients, and draws them on the graph of the qubits."""

    def table(self) -> list[list[str]]:
        rows = []
        for each in self.result.estimates:
            if each.value is None:
                rows.append([each.label, "unknown", "", ""])
            else:
                numbers = [resolving(number, each.interval) for number in (each.value, *each.interval)]
                rows.append([each.label, *numbers])
        for term, value in self.result.unlisted.items():
            rows.append([f"{term} (not listed)", render(value, "Hz"), "", ""])
        return [["Term", "Coefficient", "From", "To"], *rows] if self.result.shots else []

    def brief(self) -> tuple[str, str]:
        widest = self._widest_if_all_known()
        return f"({counted(len(self.result.estimates), 'term')})", render(widest, "Hz") if widest else ""

    def cost(self) -> dict[str, str]:
        return super().cost() | {"Layers of pulses": f"{self.result.pulses:,}" if self.result.pulses else ""}

    def picture(self) -> "reporting.style.Picture":
        self._require_shots()
        figure = reporting.style.Picture(13, 5.2)
        on_graph, by_cost = figure.subplots(1, 2, width_ratios=(5, 2))
        reporting.coupling.draw_coupling_map(on_graph, self.result)
        reporting.convergence.draw_cost(by_cost, self.whole_run)
        return self._titled(figure)

    def picture_without_log(self) -> "reporting.style.Picture":
        if len(self.result.estimates) <= _MOST_BARS:
            return super().picture_without_log()
        figure = reporting.style.Picture(reporting.style.WIDTH, 5.5)
        reporting.coupling.draw_coupling_map(figure.subplots(), self.result)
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
        subject = f"{share}{counted(len(estimates), 'coefficient')} {'is' if len(known) == 1 else 'are'}"
        return f"{subject} known within ± {render(max(known), 'Hz')}, all at once{self._at_confidence()}"

    def _estimate_rows(self) -> dict[str, str]:
        if not (widest := self._widest_if_all_known()):
            return {}
        return {"Intervals": f"half-width at most {render(widest, 'Hz')}, all at once{self._at_confidence()}"}

    def _cost_line(self) -> str:
        pulses = self.result.pulses
        return super()._cost_line() + (f", {pulses:,} layers of pulses" if pulses else "")

    def _add_to(self, content: ReportContent) -> None:
        run, result = self.whole_run, self.result
        if any(each.value is not None for each in result.estimates):
            content.add_plot("The coefficients", _MAP, reporting.coupling.draw_coupling_map, result, height=5)
            try:
                if folded := reporting.folding.fold_learning(run, result):
                    add_folded(content, folded, run, "the coefficients predict")
            except (SehlabError, KeyError, ValueError) as error:
                problem = f"the rounds of run {run.guid} do not fit its settings"
                raise StorageError(f"{problem}: {error}") from error
        add_limit(content, run, self._widest_if_all_known())

    def _widest_if_all_known(self) -> float | None:
        all_known = all(each.value is not None for each in self.result.estimates)
        return self.result.half_width if all_known else None
