"""Gives the frequency and decay of a recorded Ramsey trace, or the reason why it has none."""

import math
import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sehlab.analysis.aliases import place, rival_frequencies
from sehlab.analysis.fitting import LEAST_DELAYS, FittedTrace, is_fittable
from sehlab.analysis.fringe import PAIR, WITH_STRAY
from sehlab.analysis.result import Status, TraceAnalysis
from sehlab.analysis.sampling import distinct_delays
from sehlab.analysis.sources import read_trace, trace_from_arrays
from sehlab.analysis.trace import Trace
from sehlab.analysis.uncertainty import decay, frequency_error, tone_errors
from sehlab.base import InputError, checked, counted, render
from sehlab.base.unit_hints import with_unit_hints

MAX_POINTS = 100_000
_POOLED_ABOVE = 500  # in a trace with more points, repeats are pooled
_LEAST_PERIODS = 0.9  # of the fringe that must show, for it to have a frequency
_LEAST_BEAT = 0.5  # periods of the distance to the Nyquist frequency that must show, to tell the two apart


@with_unit_hints
def analyze(
    record: str | os.PathLike[str] | ArrayLike,
    signal: ArrayLike | None = None,
    *,
    phases: ArrayLike | None = None,
    shots: ArrayLike | None = None,
    run: str | int | None = None,
    columns: Mapping[str, str] | None = None,
    delay_unit: str | None = None,
    calibration_points: int | None = None,
    near: float | str | None = None,
) -> TraceAnalysis:
    """Fit a recorded Ramsey trace, with no starting guess. This is what `sehlab analyze` does.

    Args:
        record: A text table, a Quantify dataset or a QCoDeS database. Or an array of delays, in s.
        signal: With an array of delays, the reading at each: a probability, a voltage or a complex I + iQ.
        phases: With arrays, the phase of the second pulse in rad: one for all points, or one for each.
        shots: With arrays, the shots at each point. The signal is then the count of ones.
        run: Which run of a database: its ID, its GUID or "last".
        columns: Gives roles to a file's columns, by title or by number from 1, as in {"signal": "V_out"}.
        delay_unit: The unit of delays that have none, such as "us".
        calibration_points: How many points at the end are |0⟩ and |1⟩ references. If None, they are looked
            for.
        near: Of aliases that fit equally well, take the one nearest to this frequency, in Hz.

    Example:
        >>> delays = np.linspace(0, 30e-6, 101)
        >>> signal = np.exp(-delays / 14e-6) * np.cos(2 * np.pi * 250e3 * delays)
        >>> fit = sehlab.analyze(delays, signal)
        >>> fit.status, round(fit.frequency), round(fit.decay_time, 7)
        ('fitted', 250000, 1.4e-05)
    """
    if isinstance(record, str | os.PathLike):
        if not (signal is None and phases is None and shots is None):
            raise InputError("give either a file, or delays with their signal, phases and shots")
        trace = read_trace(
            record, run=run, columns=columns, delay_unit=delay_unit, calibration_points=calibration_points
        )
    elif signal is None or run is not None or columns is not None:
        raise InputError("delays need a signal beside them, and run and columns need a file")
    else:
        trace = trace_from_arrays(record, signal, phases, shots, delay_unit or "s", calibration_points)
    result, fitted = analyze_trace(trace, near)
    return replace(result, _data=(trace, fitted))


def analyze_trace(trace: Trace, near: float | str | None = None) -> tuple[TraceAnalysis, FittedTrace | None]:
    """The result, and the fit behind it if the trace allowed one."""
    guess = None if near is None else checked("near", near, "Hz", low=-1e15, high=1e15)
    if trace.shots is not None or len(trace) > _POOLED_ABOVE:
        pooled = trace.pooled()
        trace = pooled if len(pooled) < len(trace) else trace
    if len(trace) > MAX_POINTS:
        raise InputError(f"{trace.source}: more than the limit of {MAX_POINTS:,} distinct points")
    if (count := len(distinct_delays(trace.delays))) < LEAST_DELAYS:
        message = f"A fit needs {LEAST_DELAYS} different delays, and the record has {count}."
        return _result(trace, "too_few_points", message), None
    if not is_fittable(trace):
        return _result(trace, "no_oscillation", "The signal is constant."), None
    fitted = FittedTrace(trace, guess)
    if not fitted.choice.oscillates and trace.across is not None:
        note = "No fringe lay along that line, but one did across it."
        turned = replace(trace, signal=trace.across).noting(note)
        if is_fittable(turned) and (other := FittedTrace(turned, guess)).choice.oscillates:
            fitted = other
    return _summary(fitted, guess), fitted


def _result(trace: Trace, status: Status, message: str, **more: Any) -> TraceAnalysis:
    known: dict[str, Any] = {"points": len(trace), "notes": trace.notes}
    known["calibration_points"] = len(trace.calibration or ())
    return TraceAnalysis(status=status, message=message, source=trace.source, **(known | more))


