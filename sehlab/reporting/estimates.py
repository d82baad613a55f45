"""Figures that suit any run: its counts, the curves that it fitted, and its estimates round by round."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase
from matplotlib.ticker import MaxNLocator

from sehlab.core import Curve, Estimate, Round, all_pairs
from sehlab.engine.logged_run import RunSummary
from sehlab.reporting.style import BLUE, COLOURS, GREY, legend_above, with_units

_MOST_POINTS = 2000
_MOST_AXES = 4


def draw_counts(axes: Axes, rounds: Sequence[Round]) -> None:
    """P(1) of each different sequence against its delay, in a colour for each kind of sequence."""
    totals: dict[str, dict[Any, Any]] = defaultdict(lambda: defaultdict(lambda: np.zeros(2)))
    for request, outcome in all_pairs(rounds):
        totals[request.kind][outcome.delay, request.rotations] += outcome.ones, request.shots
    for (kind, points), colour in zip(totals.items(), COLOURS, strict=False):
        table = np.array(sorted((delay, *total) for (delay, _), total in points.items()))
        delays, ones, shots = table[:: math.ceil(len(table) / _MOST_POINTS)].T
        errors = 0.5 / np.sqrt(shots)
        axes.errorbar(delays, ones / shots, errors, fmt=".", color=colour, elinewidth=0.5, label=kind)
    axes.axhline(0.5, color=GREY, linewidth=0.6)
    axes.set(xlabel="Delay", ylabel="P(1), at each phase", ylim=(-0.05, 1.05))
    if axes.dataLim.x1 > 30 * axes.dataLim.x0 > 0:
        axes.set_xscale("log")
    with_units(axes, x="s")
    if len(totals) > 1:
        legend_above(axes)


def draw_curves(figure: FigureBase, curves: Sequence[Curve]) -> None:
    """Measured points with their fits, on axes of their own for each title."""
    titles = list(dict.fromkeys(curve.title for curve in curves))
    for axes, title in zip(figure.subplots(1, len(titles), squeeze=False)[0], titles, strict=True):
        shown = [curve for curve in curves if curve.title == title]
        for curve, colour in zip(shown, COLOURS, strict=False):
            points = curve.delays, curve.values, curve.errors
            axes.errorbar(*points, fmt=".", color=colour, elinewidth=0.6, label=curve.label)
            if curve.fit:
                axes.plot(*curve.fit, color=colour, linewidth=0.8, alpha=0.7)
        axes.set(xlabel="Delay", ylabel=shown[0].ordinate)
        axes.set_title(title, fontsize="medium", parse_math=False)
        axes.xaxis.set_major_locator(MaxNLocator(9 // len(titles) + 1))
        with_units(axes, x="s")
        if len(shown) > 1:
            axes.legend(frameon=False, fontsize="small")


def logged_with_intervals(run: RunSummary) -> list[str]:
    """The first few estimates that the log holds after each round with both ends of their intervals."""
    names = [name for name in run.progress if {f"{name}_low", f"{name}_high"} <= run.progress.keys()]
    return names[:_MOST_AXES]


def draw_progress(figure: FigureBase, run: Any, names: Sequence[str]) -> None:
    """Each of these estimates, with its interval, against the round."""
    numbers = np.arange(1, len(run.rounds) + 1)
    for axes, name in zip(figure.subplots(1, len(names), squeeze=False)[0], names, strict=True):
        keys = name, f"{name}_low", f"{name}_high"
        columns = [[each.progress[key] for each in run.rounds] for key in keys]
        values, lows, highs = np.array(columns, dtype=float)
        axes.vlines(numbers, lows, highs, color=BLUE, alpha=0.35, linewidth=min(8, 100 / len(numbers)))
        axes.plot(numbers, values, ".", color=BLUE)
        axes.plot(numbers, np.where(np.isnan(highs), lows, np.nan), "^", color=GREY)
        axes.plot(numbers, np.where(np.isnan(lows), highs, np.nan), "v", color=GREY)
        label, unit = run.progress[name]
        axes.set(xlabel="Round", xlim=(0.5, len(numbers) + 0.5))
        axes.set_title(label, fontsize="medium", parse_math=False)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        with_units(axes, y=unit)


def draw_bars(axes: Axes, estimates: Sequence[Estimate]) -> None:
    """A bar for each interval. It is for a result whose log is not at hand."""
    table = np.array([(each.value, *each.interval) for each in estimates], dtype=float).reshape(-1, 3)
    values, lows, highs = np.where(np.isfinite(table), table, np.nan).T
    rows, units = np.arange(len(estimates)), {each.unit for each in estimates}
    axes.hlines(rows, lows, highs, color=BLUE, alpha=0.35, linewidth=8)
    axes.plot(values, rows, "|", color=BLUE, markersize=12, markeredgewidth=2)
    labels = [each.label if len(units) == 1 else f"{each.label} ({each.unit})" for each in estimates]
    axes.set_yticks(rows, labels)
    axes.set(xlabel="Estimate and interval", ylim=(max(len(rows), 1) - 0.5, -0.5))
    low, high = axes.get_xlim()
    if len(units) == 1 and high - low > 1e-3 * abs(high):
        with_units(axes, x=units.pop())
    elif len(units) == 1:  # a prefix would leave too few digits to tell the ticks apart
        axes.set_xlabel(f"Estimate and interval ({units.pop()})")
