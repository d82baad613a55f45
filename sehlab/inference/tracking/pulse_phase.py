"""A first estimate of the pulses' constant phase, which a search needs before the qubit is found."""

import cmath
import math

from sehlab.core import Capabilities
from sehlab.inference.batch import Batch

_PRIOR = 3.0  # the concentration of a von Mises prior about zero; a dozen shots outweigh it


class RoughPhase:
    """The stated phase, or else that of the fringe at the shortest delay, where the detuning hardly shows."""

    def __init__(self, device: Capabilities, max_detuning: float) -> None:
        self._stated = device.phase_prior(max_detuning)
        self.delay = device.min_delay or device.delay_step or 1e-3 / max_detuning
        """In s."""
        self._resultant, self.shots = complex(_PRIOR), 0

    @property
    def is_stated(self) -> bool:
        return self._stated is not None

    @property
    def mean(self) -> float:
        """In rad."""
        return self._stated[0] if self._stated else cmath.phase(self._resultant)

    def learn(self, batch: Batch) -> None:
        if batch.delay <= 1.5 * self.delay:
            self._resultant += (2 * batch.ones - batch.shots) * cmath.exp(1j * batch.phase)
            self.shots += batch.shots

    def given(self, detuning: float) -> tuple[float, float]:
        """The mean and the variance in rad², once it is known how far the detuning turned in that delay."""
        if self._stated:
            return self._stated[0], self._stated[1] ** 2
        turned = math.tau * detuning * self.delay if self.shots else 0.0
        # The factor allows for a contrast as low as one half.
        return self.mean - turned, 2 / max(abs(self._resultant), 1.0)