def _summary(fitted: FittedTrace, near: float | None) -> TraceAnalysis:
    """Decide whether a fit gives a frequency, and convert its numbers to Hz and s."""
    trace, span = fitted.trace, fitted.scaling.span
    if not fitted.choice.oscillates:
        message = (
            f"No fringe up to {render(fitted.sampling.search_range, 'Hz')} stands out from noise, a bare "
            "decay or a drifting baseline. Check the pulses and the readout, average more, or detune further."
        )
        if trace.shots is None and len(distinct_delays(trace.delays)) < len(trace):
            message += " Some delays repeat: if they were rounded on saving, save them with more digits."
        return _result(trace, "no_oscillation", message)
    if (third := fitted.choice.third_tone) is not None:
        lines = [render(each / span, "Hz") for each in sorted([*fitted.fit.shape.frequencies, third])]
        fringes = f"it has fringes near {', '.join(lines)}, or a frequency that moves"
        message = f"Two tones do not explain the trace: {fringes}."
        return _result(trace, "ambiguous", message)
    is_short = abs(fitted.fit.frequency) * fitted.fit.visible_time() < _LEAST_PERIODS
    if is_short and fitted.search.signed and not fitted.fit.shape.degree:
        # Two quadratures need no whole period, but so little of one cannot rule out a slope.
        fitted.fit = fitted.fit.refit(degree=1)
    fit = fitted.fit
    error, is_patterned = frequency_error(fit, fitted.choice)
    if not fitted.search.signed and (is_short or 3 * error > abs(fit.frequency)):
        message = "Too little of a period shows before the trace or its fringe ends. Detune further."
        return _result(trace, "too_short", message)
    if fitted.search.beat_with_grid(fit) < _LEAST_BEAT:
        error = max(error, _LEAST_BEAT / 3 / fit.visible_time())
    error /= span
    found, placed = fit.frequency / span, place(fitted, error, near)
    if near is None and (rivals := rival_frequencies(fitted, error, in_band=True)):
        options = tuple(sorted(placed.shift + placed.sign * each for each in (found, *rivals)))
        message = "Several frequencies fit equally well. Add other delays, or pick one with --near."
        return _result(trace, "ambiguous", message, aliases=options)
    tones = []
    if fit.shape.tones == PAIR:
        both = (placed.shift + placed.sign * each / span for each in fit.shape.frequencies)
        tones = sorted(zip(both, (each / span for each in tone_errors(fit)), strict=True))
    envelope = decay(fit)
    return _result(
        trace,
        "fitted",
        "Two tones fit, and the frequency is their centre." if tones else "One tone fits.",
        frequency=placed.shift + placed.sign * found,
        frequency_error=error,
        sign_known=placed.sign_known,
        tones=tuple(tone for tone, _ in tones),
        tone_errors=tuple(each for _, each in tones),
        aliases=tuple(placed.aliases),
        decay_time=envelope and envelope[0] * span,
        decay_time_error=envelope and envelope[1] * span,
        decay_exponent=envelope and envelope[2],
        amplitude=fitted.scaling.scale * sum(fit.amplitudes[: 2 if tones else 1]),
        residual_rms=fitted.scaling.scale * math.sqrt(np.mean((fit.residuals / fit.points.weights) ** 2)),
        reduced_chi_squared=fit.misfit / fit.freedom if fit.points.are_counts else None,
        points=len(fit.residuals),
        outliers=tuple(map(float, trace.delays[fitted.outliers])),
        notes=(*trace.notes, *placed.notes, *_remarks(fitted, is_patterned)),
    )


def _remarks(fitted: FittedTrace, is_patterned: bool) -> list[str]:
    """Sentences for the user about what the fit left out or had to allow for."""
    fit, notes = fitted.fit, []
    if count := int(fitted.outliers.sum()):
        delays = ", ".join(render(delay, "s", 4) for delay in fitted.trace.delays[fitted.outliers][:5])
        notes.append(f"Left out {counted(count, 'outlier')}, at {delays}{', ...' if count > 5 else ''}.")
    if fitted.search.beat_with_grid(fit) < _LEAST_BEAT:
        notes.append(
            "With two points to a period, frequency and decay are hard to tell apart. Use finer steps."
        )
    if fit.shape.degree:
        notes.append(f"The baseline was fitted as a polynomial of degree {fit.shape.degree}.")
    if fit.shape.tones == WITH_STRAY:
        stray = render(fit.shape.frequencies[1] / fitted.scaling.span, "Hz")
        notes.append(
            f"A drift, harmonic or faint tone at {stray} was fitted too, and is not in the frequency."
        )
    if is_patterned:
        notes.append(
            "The residuals have a pattern that the model lacks, so the error was widened. See --plot."
        )
    elif fit.points.are_counts and fit.variance > 1 + 4 * math.sqrt(2 / fit.freedom):
        notes.append("The counts scatter more than their shots explain, so the error was widened.")
    return notes
