"""Presents a run on a chip: a row for each qubit with trouble first, and a map."""

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

from sehlab import reporting
from sehlab.base import counted, render
from sehlab.base.command_line import command_line
from sehlab.core import (
    CUT_OFF,
    Cost,
    Echo,
    Link,
    QubitName,
    Relaxation,
    Request,
    Result,
    Round,
    Status,
    half_width_of,
)
from sehlab.engine.logged_run import RunSummary
from sehlab.log import layout
from sehlab.protocols.tracking import DriftTracker
from sehlab.reporting.chip_text import said_once
from sehlab.reporting.content import ReportContent
from sehlab.reporting.presenters.chip_table import exact_rows, quantities_of, text_rows, warnings_of
from sehlab.reporting.presenters.plain import Presenter, with_unit
from sehlab.reporting.presenters.registry import presenter_class
from sehlab.reporting.presenters.tracking import as_logged
from sehlab.reporting.quantities import Quantity

_MOST_REASONS_APART = 4
_WORDS = ("Qubit", "Status", "Law", "Also seen", "Warning", "Why")
_QUBIT_SEQUENCES = (Request.kind, Echo.kind, Relaxation.kind)
_UNDECIDED = "undecided"
_NO_ANSWER = "Its shots single out no law, and give no spectrum."
_MAP = "Shade gives the value, and shape the status. A white qubit has no value, or is out of range. "
_LINKED, _UNLINKED = (
    "Lines are the links.",
    "No links are known, so the qubits are in the order of their names.",
)


