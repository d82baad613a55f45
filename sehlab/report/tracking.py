"""A picture of a tracking run, drawn in constant memory."""

from collections.abc import Iterable
from contextlib import closing
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter
from numpy.typing import NDArray

from sehlab.errors import InputError
from sehlab.log.database import PathLike
from sehlab.log.layout import Round
from sehlab.log.reader import find_run, stream_rounds
from sehlab.report.saving import check_picture, save_picture
from sehlab.units import render

_MOST_POINTS = 4000
_BLUE, _ORANGE, _GREY = "#1f6fb4", "#d9600b", "#555555"


def save_tracking_plot(db: PathLike, guid: str, out: Path) -> None:
    check_picture(out)
    run, _ = find_run(db, guid)
    with closing(stream_rounds(db, run)) as rounds:
        points = _thinned(rounds)
    if not points.size:
        raise InputError(f"run {run.run_id} played no shots, so there is nothing to draw")
    times, detunings, lows, highs = points.T
    known = highs - lows < 2 * run.settings["max_detuning"]
    scale, unit = (3600, "h") if times[-1] > 7200 else (60, "min") if times[-1] > 300 else (1, "s")
    times, centre = times / scale, float(np.median(detunings[known])) if known.any() else 0.0

    figure = Figure(figsize=(10, 4.2), layout="constrained")
    axes = figure.subplots()
    confidence = f"{100 * run.settings['confidence']:.10g} % interval"
    axes.fill_between(
        times, lows - centre, highs - centre, known.tolist(), color=_BLUE, alpha=0.25, lw=0, label=confidence
    )
    axes.plot(
        times, np.where(known, detunings - centre, np.nan), color=_BLUE, linewidth=0.8, label="estimate"
    )
    if not known.all():
        at_the_foot = axes.get_xaxis_transform()
        axes.plot(
            times[~known],
            0 * times[~known] + 0.02,
            "|",
            color=_ORANGE,
            transform=at_the_foot,
            label="no lock",
        )
    if known.any():  # a moment of doubt must not flatten the trace
        margin = 1.5 * np.median((highs - lows)[known])
        axes.set_ylim(detunings[known].min() - centre - margin, detunings[known].max() - centre + margin)
    axes.set(
        xlabel=f"Time since the start ({unit})",
        ylabel=f"Detuning minus {render(centre, 'Hz', 7)}",
        xlim=(0, times[-1]),
    )
    axes.yaxis.set_major_formatter(EngFormatter("Hz"))
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    figure.suptitle(f"Tracking: {run.result.status if run.result else 'unfinished'}")
    figure.supxlabel(f"run {run.run_id}, GUID {run.guid}", fontsize="small", color=_GREY)
    save_picture(figure, out)


def _thinned(rounds: Iterable[Round]) -> NDArray[np.float64]:
    """Time, estimate and interval of evenly chosen rounds."""
    points, stride, seconds = [], 1, 0.0
    for index, played in enumerate(rounds):
        seconds += played.elapsed
        if index % stride == 0:
            points.append((seconds, played.detuning, *played.interval))
        if len(points) > _MOST_POINTS:
            points, stride = points[::2], 2 * stride
    return np.array(points)
