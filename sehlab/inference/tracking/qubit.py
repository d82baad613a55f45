"""What the tracker takes the qubit and its device to be, and the best that tracking can do with them."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

from sehlab.base import InputError
from sehlab.core import Capabilities
from sehlab.model.noise import Noise

PHASE_SPREAD = 0.55  # in rad: the most that 2π·spread·delay may be. More risks a slip by a whole fringe
_LONGEST_DELAY = 10.0  # s
_SHORTER = 0.95  # the ratio of the delays that are tried for the best


@dataclass(frozen=True)
class TrackedQubit:
    """A qubit with its range in Hz, diffusion in Hz/√s, contrast, and T2 in s, on its device.

    A spread is a standard deviation of the detuning, in Hz.
    """

    max_detuning: float
    diffusion: float
    contrast: float
    t2: float
    device: Capabilities
    shot_overhead: float
    """In s: what the device declares, or what its rounds have shown."""

    def require_trackable(self) -> None:
        """Raise InputError if the device or the noise leaves no way to follow the qubit."""
        device, longest = self.device, 0.25 / self.max_detuning
        for name, value in (("min_delay", device.min_delay), ("delay_step", device.delay_step or 0.0)):
            if value > longest:
                raise InputError(
                    f"the device's {name} ({value:.3g} s) is too long to search ±{self.max_detuning:.3g} Hz. "
                    f"Use a max_detuning of at most {0.25 / value:.3g} Hz."
                )
        if self.steady_spread > self.max_detuning / 4:
            raise InputError(
                f"with this diffusion, contrast, T2 and overhead, the detuning cannot be followed to within "
                f"max_detuning ({self.max_detuning:.3g} Hz)"
            )

    def revised(self, **values: Any) -> "TrackedQubit":
        same = all(getattr(self, name) == value for name, value in values.items())
        return self if same else _interned(replace(self, **values))

    def contrast_at(self, delay: float) -> float:
        return self.contrast * self._noise.contrast(delay)

    def information(self, delay: float) -> float:
        """The Fisher information of one shot at the fringe's steepest point, in 1/Hz²."""
        return (math.tau * delay * self.contrast_at(delay)) ** 2

    def shot_time(self, delay: float) -> float:
        return self.device._repetitions * delay + self.shot_overhead

    def playable(self, delay: float) -> float:
        """The delay on the device's grid next below this one, or else the shortest."""
        device = self.device
        return device.delay_at_most(delay) or device.min_delay or device.delay_step or delay

    @cached_property
    def best_delay(self) -> float:
        """The delay that gives the most information per second."""
        best = min(self.t2, _LONGEST_DELAY)
        while self._rate(best * _SHORTER) >= self._rate(best) and best > 1e-15:
            best *= _SHORTER
        return self.playable(best)

    def delay_for(self, spread: float, phase_spread: float = PHASE_SPREAD) -> float:
        """The best delay that a detuning known to `spread` allows."""
        return min(self.best_delay, phase_spread / (math.tau * spread)) if spread else self.best_delay

    @cached_property
    def steady_spread(self) -> float:
        """The least spread, (g²/I)^¼, for a diffusion g and an information I in each second.

        The delay is one that this spread allows, and no time is lost between rounds.
        """
        spread = 0.0
        # The spread and the delay depend on each other, so this iterates to their fixed point.
        for _ in range(12):
            rate = self._rate(self.playable(self.delay_for(spread)))
            spread = (self.diffusion**2 / max(rate, 1e-200)) ** 0.25
        return spread

    @cached_property
    def correlation_time(self) -> float:
        """Seconds in which the detuning wanders by `steady_spread`."""
        return (self.steady_spread / self.diffusion) ** 2 if self.diffusion else math.inf

    def _rate(self, delay: float) -> float:
        return self.information(delay) / self.shot_time(delay)

    @cached_property
    def _noise(self) -> Noise:
        return Noise(diffusion=self.diffusion, t2=self.t2)


@lru_cache(maxsize=64)
def _interned(qubit: TrackedQubit) -> TrackedQubit:
    """An equal qubit that was seen before, if any, so that its cached best delay is not worked out again."""
    return qubit
