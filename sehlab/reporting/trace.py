"""A picture of a Ramsey trace, its fit and the residuals."""

import math
import textwrap

import numpy as np
from matplotlib.axes import Axes

from sehlab.analysis.fitting import FittedTrace
from sehlab.analysis.result import TraceAnalysis, with_error
from sehlab.analysis.sampling import phase_groups
from sehlab.analysis.trace import Trace
from sehlab.reporting.style import COLOURS, GREY, Picture, legend_beside, with_units


def trace_picture(trace: Trace, result: TraceAnalysis, fitted: FittedTrace | None) -> Picture:
    """Draw a trace with its fit and residuals, or alone if it gave no frequency."""
    figure = Picture(9, 5.2)
    if fitted is None or result.frequency is None:
        top = bottom = figure.subplots()
        _draw_points(top, trace)
    else:
        top, bottom = figure.subplots(2, sharex=True, height_ratios=(3, 1))
        _draw_fit(top, bottom, fitted)
    if references := trace.calibration:
        top.plot(references.delays, references.signal, "s", color=GREY, fillstyle="none", label="Calibration")
    name = "P(1)" if trace.shots is not None else "Signal" if trace.across is None else "Projected I/Q"
    top.set_ylabel(f"{name} ({trace.unit})" if trace.unit else name, parse_math=False)
    top.set_title(_headline(result), fontsize="medium", parse_math=False)
    if top.get_legend_handles_labels()[0]:
        legend_beside(top)
    bottom.set_xlabel("Delay")
    with_units(bottom, x="s")
    # The font may lack a name's letters.
    source = "".join(letter if " " <= letter < "\u0250" else "?" for letter in result.source[-110:])
    figure.supxlabel(source, fontsize="x-small", color=GREY, parse_math=False)
    return figure


def _headline(result: TraceAnalysis) -> str:
    if result.frequency is None or result.frequency_error is None:
        return textwrap.fill(result.message, 100)
    name = "f" if result.sign_known or result.frequency < 0 else "|f|"
    line = f"{name} = {with_error(result.frequency, result.frequency_error, 'Hz')}"
    line += " (centre of two tones)" if result.tones else ""
    if result.decay_time and result.decay_time_error:
        line += f", decay to 1/e in {with_error(result.decay_time, result.decay_time_error, 's')}"
    return line


def _draw_points(axes: Axes, trace: Trace) -> list[tuple[Trace, str]]:
    """Draw the points in a colour for each phase, and return each group with its colour."""
    labels = phase_groups(trace.phases, len(trace))
    groups = [trace.take(labels == label) for label in np.unique(labels)]
    coloured = list(zip(groups, COLOURS, strict=False))
    for group, colour in coloured:
        degrees = 0 if group.phases is None else round(math.degrees(group.phases[0])) % 360
        label = f"φ = {degrees}°" if len(groups) > 1 else None
        axes.plot(group.delays, group.signal, ".", color=colour, label=label)
    return coloured


def _draw_fit(top: Axes, bottom: Axes, fitted: FittedTrace) -> None:
    kept, left_out = fitted.trace.take(~fitted.outliers), fitted.trace.take(fitted.outliers)
    count = int(np.clip(24 * max(map(abs, fitted.fit.shape.frequencies)), 600, 20_000))
    times = np.linspace(kept.delays.min(), kept.delays.max(), count)
    for group, colour in _draw_points(top, kept):
        expected = fitted.curve(group.delays, group.phases)
        if group.phases is None or np.all(np.cos(group.phases - group.phases[0]) > 0.999):
            phases = None if group.phases is None else np.full(count, group.phases[0])
            top.plot(times, fitted.curve(times, phases), color=colour, linewidth=0.9, alpha=0.7)
        else:  # no one curve passes through points of many phases
            top.plot(group.delays, expected, "_", color=COLOURS[1], label="Fit")
        bottom.plot(group.delays, group.signal - expected, ".", color=colour)
    if len(left_out):
        # A glitch may lie far off the scale, and is then drawn at its edge.
        limits = top.get_ylim()
        shown = np.clip(left_out.signal, *limits)
        top.plot(left_out.delays, shown, "x", color="#c02020", clip_on=False, scaley=False, label="Left out")
    bottom.axhline(0, color=GREY, linewidth=0.6)
    bottom.set_ylabel("Residual")
