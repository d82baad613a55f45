"""The joint posterior of the detuning, the contrast and its fading, and the intervals that it certifies.

docs/adaptive.md shows why those intervals hold at each fixed truth.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sehlab.base.arrays import Floats
from sehlab.core import Interval
from sehlab.inference.batch import Batch
from sehlab.inference.bayesian.envelopes import HIGHEST_CONTRAST, Envelopes, Indices
from sehlab.inference.bayesian.grid import Grid
from sehlab.inference.caching import Caching

_POINTS_PER_PERIOD = 16  # grid points for each period of the fringe in the detuning, 1/delay
_POINTS_PER_SIGMA = 3  # and for each standard deviation of the narrowest possible peak
_SHOTS_BY_PRODUCT = 12  # up to this many, multiplying shot by shot is faster than taking logarithms
# The factor by which one update may raise the information. A larger batch is taken in parts, so that the grid
# is pruned as it is refined.
_GROWTH_AT_ONCE = 64
# The parts of alpha that are spent on the chance of pruning the true point, and the true row.
_PRUNING_ALPHA, _DROPPING_ALPHA = 0.015, 0.005
_NEARLY_HOLDS = 20  # below this `Window.excess`, it is worth shifting the window to make it hold
_PRIOR_OF_DECAY = 0.01  # the prior weight of each further decay, where the stated decay alone has 1
_MOST_WEIGHTS = 600_000  # weights in the grid


@dataclass(frozen=True)
class Window:
    """An interval about `centre`, with how much of the posterior lies outside it.

    `outside` is the part of each grid point's cell that does. `excess` is, for each row of the posterior, its
    weight outside the interval over the weight that it may have there.
    """

    centre: float
    half_width: float
    outside: Floats
    excess: Floats

    @property
    def holds(self) -> bool:
        """Whether the interval has the stated confidence under every model."""
        return bool(self.excess.max() <= 1)


class Posterior(Caching):
    """A grid of detunings, with one row for each model that the data still allow.

    A model is a `contrast` at the shortest delay, and an `entry` of the table of envelopes.
    """

    def __init__(
        self, search_range: float, contrasts: Sequence[float], envelopes: Envelopes, alpha: float
    ) -> None:
        self.envelopes, self.alpha = envelopes, alpha
        self.grid = Grid(search_range, _POINTS_PER_PERIOD, len(contrasts))
        self.contrast = np.array(contrasts)
        self.entry = np.full(len(contrasts), envelopes.plain)
        self.information = search_range**-2
        """The most Fisher information that the shots so far can have held, which sets the grid's step."""
        self.longest = 0.0
        self._pruning_left = _PRUNING_ALPHA
        self._levels = len(contrasts)

    def update(self, batch: Batch) -> float:
        """Take in a batch, and return the log of the probability that was predicted for it."""
        self._add_rows_distinct_at(batch.delay)
        contrast = self.envelopes.at(self.entry, np.array([batch.delay])) * self.contrast[:, None]
        contrast = np.clip(contrast, -HIGHEST_CONTRAST, HIGHEST_CONTRAST)
        one_shot = (math.tau * batch.delay) ** 2
        gain = batch.shots * one_shot * float(np.max(contrast**2))
        log_predicted, left = 0.0, 1.0
        while left > 0:
            part = min(left, _GROWTH_AT_ONCE * max(self.information, one_shot) / gain) if gain else left
            left -= part
            self.information += part * gain
            self._resolve(batch.delay)
            log_predicted += self._multiply(batch, contrast, part)
            if left > 0:
                self._prune_points()
        return log_predicted

    def has_room_for(self, batch: Batch) -> bool:
        """Whether the grid would stay small. If not, the batch should wait until others have narrowed it."""
        gain = batch.shots * (math.tau * batch.delay * float(self.contrast.max())) ** 2
        growth = self.grid.step * self._density(batch.delay, self.information + gain)
        return growth <= 1 or growth * self.grid.weights.size < _MOST_WEIGHTS

    def restrict(self, search_range: float) -> None:
        """Drop the detunings beyond ± this."""
        if (inside := np.abs(self.grid.frequencies) <= search_range).any():
            self.grid.keep(inside)
            self.forget_cached()

    def prune(self) -> None:
        """Drop the rows and points that cannot matter at this alpha."""
        alive = self.evidence > _DROPPING_ALPHA * self.alpha * self._rival_evidence
        if not alive.all():
            self.grid.weights = self.grid.weights[alive]
            self.contrast, self.entry = self.contrast[alive], self.entry[alive]
            self.forget_cached()
        self._prune_points()

    @cached_property
    def evidence(self) -> Floats:
        """The probability of the data under each row, up to a common factor."""
        return np.asarray(self.grid.weights.sum(axis=1))

    @cached_property
    def model_probabilities(self) -> Floats:
        """The posterior probability of each row. It steers the shots, and no interval rests on it."""
        weights = self.evidence * self._prior
        return np.asarray(weights / weights.sum())

    @cached_property
    def marginal(self) -> Floats:
        """The posterior of the detuning alone."""
        return np.asarray(self._prior @ self.grid.weights / (self._prior @ self.evidence))

    def window(self, half_width: float) -> Window:
        """The most probable interval of this half-width."""
        frequencies, step = self.grid.frequencies, self.grid.step
        edges = (frequencies[:, None] + step * np.array([-0.4999, 0.4999])).ravel()
        below = np.repeat(np.concatenate(([0], np.cumsum(self.marginal))), 2)[1:-1]
        centres = (frequencies[:, None] + step * np.array([0, 1 / 3, 2 / 3])).ravel()
        mass = np.interp(centres + half_width, edges, below) - np.interp(centres - half_width, edges, below)
        # A window much wider than the peak holds it in many places: take the middle one.
        best = centres[mass >= mass.max() - 1e-3 * self.alpha]
        centre = float(best[len(best) // 2])
        excess = self._excess(np.array([centre]), half_width)[0]
        if len(excess) > 1 and 1 < excess.max() < _NEARLY_HOLDS:
            # The row that is worst off decides, and it may prefer another place.
            for shift in (0.5, 0.1):
                centres = centre + half_width * np.linspace(-shift, shift, 7)
                excesses = self._excess(centres, half_width)
                centre, excess = float(centres[choice := np.argmin(excesses.max(axis=1))]), excesses[choice]
        return Window(centre, half_width, 1 - self.grid.share_within(centre, half_width), excess)

    def _excess(self, centres: Floats, half_width: float) -> Floats:
        outside = 1 - self.grid.share_within(centres[:, None], half_width)
        return np.asarray(outside @ self.grid.weights.T / self._allowed_weight)

    @cached_property
    def span(self) -> Interval:
        """An interval that holds for every row, with half of alpha on each side."""
        frequencies, step = self.grid.frequencies, self.grid.step
        low = np.searchsorted(np.cumsum(self._largest_excess), 0.5)
        high = np.searchsorted(np.cumsum(self._largest_excess[::-1]), 0.5)
        return float(frequencies[low] - step / 2), float(frequencies[-1 - high] + step / 2)

    def excess_within(self, half_width: float) -> float:
        """The chance that the detuning is within ± this, divided by alpha."""
        return float(self._largest_excess @ self.grid.share_within(0.0, half_width))

    def contrasts(self, delays: Floats, rows: Indices) -> Floats:
        """The contrast of each of these rows at each delay."""
        return np.asarray(self.envelopes.at(self.entry[rows], delays) * self.contrast[rows, None])

    @property
    def allowed_weight_parts(self) -> tuple[Floats, Floats]:
        """The weight that each row may have outside an interval: by its own evidence, and by its rivals'."""
        own, alpha = self.envelopes.own_share[self.entry], (1 - _PRUNING_ALPHA - _DROPPING_ALPHA) * self.alpha
        return alpha * own * self.evidence, alpha * (1 - own) * self._rival_evidence

    def contrast_at(self, delay: float) -> float:
        """The posterior mean of the contrast at this delay."""
        return float(
            (self.model_probabilities * self.contrast)
            @ self.envelopes.at(self.entry, np.array([delay]))[:, 0]
        )

    @cached_property
    def expected_contrasts(self) -> Floats:
        """The root mean square of the contrast, at each delay of the envelopes' table."""
        return np.asarray(
            np.sqrt((self.model_probabilities * self.contrast**2) @ self.envelopes.table[self.entry] ** 2)
        )

    def optimistic_contrasts(self) -> Floats:
        """The highest contrast that is still plausible, at the same delays."""
        rows = self.evidence > 1e-3 * self.evidence.max()
        return np.asarray((self.envelopes.table[self.entry[rows]] * self.contrast[rows, None]).max(axis=0))

    @cached_property
    def _prior(self) -> Floats:
        return np.where(self.entry == self.envelopes.plain, 1.0, _PRIOR_OF_DECAY)

    @cached_property
    def _rival_evidence(self) -> Floats:
        """For each row, the mean evidence of the models that it is compared with."""
        envelopes = self.envelopes
        by_entry = np.bincount(self.entry, self.evidence, len(envelopes)) / self._levels
        by_entry[envelopes.distinct_from > self.longest] = by_entry[envelopes.plain]
        return np.asarray(envelopes.rivals(by_entry)[self.entry])

    @cached_property
    def _allowed_weight(self) -> Floats:
        return np.asarray(np.add(*self.allowed_weight_parts))

    @cached_property
    def _largest_excess(self) -> Floats:
        """At each detuning, the largest share that it takes of any row's allowed weight."""
        return np.asarray((self.grid.weights / self._allowed_weight[:, None]).max(axis=0))

    def _add_rows_distinct_at(self, delay: float) -> None:
        """Copy the rows of the stated decay for each envelope that first differs from it at this delay."""
        if delay <= self.longest:
            return
        distinct_from = self.envelopes.distinct_from
        new = np.flatnonzero((self.longest < distinct_from) & (distinct_from <= delay))
        parents = np.flatnonzero(self.entry == self.envelopes.plain)
        rows = np.concatenate((np.arange(len(self.entry)), np.repeat(parents, len(new))))
        self.entry = np.concatenate((self.entry, np.tile(new, len(parents))))
        self.contrast, self.grid.weights = self.contrast[rows], self.grid.weights[rows]
        self.longest = delay
        self.forget_cached()

    @staticmethod
    def _density(delay: float, information: float) -> float:
        """The grid points that are needed for each Hz."""
        return max(_POINTS_PER_PERIOD * delay, _POINTS_PER_SIGMA * math.sqrt(information))

    def _resolve(self, delay: float) -> None:
        """Refine the grid until it resolves both the fringe at this delay and the narrowest peak."""
        while self.grid.step * self._density(delay, self.information) > 1:
            self.grid.refine()
            self.forget_cached()

    def _multiply(self, batch: Batch, contrast: Floats, power: float) -> float:
        """Apply Bayes' rule with this power of the likelihood, and return the log of its mean."""
        before = self._prior @ self.evidence
        signal = contrast * batch.cosine(self.grid.frequencies)
        if batch.shots <= _SHOTS_BY_PRODUCT and not batch.offset and power == 1:
            scale = -batch.shots * math.log(2)
            for sign, count in ((1, batch.ones), (-1, batch.shots - batch.ones)):
                factor = 1 + sign * signal if count else 1.0
                for _ in range(count):
                    self.grid.weights *= factor
        else:
            log_likelihood = power * batch.log_likelihood(signal)
            scale = float(log_likelihood.max())
            # The floor keeps data that fit nowhere from emptying the grid.
            self.grid.weights *= np.exp(np.maximum(log_likelihood - scale, -200))
        self.forget_cached()
        after = self._prior @ self.evidence
        self.grid.weights /= after
        self.forget_cached()
        return scale + math.log(after / before)

    def _prune_points(self) -> None:
        """Drop the least likely detunings, and charge their weight to the miss probability."""
        excess = self._largest_excess
        ordered = np.sort(excess)
        lost = np.cumsum(ordered)
        droppable = int(np.searchsorted(lost, self._pruning_left / 25))
        if droppable > len(excess) // 5:
            self._pruning_left -= float(lost[droppable - 1])
            self.grid.keep(excess >= ordered[droppable])
            self.forget_cached()
