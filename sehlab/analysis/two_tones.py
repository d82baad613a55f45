"""Fits a second tone to a Ramsey trace, and decides whether it is the qubit's, a spurious one, or not there.

A qubit shows two tones when, for instance, its charge parity flips during the measurement. Its frequency is
then their centre. A harmonic, a mirror image or a slow drift is a *stray* tone, which must not move that.
"""

import math
from dataclasses import replace

import numpy as np

from sehlab.analysis.baseline import with_best_baseline
from sehlab.analysis.fringe import ONE_TONE, PAIR, WITH_STRAY, Fit, Shape, refine
from sehlab.analysis.periodogram import Periodogram
from sehlab.analysis.residuals import covariance, gain_over_wander

# By how much χ² a free exponent must beat an exponential, and a slow tone a wandering baseline.
EXPONENT_COST = 4.0
_OVER_WANDER = 35.0

# As shares of the stronger tone: the least that the qubit's other tone has, and the most that a harmonic has.
_WEAKEST_PARTNER, _STRONGEST_IMAGE = 0.15, 0.4


def fit_pair(single: Fit, tones: tuple[float, float], log_rate: float) -> Fit:
    """Fit two tones under one exponential decay, to the points and on the baseline of a single tone's fit.

    Over a beat or two, a free exponent would trade against the split.
    """
    start = Shape(PAIR, sum(tones) / 2, log_rate, single.shape.degree, split=tones[1] - tones[0], exponent=1)
    return refine(single.points, replace(start, fixed=("exponent", "rate_split")), steps=15)


def with_free_decay(pair: Fit) -> Fit:
    """Fit a pair again with a decay rate for each tone, and with a free exponent if the data ask for it."""
    own_rates, any_law = pair.refit(fixed=("exponent",)), pair.refit(fixed=("rate_split",)).refit(fixed=())
    return any_law if any_law.gain(own_rates) > EXPONENT_COST else own_rates


def is_significant(pair: Fit, single: Fit, needed: float) -> bool:
    """Whether two tones beat one by `needed`, in χ², and nothing simpler explains that."""
    if min(pair.gain(single), gain_over_wander(pair, single)) < needed:
        return False
    # A tone that dies at once can pass through a glitch, so the two best points do not count.
    if np.sort(single.residuals**2 - pair.residuals**2)[:-2].sum() < 0.6 * needed * pair.variance:
        return False
    split = abs(pair.shape.split)
    if (beats := split * pair.visible_time()) > 2:
        return True
    # Short of its first node, a beat is only another law of decay.
    error = math.sqrt(abs(covariance(pair)[1, 1]) * pair.variance)  # of the split
    return bool(beats > 0.5 and split > 4 * error and pair.gain(with_mixed_decay(single)) > needed)


def with_mixed_decay(single: Fit) -> Fit:
    """Fit one tone under T2 times a slower law of decay, which a close pair of tones can mimic."""
    log_rate, added = single.shape.log_rate - 0.4, math.exp(single.shape.log_rate) / 2
    return single.refit(log_rate=log_rate, exponent=2.5, added_rate=added, is_mixed=True)


def classified(pair: Fit, signed: bool, alias_period: float) -> Fit:
    """The pair itself if both tones are the qubit's. Otherwise one tone, alone or with a stray."""
    tones = pair.shape.frequencies
    low, high = sorted(range(2), key=lambda at: abs(tones[at]))
    slow, fast = abs(tones[low]), abs(tones[high])
    if slow * pair.visible_time(low) < 8 and slow < fast / 1.3:
        start = Shape(ONE_TONE, tones[high], pair.shape.log_rate_of(high), max(pair.shape.degree, 3))
        alone = refine(pair.points, start)
        is_kept = abs(alone.shape.frequencies[0] - tones[high]) < (fast - slow) / 3
        if is_kept and gain_over_wander(pair, alone) < _OVER_WANDER:
            return with_best_baseline(alone)
        # A drift is the same at every phase, so two quadratures tell it from a tone.
        if not signed and slow * pair.visible_time(low) < 2 and slow < fast / 2.5:
            return _with_stray(pair, high)
    sizes = _tone_sizes(pair)
    weak, strong = sorted(range(2), key=lambda at: sizes[at])
    # A readout that is not linear makes the harmonic, and unequal quadratures the mirror image.
    images = [factor * tones[strong] for factor in ((2, -2, -1) if signed else (2, -2))]
    nearest = min(abs(math.remainder(tones[weak] - image, alias_period)) for image in images)
    limit = _STRONGEST_IMAGE if nearest * pair.visible_time() < 0.2 else _WEAKEST_PARTNER
    faster = pair.shape.log_rate_of(weak) - pair.shape.log_rate_of(strong)
    is_fleeting = faster > 3 and pair.visible_time(weak) < 0.1
    if sizes[weak] < limit * sizes[strong] or is_fleeting:
        return _with_stray(pair, strong)
    if min(pair.amplitudes) < _WEAKEST_PARTNER * max(pair.amplitudes):  # it only lasts longer
        return _with_stray(pair, int(np.argmax(pair.amplitudes)))
    return pair


def _tone_sizes(pair: Fit) -> list[float]:
    """The root of each tone's weighted sum of squares."""
    return [float(np.linalg.norm(pair.linear[at : at + 2] @ pair.basis[at : at + 2])) for at in (0, 2)]


def _with_stray(pair: Fit, main: int) -> Fit:
    """Fit a pair again, with the tone `main` as the qubit's and the other as a stray."""
    shape, stray = pair.shape, 1 - main
    tones, rate = shape.frequencies, shape.log_rate_of(main)
    split, rate_split = tones[stray] - tones[main], shape.log_rate_of(stray) - rate
    return pair.refit(
        tones=WITH_STRAY, frequency=tones[main], split=split, log_rate=rate, rate_split=rate_split, fixed=()
    )


def third_tone(periodogram: Periodogram, pair: Fit, needed: float) -> float | None:
    """The frequency of a strong tone that is left in a pair's residuals, if there is one."""
    peak = periodogram.peaks(pair.residuals / pair.points.weights, 1)[0]
    gain = pair.freedom * math.log(pair.misfit / max(pair.misfit - peak.explained, 1e-3 * pair.misfit))
    is_strong = peak.explained > (_WEAKEST_PARTNER * max(_tone_sizes(pair))) ** 2
    is_drift = not periodogram.signed and peak.frequency < min(4, min(pair.shape.frequencies) / 2)
    return peak.frequency if gain > 0.75 * needed and is_strong and not is_drift else None
