"""Turns a campaign's runs into a row for each cell, and a recommendation for each condition."""

import csv
import json
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from sehlab.base.files import storage_errors
from sehlab.studies.campaign.estimates import TAIL, cost_per_result, rate
from sehlab.studies.campaign.grid import Entry, Grid
from sehlab.studies.campaign.trial import Trial

Row = dict[str, Any]


def summarize(grid: Grid, trials: Mapping[tuple[str, int], Trial]) -> dict[str, Any]:
    """The content of table.json. It does not depend on the order in which the runs finished."""
    conditions = []
    for condition, entries in grid.entries.items():
        rows = [_row(each, [trials[each.cell.key, seed] for seed in grid.seeds], grid) for each in entries]
        conditions.append(asdict(condition) | _recommend(rows, grid) | {"protocols": rows})
    return {"confidence": grid.confidence, "max_stopped": grid.max_stopped, "conditions": conditions}


def save_tables(summary: Mapping[str, Any], as_csv: Path, as_json: Path) -> None:
    """Write the summary as JSON, and its rows as CSV."""
    rows = [
        {key: condition[key] for key in ("noise", "precision", "t_min", "limit")}
        | {"recommended": row["name"] == condition["recommendation"]}
        | {key: json.dumps(value) if isinstance(value, dict | list) else value for key, value in row.items()}
        for condition in summary["conditions"]
        for row in condition["protocols"]
    ]
    with storage_errors(f"write {as_csv}"), as_csv.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)
    with storage_errors(f"write {as_json}"):
        as_json.write_text(json.dumps(summary, indent=1) + "\n", encoding="utf-8")


def _percent(share: float) -> str:
    return f"{float(f'{100 * share:.3g}'):g} %"


def _row(entry: Entry, trials: Sequence[Trial], grid: Grid) -> Row:
    """The rates and costs of one cell, each with its 95 % interval."""
    converged = [trial.converged for trial in trials]
    short = [trial for trial in trials if not trial.converged]
    misses = sum(trial.missed for trial in trials if trial.converged)
    estimates = {"miss_rate": rate(misses, sum(converged)), "stop_rate": rate(len(short), len(trials))}
    for cost in ("evolution_time", "wall_time", "shots", "rounds"):
        estimates[cost] = cost_per_result([getattr(trial, cost) for trial in trials], converged)
    row: Row = {"name": entry.name, "protocol": entry.cell.protocol, "told": entry.told}
    row |= {"runs": len(trials), "converged": sum(converged), "misses": misses, "stopped": len(short)}
    for key, estimate in estimates.items():
        row |= dict(zip((key, f"{key}_low", f"{key}_high"), estimate, strict=True))
    statuses = dict(Counter(trial.status for trial in short).most_common())
    return row | {
        "ruled_out": _why_ruled_out(row, grid),
        "statuses": statuses,
        "message": next((trial.message for trial in short if trial.status == next(iter(statuses))), ""),
        "settings": json.loads(json.dumps(entry.given, default=str), parse_constant=_as_text),
        "untold": entry.untold,
        "unproved": entry.unproved,
        "cell": entry.cell.key,
    }


def _as_text(constant: str) -> str:
    return str(float(constant))  # JSON has no infinity, and the protocols take "inf"


def _why_ruled_out(row: Row, grid: Grid) -> str:
    if row["converged"] and row["miss_rate_low"] > 1 - grid.confidence:
        return "misses"
    return "stops short" if not row["converged"] or row["stop_rate"] > grid.max_stopped else ""


def _recommend(rows: Sequence[Row], grid: Grid) -> dict[str, Any]:
    """Choose the quickest row whose interval is proved, or shown by the runs to hold, or else the quickest
    of all.
    """
    allowed = round(1 - grid.confidence, 14)
    eligible = sorted((row for row in rows if not row["ruled_out"]), key=lambda row: row["wall_time"])
    if not eligible:
        return {"recommendation": None, "close": [], "caveats": []}
    trusted = [row for row in eligible if not row["unproved"] or row["miss_rate_high"] <= allowed]
    best, *others = trusted or eligible
    best_high = best["wall_time_high"] or math.inf
    close = [row["name"] for row in others if (row["wall_time_low"] or 0) <= best_high]
    caveats = [f"Take care: {best['unproved']}."] if best["unproved"] else []
    quicker = eligible[: eligible.index(best)]
    caveats += [f"{row['name']} was quicker, but {row['unproved']}." for row in quicker]
    if close:
        caveats.append(f"Within the error bars of its wall time: {'; '.join(close)}.")
    if best["miss_rate"] > allowed:
        missed = f"{best['misses']} of {best['converged']}"
        caveats.append(f"It missed {missed}, more than {_percent(allowed)}. That may be chance: add seeds.")
    elif best["miss_rate_high"] > allowed:
        needed = math.ceil(math.log(TAIL) / math.log(grid.confidence))
        more = f"{needed:,} or more" if needed > best["runs"] else "more"
        shown = f"These runs put its miss rate below {_percent(best['miss_rate_high'])}."
        caveats.append(f"{shown} To show {_percent(allowed)} takes {more} seeds.")
    return {"recommendation": best["name"], "close": close, "caveats": caveats}
