"""`sehlab check`."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from rich.console import Group
from rich.table import Table
from rich.text import Text

import sehlab
from sehlab.base import render
from sehlab.base.defaults import DEFAULT_DB
from sehlab.cli import flags
from sehlab.cli.command import command, flag
from sehlab.cli.output import DONE, FAILURE, Output, table

_STYLES = {"ok": "green", "failed": "bold red", "skipped": "yellow", "": ""}
_Line = tuple[str, str, str]  # a verdict, a step and its detail


@command(
    flags.STATION,
    flag("max_detuning", "HZ", "The detuning is within ± this.", default="1MHz"),
    *(flags.OVERRIDES, flags.DEVICE, flags.ONLY_NEEDED, flags.DB, flags.SEED, flags.QUBITS, flags.LINKS),
)
def check(output: Output, **given: Any) -> int:
    """Test the wiring: instruments, trigger, pulse amplitude, readout, contrast and the detuning's sign.

    Example: `sehlab check --station sim-bench --set qubit.fault=swapped_iq`
    """
    report, grid = sehlab.check(**flags.with_station(given)), Table.grid(padding=(0, 2))
    lines = [(each["verdict"], each["step"], each["detail"]) for each in report["findings"]]
    lines += _notes(report) if "qubits" in report else []
    lines.append(("", "run", f"{report['run_id']} in {given.get('db', DEFAULT_DB)}, GUID {report['guid']}"))
    for verdict, step, detail in lines:
        grid.add_row(Text(verdict, style=_STYLES[verdict]), step, Text(detail))
    output.show(report, Group(_qubits(report["qubits"]), grid) if "qubits" in report else grid)
    return DONE if report["passed"] else FAILURE


def _qubits(qubits: Mapping[Any, Any]) -> Table:
    """A row for each qubit: those that failed first, and then those with the most skipped steps."""
    rows = []
    for name, own in qubits.items():
        steps = defaultdict(list)
        values: dict[str, Any] = {}
        for finding in own["findings"]:
            steps[finding["verdict"]].append(finding["step"])
            values |= finding["values"]
        cells = [
            str(name),
            "ok" if own["passed"] else f"failed: {', '.join(steps['failed'])}",
            ", ".join(steps["skipped"]) or "-",
            f"{values['contrast']:.2f}" if "contrast" in values else "-",
            render(values["detuning"], "Hz", 2) if "detuning" in values else "-",
            "{:.3f} ± {:.3f}".format(*values["pulse_phase"]) if "pulse_phase" in values else "-",
        ]
        rows.append(((own["passed"], -len(steps["skipped"])), cells))
    headers = ["Qubit", "Verdict", "Skipped", "Contrast", "Detuning", "Pulse phase (rad)"]
    return table(headers, [cells for _, cells in sorted(rows, key=lambda row: row[0])], text_columns=3)


def _notes(report: Mapping[str, Any]) -> list[_Line]:
    """What to change, once for all qubits that have it in common, and how to state a pulse phase."""
    from sehlab.protocols.chip.result import listed

    shared: dict[_Line, list[Any]] = defaultdict(list)
    example: dict[_Line, list[Any]] = {}
    for name, own in report["qubits"].items():
        for finding in own["findings"]:
            line = finding["verdict"], finding["step"], finding["detail"]
            if finding["verdict"] != "ok":
                shared[line].append(name)
            elif finding["step"] == "pulse_phase":
                example = example or {line: [name]}
    notes = [
        (verdict, step, f"Q{listed(names)[1:]}: {detail}")
        for (verdict, step, detail), names in [
            *sorted(shared.items(), key=lambda each: each[0][0]),
            *example.items(),
        ]
    ]
    return notes + [("skipped", "all", f"Qubit {name}: {why}.") for name, why in report["left_out"].items()]