class ChipPresenter(Presenter):
    """Presents what the presenters of its qubits say, and says nothing twice."""

    @classmethod
    def result_so_far(cls, run: RunSummary) -> Any:
        """Of tracking, each qubit's last round: a replay would take as long as the run's arithmetic did."""
        if run.protocol != DriftTracker.name:
            return super().result_so_far(run)
        cost = Cost()
        last: dict[QubitName, Mapping[str, float | None]] = {}
        shots: Counter[QubitName] = Counter()
        for played in run._rounds():
            cost.add(played)
            last |= played.progress_by_qubit
            for request in played.requests:
                shots.update(dict.fromkeys(() if request.is_check else request.parts, request.shots))
        chip = run._new_protocol().result
        qubits = dict(chip.qubits)
        for name, progress in last.items():
            after = Round((), (), 0.0, progress)
            own: dict[str, Any] = vars(cost) | {
                "shots": shots[name],
                "status": Status.RUNNING,
                "question": qubits[name].question,
            }
            qubits[name] = as_logged(
                qubits[name], Result(detuning=after.detuning, interval=after.interval, **own)
            )
        return replace(chip, **vars(cost), qubits=qubits, guid=run.guid, run_id=run.run_id, db=run.db)

    @cached_property
    def qubits(self) -> dict[QubitName, Presenter]:
        """The presenter of each qubit, in the order of the run."""
        return {name: presenter_class(type(own))(own) for name, own in self.result.qubits.items()}

    @cached_property
    def troubles(self) -> dict[QubitName, str]:
        """The status of each qubit that has ended with no answer."""
        ended = {name: own for name, own in self.qubits.items() if own.result.status != Status.RUNNING}
        return {
            name: _UNDECIDED if own.result.succeeded else str(own.result.status)
            for name, own in ended.items()
            if not own.decided
        }

    @property
    def decided(self) -> bool:
        return all(own.decided for own in self.qubits.values())

    @property
    def message(self) -> str:
        """Each reason once, with the qubits that it is true of."""
        result = self.result
        reasons: dict[str, dict[QubitName, list[str]]] = defaultdict(dict)
        for name, status in self.troubles.items():
            if (reason := self._reason(name)) != result.message or status != result.status:
                reasons[status][name] = [reason or "No reason is stored."]
        is_of_the_run = result.status in CUT_OFF or any(
            result.message == own.message for own in result.qubits.values()
        )
        lines = [result.message] if is_of_the_run and result.message else []
        for status, said in reasons.items():
            lines += said_once(said, len(self.qubits), status, _MOST_REASONS_APART)
        return "\n".join(lines)

    @property
    def assumptions(self) -> list[str]:
        """Those of the chip, and then those of the qubits that have a value."""
        said = {
            name: own.assumptions
            for name, own in self.qubits.items()
            if any(each.value is not None for each in own.result.estimates)
        }
        return [*self.result.assumptions, *said_once(said, len(said))]

    def data(self) -> dict[str, Any]:
        return super().data() | {"qubits": {str(name): own.data() for name, own in self.qubits.items()}}

    def sentence(self) -> str:
        return self._finding() + "." if self.result.status == Status.PARTIAL else super().sentence()

    def rows(self) -> dict[str, str]:
        rows = {"Status": f"{self.result.status}: {self._counts()}", "Why": self.message}
        if not self.result.shots:
            return rows | {"Cost": "nothing was played"}
        rows |= {"Warning": "\n".join(self._warnings()), "Assumes": "\n".join(self.assumptions)}
        return rows | {"Cost": self._cost_line()}

    def table(self) -> list[list[str]]:
        marks = {name: "yes" for name, own in self.qubits.items() if warnings_of(own.result)}
        return text_rows(self._trouble_first, self.troubles, {"Warning": marks}) if self.result.shots else []

    def page_table(self) -> list[list[str]]:
        why = {
            name: " ".join(
                [self._reason(name) if name in self.troubles else "", *warnings_of(own.result)]
            ).strip()
            for name, own in self.qubits.items()
        }
        return text_rows(self._trouble_first, self.troubles, {"Why": why}) if self.result.shots else []

    def text_columns(self, headings: Sequence[str]) -> Collection[int]:
        return [index for index, heading in enumerate(headings) if heading in _WORDS]

    def frequency(self) -> str:
        """From the lowest to the highest."""
        known = [at for own in self.result.qubits.values() if (at := getattr(own, "frequency", None))]
        return " to ".join(dict.fromkeys(render(end(known), "Hz", 4) for end in (min, max))) if known else ""

    def brief(self) -> tuple[str, str]:
        done = sum(own.decided for own in self.qubits.values())
        return f"({done:,} of {len(self.qubits):,})", self._widest()

    def content(self) -> ReportContent:
        content = self._content(self._links())
        if self.result.shots:
            name = next(iter(self._trouble_first))
            command = command_line("report", self.run.run_id, "--qubit", name, db=self.run.db)
            content.findings["One qubit's figures"] = command
        return content

    def content_without_log(self) -> ReportContent:
        return self._content(self.result.links or ())

    def picture_without_log(self) -> "reporting.style.Picture":
        return reporting.style.stacked(
            self._content(self.result.links or (), always=True).panels, self.result
        )

    def csv_rows(self) -> Iterable[Iterable[object]]:
        """A header, and then each qubit with its status, values and intervals."""
        rows = exact_rows(self.qubits)
        return [list(rows[0]), *(row.values() for row in rows)]

    def round_rows(self) -> Iterable[Iterable[object]]:
        """A header, and then each qubit's part of each sequence, with its estimates after the round."""
        own = self.run.of_qubit(self.run.qubits[0])
        columns = {"qubit": ("", ""), layout.INDEX: ("", ""), "is_check": ("", "")}
        columns |= (
            layout.shot_columns(_QUBIT_SEQUENCES, "counts") | dict(own.progress) | {"elapsed": ("", "s")}
        )
        yield (with_unit(name, unit) for name, (_, unit) in columns.items())
        yield from (map(record.get, columns) for record, _ in records_by_qubit(self.run))

    @cached_property
    def _trouble_first(self) -> dict[QubitName, Presenter]:
        """The rarest trouble comes first, and then the qubits with a warning."""
        counts = Counter(self.troubles.values())

        def rank(name: QubitName) -> tuple[float, str, bool]:
            status = self.troubles.get(name, "")
            return counts.get(status, math.inf), status, not warnings_of(self.result.qubits[name])

        return {name: self.qubits[name] for name in sorted(self.qubits, key=rank)}

    def _reason(self, name: QubitName) -> str:
        return self.qubits[name].message or (_NO_ANSWER if self.troubles[name] == _UNDECIDED else "")

    def _warnings(self) -> list[str]:
        said = {
            name: [
                own.message if own.decided and own.message != self.result.message else "",
                *warnings_of(own.result),
            ]
            for name, own in self.qubits.items()
        }
        return said_once(said, len(self.qubits), most_apart=_MOST_REASONS_APART)

    def _counts(self) -> str:
        statuses = Counter(self.troubles.get(name, own.status) for name, own in self.result.qubits.items())
        if list(statuses) == [self.result.status]:
            return counted(len(self.qubits), "qubit")
        return ", ".join(f"{count:,} {status}" for status, count in statuses.most_common())

    def _widest(self) -> str:
        """The half-width of the widest detuning among the qubits with no trouble."""
        estimates = [
            each
            for name, own in self.result.qubits.items()
            if name not in self.troubles
            for each in own.estimates
        ]
        known = [each for each in estimates if each.quantity == "detuning" and each.value is not None]
        return render(max(half_width_of(each.interval) for each in known), "Hz") if known else ""

    def _finding(self) -> str:
        results, total = self.result.qubits.values(), len(self.qubits)
        count = sum(own.decided for own in self.qubits.values())
        verb = "completed" if any(own.status == Status.COMPLETED for own in results) else "converged"
        if self.result.kind == DriftTracker.kind:
            count += sum(
                own.status == Status.RUNNING and own.estimates[0].value is not None for own in results
            )
            verb = "is locked" if count == 1 else "are locked"
        subject = f"all {total:,} qubits" if count == total > 1 else f"{count:,} of {counted(total, 'qubit')}"
        clauses = [f"{subject} {verb}"]
        if count and (verb != "converged" or self.result.status != Status.RUNNING) and self._widest():
            clauses.append(f"within ± {self._widest()}")
        if count and self._at_confidence():
            clauses.append(("all at once" if self.result.joint else "each") + self._at_confidence())
        return ", ".join(clauses)

    def _links(self) -> Sequence[Link]:
        """Those that the run went by, or else the device's, as when each qubit played alone."""
        return self.result.links or self.run.capabilities.links or ()

    def _content(self, links: Sequence[Link], always: bool = False) -> ReportContent:
        content = ReportContent(cost=self.cost(), opens_with_figures=True)
        content.findings = {"Warnings": "\n".join(self._warnings())} if self._warnings() else {}
        if not (self.result.shots or always):
            return content
        running = {
            name: "running" for name, own in self.result.qubits.items() if own.status == Status.RUNNING
        }
        chip = reporting.chip_map.ChipMap(list(self.qubits), links, running | self.troubles)
        measured: list[Quantity | None] = [
            each for each in quantities_of(self.qubits, main_only=True) if each.known
        ]
        for quantity in measured or [None]:
            title = f"{quantity.label if quantity else 'Status'} across the chip"
            content.add_figure(
                title, _MAP + (_LINKED if links else _UNLINKED), chip.draw, quantity, height=chip.height
            )
        return content


def records_by_qubit(run: RunSummary) -> Iterator[tuple[layout.Record, str]]:
    """The record of each qubit's part of each sequence, with its packed single shots."""
    writer, index = layout.RecordWriter(), 0
    for round_index, played in enumerate(run._rounds()):
        for request, outcome in played.pairs:
            shared = {layout.INDEX: index, "is_check": request.is_check}
            for name, part in request.parts.items():
                own = Round(
                    (part,), (outcome.parts[name],), played.elapsed, played.progress_by_qubit.get(name, {})
                )
                for record, packed in writer.records(own, round_index):
                    yield {"qubit": name, **shared, **record}, packed
            index += 1
