"""What a trace holds besides its fringe: a slope, a bend or a bare decay."""

from dataclasses import replace

import numpy as np

from sehlab.analysis.fringe import NO_TONE, Fit, Points, refine, shape_of

# By degree, how much χ² must fall before that polynomial is used.
_COSTS = {0: 0.0, 1: 5.0, 2: 11.0, 3: 17.0, 5: 27.0, 8: 40.0}


def is_better(fit: Fit, other: Fit) -> bool:
    return fit.gain(other) > _COSTS[fit.shape.degree] - _COSTS[other.shape.degree]


def with_best_baseline(fit: Fit) -> Fit:
    best = fit
    for degree in _COSTS:
        has_room = fit.freedom + fit.shape.degree - degree >= max(6, 2 * degree)
        # A polynomial with as many turns as the fringe could stand in for it.
        is_smooth = degree <= 3 or degree < 1.2 * max(map(abs, fit.shape.frequencies))
        if degree != fit.shape.degree and has_room and is_smooth:
            other = refine(fit.points, replace(best.shape, degree=degree), steps=8)
            best = other if is_better(other, best) else best
    return best if best is fit else refine(best.points, best.shape)


def bare_decay(points: Points, degree: int) -> Fit:
    """The best fit with no tone."""
    starts = [shape_of(NO_TONE, 0, log_rate, degree) for log_rate in np.linspace(0, points.fastest, 4)]
    return refine(points, min((Fit(points, start) for start in starts), key=lambda fit: fit.misfit).shape)
