"""Finds the |0⟩ and |1⟩ references that end many records, under made-up delays and with no mark."""

from dataclasses import replace

import numpy as np

from sehlab.analysis.fitting import FittedTrace, is_fittable
from sehlab.analysis.residuals import prediction_errors
from sehlab.analysis.trace import Trace
from sehlab.base import InputError, checked_count, counted

_OFF_THE_FRINGE = 4.0  # standard errors from the fit, beyond which a point is not part of the fringe
_MOST_POINTS = 5000


def without_calibration_points(trace: Trace, count: int | None) -> Trace:
    """Sets the last `count` points aside, or with None as many as look like references."""
    if count is None:
        count = 0 if trace.calibration else _detected(trace)
        note = (
            f"Set aside the last {count} points: they lie off the fringe, at its two extremes, as "
            "calibration points do. --calibration-points 0 keeps them."
        )
    else:
        count = checked_count("the number of calibration points", count)
        note = f"Set aside the last {counted(count, 'point')}: calibration, as you said."
    if count >= len(trace):
        raise InputError(f"{trace.source}: {count} calibration points would leave none of its {len(trace)}")
    if not count:
        return trace
    is_data = np.arange(len(trace)) < len(trace) - count
    return replace(trace.take(is_data), calibration=trace.take(~is_data)).noting(note)


def _detected(trace: Trace) -> int:
    """How many of the last points, 4, 2 or 0, lie at both extremes and miss a fit to the others."""
    if not 14 <= len(trace) <= _MOST_POINTS or (trace.shots is not None and trace.shots[-1] < 20):
        return 0
    counts = [count for count in (4, 2) if _at_both_extremes(trace, count)]
    if not counts:
        return 0
    is_data = np.arange(len(trace)) < len(trace) - counts[0]
    if not is_fittable(data := trace.take(is_data)):
        return 0
    fitted = FittedTrace(data)
    last = trace.take(~is_data)
    last = replace(last, delays=np.minimum(last.delays, data.delays.max() + fitted.scaling.span))
    is_off = prediction_errors(fitted.choice.fit, fitted.scaling.points(last)) > _OFF_THE_FRINGE
    return next((count for count in counts if is_off[-count:][: count // 2 + (count == 2)].any()), 0)


def _at_both_extremes(trace: Trace, count: int) -> bool:
    """Whether the first half of the last points lies high and the second low, or the other way round."""
    rest = trace.signal[:-4]
    middle, swing = np.median(rest), np.ptp(np.sort(rest)[1:-1])
    low, high = sorted(np.split(trace.signal[-count:], 2), key=np.mean)
    gap = high.min() - low.max()
    return bool(gap > 0.6 * swing and min(high.min() - middle, middle - low.max()) > 0.2 * gap)
