"""Finds the decay law of a Ramsey trace whose values still oscillate.

With counts at four phases, the contrast is |X + iY|. Otherwise the fringe fit of `sehlab analyze` gives the
oscillation, and the laws are fitted to its envelope.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby
from operator import itemgetter

import numpy as np

from sehlab.analysis.ramsey import analyze_trace
from sehlab.analysis.trace import Trace
from sehlab.base import render
from sehlab.base.arrays import Floats
from sehlab.inference.noise.curve import LEAST_VARIANCE, Curve, QuadratureMeasurement, curve_of
from sehlab.inference.noise.decay import identify
from sehlab.inference.noise.results import DecayResult

_ENOUGH_SHOTS = 50  # for |X + iY| to follow the Rice distribution
_PHASE_TOLERANCE = 1e-3  # rad; a file may write π/2 as 1.571
_DECAYED = 0.1  # a fringe has decayed once less than this share of its amplitude is left
_SECOND_TONE = 18.0  # in χ²


def analyze_fringe(trace: Trace, confidence: float, stationary: bool = False) -> DecayResult:
    """Which decay law a trace follows. `stationary` says that the noise runs on between shots."""

    def identified(curve: Curve, *notes: str) -> DecayResult:
        result = identify(replace(curve, stationary=stationary), confidence)
        return replace(result, notes=(*trace.notes, *notes, *result.notes))

    if measurements := _measurements(trace, phases=4):
        return identified(curve_of(measurements))
    analysis, fitted = analyze_trace(trace)
    refusal = DecayResult(
        status=analysis.status, message=analysis.message, confidence=confidence, notes=trace.notes
    )
    if fitted is None:
        return replace(refusal, status="no_contrast") if analysis.status == "no_oscillation" else refusal
    kept, shape, scaling = fitted.trace.take(~fitted.outliers), fitted.fit.shape, fitted.scaling
    notes = [f"{count} outliers are left out."] if (count := int(fitted.outliers.sum())) else []
    tones = [scaling.mirror + each / scaling.span for each in shape.frequencies]
    if not (fitted.search.signed or analysis.status in ("fitted", "ambiguous")):
        # One quadrature cannot tell a slow fringe from a decay, unless the trace is seen to level off.
        note = "No fringe shows, so the drive is taken to be on resonance. A detuning would pass for decay."
        result = identified(_on_resonance(kept), *notes, note)
        if result.status in ("no_contrast", "too_few_points") or (result.parameters and _has_decayed(result)):
            return result
        message = "One quadrature with less than a period cannot tell decay from detuning. Detune further."
        return replace(refusal, status="too_short", message=message)
    envelope = shape.decay(fitted.fit.points, 0)[0]
    beats = bool(analysis.tones)
    # A sloping baseline can stand in for a slow decay, so counts get one only if they need it.
    for degree in sorted({shape.degree, shape.degree if kept.shots is None else 0}):
        result = identified(_oscillating(kept, tones, 2 if beats else 1, envelope, degree), *notes)
        if result.parameters:
            break
    if beats:
        # Two close tones can also be the tone fit's way of drawing an envelope that it has no shape for.
        lobe = envelope * np.cos(np.minimum(math.pi * abs(tones[1] - tones[0]) * kept.delays, math.pi / 2))
        single = identified(_oscillating(kept, [_best_tone(kept, tones, lobe)], 1, lobe, degree), *notes)
        return single if _fits_as_well(single, result) else _beating(result, abs(tones[1] - tones[0]))
    if not result.parameters and (measurements := _measurements(trace, phases=2)):
        note = "The phase follows no steady tone, so |X + iY| is used, assuming no offset in the readout."
        other = identified(curve_of(measurements), note)
        return other if other.parameters or other.max_diffusion else result
    return result


def _linear_fit(
    trace: Trace, tones: Sequence[float], envelope: Floats, baseline: Sequence[Floats]
) -> tuple[Floats, Floats, Floats]:
    """Fit tones in Hz under one envelope. Gives each tone's angles and amplitude, and the fitted signal."""
    angles = math.tau * np.outer(tones, trace.delays) - (0 if trace.phases is None else trace.phases)
    basis = np.array([*(envelope * np.cos(angles)), *(envelope * np.sin(angles)), *baseline])
    roots = np.sqrt(trace.weights())
    linear = np.linalg.lstsq((basis * roots).T, trace.signal * roots, rcond=None)[0]
    sizes = linear[: len(tones)] + 1j * linear[len(tones) : 2 * len(tones)]
    return angles - np.angle(sizes)[:, None], np.abs(sizes), linear @ basis


def _best_tone(trace: Trace, pair: Sequence[float], envelope: Floats) -> float:
    """The single frequency between the two of a pair that fits best under this envelope."""
    unweighted, tones = replace(trace, shots=None, errors=None), np.linspace(pair[0], pair[1], 81)
    curves = (_linear_fit(unweighted, [tone], envelope, [np.ones(len(trace))])[2] for tone in tones)
    return float(tones[np.argmin([np.sum((trace.signal - curve) ** 2) for curve in curves])])


def _fits_as_well(single: DecayResult, pair: DecayResult) -> bool:
    """Whether one tone, under some decay law, fits about as well as two."""
    if not (single.parameters and pair.fits and pair.degrees_of_freedom):
        return False
    one, two = (min(fit.chi2 for fit in each.fits.values()) for each in (single, pair))
    return one - two < _SECOND_TONE * two / pair.degrees_of_freedom


