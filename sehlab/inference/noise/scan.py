"""Finds the decay law from a noise scan's rounds, and a free-running qubit's wander between shots."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np

from sehlab.core import Capabilities, Clock, Outcome, Request, Round, all_pairs
from sehlab.inference.noise.curve import QuadratureMeasurement, curve_of
from sehlab.inference.noise.decay import identify, without_law
from sehlab.inference.noise.drift import FEWEST_POINTS, fit_drift
from sehlab.inference.noise.record import FrequencyRecord
from sehlab.inference.noise.results import DecayResult, DriftResult, Estimate

_SAFE_PHASE_STEP = 2.0  # rad


def analyze_scan(rounds: Sequence[Round], device: Capabilities, confidence: float) -> DecayResult:
    """Which law the contrast follows in these rounds, on a device with these capabilities."""
    if device.clock == Clock.RESTART:
        shots = sorted(all_pairs(rounds), key=lambda pair: pair[0].delay)
        return identify(curve_of(_measurements(shots)), confidence)
    # The phase of a free-running qubit moves on between measurements, so only their sizes can be averaged.
    curve = curve_of([each for played in rounds for each in _measurements(all_pairs([played]))])
    decay = identify(replace(curve, stationary=True), confidence)
    repeats = (list(same) for _, same in groupby(rounds, lambda each: each.requests))
    repeated = [same for same in repeats if len(same) >= 2 * FEWEST_POINTS]
    wander = _wander(repeated[-1], device, confidence) if repeated else None
    if wander is None or wander.max_diffusion is None:
        note = (
            "The wander between shots was not followed. It may be what takes the contrast, and max_diffusion "
            "is loose. Give more shots, or run `sehlab track` and give that run to `sehlab noise`."
        )
        return replace(decay, notes=(*decay.notes, note))
    return _with_wander(decay, wander, rounds[-1].elapsed / len(_measurements(all_pairs(rounds[-1:]))))


def _measurements(pairs: Sequence[tuple[Request, Outcome]]) -> list[QuadratureMeasurement]:
    """X + iY for each run of consecutive requests at one delay."""
    measurements = []
    for asked, group in groupby(pairs, lambda pair: pair[0].delay):
        same = list(group)
        shots = sum(request.shots for request, _ in same)
        delay = asked + sum(request.shots * (outcome.delay - asked) for request, outcome in same) / shots
        fringe = 4 * sum(outcome.ones * cmath.exp(1j * request.phase) for request, outcome in same) / shots
        measurements.append(QuadratureMeasurement(asked, delay, fringe, shots))
    return measurements


def _wander(rounds: Sequence[Round], device: Capabilities, confidence: float) -> DriftResult | None:
    """Follow the phase through rounds that repeat one delay. None if it moved too fast to be unwrapped."""
    measurements = [_measurements(all_pairs([played]))[0] for played in rounds]
    fringes = np.array([each.fringe for each in measurements])
    elapsed = np.array([each.elapsed for each in rounds])
    steps = np.angle(fringes[1:] * fringes[:-1].conj())
    if not (measurements[0].delay and elapsed.all()) or np.abs(steps).max() > _SAFE_PHASE_STEP:
        return None
    windows = np.clip(elapsed - device.round_latency, 0, None)
    record = FrequencyRecord(
        times=np.cumsum(elapsed) - windows / 2,
        frequencies=np.concatenate([[0], np.cumsum(steps)]) / (math.tau * measurements[0].delay),
        windows=windows,
    )
    return fit_drift(record, confidence)


def _with_wander(decay: DecayResult, wander: DriftResult, duration: float) -> DecayResult:
    """Between shots a walk shows far sooner than within one, so its bound replaces that of the decay."""
    decay = replace(decay, wander=wander)
    diffusion, most = wander.parameters["diffusion"], wander.max_diffusion
    assert most is not None
    notes = (*decay.notes, "max_diffusion is for the wander between shots.", *wander.notes)
    scale = decay.fits["t2"].time_scale if decay.parameters else (decay.longest_delay or 0.0) / 2
    # During one measurement the wander acts as a spread of the detuning. `blur` is the exponent of the
    # contrast that this takes, at the delay where the whole decay has an exponent of 1.
    spread = math.sqrt(duration / 6) * (diffusion.low > 0)
    blur = (math.tau * scale * spread * diffusion.value) ** 2 / 2
    if blur > 0.25 or (blur > 0.01 and not decay.parameters):
        message = "The detuning walks between shots, enough to blur the fringe. That hides any other law."
        bare = without_law(decay, "wandering", message)
        return replace(
            bare,
            law="brownian",
            parameters={"diffusion": diffusion},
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
