"""What `sehlab noise` prints."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from rich import box
from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from sehlab.base import counted, level, render
from sehlab.cli.output import facts
from sehlab.core import Result
from sehlab.inference.noise.results import (
    LAWS,
    UNITS,
    AnyNoiseResult,
    DecayResult,
    DriftResult,
    Estimate,
    estimate_text,
    short,
    size_text,
)


def as_data(found: AnyNoiseResult, played: Result | None) -> dict[str, Any]:
    if isinstance(found, dict):
        bounds = [each.max_diffusion for each in found.values() if each.max_diffusion is not None]
        return {
            "status": "identified" if any(each.decided for each in found.values()) else "refused",
            "law": None,
            "max_diffusion": max(bounds, default=None),
            "qubits": {name: each.to_dict() for name, each in found.items()},
        }
    cost = ("shots", "rounds", "evolution_time", "guid", "run_id") if played else ()
    return found.to_dict() | {name: getattr(played, name) for name in cost}


def as_text(found: AnyNoiseResult, played: Result | None, source: Path) -> RenderableType:
    if isinstance(found, dict):
        return _overview(found)
    rows = {"Status": found.status, "Law": LAWS.get(found.law or "", ""), "Why": found.message}
    if isinstance(found, DriftResult):
        return _drift(found, rows)
    rows |= _decay(found)
    if played:
        rows["Cost"] = f"{played.shots:,} shots in {counted(played.rounds, 'round')}"
        rows["Run"] = f"{played.run_id} in {source}, GUID {played.guid}"
    return facts(rows)


def _decay(result: DecayResult) -> dict[str, str]:
    rows, shown = {}, result.envelope or result
    if result.envelope:
        rows["Without the beat"] = LAWS.get(shown.law or "", shown.message)
    if shown.status == "undecided":
        rows["Still standing"] = "\n".join(LAWS[law] for law in shown.standing)
    rows |= _parameters(shown.parameters)
    if result.wander and result.status != "wandering":
        rows["Wander"] = estimate_text(result.wander.parameters["diffusion"], UNITS["diffusion"])
    together = "for this law alone" if shown.status == "identified" else "with these laws acting together"
    reach = f"at delays up to {render(result.longest_delay or 0, 's')}"
    return rows | {
        "max_diffusion": _bound(result.max_diffusion),
        "Intervals": f"{level(result.confidence)}, {together}, {reach}"
        if shown.parameters and result.status != "wandering"
        else level(result.confidence) * bool(result.max_diffusion),
        "For sense": result.sense_flags and f"--protocol extended-rfe {result.sense_flags}",
        "Notes": "\n".join(result.notes),
    }


def _drift(result: DriftResult, rows: dict[str, str]) -> RenderableType:
    rows = {"Qubit": result.qubit or ""} | rows | {"Points": _points(result)} | _parameters(result.parameters)
    if result.max_diffusion is not None:
        diffusion = result.parameters["diffusion"]
        rows |= {
            "max_diffusion": _bound(result.max_diffusion),
            "Intervals": level(result.confidence),
            "For sense": f"--max-diffusion {short(result.max_diffusion)}",
            "For track": f"--diffusion {short(diffusion.value if diffusion.low else diffusion.high)}",
        }
    text = facts(rows | {"Notes": "\n".join(result.notes)})
    if not (allan := result.allan) or not allan.taus.size:
        return text
    table = _table("τ", "Allan deviation", "From (68 %)", "To", "Pairs")
    for tau, *sizes, pairs in zip(
        allan.taus, allan.deviations, allan.low, allan.high, allan.pairs, strict=True
    ):
        table.add_row(render(tau, "s"), *(render(size, "Hz") for size in sizes), f"{pairs:,.0f}")
    return Group(text, table)


def _overview(results: Mapping[str, DriftResult]) -> RenderableType:
    table = _table("Qubit", "Result", "Used", "Scatter", "Diffusion", "max_diffusion")
    for name, result in results.items():
        used = f"{result.points}/{result.points + result.failed_fits + result.outliers}"
        cells = []
        if result.parameters:
            scatter, diffusion = result.parameters["scatter"], result.parameters["diffusion"]
            cells = [
                size_text(scatter.value, "Hz") if scatter.low else f"< {size_text(scatter.high, 'Hz')}",
                short(diffusion.value) if diffusion.low else f"< {short(diffusion.high)}",
                short(result.max_diffusion or math.inf),
            ]
        table.add_row(Text(name), result.law or result.status, used, *cells)
    stated = level(next(iter(results.values())).confidence)
    return Group(table, f"Diffusions are in Hz/√s, and bounds at {stated}. --qubit NAME gives the details.")


def _table(*headers: str) -> Table:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for header in headers:
        table.add_column(header, justify="left" if header in ("Qubit", "Result") else "right")
    return table


def _points(result: DriftResult) -> str:
    others = {"failed fit": result.failed_fits, "outlier": result.outliers}
    aside = " and ".join(counted(count, noun) for noun, count in others.items() if count)
    jumps = f", with {counted(result.jumps, 'jump')}" * bool(result.jumps)
    return f"{result.points:,} used{jumps}" + f"; {aside} set aside" * bool(aside)


def _parameters(parameters: Mapping[str, Estimate]) -> dict[str, str]:
    return {name: estimate_text(each, UNITS[name]) for name, each in parameters.items()}


def _bound(most: float | None) -> str:
    return "" if most is None else size_text(most, UNITS["diffusion"])
