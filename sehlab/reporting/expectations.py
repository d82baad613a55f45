"""A picture of expectation values against time."""

import math

import numpy as np
from matplotlib import rcParams
from matplotlib.rcsetup import cycler

from sehlab.model.averages import Expectations
from sehlab.reporting.style import Picture, legend_beside, sign, with_units

_LEGEND_ROWS, _MOST_LABELS, _MOST_MARKERS = 15, 45, 50


def expectations_picture(result: Expectations, title: str, method: str) -> Picture:
    """A line for each observable, in a band of one standard error."""
    figure = Picture(9, 4.6)
    axes, order = figure.subplots(), np.argsort(result.time)
    axes.set_prop_cycle(cycler(linestyle=["-", "--", ":", "-."]) * rcParams["axes.prop_cycle"])
    times, marker = result.time[order], "." if len(order) <= _MOST_MARKERS else ""
    for name, values in result.values.items():
        middle, error = values[order], result.errors[name][order]
        (line,) = axes.plot(times, middle, marker=marker, label=" ".join(name.split()))
        axes.fill_between(times, middle - error, middle + error, color=line.get_color(), alpha=0.25, lw=0)
    axes.axhline(0, color="#bbbbbb", linewidth=0.8, zorder=0)
    axes.set(xlabel="Time", ylabel="Expectation", ylim=(-1.05, 1.05))
    axes.set_title(title if len(title) < 70 else title[:66] + "...", parse_math=False)
    with_units(axes, x="s")
    if len(result.values) <= _MOST_LABELS:
        legend_beside(axes, ncols=math.ceil(len(result.values) / _LEGEND_ROWS))
    sign(figure, method)
    return figure
