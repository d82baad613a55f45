"""Presents a noise scan: the law that it found, with that law's parameters."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

from sehlab.base import counted
from sehlab.inference.noise.results import LAWS, DecayResult
from sehlab.reporting.content import Panel, ReportContent
from sehlab.reporting.noise_text import noise_rows
from sehlab.reporting.presenters.plain import DATA_AND_MODEL, Presenter

if TYPE_CHECKING:
    from sehlab.reporting.style import Picture


class NoiseScanPresenter(Presenter):
    @cached_property
    def analysis(self) -> DecayResult | None:
        """The fits behind the result. They are not stored, so for a logged run they are made again."""
        from sehlab.analysis.noise.sources import analyze_run

        is_at_hand = self.result.analysis or not (self.result.rounds and self.result.db)
        found: Any = self.result.analysis if is_at_hand else analyze_run(self.whole_run)
        return found if isinstance(found, DecayResult) else None

    @property
    def decided(self) -> bool:
        return bool(self.result.succeeded and self.analysis and self.analysis.decided)

    def data(self) -> dict[str, Any]:
        found = self.analysis.to_dict() if self.analysis else {}
        return (
            super().data()
            | {"analysis": found or None}
            | {key: found.get(key) for key in ("law", "max_diffusion")}
        )

    def sentence(self) -> str:
        if not (found := self.analysis):
            return super().sentence()
        law = f"The noise is best described by {LAWS[found.law]}. " if found.law in LAWS else ""
        return (law + found.message).strip() or found.status

    def brief(self) -> tuple[str, str]:
        return LAWS.get(self.result.law or "", ""), ""

    def picture(self) -> "Picture":
        from sehlab.reporting.noise import noise_picture

        self._require_shots()
        assert self.analysis
        return noise_picture(self.analysis, f"run {self.run.run_id}")

    def _estimate_rows(self) -> dict[str, str]:
        if not (found := self.analysis):
            return super()._estimate_rows()
        finding = "" if found.message == self.result.message else found.message
        rows = {"Law": LAWS.get(found.law or "", found.status), "Finding": finding}
        return rows | noise_rows(found) | {"Notes": "\n".join(found.notes)}

    def _add_to(self, content: ReportContent) -> None:
        from sehlab.reporting.noise import draw_decay, draw_drift

        decay = self.analysis
        assert decay
        self._add_duration(content)
        content.cost["Limit"] = f"the budget of {counted(self.run.settings['max_shots'], 'shot')}"
        content.findings, content.notes = noise_rows(decay), list(decay.notes)
        if decay.fits:
            caption = "The contrast beside each law's best fit, and the misses from the best of those."
            content.panels.append(Panel(DATA_AND_MODEL, caption, lambda figure: draw_decay(figure, decay), 5))
        else:
            content.panels += self._counts_panels("No law was fitted to these counts.")
        if (wander := decay.wander) and wander.allan:
            caption = "The detuning's change, from the phase at one delay, and its Allan deviation."
            content.panels.append(
                Panel("The wander", caption, lambda figure: draw_drift(figure, wander), 4.2)
            )
