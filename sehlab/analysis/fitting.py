"""Fits a trace: scales it, searches, sets outliers aside, and weights counts by their variance."""

import math
from dataclasses import dataclass, replace

import numpy as np

from sehlab.analysis.fringe import Points, refine
from sehlab.analysis.residuals import gross_errors, outliers
from sehlab.analysis.sampling import distinct_delays, sampling_of
from sehlab.analysis.search import ModelChoice, Search
from sehlab.analysis.trace import Trace
from sehlab.base.arrays import Floats, Mask

LEAST_DELAYS = 8
# The fit can put a chance at 0 or 1, where a single stray count would weigh without limit.
_LEAST_BINOMIAL_VARIANCE = 0.03


def is_fittable(trace: Trace) -> bool:
    """Whether a trace has enough different delays, and a signal that is not constant."""
    return len(distinct_delays(trace.delays)) >= LEAST_DELAYS and bool(np.ptp(trace.signal) > 0)


@dataclass(frozen=True)
class Scaling:
    """Turns a trace into the numbers of order one that the fit works in.

    Delays are counted from the `first` in units of their `span`, both in s. The signal is counted from its
    `offset` in units of `scale`. `mirror` is a virtual detuning in Hz, which is taken out of the phases.
    """

    first: float
    span: float
    offset: float
    scale: float
    mirror: float

    def points(self, trace: Trace) -> Points:
        phases = (0 if trace.phases is None else trace.phases) - math.tau * self.mirror * trace.delays
        # A share of n shots has a variance of at most 1/(4n).
        weights = np.sqrt(trace.weights()) * (1 if trace.shots is None else 2)
        times, values = (trace.delays - self.first) / self.span, (trace.signal - self.offset) / self.scale
        return Points(times, values, phases, weights, self.first / self.span, trace.shots is not None)


class FittedTrace:
    """A trace with its best fringe model.

    Args:
        trace: The data. It must be `is_fittable`.
        near: Of frequencies that fit equally well, prefer the one nearest to this, in Hz.

    Attributes:
        choice: The model that the search chose, with its rivals.
        fit: The final fit of that model. Counts are weighted by the binomial variance that it predicts.
        outliers: Which points of the trace were left out.
    """

    def __init__(self, trace: Trace, near: float | None = None) -> None:
        self.trace, self.sampling = trace, (sampling := sampling_of(trace, near))
        span, middle = float(np.ptp(trace.delays)), float(np.median(trace.signal))
        away = abs(trace.signal - middle)
        scale = max(float(np.quantile(away, 0.9, method="lower")), 1e-30 * away.max())
        scale = 1.0 if trace.shots is not None else scale if np.median(away) else float(away.max())
        self.scaling = Scaling(float(trace.delays.min()), span, middle, scale, sampling.mirror or 0.0)
        is_signed = sampling.mirror is None
        on_grid = sampling.step is not None and sampling.search_range * sampling.step > 0.4999
        guess = None
        if near is not None:
            guess = span * (near - self.scaling.mirror)
            guess = math.remainder(guess, 2 * sampling.search_range * span) if on_grid else guess
            guess = guess if is_signed else abs(guess)
        self.search = Search(sampling.search_range * span, sampling.band * span, is_signed, on_grid, guess)
        self.choice, self.outliers = self._robust_choice(self.scaling.points(trace))
        self.fit = self.choice.fit
        for _ in range(2 * (trace.shots is not None)):
            chance = self.scaling.offset + self.fit.curve(self.fit.points)
            variance = np.maximum(chance * (1 - chance), _LEAST_BINOMIAL_VARIANCE)
            weights = np.sqrt(trace.weights()[~self.outliers] / variance)
            self.fit = refine(replace(self.fit.points, weights=weights), self.fit.shape)

    def _robust_choice(self, points: Points) -> tuple[ModelChoice, Mask]:
        """Search, drop the outliers of that fit, and search again until they stay the same."""
        # Few shots are far from Gaussian, so one count is always forgiven.
        slack = 0.0 if self.trace.shots is None else 1 / self.trace.shots
        proposed = gross_errors(points)
        if not is_fittable(self.trace.take(~proposed)):
            proposed[:] = False
        for _ in range(3):
            left_out = proposed
            choice = self.search(points.take(~left_out))
            proposed = outliers(choice.fit, points, left_out, slack)
            if np.array_equal(proposed, left_out) or not is_fittable(self.trace.take(~proposed)):
                break
        return choice, left_out

    def curve(self, delays: Floats, phases: Floats | None) -> Floats:
        """The fit, in the trace's unit."""
        points = self.scaling.points(Trace(delays, np.zeros(len(delays)), phases))
        return self.scaling.offset + self.scaling.scale * self.fit.curve(points)