def _has_decayed(result: DecayResult) -> bool:
    fit = result.fits["mixed"]
    return bool(fit.contrast(np.array([0.8 * (result.longest_delay or 0)]))[0] < _DECAYED * fit.amplitude)


def _beating(envelope: DecayResult, split: float) -> DecayResult:
    """The result for two tones, given the result for the decay that is left without their beat."""
    return replace(
        envelope,
        status="two_tones",
        law=None,
        message=f"Two tones, {render(split, 'Hz')} apart, beat. That is no decay law, and of the protocols "
        "only the adaptive one allows for it.",
        parameters={},
        standing=(),
        sense_settings={},
        envelope=replace(envelope, sense_settings={}, notes=()),
    )


def _measurements(trace: Trace, phases: int) -> list[QuadratureMeasurement] | None:
    """X + iY at each delay, if each has counts at just the first `phases` of 0, 90, 180 and 270 degrees."""
    if trace.shots is None or trace.phases is None:
        return None
    turns = np.round(trace.phases / (math.pi / 2))
    if np.any(abs(trace.phases - turns * math.pi / 2) >= _PHASE_TOLERANCE):
        return None
    rows = list(zip(trace.delays, turns % 4, trace.signal, trace.shots, strict=True))
    # Repeats of a delay are kept apart if they can be, since the phase may have wandered between them.
    for ordered in (rows, sorted(rows, key=itemgetter(0))):
        found = [_measurement(list(same), phases) for _, same in groupby(ordered, itemgetter(0))]
        if all(found):
            return [each for each in found if each]
    return None


def _measurement(rows: Sequence[tuple[float, ...]], phases: int) -> QuadratureMeasurement | None:
    """X + iY from the rows of one delay: (delay, quarter turns of phase, share of ones, shots)."""
    if {turn for _, turn, _, _ in rows} != set(range(phases)):
        return None
    turns, shares, shots = np.array(rows)[:, 1:].T
    totals, ones = (np.bincount(turns.astype(int), each) for each in (shots, shots * shares))
    fringe = 2 / phases * np.sum((2 * ones / totals - 1) * 1j ** np.arange(phases))
    delay, count = float(rows[0][0]), round(phases**2 / np.sum(1 / totals))
    return QuadratureMeasurement(delay, delay, complex(fringe), count) if count >= _ENOUGH_SHOTS else None


def _on_resonance(trace: Trace) -> Curve:
    """The curve of a trace with no fringe, whose signal is the decay itself on an offset."""
    order = np.argsort(trace.delays)
    fifth = max(1, order.size // 5)
    sign = math.copysign(1, trace.signal[order[:fifth]].mean() - trace.signal[order[-fifth:]].mean())
    # Neighbours stand in for the chance of a one, which must not come from the point's own count.
    smooth = np.empty(order.size)
    smooth[order] = np.convolve(np.pad(trace.signal[order], 1, mode="reflect"), [0.5, 0, 0.5], "valid")
    return _curve(trace, np.full(order.size, sign), [np.ones(order.size)], smooth)


def _oscillating(trace: Trace, tones: Sequence[float], own: int, envelope: Floats, degree: int) -> Curve:
    """The curve of a trace with these tones, in Hz, of which the first `own` are the qubit's.

    Small errors of the tones' phases and frequencies, and the baseline, are nuisance parameters.
    """
    t = (trace.delays - trace.delays.min()) / np.ptp(trace.delays)
    baseline = list(np.polynomial.legendre.legvander(2 * t - 1, degree).T)
    angles, sizes, fitted = _linear_fit(trace, tones, envelope, baseline)
    cosines, sines = np.cos(angles), np.sin(angles)
    nuisance = [*baseline, *(envelope * sines), *(t * envelope * sines)]
    nuisance += [envelope * (cosines[0] - cosines[1])] if own == 2 else []
    nuisance += [*(envelope * cosines[own:]), *(t * envelope * cosines[own:])]
    shares = sizes[:own] / (sizes[:own].sum() or 1.0)
    return _curve(trace, shares @ cosines[:own], nuisance, fitted)


def _curve(trace: Trace, gains: Floats, nuisance: Sequence[Floats], fitted: Floats) -> Curve:
    """Scale the signal to a contrast, give it errors, and make the nuisance directions orthonormal."""
    if trace.shots is None:
        values, errors = trace.signal - np.median(trace.signal), trace.weights() ** -0.5
        values = values / (np.abs(values).max() or 1.0)
    else:
        values = 2 * trace.signal - 1
        errors = np.sqrt(np.maximum(1 - (2 * fitted - 1) ** 2, LEAST_VARIANCE) / trace.shots)
    columns = np.array(nuisance) / errors
    columns /= np.linalg.norm(columns, axis=1, keepdims=True) + 1e-300
    directions, strengths, _ = np.linalg.svd(columns.T, full_matrices=False)
    known = trace.shots is not None  # only counts tell their own errors and the full contrast
    kept = directions[:, strengths > 1e-8]
    return Curve(trace.delays, values, errors, errors_known=known, absolute=known, gains=gains, nuisance=kept)
