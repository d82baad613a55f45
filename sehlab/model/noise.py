"""Closed forms for how noise on one qubit's frequency takes away its Ramsey contrast."""

import math
from dataclasses import dataclass

# Keeps 1/contrast² a finite float, so that a hopeless plan can still be priced.
_MAX_DECAY_EXPONENT = 250.0


def mean_decay(x: float) -> float:
    """The mean of exp(-u) for u from 0 to x."""
    return -math.expm1(-x) / x if x else 1.0


def integral_variance(diffusion: float, rate: float, t: float) -> float:
    """Variance of the integral up to t of an Ornstein-Uhlenbeck process from its mean; Brownian at rate 0."""
    x = rate * t
    if not x:
        shape = 1 / 3
    elif x < 0.02:  # the closed form cancels to rounding noise here
        shape = 1 / 3 - x / 4 + 7 * x**2 / 60 - x**3 / 24 + 31 * x**4 / 2520 - x**5 / 320
    else:
        shape = (1 - 2 * mean_decay(x) + mean_decay(2 * x)) / x**2
    return diffusion**2 * t**3 * shape


@dataclass(frozen=True, kw_only=True)
class Noise:
    """Independent Gaussian noise sources on a qubit's frequency, each restarted with every shot.

    Args:
        diffusion: Brownian noise, in Hz/√s.
        drift_rate: A steady drift, in Hz/s.
        ou_diffusion: The strength of Ornstein-Uhlenbeck noise, in Hz/√s.
        ou_rate: The rate at which that returns to its mean, in 1/s.
        static_disorder: The standard deviation of an offset that is drawn for each shot, in Hz.
        phase_jitter: The standard deviation of each shot's phase, in rad.
        t2: The time of an exponential decay, in s.
    """

    diffusion: float = 0.0
    drift_rate: float = 0.0
    ou_diffusion: float = 0.0
    ou_rate: float = 0.0
    static_disorder: float = 0.0
    phase_jitter: float = 0.0
    t2: float = math.inf

    def phase_variance(self, delay: float) -> float:
        """Variance of the phase after `delay`, in rad²."""
        cycles_squared = integral_variance(self.diffusion, 0.0, delay) if self.diffusion else 0.0
        if self.ou_diffusion:
            cycles_squared += integral_variance(self.ou_diffusion, self.ou_rate, delay)
        if self.static_disorder:
            cycles_squared += (self.static_disorder * delay) ** 2
        return math.tau**2 * cycles_squared + self.phase_jitter**2 + 2 * delay / self.t2

    def contrast(self, delay: float) -> float:
        """Amplitude of the Ramsey fringe with perfect readout."""
        return math.exp(-min(self.phase_variance(delay) / 2, _MAX_DECAY_EXPONENT))

    def mean_shift(self, delay: float) -> float:
        """What the drift adds to the frequency, averaged over one shot."""
        return self.drift_rate * delay / 2
