"""What `sehlab noise` prints of a record."""

import math
from collections.abc import Mapping
from typing import Any

from rich.console import Group, RenderableType

from sehlab.base import counted, level, render
from sehlab.cli.output import facts, table
from sehlab.inference.noise.results import LAWS, AnyNoiseResult, DriftResult, Estimate, short, size_text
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
    rows = [{"Qubit": name} | _cells(result) for name, result in results.items()]
    headers = list(dict.fromkeys(key for row in sorted(rows, key=len, reverse=True) for key in row))
    listing = table(headers, ([row.get(key, "") for key in headers] for row in rows), text_columns=2)
    stated = level(next(iter(results.values())).confidence)
    return Group(listing, f"Diffusions are in Hz/√s, and bounds at {stated}. --qubit NAME gives the details.")


def _cells(result: DriftResult) -> dict[str, str]:
    def size(each: Estimate) -> str:
        return size_text(each.value, "Hz") if each.low else f"< {size_text(each.high, 'Hz')}"

    used = f"{result.points}/{result.points + result.failed_fits + result.outliers}"
    cells = {"Result": result.law or result.status, "Used": used}
    if result.parameters:
        diffusion = result.parameters["diffusion"]
        cells["Scatter"] = size(result.parameters["scatter"])
        cells["Diffusion"] = short(diffusion.value) if diffusion.low else f"< {short(diffusion.high)}"
        cells["max_diffusion"] = short(result.max_diffusion or math.inf)
    elif result.spectrum:  # a short track has few independent estimates, but its counts give a spectrum
        cells["1/f amplitude"] = size(result.spectrum.flicker)
    if cells.keys() - {"Result", "Used"} and result.within and (forecast := result._forecast):
        cells[f"Within ±{render(result.within, 'Hz')}"] = forecast_text(forecast)
    return cells


def _points(result: DriftResult) -> str:
    others = {"failed fit": result.failed_fits, "outlier": result.outliers}
    aside = " and ".join(counted(count, noun) for noun, count in others.items() if count)
    jumps = f", with {counted(result.jumps, 'jump')}" if result.jumps else ""
    return f"{result.points:,} used{jumps}" + (f"; {aside} set aside" if aside else "")
