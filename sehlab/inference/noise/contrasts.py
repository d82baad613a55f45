"""Finds the decay law of a plain list of contrasts against delay."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import log_ndtr

from sehlab.base import InputError
from sehlab.base.arrays import Floats
from sehlab.inference.noise.curve import Curve
from sehlab.inference.noise.decay import FEWEST_DELAYS, identify
from sehlab.inference.noise.laws import EVERY_SHAPE, Fitter
from sehlab.inference.noise.results import DecayResult

_MOST_CONTRAST = 1.3  # beyond this, the values are in some other unit
_POINTS_IN_THE_NOISE = 5  # it takes this many points within two errors of zero to fit a noise floor
_LEAST_EVIDENCE = 9.0  # in χ²


def analyze_contrasts(
    delays: Floats, values: Floats, errors: Floats | None, confidence: float, stationary: bool
) -> DecayResult:
    """Which law the contrasts follow. `stationary` says that the noise runs on between shots."""
    if np.any(delays < 0):
        raise InputError(f"a delay is negative: {delays.min():g} s")
    usable = np.isfinite(values if errors is None else values + errors)
    notes = [] if usable.all() else [f"{np.sum(~usable)} points have no value, and are left out."]
    delays, values, errors = delays[usable], values[usable], None if errors is None else errors[usable]
    if errors is not None and errors.any():
        # An error that was estimated from the point itself can be zero by chance.
        sizes = np.where(errors > 0, errors, np.median(errors[errors > 0]))
    else:
        errors, sizes = None, np.ones(delays.size)
    known, absolute = errors is not None, bool(np.all(values < _MOST_CONTRAST))
    curve = Curve(delays, values, sizes, errors_known=known, absolute=absolute, stationary=stationary)
    if np.unique(delays).size >= FEWEST_DELAYS and (lifted := _with_floor(curve)):
        curve = lifted
        notes.append("The tail stays above zero, so the values are taken to be |X + iY|, which noise lifts.")
    result = identify(curve, confidence)
    return replace(result, notes=(*notes, *result.notes))


def _with_floor(curve: Curve) -> Curve | None:
    """The curve with a Rice noise floor, if its tail is lost in the noise and yet is never negative."""
    if np.any(curve.values <= 0):
        return None
    fitter = Fitter(curve)
    shapes = (*EVERY_SHAPE, fitter.fit_ou().log_rate)
    plain = fitter.fit(shapes)
    if (variance := plain.chi2 / curve.delays.size) < curve.least_variance:
        return None
    noise = curve.errors * math.sqrt(variance)
    heights = plain.contrast(curve.delays) / noise
    if np.sum(heights < 2) < _POINTS_IN_THE_NOISE:
        return None
    trials = [replace(curve, floors=size * noise) for size in np.geomspace(0.6, 2, 12)]
    chi2 = [Fitter(trial).fit(shapes).chi2 for trial in trials]
    # The better fit counts, and so does the luck that signed values would have needed to stay above zero.
    evidence = (plain.chi2 - min(chi2)) / variance - 2 * log_ndtr(heights).sum()
    return trials[int(np.argmin(chi2))] if evidence > _LEAST_EVIDENCE else None
