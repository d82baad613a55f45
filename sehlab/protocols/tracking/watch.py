"""Running tests of what the tracker was told about the qubit."""

import math

FADED = 0.4  # of the stated contrast
_PROOF = 18.0  # nats: a sound model fails about once in exp(18) observations
_SPREADS_PER_STRIDE = 3.0


class Suspicion:
    """Page's CUSUM. No single observation can settle it, as that one may be a jump."""

    def __init__(self) -> None:
        self._nats = 0.0

    def add(self, log_ratio: float) -> None:
        self._nats = max(0.0, self._nats + min(log_ratio, _PROOF / 5))

    def halve(self) -> None:
        self._nats /= 2

    @property
    def proved(self) -> bool:
        return self._nats > _PROOF


class Strides(Suspicion):
    """Whether the estimate moves as if the diffusion were twice the stated one, or more."""

    def __init__(self) -> None:
        super().__init__()
        self._start: tuple[float, float] | None = None
        self._variance = 0.0

    def wait(self, variance: float) -> None:
        self._variance += variance

    def reach(self, estimate: float, spread: float, jumped: bool) -> None:
        """Jump after jump, with no calm stride between, is wander too."""
        if self._start is not None:
            if not self._variance or (self._variance < (_SPREADS_PER_STRIDE * spread) ** 2 and not jumped):
                return
            place, then = self._start
            # The estimate is a martingale, whose variance grows by the wander and by what was learned.
            squared = (estimate - place) ** 2 / (self._variance + max(then**2 - spread**2, 0.0))
            self.add(3 / 8 * squared - math.log(2))
        self._start, self._variance = (estimate, spread), 0.0
