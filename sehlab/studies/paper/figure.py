"""Draws a part's panels side by side."""

from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator

from sehlab.reporting.style import BLUE, GREY, ORANGE, Picture, sign
from sehlab.studies.paper.findings import Findings, Panel

# A protocol styles the same in every figure. Hollow markers of different shapes show curves that coincide.
_STYLES = {
    "extended-rfe": (BLUE, "o"),
    "strong-rfe": (ORANGE, "s"),
    "adaptive": ("#1b8a5a", "D"),
    "rfe": ("#333333", "+"),
    "ramsey": ("#8456b8", "^"),
    "extended-ramsey": ("#c2427f", "v"),
}


def draw(findings: Findings, origin: str) -> Picture:
    """The figure of one part. `origin` is the command that makes it again."""
    count = len(findings.panels)
    figure = Picture(min(4.3 * count, 12), 3.9)
    for place, panel in enumerate(findings.panels.values(), 1):
        _draw_panel(figure.add_subplot(1, count, place), panel)
    lines = {str(line.get_label()): line for axes in figure.axes for line in axes.lines}
    named = [line for label, line in lines.items() if not label.startswith("_")]
    figure.legend(handles=named, loc="outside upper center", ncols=6, frameon=False, fontsize="small")
    curves = [curve for panel in findings.panels.values() for curve in panel.curves]
    key = "" if all(curve.played for curve in curves) else "Dashes are formulas. "
    if any(curve.played and None in curve.y for curve in curves):
        key += "Crosses at the top: refused or stopped short. "
    sign(figure, f"{key}From {origin}")
    return figure


def _draw_panel(axes: Axes, panel: Panel) -> None:
    styles, spare, heights = dict(_STYLES), cycle(_STYLES.values()), cycle((0.975, 0.935))
    for curve in panel.curves:
        y = np.array(curve.y, dtype=float)
        if not curve.played:
            colour = styles[curve.beside][0] if curve.beside else GREY
            axes.loglog(curve.x, y, "--", color=colour, linewidth=1, label=curve.label)
            continue
        colour, marker = styles.setdefault(curve.label, next(spare))
        axes.loglog(curve.x, y, f"{marker}-", color=colour, label=curve.label, ms=4.5, mfc="none", lw=0.8)
        if np.isnan(y).any():  # a mark along the top edge, so that a wall does not look like missing data
            lost, height = np.array(curve.x)[np.isnan(y)], next(heights)
            axes.plot(lost, [height] * len(lost), "x", color=colour, transform=axes.get_xaxis_transform())
    axes.set(title=panel.title, xlabel=panel.x_label, ylabel=panel.y_label)
    if len(ticks := panel.curves[0].x) <= 5 and isinstance(ticks[0], int):
        axes.set_xticks(ticks, [str(tick) for tick in ticks])
        axes.xaxis.set_minor_locator(NullLocator())
    if panel.ceiling:
        axes.set_ylim(1, panel.ceiling)
