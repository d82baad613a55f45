"""A picture of the interval closing in."""

from collections.abc import Sequence
from itertools import accumulate
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator

from sehlab.errors import InputError
from sehlab.log.reader import LoggedLearning, LoggedRun
from sehlab.protocols.result import half_width_of
from sehlab.report.coupling import draw_coupling_map
from sehlab.report.saving import check_picture, save_picture
from sehlab.report.sweep import draw_sweep
from sehlab.units import render

_BLUE, _ORANGE, _GREY = "#1f6fb4", "#d9600b", "#555555"


def save_convergence_plot(
    run: LoggedRun | LoggedLearning, out: Path, truth: Sequence[float] | None = None
) -> None:
    """Draw the interval against round and against cost. `truth` is the detuning after each round."""
    check_picture(out)
    if not run.rounds:
        raise InputError(f"run {run.run_id} played no shots, so there is nothing to draw")
    figure = Figure(figsize=(10, 4.2), layout="constrained")
    if isinstance(run, LoggedLearning):
        figure.set_size_inches(13, 5.2)
        on_graph, by_cost = figure.subplots(1, 2, width_ratios=(5, 2))
        draw_coupling_map(on_graph, run.result or run.replay(), run.settings["max_coefficient"])
        _draw_cost(by_cost, run, [played.half_width for played in run.rounds], "widest interval")
    elif run.protocol == "sweep":  # it has no interval until its last round
        draw_sweep(figure.subplots(), run, (_BLUE, _ORANGE))
    else:
        by_round, by_cost = figure.subplots(1, 2)
        _draw_intervals(by_round, run, truth)
        _draw_cost(
            by_cost,
            run,
            [half_width_of(played.interval) for played in run.rounds],
            "half-width of the interval",
        )
    status = run.result.status if run.result else "unfinished"
    figure.suptitle(f"{run.protocol}: {status}, at {100 * run.settings['confidence']:.10g} % confidence")
    figure.supxlabel(f"run {run.run_id}, GUID {run.guid}", fontsize="small", color=_GREY)
    save_picture(figure, out)


def _draw_intervals(axes: Axes, run: LoggedRun, truth: Sequence[float] | None) -> None:
    final, numbers = run.rounds[-1].detuning, np.arange(1, len(run.rounds) + 1)
    low, high = (np.array([played.interval for played in run.rounds]) - final).T
    axes.vlines(
        numbers, low, high, color=_BLUE, alpha=0.35, linewidth=min(8, 150 / len(numbers)), label="interval"
    )
    known = high - low < 2 * run.settings["max_detuning"]
    estimates = np.array([played.detuning - final for played in run.rounds])
    axes.plot(numbers[known], estimates[known], ".", color=_BLUE, label="estimate")
    if truth is not None:
        axes.plot(numbers, np.array(truth) - final, color=_ORANGE, label="true detuning")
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


def _draw_cost(axes: Axes, run: LoggedRun | LoggedLearning, half_widths: Sequence[float], label: str) -> None:
    costs = accumulate(
        sum(each.requests[index].shots * each.outcomes[index].delay for index in range(len(each.requests)))
        for each in run.rounds
    )
    axes.loglog(list(costs), half_widths, "o-", color=_BLUE, markersize=4, label=label)
    axes.set_xscale("log", nonpositive="mask")  # a round at zero delay costs nothing
    axes.axhline(run.settings["precision"], color=_GREY, linestyle="--", label="precision asked for")
    axes.set(xlabel="Evolution time so far", ylabel="Half-width")
    for axis, unit in ((axes.xaxis, "s"), (axes.yaxis, "Hz")):
        axis.set_major_formatter(EngFormatter(unit))
        low, high = axis.get_view_interval()
        axis.set_minor_formatter(EngFormatter(unit) if high < 10 * low else "")
    axes.legend(loc="best", frameon=False)
