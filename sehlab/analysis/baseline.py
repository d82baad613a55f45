"""Fits what a Ramsey trace holds besides its fringe: a polynomial baseline, or a bare decay."""

import numpy as np

from sehlab.analysis.fringe import NO_TONE, Fit, Points, Shape

# By degree, how much χ² must fall before that polynomial is used.
_COSTS = {0: 0.0, 1: 5.0, 2: 11.0, 3: 17.0, 5: 27.0, 8: 40.0}


def is_better(fit: Fit, other: Fit) -> bool:
    """Whether `fit` beats `other` once each has paid for the degree of its baseline."""
    return fit.gain(other) > _COSTS[fit.shape.degree] - _COSTS[other.shape.degree]


def with_best_baseline(fit: Fit) -> Fit:
    """The same fit with the degree of baseline that the data justify."""
    best = fit
    for degree in _COSTS:
        has_room = fit.freedom + fit.shape.degree - degree >= max(6, 2 * degree)
        # A polynomial with as many turns as the fringe could stand in for it.
        is_smooth = degree <= 3 or degree < 1.2 * max(map(abs, fit.shape.frequencies))
        if degree != fit.shape.degree and has_room and is_smooth:
            other = best.refit(steps=8, degree=degree)
            best = other if is_better(other, best) else best
    return best if best is fit else best.refit()


def bare_decay(points: Points, degree: int) -> Fit:
    """The best fit with no tone."""
    starts = [Shape(NO_TONE, 0, log_rate, degree) for log_rate in np.linspace(0, points.fastest, 4)]
    return min((Fit(points, start) for start in starts), key=lambda fit: fit.misfit).refit()
