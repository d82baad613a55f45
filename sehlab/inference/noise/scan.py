"""Finds the decay law from a noise scan's rounds, and a free-running qubit's noise spectrum."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby

from sehlab.core import Capabilities, Clock, Round, all_pairs
from sehlab.inference.noise.counts import FEWEST_BLOCKS, spectrum_of_counts
from sehlab.inference.noise.curve import curve_of, curve_of_rounds, measurements_of
from sehlab.inference.noise.decay import identify, without_law
from sehlab.inference.noise.drift import fit_drift
from sehlab.inference.noise.results import DecayResult, DriftResult, Estimate
from sehlab.inference.noise.spectrum import Spectrum
from sehlab.inference.phase.quadratures import is_balanced


def analyze_scan(
    rounds: Sequence[Round], device: Capabilities, confidence: float, max_detuning: float = 1e6
) -> DecayResult:
    """Which law the contrast follows in these rounds, and how the frequency moves if the device lets it."""
    if device.clock == Clock.RESTART:
        shots = sorted(all_pairs(rounds), key=lambda pair: pair[0].delay)
        return identify(curve_of(measurements_of(shots)), confidence)
    balanced = [is_balanced(played.requests, with_opposites=True) for played in rounds]
    swept = [played for played, is_swept in zip(rounds, balanced, strict=True) if is_swept]
    decay = identify(replace(curve_of_rounds(swept), stationary=True), confidence)
    spectrum = spectrum_of_counts(_following(rounds, balanced), device, max_detuning, confidence)
    if spectrum is None:
        note = (
            "The frequency was not followed between shots, so there is no spectrum. Its wander may be what "
            "takes the contrast, and max_diffusion is loose. Give more shots or a longer duration."
        )
        return replace(decay, notes=(*decay.notes, note))
    decay, wander = replace(decay, _spectrum=spectrum), fit_drift(spectrum.record, confidence)
    if wander.max_diffusion is None or not swept:
        return decay
    together = 1 if device.shot_order == "interleaved" else len(measurements_of(swept[-1].pairs))
    return _with_wander(decay, spectrum, wander, swept[-1].elapsed / together)


def _following(rounds: Sequence[Round], balanced: list[bool]) -> Sequence[Round]:
    """The rounds that follow the frequency. In a scan of revision 1 they repeat one measurement."""
    if not all(balanced):
        return rounds[balanced.index(False) : len(rounds) - balanced[::-1].index(False)]
    repeats = (list(same) for _, same in groupby(rounds, lambda each: each.requests))
    return [[], *(same for same in repeats if len(same) >= FEWEST_BLOCKS)][-1]


def _with_wander(decay: DecayResult, spectrum: Spectrum, wander: DriftResult, duration: float) -> DecayResult:
    """Between shots a walk shows far sooner than within one, so its bound replaces that of the decay."""
    decay = replace(decay, wander=wander)
    diffusion, most = wander.parameters["diffusion"], wander.max_diffusion
    assert most is not None
    notes = (*decay.notes, "max_diffusion takes all of the wander between shots for a walk.")
    scale = decay.fits["t2"].time_scale if decay.parameters else (decay.longest_delay or 0.0) / 2
    # During one measurement the wander acts as a spread of the detuning. `blur` is the exponent of the
    # contrast that this takes, at the delay where the whole decay has an exponent of 1.
    spread = math.sqrt(duration / 6) * (diffusion.low > 0)
    blur = (math.tau * scale * spread * diffusion.value) ** 2 / 2
    if blur > 0.25 or (blur > 0.01 and not decay.parameters):
        message = "The detuning moves between shots, enough to blur the fringe. That hides any other law."
        bare = without_law(decay, "wandering", message)
        only_walks = spectrum.walk.low and not (spectrum.flicker.low or spectrum.fluctuators)
        return replace(
            bare,
            law="brownian" if only_walks else None,
            parameters={"diffusion": diffusion} if only_walks else {},
            max_diffusion=most,
            sense_settings=bare.sense_settings | {"max_diffusion": most},
            notes=notes[len(decay.notes) :],
        )
    if blur > 0.002:
        notes += (f"Wander during the shots at each delay causes about {100 * blur:.2g} % of the decay.",)
        decay = replace(decay, parameters=_allowing_for(decay.parameters, spread * most, scale))
    # Noise that dies away between two measurements still takes contrast, and then the decay gives the bound.
    if any(each.low > most for name, each in decay.parameters.items() if name.endswith("diffusion")):
        return decay
    settings = decay.sense_settings and decay.sense_settings | {"max_diffusion": most}
    return replace(decay, max_diffusion=most, sense_settings=settings, notes=notes)


def _allowing_for(parameters: dict[str, Estimate], spread: float, scale: float) -> dict[str, Estimate]:
    """Widen the intervals toward a quieter qubit, by what this spread of the detuning could have caused."""
    widened = dict(parameters)
    if t2 := parameters.get("t2"):
        rate = 1 / t2.high - (math.tau * spread) ** 2 * scale
        widened["t2"] = replace(t2, high=1 / rate if rate > 0 else math.inf)
    if static := parameters.get("static_disorder"):
        widened["static_disorder"] = replace(static, low=math.sqrt(max(static.low**2 - spread**2, 0)))
    return widened
