"""Presents any result from what it says of itself. The other presenters add to this one."""

import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

from sehlab import reporting
from sehlab.base import InputError, SehlabError, counted, level, render, resolving
from sehlab.core import CUT_OFF, Cost, Estimate, Question, Result, RunResult, Status, all_pairs, half_width_of
from sehlab.engine.logged_run import RunSummary, find_run
from sehlab.log import layout
from sehlab.reporting.content import ReportContent

DATA_AND_MODEL, CLOSING_IN = "The data against the model", "The interval closing in"
_MOST_ESTIMATES_IN_A_LINE = 4


class Presenter:
    """Words need only the result. Figures and exports need its run, which is looked up if it is not given."""

    shows_live_trace: ClassVar[bool] = False
    """Whether a run in progress is shown as a trace of its estimate, and not as a progress bar."""
    main_quantities: ClassVar[tuple[str, ...] | None] = None
    """Those that get a column in a chip's table, and a map, if not all do."""

    def __init__(self, result: Any, run: RunSummary | None = None) -> None:
        self.result, self._given_run = result, run

    @classmethod
    def result_so_far(cls, run: RunSummary) -> Any:
        """What the rounds support, for a run that has stored no result."""
        try:
            return run.replay()
        except SehlabError as error:  # the protocol may be that of a package which is not installed
            message = f"The run cannot be replayed, so its last round is shown: {error}"
            return replace(after_last_round(run), message=message)

    @cached_property
    def run(self) -> RunSummary:
        """The run as far as this result, which may be an earlier one than the log's."""
        if not (self._given_run or (self.result.db and self.result.guid)):
            raise InputError("this result was not logged")
        return replace(self._given_run or self._found_run(), result=self.result)

    @cached_property
    def whole_run(self) -> Any:
        """The same, with its rounds in memory."""
        return self.run._as_counts()._with_rounds(self.result.rounds)

    @property
    def decided(self) -> bool:
        """Whether the run has answered its question."""
        return bool(self.result.succeeded)

    @property
    def assumptions(self) -> list[str]:
        return list(self.result.assumptions)

    @property
    def message(self) -> str:
        """Why the run stopped short."""
        return str(self.result.message)

    def data(self) -> dict[str, Any]:
        """What `--json` prints."""
        return dict(self.result.to_dict())

    def sentence(self) -> str:
        """The result in one sentence."""
        status = self.result.status
        if status in (Status.CONVERGED, Status.COMPLETED, Status.RUNNING):
            opening = "So far, " if status == Status.RUNNING else ""
        elif status in CUT_OFF:
            opening = f"The run {'failed' if status == Status.FAILED else 'was interrupted'}: "
        else:
            ending = "stopped short" if self.result.shots else "was refused at once"
            opening = f"The run {ending} ({status}): "
        text = f"{opening}{self._finding() if self.result.shots else 'nothing was played'}."
        return text[0].upper() + text[1:]

    def rows(self) -> dict[str, str]:
        """Labels and values for a terminal. Empty values are not shown."""
        result = self.result
        rows = {"Status": str(result.status), "Note" if result.succeeded else "Why": self.message}
        if not result.shots:
            return rows | {"Cost": "nothing was played"}
        rows |= self._estimate_rows()
        return rows | {"Assumes": "\n".join(self.assumptions), "Cost": self._cost_line()}

    def table(self) -> list[list[str]]:
        """The estimates as a header and a row for each. Empty where the sentence says it all."""
        return []

    def page_table(self) -> list[list[str]]:
        """The same for a page, which has more room than a terminal."""
        return self.table()

    def text_columns(self, headings: Sequence[str]) -> Collection[int]:
        """Which columns of a table hold words, and not numbers."""
        return (0,)

    def cells(self) -> dict[str, str]:
        """What a chip's table says of this qubit besides its estimates, by the heading of the column."""
        return {}

    def fields(self) -> dict[str, object]:
        """The same for an export, with exact values."""
        return {}

    def frequency(self) -> str:
        """That of the qubit, if the drive's is known."""
        return ""

    def brief(self) -> tuple[str, str]:
        """The result and its half-width, for a list of runs."""
        known = [each for each in self.result.estimates if each.value is not None]
        if len(known) > _MOST_ESTIMATES_IN_A_LINE:
            return f"({counted(len(known), 'estimate')})", ""
        values = (f"{each.label} {render(each.value, each.unit)}" for each in known)
        return ", ".join(values), ", ".join(_half_width(each) for each in known)

    def cost(self) -> dict[str, str]:
        """What the run took, for a page."""
        result = self.result
        if not result.shots:
            return {}
        shots = f"{result.shots:,} in {counted(result.rounds, 'round')}"
        wall = {"Wall time": f"{render(result.elapsed, 's')} on the device's clock"} if result.elapsed else {}
        return wall | {"Shots": shots, "Evolution time": render(result.evolution_time, "s")}

    def content(self) -> ReportContent:
        """The figures and the cost of a report."""
        content = ReportContent(cost=self.cost())
        if self.result.rounds:
            if "Wall time" not in content.cost and (duration := self._duration()):
                content.cost = {"Wall time": duration, **content.cost}
            self._add_to(content)
        return content

    def content_without_log(self) -> ReportContent:
        """The part of that which needs no rounds."""
        return ReportContent(cost=self.cost())

    def picture(self) -> "reporting.style.Picture":
        """The one figure that `--plot` saves."""
        self._require_shots()
        return reporting.style.stacked(self.content().panels, self.run)

    def picture_without_log(self) -> "reporting.style.Picture":
        """The estimates alone."""
        figure = reporting.style.Picture(reporting.style.WIDTH, 1.6 + 0.3 * len(self.result.estimates))
        reporting.estimates.draw_bars(figure.subplots(), self.result.estimates)
        return figure

    def csv_rows(self) -> Iterable[Iterable[object]]:
        """What an export holds unless the rounds are asked for: a header, and then the rows."""
        return self.round_rows()

    def round_rows(self) -> Iterable[Iterable[object]]:
        """A header, and then each sequence with its outcome and the estimates after its round."""
        run, records = self.run, layout.RecordWriter()
        rounds = list(run._rounds())
        kinds = {request.kind for request, _ in all_pairs(rounds)} or run.capabilities.sequences[:1]
        columns = layout.shot_columns(kinds, run.capabilities.readout) | dict(run.progress)
        columns["elapsed"] = "", "s"
        yield (with_unit(name, unit) for name, (_, unit) in columns.items())
        for index, played in enumerate(rounds):
            yield from (map(record.get, columns) for record, _ in records.records(played, index))

    def _found_run(self) -> RunSummary:
        run = find_run(self.result.db, self.result.guid)
        if not run.qubits or hasattr(self.result, "qubits"):
            return run
        # The result of one qubit names the chip's run, and not the qubit.
        names = [name for name, own in getattr(run.result, "qubits", {}).items() if own == self.result]
        if len(names) != 1:
            raise InputError(f"this result cannot be told from those of the other qubits of run {run.run_id}")
        return run.of_qubit(names[0])

    def _finding(self) -> str:
        """What was found, as a clause."""
        clauses = [f"{each.label} is {estimate_text(each)}" for each in self.result.estimates]
        return "; ".join(clauses) + self._at_confidence() if clauses else "the run gives no estimate"

    def _at_confidence(self) -> str:
        return f" at {level(confidence)}" if (confidence := self.result.question.confidence) else ""

    def _estimate_rows(self) -> dict[str, str]:
        rows = {}
        for each in self.result.estimates:
            own_status = each.status not in (self.result.status, Status.RUNNING)
            rows[each.label] = estimate_text(each) + (f" ({each.status})" if own_status else "")
        return rows | {"Intervals": self._at_confidence().strip() if rows else ""}

    def _cost_line(self) -> str:
        result = self.result
        shots = f"{result.shots:,} shots in {counted(result.rounds, 'round')}"
        line = f"{shots}, {render(result.evolution_time, 's')} of evolution"
        return f"{render(result.elapsed, 's')} of wall time: {line}" if result.elapsed else line

    def _add_to(self, content: ReportContent) -> None:
        if not self._add_curves(content):
            self._add_counts(content, "Each point pools the shots of one sequence.")
        if names := reporting.estimates.logged_with_intervals(self.run):
            caption = "What was known after each round. An arrow stands for an end that was not yet bounded."
            draw = reporting.estimates.draw_progress
            content.add_figure(CLOSING_IN, caption, draw, self.whole_run, names, height=3)

    def _duration(self) -> str:
        seconds = sum(played.elapsed for played in self.whole_run.rounds)
        return f"{render(seconds, 's')} on the device's clock" if seconds else ""

    def _add_curves(self, content: ReportContent) -> bool:
        """Add the curves that the protocol fitted, and return whether there are any."""
        if curves := self.whole_run._curves():
            caption = "The points were measured, and the lines are fitted to them."
            content.add_figure(DATA_AND_MODEL, caption, reporting.estimates.draw_curves, curves)
        return bool(curves)

    def _add_counts(self, content: ReportContent, caption: str) -> None:
        if self.whole_run.capabilities.readout == "counts" and self.whole_run.rounds:
            content.add_plot("The data", caption, reporting.estimates.draw_counts, self.whole_run.rounds)

    def _titled(self, figure: "reporting.style.Picture") -> "reporting.style.Picture":
        title = f"{self.run.protocol}: {self.result.status},{self._at_confidence()}"
        return reporting.style.titled(figure, title, self.run)

    def _require_shots(self) -> None:
        if not self.result.rounds:
            raise InputError(f"run {self.run.run_id} played no shots, so there is nothing to draw")


