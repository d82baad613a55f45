"""A picture of the interval closing in."""

from collections.abc import Sequence
from itertools import accumulate
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter, MaxNLocator

from sehlab.base import InputError, level, render
from sehlab.core import half_width_of
from sehlab.log.reader import LoggedLearning, LoggedRun
from sehlab.reporting.coupling import draw_coupling_map
from sehlab.reporting.limits import Stated
from sehlab.reporting.saving import check_picture, save_picture
from sehlab.reporting.style import BLUE, GREY, ORANGE, Picture, legend_beside, sign_with_run, with_units
from sehlab.reporting.sweep import draw_sweep

_MOST_MARKERS = 300


def save_convergence_plot(
    run: LoggedRun | LoggedLearning, out: Path, truth: Sequence[float] | None = None
) -> None:
    """Draw the interval against round and against cost. `truth` is the detuning after each round."""
    check_picture(out)
    if not run.rounds:
        raise InputError(f"run {run.run_id} played no shots, so there is nothing to draw")
    figure = Picture(10, 4.2)
    if isinstance(run, LoggedLearning):
        figure.set_size_inches(13, 5.2)
        on_graph, by_cost = figure.subplots(1, 2, width_ratios=(5, 2))
        draw_coupling_map(on_graph, run.result or run.replay(), run.settings["max_coefficient"])
        draw_cost(by_cost, run)
    elif run.protocol == "sweep":  # it has no interval until its last round
        draw_sweep(figure.subplots(), run)
    else:
        by_round, by_cost = figure.subplots(1, 2)
        draw_intervals(by_round, run, truth)
        draw_cost(by_cost, run)
    status = run.result.status if run.result else "unfinished"
    figure.suptitle(f"{run.protocol}: {status}, at {level(run.settings['confidence'])}", parse_math=False)
    sign_with_run(figure, run)
    save_picture(figure, out)


def draw_intervals(axes: Axes, run: LoggedRun, truth: Sequence[float] | None = None) -> None:
    final, numbers = run.rounds[-1].detuning, np.arange(1, len(run.rounds) + 1)
    low, high = (np.array([played.interval for played in run.rounds]) - final).T
    axes.vlines(
        numbers, low, high, color=BLUE, alpha=0.35, linewidth=min(8, 150 / len(numbers)), label="interval"
    )
    known = high - low < 2 * run.settings["max_detuning"]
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
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.yaxis.set_major_formatter(EngFormatter("Hz"))
    axes.legend(loc="best", frameon=False)


def draw_cost(axes: Axes, run: LoggedRun | LoggedLearning, limits: bool = False) -> None:
    """The half-width against the evolution time, and with `limits` the least time for each half-width."""
    costs = accumulate(
        sum(each.requests[index].shots * each.outcomes[index].delay for index in range(len(each.requests)))
        for each in run.rounds
    )
    if isinstance(run, LoggedLearning):  # a term c·P splits two levels by 2c
        half_widths, label, splitting = [each.half_width for each in run.rounds], "widest interval", 2
    else:
        half_widths = [half_width_of(each.interval) for each in run.rounds]
        label, splitting = "half-width of the interval", 1
    spent = np.array(list(costs))
    spent[spent == 0] = np.nan  # a round at zero delay costs nothing
    marker = "o" if len(spent) <= _MOST_MARKERS else ""
    axes.plot(spent, half_widths, marker=marker, color=BLUE, markersize=4, label=label)
    if precision := run.settings.get("precision"):
        axes.axhline(precision, color=GREY, linestyle="--", label="precision asked for")
    if limits:
        finest = min(*half_widths, precision or np.inf)
        widths = np.geomspace(finest / 1.5, max(half_widths), 8)
        stated = Stated.of(run)
        perfect, decaying = np.array([stated.least_times(splitting * width) for width in widths]).T
        axes.plot(perfect, widths, color=ORANGE, label="limit, T_min")
        if np.any(decaying > perfect):
            axes.plot(decaying, widths, ":", color=ORANGE, label="limit at the stated\ncontrast and decay")
    axes.set(xlabel="Evolution time so far", ylabel="Half-width", yscale="log")
    if limits or np.isfinite(spent).any():
        axes.set_xscale("log")
    with_units(axes, "s", "Hz")
    if limits:
        legend_beside(axes)
    else:
        axes.legend(loc="best", frameon=False)
