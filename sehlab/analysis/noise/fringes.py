"""The decay of a Ramsey record, whose values still oscillate."""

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
from sehlab.inference.noise.curve import Curve
from sehlab.inference.noise.decay import identify
from sehlab.inference.noise.quadratures import LEAST_VARIANCE, Look, curve_of
from sehlab.inference.noise.results import DecayResult
from sehlab.protocols.menu import quadrature

_ENOUGH_SHOTS = 50  # for |X + iY| to follow the Rice distribution
_DECAYED = 0.1
_SECOND_TONE = 18.0  # in χ²


def analyze_fringe(trace: Trace, confidence: float, stationary: bool = False) -> DecayResult:
    def judged(curve: Curve, *notes: str) -> DecayResult:
        result = identify(replace(curve, stationary=stationary), confidence)
        return replace(result, notes=(*trace.notes, *notes, *result.notes))

    if looks := _looks(trace, phases=4):
        return judged(curve_of(looks))
    analysis, fitted = analyze_trace(trace)
    refusal = DecayResult(
        status=analysis.status, message=analysis.message, confidence=confidence, notes=trace.notes
    )
    if fitted is None:
        return replace(refusal, status="no_contrast") if analysis.status == "no_oscillation" else refusal
    kept, shape, frame = fitted.trace.take(~fitted.outliers), fitted.fit.shape, fitted.frame
    notes = [f"{count} outliers are left out."] if (count := int(fitted.outliers.sum())) else []
    tones = [frame.mirror + each / frame.span for each in shape.frequencies]
    if not (fitted.search.signed or analysis.status in ("fitted", "ambiguous")):
        # One quadrature cannot tell a slow fringe from a decay, unless the trace is seen to level off.
        note = "No fringe shows, so the drive is taken to be on resonance. A detuning would pass for decay."
        result = judged(_on_resonance(kept), *notes, note)
        if result.status in ("no_contrast", "too_few_points") or (result.parameters and _has_decayed(result)):
            return result
        message = "One quadrature with less than a period cannot tell decay from detuning. Detune further."
        return replace(refusal, status="too_short", message=message)
    envelope = shape.decay(fitted.fit.points, 0)[0]
    beats = bool(analysis.tones)
    # A sloping baseline can stand in for a slow decay, so counts get one only if they need it.
    for degree in sorted({shape.degree, shape.degree if kept.shots is None else 0}):
        result = judged(_oscillating(kept, tones, 2 if beats else 1, envelope, degree), *notes)
        if result.parameters:
            break
    if beats:
        # Two close tones can also be the tone fit's way of drawing an envelope that it has no shape for.
        lobe = envelope * np.cos(np.minimum(math.pi * abs(tones[1] - tones[0]) * kept.delays, math.pi / 2))
        single = judged(_oscillating(kept, [_best_tone(kept, tones, lobe)], 1, lobe, degree), *notes)
        return single if _fits_as_well(single, result) else _beating(result, abs(tones[1] - tones[0]))
    if not result.parameters and (looks := _looks(trace, phases=2)):
        note = (
            "The phase follows no steady tone, so |X + iY| is used, and the readout taken to have no offset."
        )
        other = judged(curve_of(looks), note)
        return other if other.parameters or other.max_diffusion else result
    return result


def _best_tone(trace: Trace, pair: Sequence[float], envelope: Floats) -> float:
    def misfit(tone: float) -> float:
        angles = math.tau * tone * trace.delays - (0 if trace.phases is None else trace.phases)
        basis = np.column_stack([envelope * np.cos(angles), envelope * np.sin(angles), np.ones(len(trace))])
        return float(
            np.sum((trace.signal - basis @ np.linalg.lstsq(basis, trace.signal, rcond=None)[0]) ** 2)
        )

    return float(min(np.linspace(pair[0], pair[1], 81), key=misfit))


def _fits_as_well(single: DecayResult, pair: DecayResult) -> bool:
    if not (single.parameters and pair.fits and pair.degrees_of_freedom):
        return False
    one, two = (min(fit.chi2 for fit in each.fits.values()) for each in (single, pair))
    return one - two < _SECOND_TONE * two / pair.degrees_of_freedom


def _has_decayed(result: DecayResult) -> bool:
    fit = result.fits["mixed"]
    return bool(fit.contrast(np.array([0.8 * (result.longest_delay or 0)]))[0] < _DECAYED * fit.amplitude)


