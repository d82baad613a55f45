"""The picture of a noise spectrum: the frequency against time, its spectrum, and the forecast."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase
from scipy.special import chdtri

from sehlab.base import render
from sehlab.inference.noise.periodogram import binned_periodogram
from sehlab.inference.noise.record import FrequencyRecord
from sehlab.inference.noise.spectrum import PROBABILITY, End, Spectrum
from sehlab.reporting.style import BLUE, COLOURS, GREY, ORANGE, legend_above, with_units


def draw_spectrum(figure: FigureBase, spectrum: Spectrum, within: float | None = None) -> None:
    """Draw the record, its spectrum beside the fit, and how far the frequency goes. `within` is in Hz."""
    if spectrum.record.origin == "counts":  # a table is drawn beside its Allan deviation
        by_time, by_frequency, by_lag = figure.subplots(1, 3, width_ratios=(1, 1.15, 1))
        _draw_record(by_time, spectrum.record)
    else:
        by_frequency, by_lag = figure.subplots(1, 2)
    _draw_densities(by_frequency, spectrum)
    _draw_forecast(by_lag, spectrum, within)


def _draw_record(axes: Axes, record: FrequencyRecord) -> None:
    times, values = record.times - record.times[0], record.frequencies - np.median(record.frequencies)
    axes.plot(times, values, ".", color=BLUE, ms=2 if times.size > 300 else 5, rasterized=True)
    axes.set(xlabel="Time (s)", ylabel="Frequency less its median")
    with_units(axes, y="Hz")


def _draw_densities(axes: Axes, spectrum: Spectrum) -> None:
    measured_at, densities, counts = binned_periodogram(spectrum.record.times, spectrum.record.frequencies)
    # A Hann window leaves about one degree of freedom for each term, and at least two.
    freedom = np.maximum(counts, 2)
    low, high = (densities * freedom / chdtri(freedom, tail) for tail in (0.16, 0.84))
    bars = densities - low, high - densities
    axes.errorbar(measured_at, densities, bars, fmt="o", ms=3, elinewidth=0.7, color=BLUE, label="measured")
    frequencies = np.geomspace(1 / spectrum.span, 0.5 / spectrum.resolution, 200)
    parts = spectrum._densities(frequencies)
    total = np.sum(list(parts.values()), axis=0)
    axes.loglog(frequencies, total, color="#111111", label="fit")
    bounds = spectrum._densities(frequencies, "high")
    unseen = {"1/f": not spectrum.flicker.low, "walk": not spectrum.walk.low}
    for (name, density), colour in zip(parts.items(), COLOURS[1:], strict=False):
        if unseen.get(name):
            axes.plot(frequencies, bounds[name], ":", color=colour, label=f"{name}, at most")
        else:
            axes.plot(frequencies, density, "--", linewidth=1, color=colour, label=name)
    shown = np.concatenate([total, densities[densities > 0]])
    axes.set(xlabel="Frequency (Hz)", ylabel="Spectrum (Hz²/Hz)", ylim=(shown.min() / 10, shown.max() * 10))
    legend_above(axes, columns=3 if len(parts) > 4 else 2)


def _draw_forecast(axes: Axes, spectrum: Spectrum, within: float | None) -> None:
    lags = np.geomspace(spectrum.resolution, spectrum.span, 60)
    ends: tuple[End, ...] = "value", "low", "high"
    value, low, high = ([spectrum._tolerance_after(lag, PROBABILITY, end) for lag in lags] for end in ends)
    is_seen = min(low) > 1e-3 * min(high)
    if is_seen:
        axes.plot(lags, value, color=BLUE, label=f"not exceeded in {100 * PROBABILITY:g} % of cases")
    else:
        axes.plot(lags, high, ":", color=BLUE, label=f"at most, in {100 * PROBABILITY:g} % of cases")
    axes.fill_between(lags, low, high, color=BLUE, alpha=0.2, lw=0, label="its interval")
    if within:
        axes.axhline(within, color=ORANGE, linewidth=1, label=f"±{render(within, 'Hz')}")
    top = max(*high, within or 0)
    axes.set(xscale="log", yscale="log", xlabel="Time since a calibration", ylabel="Change of the frequency")
    axes.set_ylim(min(low[0] if is_seen else high[0] / 3, within or top) / 1.5, 1.5 * top)
    axes.grid(color=GREY, alpha=0.15)
    with_units(axes, "s", "Hz")
    legend_above(axes, columns=1)
