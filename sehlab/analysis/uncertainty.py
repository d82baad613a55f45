"""Standard errors of a fringe's frequency and decay, which hold also where χ² is not a parabola."""

import math
from dataclasses import replace

from scipy.special import ndtr, stdtrit

from sehlab.analysis.fringe import ONE_TONE, Fit, refine
from sehlab.analysis.residuals import covariance, error_inflation
from sehlab.analysis.search import ModelChoice
from sehlab.analysis.two_tones import EXPONENT_COST, with_mixed_decay

_LEVELS = (2.0, 3.5)  # in standard deviations: the roots of the rises of χ² at which the error is read


def frequency_error(fit: Fit, choice: ModelChoice) -> tuple[float, bool]:
    """One standard error in periods over the trace, and whether a pattern in the residuals widened it.

    It is a profile-likelihood error: on either side, two of them reach to where χ² has risen by 2², and 3.5
    to where it has risen by 3.5².
    """
    linear = math.sqrt(covariance(fit)[0, 0] * fit.variance)
    width = 1 / max(fit.visible_time(), 1e-6)
    error = linear if linear < 0.003 * width else max(_profile(fit, side, linear, width) for side in (-1, 1))
    for rival in choice.rivals:
        if choice.fit.is_near(rival):
            height = math.sqrt(max(choice.fit.gain(rival), _LEVELS[0] ** 2))
            error = max(error, abs(rival.frequency - choice.fit.frequency) / height)
    if 0 < fit.shape.degree <= 3 and fit.freedom > 10:
        # A baseline that moves may bend more than shows: a fringe of few periods can hide that.
        bent = fit.refit(steps=8, degree=fit.shape.degree + 1)
        error = math.hypot(error, bent.frequency - fit.frequency)
    if fit.shape.tones == ONE_TONE and (mixed := with_mixed_decay(fit)).gain(fit) > EXPONENT_COST:
        error = math.hypot(error, mixed.frequency - fit.frequency)
    factor, is_patterned = error_inflation(fit, 0)
    return error * factor * _student(fit), is_patterned


def tone_errors(fit: Fit) -> list[float]:
    """The errors of a pair's two frequencies, including the shift that another law of decay would cause."""
    (centre, cross), (_, split) = covariance(fit)[:2, :2] * fit.variance
    factor = max(error_inflation(fit, row)[0] for row in (0, 1)) * _student(fit)
    errors = [factor * math.sqrt(abs(centre + (2 * cross + each * split) * each)) for each in fit.shape.tones]
    both = zip(errors, fit.shape.frequencies, _with_any_law(fit).shape.frequencies, strict=True)
    return [math.hypot(error, first - second) for error, first, second in both]


def _with_any_law(fit: Fit) -> Fit:
    return fit.refit(fixed=tuple(set(fit.shape.fixed) - {"exponent"}))


def decay(fit: Fit) -> tuple[float, float, float] | None:
    """If a decay shows: the time to 1/e, its error, and the exponent, which is 1 unless the data object."""
    fit = _with_any_law(fit)
    exponential = fit.refit(exponent=1, fixed=(*fit.shape.fixed, "exponent"))
    chosen = fit if fit.gain(exponential) > EXPONENT_COST else exponential
    errors = []
    for each in (chosen, fit):
        row = each.shape.free.index("log_rate")
        errors.append(math.sqrt(covariance(each)[row, row] * each.variance) * error_inflation(each, row)[0])
    if errors[0] > 1 / 3:
        return None
    # A law that the data cannot rule out would move the time, and the error allows for that.
    shift = abs(chosen.shape.log_rate - fit.shape.log_rate)
    relative = math.hypot(errors[0], min(shift, errors[1])) * _student(chosen)
    time = math.exp(-chosen.shape.log_rate)
    return time, time * relative, float(chosen.shape.exponent)


def _student(fit: Fit) -> float:
    """Student's factor on an error, since the scatter is itself an estimate unless counts explain it."""
    if fit.points.are_counts and fit.variance < 1.5:
        return 1.0
    return float(stdtrit(fit.freedom, ndtr(2))) / 2


def _profile(fit: Fit, side: int, linear: float, width: float) -> float:
    """Step the frequency to one `side`, fitting the rest again, and read the error from the rise of χ²."""
    shape = replace(fit.shape, fixed=(*fit.shape.fixed, "frequency"))
    best, levels, error = fit.frequency, list(_LEVELS), 0.0
    distance, before, stride = 0.0, 0.0, min(1.9 * linear, 0.15 * width)
    for _ in range(12):
        trial = refine(fit.points, replace(shape, frequency=best + side * (distance + stride)), steps=5)
        height = math.sqrt(max(trial.misfit - fit.misfit, 0) / fit.variance)
        while levels and height >= levels[0]:
            level = levels.pop(0)
            error = max(error, (distance + stride * (level - before) / (height - before)) / level)
        if not levels:
            return error
        distance, before, shape = distance + stride, height, trial.shape
        stride *= 1.25
    return distance / levels[0]