def _beating(envelope: DecayResult, split: float) -> DecayResult:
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


def _looks(trace: Trace, phases: int) -> list[Look] | None:
    """If every delay has counts at the first so many of 0, 90, 180 and 270 degrees, and at no other."""
    if trace.shots is None or trace.phases is None:
        return None
    rows = list(zip(trace.delays, map(quadrature, trace.phases), trace.signal, trace.shots, strict=True))
    # Repeats of a delay are kept apart if they can be, since the phase may have wandered between them.
    for ordered in (rows, sorted(rows, key=itemgetter(0))):
        looks = [_look(float(delay), list(same), phases) for delay, same in groupby(ordered, itemgetter(0))]
        if all(looks):
            return [look for look in looks if look]
    return None


def _look(delay: float, rows: Sequence[tuple[float, int | None, float, float]], phases: int) -> Look | None:
    if {turn for _, turn, _, _ in rows} != set(range(phases)):
        return None
    turns, shares, shots = np.array(rows)[:, 1:].T
    totals, ones = (np.bincount(turns.astype(int), each) for each in (shots, shots * shares))
    fringe = 2 / phases * np.sum((2 * ones / totals - 1) * 1j ** np.arange(phases))
    worth = round(phases**2 / np.sum(1 / totals))
    return Look(delay, delay, complex(fringe), worth) if worth >= _ENOUGH_SHOTS else None


def _on_resonance(trace: Trace) -> Curve:
    order = np.argsort(trace.delays)
    fifth = max(1, order.size // 5)
    sign = math.copysign(1, trace.signal[order[:fifth]].mean() - trace.signal[order[-fifth:]].mean())
    # Neighbours stand in for the chance of a one, which must not come from the point's own count.
    smooth = np.empty(order.size)
    smooth[order] = np.convolve(np.pad(trace.signal[order], 1, mode="reflect"), [0.5, 0, 0.5], "valid")
    return _curve(trace, np.full(order.size, sign), [np.ones(order.size)], smooth)


def _oscillating(trace: Trace, tones: Sequence[float], own: int, envelope: Floats, degree: int) -> Curve:
    """The first `own` tones are the qubit's. Small errors of their phases and frequencies are a nuisance."""
    t = (trace.delays - trace.delays.min()) / np.ptp(trace.delays)
    angles = math.tau * np.outer(tones, trace.delays) - (0 if trace.phases is None else trace.phases)
    baseline = list(np.polynomial.legendre.legvander(2 * t - 1, degree).T)
    basis = np.array([*(envelope * np.cos(angles)), *(envelope * np.sin(angles)), *baseline])
    roots = np.sqrt(trace.weights())
    linear = np.linalg.lstsq((basis * roots).T, trace.signal * roots, rcond=None)[0]
    sizes = linear[: len(tones)] + 1j * linear[len(tones) : 2 * len(tones)]
    angles -= np.angle(sizes)[:, None]
    cosines, sines = np.cos(angles), np.sin(angles)
    nuisance = [*baseline, *(envelope * sines), *(t * envelope * sines)]
    nuisance += [envelope * (cosines[0] - cosines[1])] if own == 2 else []
    nuisance += [*(envelope * cosines[own:]), *(t * envelope * cosines[own:])]
    shares = np.abs(sizes[:own]) / (np.abs(sizes[:own]).sum() or 1.0)
    return _curve(trace, shares @ cosines[:own], nuisance, linear @ basis)


def _curve(trace: Trace, gains: Floats, nuisance: Sequence[Floats], fitted: Floats) -> Curve:
    if trace.shots is None:
        values, errors = trace.signal - np.median(trace.signal), trace.weights() ** -0.5
        values = values / (np.abs(values).max() or 1.0)
    else:
        values = 2 * trace.signal - 1
        errors = np.sqrt(np.maximum(1 - (2 * fitted - 1) ** 2, LEAST_VARIANCE) / trace.shots)
    columns = np.array(nuisance) / errors
    columns /= np.linalg.norm(columns, axis=1, keepdims=True) + 1e-300
    directions, strengths, _ = np.linalg.svd(columns.T, full_matrices=False)
    return Curve(
        delays=trace.delays,
        values=values,
        errors=errors,
        errors_known=trace.shots is not None,
        absolute=trace.shots is not None,
        gains=gains,
        nuisance=directions[:, strengths > 1e-8],
    )
