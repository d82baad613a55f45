"""Decides whether a second tone is a partner of the first, a stray, or not there."""

import math
from dataclasses import replace

import numpy as np

from sehlab.analysis.baseline import with_best_baseline
from sehlab.analysis.fringe import (
    EXPONENT,
    LOG_RATE,
    ONE_TONE,
    PAIR,
    RATE_SPLIT,
    SPLIT,
    WITH_STRAY,
    Fit,
    Points,
    Shape,
    refine,
    shape_of,
)
from sehlab.analysis.residuals import covariance, gain_over_wander

# In units of χ².
EXPONENT_COST = 4.0
_OVER_WANDER = 35.0

WEAKEST_PARTNER, _STRONGEST_IMAGE = 0.15, 0.4


def pair_from(points: Points, tones: tuple[float, float], log_rate: float, degree: int) -> Fit:
    """With one exponential decay, since over a beat or two its exponent trades against the split."""
    values = np.array([sum(tones) / 2, tones[1] - tones[0], log_rate, 1, 0, 0])
    return refine(points, Shape(PAIR, values, degree, fixed=(EXPONENT, RATE_SPLIT)), steps=15)


def freed(pair: Fit) -> Fit:
    """With a rate for each tone, and another exponent if the data ask for one."""
    own_rates = refine(pair.points, replace(pair.shape, fixed=(EXPONENT,)))
    any_law = refine(pair.points, replace(pair.shape, fixed=(RATE_SPLIT,)))
    any_law = refine(pair.points, replace(any_law.shape, fixed=()))
    return any_law if any_law.gain(own_rates) > EXPONENT_COST else own_rates


def is_resolved(pair: Fit) -> bool:
    """Short of its first node, a beat is only another law of decay."""
    split, error = (
        abs(pair.shape.values[SPLIT]),
        math.sqrt(abs(covariance(pair)[SPLIT, SPLIT]) * pair.variance),
    )
    return bool(split * pair.time_seen() > 0.5 and split > 4 * error)


def rests_on_few_points(pair: Fit, single: Fit, needed: float) -> bool:
    """A tone that dies at once can pass through a glitch."""
    gains = np.sort(single.residuals**2 - pair.residuals**2)
    return bool(gains[:-2].sum() < 0.6 * needed * pair.variance)


def with_mixed_decay(single: Fit) -> Fit:
    """A T2 beside slow noise, which a close pair of tones can mimic."""
    log_rate = single.shape.values[LOG_RATE]
    values = np.array([single.frequency, 0, log_rate - 0.4, 2.5, 0, math.exp(log_rate) / 2])
    return refine(single.points, replace(single.shape, values=values, is_mixed=True))


def sorted_out(pair: Fit, signed: bool, alias_period: float) -> Fit:
    """Keeps a drift, a harmonic or a faint spur from moving the centre."""
    tones = pair.shape.frequencies
    low, high = sorted(range(2), key=lambda at: abs(tones[at]))
    slow, fast = abs(tones[low]), abs(tones[high])
    if slow * pair.time_seen(low) < 8 and slow < fast / 1.3:
        start = shape_of(ONE_TONE, tones[high], pair.shape.log_rate(high), max(pair.shape.degree, 3))
        alone = refine(pair.points, start)
        is_kept = abs(alone.shape.frequencies[0] - tones[high]) < (fast - slow) / 3
        if is_kept and gain_over_wander(pair, alone) < _OVER_WANDER:
            return with_best_baseline(alone)
        # A drift is the same at every phase, so two quadratures tell it from a tone.
        if not signed and slow * pair.time_seen(low) < 2 and slow < fast / 2.5:
            return _led_by(pair, high)
    sizes = tone_sizes(pair)
    weak, strong = sorted(range(2), key=lambda at: sizes[at])
    # A readout that is not linear makes the harmonic, and unequal quadratures the mirror image.
    images = [factor * tones[strong] for factor in ((2, -2, -1) if signed else (2, -2))]
    nearest = min(abs(math.remainder(tones[weak] - image, alias_period)) for image in images)
    limit = _STRONGEST_IMAGE if nearest * pair.time_seen() < 0.2 else WEAKEST_PARTNER
    is_fleeting = pair.shape.log_rate(weak) - pair.shape.log_rate(strong) > 3 and pair.time_seen(weak) < 0.1
    if sizes[weak] < limit * sizes[strong] or is_fleeting:
        return _led_by(pair, strong)
    if min(pair.amplitudes) < WEAKEST_PARTNER * max(pair.amplitudes):  # it only lasts longer
        return _led_by(pair, int(np.argmax(pair.amplitudes)))
    return pair


def tone_sizes(pair: Fit) -> list[float]:
    """The root of each tone's weighted sum of squares."""
    return [float(np.linalg.norm(pair.linear[at : at + 2] @ pair.basis[at : at + 2])) for at in (0, 2)]


def _led_by(pair: Fit, main: int) -> Fit:
    shape, stray = pair.shape, 1 - main
    tones, rate = shape.frequencies, shape.log_rate(main)
    values = [
        tones[main],
        tones[stray] - tones[main],
        rate,
        shape.values[EXPONENT],
        shape.log_rate(stray) - rate,
    ]
    return refine(pair.points, Shape(WITH_STRAY, np.array([*values, 0]), shape.degree, fixed=()))