def after_last_round(run: RunSummary) -> RunResult:
    """The cost of a run's rounds, with the detuning after the last if it was logged."""
    cost, last = Cost(), None
    for last in run._rounds():
        cost.add(last)
    common: dict[str, Any] = {"status": Status.RUNNING, "question": Question.of(run.settings), **vars(cost)}
    common |= {"guid": run.guid, "run_id": run.run_id, "db": run.db}
    if last and last.detuning is not None:
        return Result(detuning=last.detuning, interval=last.interval, **common)
    return RunResult(**common)


def with_unit(name: str, unit: str) -> str:
    """The heading of a column in an export."""
    return f"{name}_{unit}" if unit else name


def estimate_text(estimate: Estimate) -> str:
    """Such as "81.2 us, between 75.9 us and 86.5 us", since the value need not lie midway."""
    (low, high), unit = estimate.interval, estimate.unit
    if estimate.value is not None and math.isfinite(high - low):
        texts = [resolving(each, estimate.interval, unit) for each in (estimate.value, low, high)]
        return "{}, between {} and {}".format(*texts)
    ends = [f"at least {render(low, unit)}"] if math.isfinite(low) and low else []
    ends += [f"at most {render(high, unit)}"] if math.isfinite(high) else []
    return " and ".join(ends) or "unknown"


def _half_width(estimate: Estimate) -> str:
    half_width = half_width_of(estimate.interval)
    return render(half_width, estimate.unit) if math.isfinite(half_width) else "-"
