"""Draws how a run's interval narrows, against the round and against the time spent."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from sehlab.base import render
from sehlab.core import half_width_of
from sehlab.engine.logged_run import LoggedRun
from sehlab.reporting.limits import StatedQubit
from sehlab.reporting.style import BLUE, GREY, ORANGE, legend_beside, with_units

_MOST_MARKERS = 300


def draw_intervals(axes: Axes, run: LoggedRun, truth: Sequence[float] | None = None) -> None:
    """The interval after each round, about the final estimate. `truth` is the detuning after each round."""
    final, numbers = run.rounds[-1].detuning, np.arange(1, len(run.rounds) + 1)
    low, high = (np.array([played.interval for played in run.rounds]) - final).T
    width = min(8, 150 / len(numbers))
    axes.vlines(numbers, low, high, color=BLUE, alpha=0.35, linewidth=width, label="interval")
    known = np.array([run.result.question.is_narrowed_by(played.interval) for played in run.rounds])
    estimates = np.array([played.detuning - final for played in run.rounds])
    axes.plot(numbers[known], estimates[known], ".", color=BLUE, label="estimate")
    if truth is not None:
        axes.plot(numbers, np.array(truth) - final, color=ORANGE, label="true detuning")
    linear_up_to = 10 ** np.floor(np.log10(np.min(high - low) / 2))
    axes.set_yscale("symlog", linthresh=linear_up_to)
    bottom, top = axes.get_ylim()
    decades = linear_up_to * 10.0 ** np.arange(14)
    axes.set_yticks([tick for tick in (*-decades, 0, *decades) if bottom <= tick <= top])
    axes.minorticks_off()
    axes.set(xlabel="Round", ylabel=f"Offset from the final estimate, {render(final, 'Hz', 6)}")
    axes.set_xlim(0.5, len(numbers) + 1.5)  # with room for the legend
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    with_units(axes, y="Hz")
    axes.legend(loc="lower right", frameon=False)


def draw_cost(axes: Axes, run: LoggedRun, splitting: int | None = None) -> None:
    """The half-width after each round, against the wall time so far if the interval is for a window of it.

    Otherwise it is against the evolution time. So it is with a `splitting`, which is the levels' distance for
    each Hz of the estimate, and then the limits are drawn too.
    """
    # A learning run logs its widest half-width, and a sensing run its interval.
    half_widths = [played.half_width or half_width_of(played.interval) for played in run.rounds]
    by_wall = not splitting and getattr(run.result, "window", None)
    spent = np.cumsum([played.elapsed if by_wall else played.evolution_time for played in run.rounds])
    spent[spent == 0] = np.nan  # a round at zero delay costs nothing
    marker = "o" if len(spent) <= _MOST_MARKERS else ""
    axes.plot(spent, half_widths, marker=marker, color=BLUE, markersize=4, label="half-width")
    if precision := run.result.question.precision:
        axes.axhline(precision, color=GREY, linestyle="--", label="precision asked for")
    if splitting:
        finest = min(*half_widths, precision or np.inf)
        widths = np.geomspace(finest / 1.5, max(half_widths), 8)
        stated = StatedQubit.of(run)
        perfect, decaying = np.array([stated.least_times(splitting * width) for width in widths]).T
        axes.plot(perfect, widths, color=ORANGE, label="limit, T_min")
        if np.any(decaying > perfect):
            axes.plot(decaying, widths, ":", color=ORANGE, label="limit at this\ncontrast and decay")
    axes.set(xlabel=f"{'Wall' if by_wall else 'Evolution'} time so far", ylabel="Half-width", yscale="log")
    if by_wall:
        axes.set_xlim(left=0)
    elif splitting or np.isfinite(spent).any():
        axes.set_xscale("log")
    with_units(axes, "s", "Hz")
    if splitting:
        legend_beside(axes)
    else:
        axes.legend(loc="best", frameon=False)
