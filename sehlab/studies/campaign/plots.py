"""Pictures of a campaign: a row of panels for each noise level, a line for each protocol."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from pathlib import Path
from typing import Any

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter, NullFormatter, PercentFormatter

from sehlab.base import counted, render
from sehlab.reporting.style import GREY, Picture, save_picture

_MARGIN_NOTE: dict[str, Any] = {"size": 7, "ha": "right", "va": "center"}
_Conditions = Sequence[Mapping[str, Any]]
_Panels = list[tuple[Axes, str, _Conditions]]


def save_cost_plot(summary: Mapping[str, Any], out: Path) -> None:
    """Draw each protocol's evolution time and wall time, beside the physical limit."""
    titles = {"evolution_time": "evolution time per result", "wall_time": "wall time per result"}
    with rc_context({"text.parse_math": False}):
        figure, panels = _draw(summary, titles, "limit on the evolution time")
        for axes, _, conditions in panels:
            for index, condition in enumerate(conditions):
                # A qubit with no coherence left has a limit of aeons, which would squash the rest.
                if condition["limit"] < 1e9:
                    axes.axvline(condition["limit"], color=f"C{index}", linestyle="--", linewidth=1)
        for axes, _, _ in panels:
            axes.set_xscale("log")
            axes.xaxis.set_major_formatter(EngFormatter("s"))
            low, high = axes.get_xlim()
            axes.xaxis.set_minor_formatter(EngFormatter("s") if high < 10 * low else NullFormatter())
        save_picture(figure, out)


def save_miss_plot(summary: Mapping[str, Any], out: Path) -> None:
    """Draw how often each protocol missed or stopped short, beside what is allowed."""
    titles = {"miss_rate": "converged runs that missed", "stop_rate": "runs that stopped short"}
    allowed = {"miss_rate": 1 - summary["confidence"], "stop_rate": summary["max_stopped"]}
    with rc_context({"text.parse_math": False}):
        figure, panels = _draw(summary, titles, "allowed")
        for axes, key, _ in panels:
            axes.axvline(allowed[key], color=GREY, linestyle="--", linewidth=1)
            axes.set_xscale("symlog", linthresh=0.01, linscale=0.6)
            axes.set_xlim(-0.001, 1.25)
            axes.set_xticks([0, 0.01, 0.03, 0.1, 0.3, 1])
            axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        save_picture(figure, out)


def _draw(summary: Mapping[str, Any], titles: Mapping[str, str], dashes: str) -> tuple[Picture, _Panels]:
    """Draw a column of panels for each key of `titles`. `dashes` is the legend's label for the dashed
    lines.
    """
    levels = {noise: list(each) for noise, each in groupby(summary["conditions"], lambda each: each["noise"])}
    first = next(iter(levels.values()))
    names = [row["name"] for row in first[0]["protocols"]]
    height = 0.8 + len(names) * (0.18 + 0.1 * len(first))
    width = 9 + 0.08 * min(max(map(len, names)), 120)
    figure = Picture(width, 1 + len(levels) * height + 0.05 * len(first))
    grid = figure.subplots(len(levels), len(titles), squeeze=False, sharey=True, sharex="col")
    panels: _Panels = []
    for row, (noise, conditions) in zip(grid, levels.items(), strict=True):
        for axes, (key, title) in zip(row, titles.items(), strict=True):
            _draw_points(axes, key, conditions)
            axes.set_title(f"{noise}: {title}", loc="left", fontsize="medium")
            axes.set_yticks(range(len(names)), [name[:120] for name in names])
            axes.set_ylim(len(names) - 0.5, -0.5)
            axes.tick_params(labelbottom=True)
            axes.grid(axis="x", alpha=0.3)
            for index in range(1, len(names), 2):
                axes.axhspan(index - 0.5, index + 0.5, color="0.95", zorder=0)
            panels.append((axes, key, conditions))
    figure.legend(handles=list(_legend(first, dashes)), loc="outside lower center", ncols=6, frameon=False)
    figure.suptitle(f"{counted(first[0]['protocols'][0]['runs'], 'run')} for each point, with 95 % intervals")
    return figure, panels


def _draw_points(axes: Axes, key: str, conditions: _Conditions) -> None:
    for index, condition in enumerate(conditions):
        colour = f"C{index}"
        for position, row in enumerate(condition["protocols"]):
            y = position + 0.8 * ((index + 0.5) / len(conditions) - 0.5)
            if row[key] is None:
                edge = axes.get_yaxis_transform()
                axes.text(0.99, y, "never converged", transform=edge, color=colour, **_MARGIN_NOTE)
                continue
            if row[f"{key}_low"] is not None:
                axes.plot([row[f"{key}_low"], row[f"{key}_high"]], [y, y], "|-", color=colour, markersize=5)
            best = row["name"] == condition["recommendation"]
            face = "white" if row["ruled_out"] else colour
            axes.plot(row[key], y, "*" if best else "o", color=colour, mfc=face, markersize=11 if best else 5)


def _legend(conditions: _Conditions, dashes: str) -> Iterator[Line2D]:
    for index, condition in enumerate(conditions):
        label = f"±{render(condition['precision'], 'Hz')}"
        yield Line2D([], [], color=f"C{index}", marker="o", linestyle="", label=label)
    yield Line2D([], [], color=GREY, marker="*", markersize=11, linestyle="", label="recommended")
    yield Line2D([], [], color=GREY, marker="o", mfc="white", linestyle="", label="ruled out")
    yield Line2D([], [], color=GREY, linestyle="--", label=dashes)
