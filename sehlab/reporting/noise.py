"""Pictures of a decay beside the laws, and of a frequency record with its Allan deviation."""

import math
from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase
from matplotlib.ticker import EngFormatter

from sehlab.base import render
from sehlab.inference.noise.curve import Curve
from sehlab.inference.noise.results import LAWS, AnyNoiseResult, DecayResult, DriftResult
from sehlab.reporting.spectrum import draw_spectrum
from sehlab.reporting.style import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PURPLE,
    Picture,
    legend_above,
    legend_beside,
    space_log_ticks,
    with_units,
)

_COLOURS = {"t2": BLUE, "static": ORANGE, "brownian": GREEN, "ou": PURPLE, "mixed": "#111111"}
_MOST_PANELS = 64


def noise_picture(found: AnyNoiseResult, source: str = "Noise") -> Picture:
    """Draw the analysis of a decay or of a frequency record with its spectrum, or that of several qubits."""
    figure = Picture(11, 4.4) if isinstance(found, DriftResult) else Picture(10, 5.6)
    if isinstance(found, dict):
        _draw_overview(figure, found)
        figure.suptitle(source, parse_math=False)
        return figure
    rest: FigureBase = figure
    if found.spectrum:
        figure.set_size_inches(12, 8.8)
        above, rest = figure.subfigures(2, squeeze=False)[:, 0]
        draw_spectrum(above, found.spectrum, found.within)
    if isinstance(found, DecayResult):
        draw_decay(rest, found)
    else:
        draw_drift(rest, found)
        source += f", {found.qubit}" if found.qubit else ""
    title = source if found.spectrum else f"{source}: {LAWS.get(found.law or '', found.status)}"
    figure.suptitle(title, parse_math=False)
    return figure


def draw_decay(figure: FigureBase, result: DecayResult) -> None:
    """Above, the data and each law's best fit. Below, the residuals from the best of those."""
    above, below = figure.subplots(2, sharex=True, height_ratios=(5, 2))
    if not (curve := result.curve) or not curve.delays.size:
        _write_message(above, result.message)
        return
    shown, oscillates = result.envelope or result, np.ndim(curve.gains) > 0
    best = min(result.chi2, key=result.chi2.__getitem__, default="")
    if shown.status == "undecided":
        best = min(shown.standing, key=result.chi2.__getitem__)
    elif shown.law in shown.standing:
        best = shown.law
    values, delays = curve.values, np.linspace(curve.delays.min(), curve.delays.max(), 400)
    if best:
        expected = curve.expected(result.fits[best].contrast(curve.delays))[0]
        residuals = curve.whitened(curve.values - expected)
        values = expected + residuals * curve.errors  # without the baseline
        unit = 1.0 if curve.errors_known else float(np.std(residuals)) or 1.0
        below.plot(curve.delays, residuals / unit, ".", color=_COLOURS[best])
    bars = curve.errors if curve.errors_known and not oscillates else None
    above.errorbar(curve.delays, values, bars, fmt=".", color=GREY, elinewidth=0.5, label="measured")
    for law, fit in result.fits.items():
        is_plausible = law == best or law in shown.standing
        if law == "mixed" and not is_plausible:
            continue
        style = {
            "color": _COLOURS[law],
            "lw": 1.8 if is_plausible else 0.9,
            "ls": "-" if is_plausible else "--",
        }
        above.plot(delays, fit.contrast(delays), label=f"{LAWS[law]}: χ² = {result.chi2[law]:,.0f}", **style)
        if oscillates and values.min() < -0.3 * values.max():
            above.plot(delays, -fit.contrast(delays), **style)
    above.set_ylabel(_ordinate(curve))
    freedom = f"{result.degrees_of_freedom} degrees of freedom" if result.fits else None
    legend_beside(above, title=freedom, fontsize="small")
    below.axhline(0, color=GREY, linewidth=0.6)
    below.set(xlabel="Delay", ylabel="Miss / error")
    with_units(below, x="s")


