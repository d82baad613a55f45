"""A running test of whether the detuning wanders faster than stated."""

import math

_PROOF = 16.0  # nats: the right diffusion is rejected about once in exp(16) steps
_VARIANCE_RATIO = 2.5  # the test's alternative has this many times the stated variance
# A step lasts until the stated wander amounts to this many standard deviations of the estimate.
_SPREADS_PER_STEP = 2.0
_LONGEST_STEP = 8.0  # in standard deviations; a longer one may be a jump


class DiffusionCusum:
    """Page's cumulative sum (CUSUM) test on the steps of the estimate. No single step can settle it."""

    def __init__(self) -> None:
        self._start: tuple[float, float] | None = None
        self._variance = self._nats = self._squares = 0.0
        self._count = 0

    @property
    def excess(self) -> float | None:
        """The factor by which to raise the diffusion, once that is proved."""
        return max(1.5, 1.1 * math.sqrt(self._squares / self._count)) if self._nats > _PROOF else None

    def wait(self, variance: float) -> None:
        """Note that the stated diffusion has added this variance, in Hz²."""
        self._variance += variance

    def observe(self, estimate: float, spread: float, jumped: bool) -> None:
        """Take the estimate of a firm lock and its standard deviation, in Hz.

        A jump ends a step at once, so that a series of jumps counts as fast wander too.
        """
        if self._start is not None:
            if not self._variance or (self._variance < (_SPREADS_PER_STEP * spread) ** 2 and not jumped):
                return
            place, then = self._start
            # The estimate is a martingale, whose variance grows by the wander and by what was learned.
            self._add((estimate - place) ** 2 / (self._variance + max(then**2 - spread**2, 0.0)))
        self._start, self._variance = (estimate, spread), 0.0

    def _add(self, square: float) -> None:
        """Add the log likelihood ratio of a step, given its square over its expected variance."""
        log_ratio = (square * (1 - 1 / _VARIANCE_RATIO) - math.log(_VARIANCE_RATIO)) / 2
        self._nats += min(log_ratio, _PROOF / 5)
        self._squares, self._count = self._squares + min(square, _LONGEST_STEP**2), self._count + 1
        if self._nats <= 0:
            self._nats, self._squares, self._count = 0.0, 0.0, 0
