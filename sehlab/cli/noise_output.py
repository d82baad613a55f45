"""What `sehlab noise` prints of a record."""

import math
from collections.abc import Mapping
from typing import Any

from rich.console import Group, RenderableType

from sehlab.base import counted, level, render
from sehlab.cli.output import facts, table
from sehlab.inference.noise.results import LAWS, AnyNoiseResult, DriftResult, short, size_text
from sehlab.reporting.noise_text import forecast_text, noise_rows, spectrum_rows


def as_data(found: AnyNoiseResult) -> dict[str, Any]:
    """What `--json` prints. Several qubits are summed up by the largest of their bounds."""
    if not isinstance(found, dict):
        return found.to_dict()
    bounds = [each.max_diffusion for each in found.values() if each.max_diffusion is not None]
    return {
        "status": "identified" if any(each.decided for each in found.values()) else "refused",
        "law": None,
        "max_diffusion": max(bounds, default=None),
        "qubits": {name: each.to_dict() for name, each in found.items()},
    }


def as_text(found: AnyNoiseResult) -> RenderableType:
    """The findings for one record, or a table of several qubits."""
    if isinstance(found, dict):
        return _overview(found)
    head = {"Status": found.status, "Law": LAWS.get(found.law or "", ""), "Why": found.message}
    tail = noise_rows(found) | spectrum_rows(found) | {"Notes": "\n".join(found.notes)}
    if not isinstance(found, DriftResult):
        return facts(head | tail)
    text = facts({"Qubit": found.qubit or ""} | head | {"Points": _points(found)} | tail)
    if not (allan := found.allan) or not allan.taus.size:
        return text
    columns = zip(allan.taus, allan.deviations, allan.low, allan.high, allan.pairs, strict=True)
    rows = []
    for tau, *sizes, pairs in columns:
        rows.append([render(tau, "s"), *(render(size, "Hz") for size in sizes), f"{pairs:,.0f}"])
    return Group(text, table(("τ", "Allan deviation", "From (68 %)", "To", "Pairs"), rows, text_columns=0))


def _overview(results: Mapping[str, DriftResult]) -> RenderableType:
    rows = []
    for name, result in results.items():
        used = f"{result.points}/{result.points + result.failed_fits + result.outliers}"
        rows.append([name, result.law or result.status, used])
        if result.parameters:
            scatter, diffusion = result.parameters["scatter"], result.parameters["diffusion"]
            rows[-1] += [
                size_text(scatter.value, "Hz") if scatter.low else f"< {size_text(scatter.high, 'Hz')}",
                short(diffusion.value) if diffusion.low else f"< {short(diffusion.high)}",
                short(result.max_diffusion or math.inf),
            ]
            if forecast := result._forecast:
                rows[-1].append(forecast_text(forecast))
    headers = "Qubit", "Result", "Used", "Scatter", "Diffusion", "max_diffusion"
    within = next(iter(results.values())).within
    listing = table(
        (*headers, f"Within ±{render(within, 'Hz')}") if within else headers, rows, text_columns=2
    )
    stated = level(next(iter(results.values())).confidence)
    return Group(listing, f"Diffusions are in Hz/√s, and bounds at {stated}. --qubit NAME gives the details.")


def _points(result: DriftResult) -> str:
    others = {"failed fit": result.failed_fits, "outlier": result.outliers}
    aside = " and ".join(counted(count, noun) for noun, count in others.items() if count)
    jumps = f", with {counted(result.jumps, 'jump')}" if result.jumps else ""
    return f"{result.points:,} used{jumps}" + (f"; {aside} set aside" if aside else "")
