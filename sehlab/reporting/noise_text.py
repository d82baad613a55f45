"""The parameters of a noise analysis, as labels and values."""

import math

from sehlab.base import level, render
from sehlab.inference.noise.results import (
    LAWS,
    UNITS,
    DecayResult,
    DriftResult,
    Estimate,
    estimate_text,
    short,
    size_text,
)
from sehlab.inference.noise.spectrum import PROBABILITY


def noise_rows(found: DecayResult | DriftResult) -> dict[str, str]:
    """The law's parameters, the bound on the diffusion, and the flags that pass them on."""
    if isinstance(found, DecayResult):
        return _decay_rows(found)
    rows = _parameter_rows(found, found)
    if found.max_diffusion is not None:
        diffusion = found.parameters["diffusion"]
        rows["For sense"] = f"--max-diffusion {short(found.max_diffusion)}"
        rows["For track"] = f"--diffusion {short(diffusion.value if diffusion.low else diffusion.high)}"
    return rows


def spectrum_rows(found: DecayResult | DriftResult) -> dict[str, str]:
    """The parameters of the spectrum, and the forecast if one was asked for."""
    label = f"Within ±{render(found.within, 'Hz')}" if found.within else ""
    if not (spectrum := found.spectrum):
        return {label: "unknown, since there is no spectrum"} if label else {}
    times = f"{render(spectrum.resolution, 's', 2)} to {render(spectrum.span, 's')}"
    rows = {"Spectrum": f"for times from {times}, at {level(found.confidence)}"}
    rows |= {name: estimate_text(each, unit) for _, name, unit, each in spectrum._quantities()}
    if forecast := found._forecast:
        rows[label] = f"for {forecast_text(forecast)}, with a chance of {100 * PROBABILITY:g} %"
    return rows


def forecast_text(time: Estimate) -> str:
    """Such as "2 s (1 s to 5 s)", or "at least 3 s". An estimate is shown beside a one-sided bound."""
    is_open = time.measured is None
    text = estimate_text(time, "s") if time.low or math.isfinite(time.high) else "the record gives no bound"
    if is_open and 0 < time.value < math.inf:
        return f"about {render(time.value, 's', 2)} ({text})"
    return text if time.low or math.isfinite(time.high) else "an unknown time"


def _decay_rows(found: DecayResult) -> dict[str, str]:
    rows, shown = {}, found.envelope or found
    if found.envelope:
        rows["Without the beat"] = LAWS.get(shown.law or "", shown.message)
    if shown.status == "undecided":
        rows["Not ruled out"] = "\n".join(LAWS[law] for law in shown.standing)
    rows |= _parameter_rows(shown, found)
    if found.status != "wandering" and shown.parameters:
        is_one_law = shown.status == "identified"
        together = "for this law alone" if is_one_law else "with these laws acting together"
        rows["Intervals"] += f", {together}, at delays up to {render(found.longest_delay or 0, 's')}"
    return rows | {"For sense": found.sense_flags and f"--protocol extended-rfe {found.sense_flags}"}


def _parameter_rows(shown: DecayResult | DriftResult, found: DecayResult | DriftResult) -> dict[str, str]:
    rows = {name: estimate_text(each, UNITS[name]) for name, each in shown.parameters.items()}
    if found.max_diffusion is not None:
        rows["max_diffusion"] = size_text(found.max_diffusion, UNITS["diffusion"])
    return rows | {"Intervals": level(found.confidence)} if rows else rows