def _write_message(axes: Axes, message: str) -> None:
    axes.text(0.5, 0.5, message, ha="center", wrap=True, parse_math=False, transform=axes.transAxes)


def _ordinate(curve: Curve) -> str:
    if np.ndim(curve.gains):
        return "2·P(1) - 1, less its offset" if curve.absolute else "Signal, scaled and less its baseline"
    return "Contrast"


def draw_drift(figure: FigureBase, result: DriftResult) -> None:
    """On the left, the frequency against time. On the right, its Allan deviation."""
    by_time, by_tau = figure.subplots(1, 2)
    if not (record := result.record) or not record.times.size:
        _write_message(by_time, result.message)
        return
    aside = np.isin(np.arange(record.times.size), result.set_aside)
    middle = float(np.median(record.frequencies))
    middle = round(middle, 1 - math.floor(math.log10(np.ptp(record.frequencies) or 1)))
    times, values = record.times - record.times.min(), record.frequencies - middle
    errors = None if record.errors is None else record.errors[~aside]
    by_time.errorbar(times[~aside], values[~aside], errors, fmt=".", color=BLUE, elinewidth=0.6)
    if aside.any():
        edges = np.clip(values[aside], *by_time.get_ylim())
        by_time.plot(times[aside], edges, "x", color=ORANGE, label="outliers, drawn at the edge")
        by_time.legend(frameon=False)
    by_time.set(xlabel="Time (s)", ylabel=f"Frequency less {render(middle, 'Hz', 12)}")
    with_units(by_time, y="Hz")
    if _draw_allan(by_tau, result):
        legend_above(by_tau, columns=1)
    by_tau.set(xlabel="τ (s)", ylabel="Allan deviation (Hz)")


def _draw_allan(axes: Axes, result: DriftResult) -> bool:
    """Draw the Allan deviation beside its fit, and return whether there was one to draw."""
    if not (allan := result.allan) or not allan.deviations.all() or not allan.taus.size:
        return False
    bars = allan.deviations - allan.low, allan.high - allan.deviations
    axes.errorbar(allan.taus, allan.deviations, bars, fmt="o", ms=4, color=BLUE, label="measured, 68 % bars")
    scatter, diffusion = result.parameters["scatter"], result.parameters["diffusion"]
    both, most = allan.expected(scatter.value, diffusion.value), allan.expected(0, result.max_diffusion or 0)
    axes.plot(allan.taus, both, color=ORANGE, label="white scatter and walk, as fitted")
    axes.plot(allan.taus, most, ":", color=GREY, label="a walk at max_diffusion")
    axes.set(xscale="log", yscale="log")
    for axis in (axes.xaxis, axes.yaxis):
        space_log_ticks(axis)
        axis.set_major_formatter(EngFormatter(sep=""))
    return True


def _draw_overview(figure: Figure, results: Mapping[str, DriftResult]) -> None:
    """A small plot of the Allan deviation for each qubit."""
    shown = list(results.items())[:_MOST_PANELS]
    columns = math.ceil(math.sqrt(len(shown)))
    rows = math.ceil(len(shown) / columns)
    figure.set_size_inches(max(8, 2.8 * columns), 2.2 * rows + 1)
    for place, (name, result) in enumerate(shown, 1):
        axes = figure.add_subplot(rows, columns, place)
        axes.set_title(f"{name}: {result.law or result.status}", fontsize="medium", parse_math=False)
        if not _draw_allan(axes, result):
            axes.set_axis_off()
        axes.tick_params(which="both", labelsize="x-small")
    cut = f". Only the first {_MOST_PANELS} qubits are drawn" if len(results) > _MOST_PANELS else ""
    figure.supxlabel(f"τ (s). Solid: white scatter and walk, as fitted. Dotted: a walk at max_diffusion{cut}")
    figure.supylabel("Allan deviation (Hz)")
