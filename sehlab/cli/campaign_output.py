"""What `sehlab campaign` prints."""

from collections.abc import Iterator, Mapping
from typing import Any

from rich.console import Group, RenderableType
from rich.text import Text

from sehlab.base import counted, render
from sehlab.cli.output import facts, table

_Data = Mapping[str, Any]


def readable(report: _Data) -> Group:
    closing = {
        "Times": "per converged run, with the time of those that stopped short added in",
        "Errors": "± and the ranges are 95 % intervals. A miss is a converged interval without the truth",
        "Runs": f"{report['runs']:,}"
        + (f", of which {report['reused']:,} were reused" if report["reused"] else ""),
        "Files": "\n".join(report["files"].values()),
    }
    return Group(*(part for each in report["conditions"] for part in _condition(each)), facts(closing))


def _condition(condition: _Data) -> Iterator[RenderableType]:
    rows = condition["protocols"]
    goal, limit = render(condition["precision"], "Hz"), render(condition["limit"], "s")
    yield Text(f"{condition['noise']}, to ±{goal}. Limit: {limit} of evolution", style="bold")
    headers = (
        "Protocol",
        "Told",
        "Evolution\ntime",
        "Over\nlimit",
        "Wall\ntime",
        "Missed",
        "Miss\nrate, %",
        "Stopped\nshort",
    )
    yield table(headers, (_cells(row, condition["limit"]) for row in rows), text_columns=2)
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
    parts = {"misses": ["ruled out, as it misses too often."], "stops short": ["ruled out."]}.get(
        row["ruled_out"], []
    )
    if row["stopped"]:
        parts.append(
            ", ".join(f"{counted(count, 'run')} {status}" for status, count in row["statuses"].items()) + "."
        )
        parts.append(row["message"])
    if row["untold"]:
        parts.append(f"It has no keyword for {', '.join(row['untold'])}.")
    return " ".join(parts)


def _advice(condition: _Data) -> str:
    best = next((row for row in condition["protocols"] if row["name"] == condition["recommendation"]), None)
    if best is None:
        return "None of these: each stops short or misses too often."
    settings = (
        ", ".join(f"{key}={_value(value)}" for key, value in best["settings"].items()) or "its defaults"
    )
    which = "" if best["name"] == best["protocol"] else f": {best['protocol']}"
    return "\n".join([f"{best['name']}{which} with {settings}", *condition["caveats"]])


def _value(value: object) -> str:
    """As the flags of `sehlab sense` take it."""
    return ",".join(map(str, value)) if isinstance(value, list) else str(value)
