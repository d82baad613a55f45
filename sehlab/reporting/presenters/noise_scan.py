"""Presents a noise scan: the law that it found with its parameters, and the spectrum."""

from functools import cached_property
from typing import Any

from sehlab import reporting
from sehlab.base import counted
from sehlab.inference.noise.results import LAWS, DecayResult, size_text
from sehlab.reporting.content import ReportContent
from sehlab.reporting.noise_text import noise_rows, spectrum_rows
from sehlab.reporting.presenters.plain import DATA_AND_MODEL, Presenter


class NoiseScanPresenter(Presenter):
    """Presents the decay law that fits best, beside the others."""

    main_quantities = ("t2", "flicker", "time_within")

    @cached_property
    def analysis(self) -> DecayResult | None:
        """The fits behind the result. They are not stored, so for a logged run they are made again."""
        from sehlab.analysis.noise.sources import analyze_run

        is_at_hand = self.result.analysis or not (self.result.rounds and self.result.db)
        found: Any = self.result.analysis if is_at_hand else analyze_run(self.whole_run)
        return found if isinstance(found, DecayResult) else None

    @property
    def decided(self) -> bool:
        is_stored = self.result.law or any(each.quantity == "flicker" for each in self.result.estimates)
        return bool(self.result.succeeded and (is_stored or (self.analysis and self.analysis.decided)))

    def cells(self) -> dict[str, str]:
        seen = [each for each in self.result.estimates if each.value is not None]
        others = (each for each in seen if each.quantity not in self.main_quantities)
        also = "; ".join(f"{each.label} {size_text(each.value, each.unit)}" for each in others)
        return {"Law": self.result.law or "", "Also seen": also}

    def fields(self) -> dict[str, object]:
        return {"law": self.result.law, "max_diffusion_Hz/√s": self.result.max_diffusion}

    def data(self) -> dict[str, Any]:
        found = self.analysis.to_dict() if self.analysis else {}
        summary = {key: found[key] for key in ("law", "max_diffusion") if found}
        return super().data() | {"analysis": found or None} | summary

    def sentence(self) -> str:
        if not (found := self.analysis):
            return super().sentence()
        law = f"The noise is best described by {LAWS[found.law]}. " if found.law in LAWS else ""
        if spectrum := found.spectrum:
            seen = [(label, each, unit) for _, label, unit, each in spectrum._quantities() if each.low]
            listed = "; ".join(f"{label} {size_text(each.value, unit)}" for label, each, unit in seen)
            law = f"The spectrum shows: {listed}. {law}" if seen else f"No slow noise shows. {law}"
        return (law + found.message).strip() or found.status

    def brief(self) -> tuple[str, str]:
        return LAWS.get(self.result.law or "", ""), ""

    def picture(self) -> "reporting.style.Picture":
        self._require_shots()
        assert self.analysis
        return reporting.noise.noise_picture(self.analysis, f"run {self.run.run_id}")

    def _estimate_rows(self) -> dict[str, str]:
        if not (found := self.analysis):
            return super()._estimate_rows()
        finding = "" if found.message == self.result.message else found.message
        rows = {"Law": LAWS.get(found.law or "", found.status), "Finding": finding}
        return rows | noise_rows(found) | spectrum_rows(found) | {"Notes": "\n".join(found.notes)}

    def _add_to(self, content: ReportContent) -> None:
        decay = self.analysis
        assert decay
        content.cost["Limit"] = f"the budget of {counted(self.run.settings['max_shots'], 'shot')}"
        content.findings, content.notes = noise_rows(decay) | spectrum_rows(decay), list(decay.notes)
        if decay.fits:
            caption = "The contrast beside each law's best fit, and the misses from the best of those."
            content.add_figure(DATA_AND_MODEL, caption, reporting.noise.draw_decay, decay, height=5)
        else:
            self._add_counts(content, "No law was fitted to these counts.")
        if spectrum := decay.spectrum:
            caption = (
                "The frequency in each block of shots, its spectrum, and how far it moves in a given time."
            )
            draw = reporting.spectrum.draw_spectrum
            content.add_figure("The spectrum", caption, draw, spectrum, decay.within, height=4.2)
