"""Fits a fringe to a recorded Ramsey trace.

It scales the trace, searches for the best model, and sets outliers aside. If the signal comes from counts, it
then fits again with their binomial weights.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from sehlab.analysis.fringe import Points, refine
from sehlab.analysis.residuals import gross_errors, outliers
from sehlab.analysis.sampling import distinct_delays, sampling_of
from sehlab.analysis.search import ModelChoice, Search
from sehlab.analysis.trace import Trace
from sehlab.base.arrays import Floats, Mask

LEAST_DELAYS = 8  # different delays that a fit needs
# A floor on p(1 - p). The fit can put P(1) at 0 or 1, where one stray count would weigh without limit.
_LEAST_BINOMIAL_VARIANCE = 0.03


def is_fittable(trace: Trace) -> bool:
    """Whether a trace has enough different delays, and a signal that is not constant."""
    return len(distinct_delays(trace.delays)) >= LEAST_DELAYS and bool(np.ptp(trace.signal) > 0)


@dataclass(frozen=True)
class Scaling:
    """Turns a trace into the numbers of order one that the fit works in.

    Delays are counted from the `first` in units of their `span`, both in s. The signal is counted from its
    `offset` in units of `scale`. `mirror` is a virtual detuning in Hz: a phase that grows with the delay.
    It is taken out of the phases, so that the fitted frequency is counted from it.
    """

    first: float
    span: float
    offset: float
    scale: float
    mirror: float

    def points(self, trace: Trace) -> Points:
        """The trace in the fit's units."""
        phases = (0 if trace.phases is None else trace.phases) - math.tau * self.mirror * trace.delays
        # The fraction of ones in n shots has a variance of at most 1/(4n).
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
        # The scale is a quantile, so that outliers do not set it. Counts need none, and a signal that is
        # mostly constant takes its largest excursion.
        distance = abs(trace.signal - middle)
        scale = max(float(np.quantile(distance, 0.9, method="lower")), 1e-30 * distance.max())
        scale = 1.0 if trace.shots is not None else scale if np.median(distance) else float(distance.max())
        self.scaling = Scaling(float(trace.delays.min()), span, middle, scale, sampling.mirror or 0.0)
        is_signed = sampling.mirror is None  # two quadratures tell a frequency from its negative
        # Whether the delays lie on an even grid, and the search reaches its Nyquist frequency.
        on_grid = sampling.step is not None and sampling.search_range * sampling.step > 0.4999
        guess = None
        if near is not None:
            # `near` in periods over the span, folded into the range that the search covers.
            guess = span * (near - self.scaling.mirror)
            guess = math.remainder(guess, 2 * sampling.search_range * span) if on_grid else guess
            guess = guess if is_signed else abs(guess)
        self.search = Search(sampling.search_range * span, sampling.band * span, is_signed, on_grid, guess)
        self.choice, self.outliers = self._robust_choice(self.scaling.points(trace))
        self.fit = self.choice.fit
        # Counts get two passes of iteratively reweighted least squares.
        for _ in range(2 * (trace.shots is not None)):
            p_one = self.scaling.offset + self.fit.curve(self.fit.points)
            variance = np.maximum(p_one * (1 - p_one), _LEAST_BINOMIAL_VARIANCE)
            weights = np.sqrt(trace.weights()[~self.outliers] / variance)
            self.fit = refine(replace(self.fit.points, weights=weights), self.fit.shape)

    def _robust_choice(self, points: Points) -> tuple[ModelChoice, Mask]:
        """Search, drop the outliers of that fit, and search again until they stay the same."""
        # The counts of a few shots are far from Gaussian, so each residual is reduced by one count.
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
        """The fitted signal at these delays in s and phases in rad, in the trace's unit."""
        points = self.scaling.points(Trace(delays, np.zeros(len(delays)), phases))
        return self.scaling.offset + self.scaling.scale * self.fit.curve(points)
