"""`sehlab campaign`, and the tables and advice that it prints."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from rich.console import Group, RenderableType
from rich.progress import BarColumn, MofNCompleteColumn, TimeRemainingColumn
from rich.text import Text

import sehlab
from sehlab.base import counted, render
from sehlab.cli.command import argument, command, flag
from sehlab.cli.output import DONE, STOPPED_SHORT, Output, facts, progress_bar, say, table

_Data = Mapping[str, Any]
_COST_HEADERS = "Evolution\ntime", "Over\nlimit", "Wall\ntime"
_RATE_HEADERS = "Missed", "Miss\nrate, %", "Stopped\nshort"
_RULED_OUT = {"misses": "ruled out, as it misses too often.", "stops short": "ruled out."}


@command(
    argument("grid", "GRID", "YAML of protocols, noise levels, precisions and seeds.", Path, required=True),
    flag("out", "FOLDER", "For runs, tables and plots.", kind=Path, default="GRID's name + `-results`"),
    flag("workers", "N", "Local processes.", kind=int, default="one for each core"),
    flag("scheduler", "ADDRESS", "Run on this Dask cluster instead."),
)
def campaign(output: Output, **given: Any) -> int:
    """Compare protocols and settings over many simulated runs. Run it again to resume.

    Example: `sehlab campaign grid.yaml --out results --workers 2`
    """
    counts = {"runs": None, "stored": 0}

    def follow(stored: int, total: int) -> None:
        counts.update(runs=total, stored=stored)
        update(completed=stored, total=total)

    columns = BarColumn(), MofNCompleteColumn(), TimeRemainingColumn()
    try:
        with progress_bar("Runs", *columns, refresh_per_second=2) as update:
            report = sehlab.campaign(**given, on_progress=follow)
    except KeyboardInterrupt as interrupt:
        say(" ".join(["Interrupted.", *getattr(interrupt, "__notes__", ())]))
        output.show({"status": "interrupted", **counts}, None)
        return STOPPED_SHORT
    output.show(report, _readable(report))
    return DONE


def _readable(report: _Data) -> Group:
    reused = f", of which {report['reused']:,} were reused" if report["reused"] else ""
    closing = {
        "Times": "per converged run, with the time of those that stopped short added in",
        "Errors": "± and the ranges are 95 % intervals. A miss is a converged interval without the truth",
        "Runs": f"{report['runs']:,}{reused}",
        "Files": "\n".join(report["files"].values()),
    }
    return Group(*(part for each in report["conditions"] for part in _condition(each)), facts(closing))


def _condition(condition: _Data) -> Iterator[RenderableType]:
    rows = condition["protocols"]
    goal, limit = render(condition["precision"], "Hz"), render(condition["limit"], "s")
    yield Text(f"{condition['noise']}, to ±{goal}. Limit: {limit} of evolution", style="bold")
    cells = (_cells(row, condition["limit"]) for row in rows)
    yield table(["Protocol", "Told", *_COST_HEADERS, *_RATE_HEADERS], cells, text_columns=2)
    notes = [f"{row['name']}: {note}" for row in rows if (note := _note(row))]
    yield facts({"Use": _advice(condition), "Notes": "\n".join(notes)})
    yield Text()


def _cells(row: _Data, limit: float) -> list[str]:
    figures = ["-"] * 5
    if row["converged"]:
        ratio, rates = row["evolution_time"] / limit, (row["miss_rate_low"], row["miss_rate_high"])
        figures = [
            _time(row, "evolution_time"),
            f"{ratio:,.0f}" if ratio >= 10 else f"{ratio:.1f}",
            _time(row, "wall_time"),
            f"{row['misses']}/{row['converged']}",
            "-".join(f"{float(f'{100 * rate:.2g}'):g}" for rate in rates),
        ]
    return [row["name"], row["told"].replace("+ ", "+\n"), *figures, f"{row['stopped']}/{row['runs']}"]


def _time(row: _Data, key: str) -> str:
    high = row[f"{key}_high"]
    return render(row[key], "s") + ("" if high is None else f"\n±{100 * (high / row[key] - 1):.0f}%")


def _note(row: _Data) -> str:
    parts = [_RULED_OUT[row["ruled_out"]]] if row["ruled_out"] else []
    if row["stopped"]:
        endings = ", ".join(f"{counted(count, 'run')} {status}" for status, count in row["statuses"].items())
        parts += [f"{endings}.", row["message"]]
    if row["untold"]:
        parts.append(f"It has no keyword for {', '.join(row['untold'])}.")
    return " ".join(parts)


def _advice(condition: _Data) -> str:
    best = next((row for row in condition["protocols"] if row["name"] == condition["recommendation"]), None)
    if best is None:
        return "None of these: each stops short or misses too often."
    settings = ", ".join(f"{key}={_value(value)}" for key, value in best["settings"].items())
    which = "" if best["name"] == best["protocol"] else f": {best['protocol']}"
    return "\n".join([f"{best['name']}{which} with {settings or 'its defaults'}", *condition["caveats"]])


def _value(value: object) -> str:
    """As the flags of `sehlab sense` take it."""
    return ",".join(map(str, value)) if isinstance(value, list) else str(value)
