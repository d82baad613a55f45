"""A picture of a sweep and its fit."""

import numpy as np
from matplotlib.axes import Axes

from sehlab.inference.tone_fit import fit_tones
from sehlab.log.reader import LoggedRun
from sehlab.reporting.style import BLUE, ORANGE, legend_beside, with_units


def draw_sweep(axes: Axes, run: LoggedRun) -> None:
    """X and Y against delay, with the single tone that fits them best."""
    pairs = [pair for each in run.rounds for pair in zip(each.requests, each.outcomes, strict=True)]
    delays, point = np.unique([outcome.delay for _, outcome in pairs], return_inverse=True)
    shots, fringes = np.zeros(delays.size), np.zeros(delays.size, dtype=complex)
    np.add.at(shots, point, [request.shots / 2 for request, _ in pairs])
    np.add.at(fringes, point, [(2 * o.ones - r.shots) * np.exp(1j * r.phase) for r, o in pairs])
    fringes /= shots
    for part, name, colour in zip((np.real, np.imag), "XY", (BLUE, ORANGE), strict=True):
        axes.plot(delays, part(fringes), ".", color=colour, label=name)
    if delays.size > 3 and run.result and run.result.status != "no_contrast" and fringes.any():
        tone = fit_tones(delays, fringes, shots, run.settings["max_detuning"], z=0)[0]
        times = np.linspace(delays[0], delays[-1], 4000)
        for part, colour in zip((np.real, np.imag), (BLUE, ORANGE), strict=True):
            axes.plot(times, part(tone.curve(times)), color=colour, linewidth=0.8, alpha=0.6)
        axes.set_title("The lines are the single tone that fits best", fontsize="medium")
    axes.set(xlabel="Delay played", ylabel="2·P(1) - 1")
    with_units(axes, x="s")
    legend_beside(axes)
