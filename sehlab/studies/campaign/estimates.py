"""Rates and costs with their 95 % intervals."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from scipy.special import betaincinv, stdtrit

TAIL = 0.025


class Estimate(NamedTuple):
    """A value with the ends of its 95 % interval. Any of them is None if the runs are too few to give it."""

    value: float | None = None
    low: float | None = None
    high: float | None = None


def rate(events: int, runs: int) -> Estimate:
    """The share of runs with an event, with the exact binomial interval of Clopper and Pearson."""
    if not runs:
        return Estimate()
    low = betaincinv(events, runs - events + 1, TAIL) if events else 0.0
    high = betaincinv(events + 1, runs - events, 1 - TAIL) if events < runs else 1.0
    return Estimate(events / runs, float(low), float(high))


def cost_per_result(costs: Sequence[float], converged: Sequence[bool]) -> Estimate:
    """What all runs spent, over the number that converged: a run that stops short only adds to it.

    The interval is Student's, on the logarithm of this ratio, by the delta method.
    """
    runs, results, total = len(costs), sum(converged), math.fsum(costs)
    if not results:
        return Estimate()
    value = total / results
    if results < 2 or not total:
        return Estimate(value)
    squares = math.fsum((cost - value * good) ** 2 for cost, good in zip(costs, converged, strict=True))
    factor = math.exp(stdtrit(runs - 1, 1 - TAIL) * math.sqrt(squares * runs / (runs - 1)) / total)
    return Estimate(value, value / factor, value * factor)
