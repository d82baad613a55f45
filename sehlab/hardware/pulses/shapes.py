"""Makes the samples of the π/2 pulse, and works out what its length adds to a Ramsey phase."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np

from sehlab.base.arrays import Complexes

_MARGIN = 1.25  # covers the terms beyond the cubic, up to the widest range that the pulse allows
_MAX_STEPS = 256  # enough for the effective delay to be right to a part in 10⁵


@dataclass(frozen=True, kw_only=True)
class Pulse:
    """The shape of a π/2 pulse, on an instrument's clock.

    Args:
        shape: `square`, `gaussian` or `drag`. A Gaussian is four standard deviations long, and lowered so
            that it starts at zero.
        samples: The length of the pulse, in samples.
        sample_period: The time of one sample, in s.
        anharmonicity: f12 - f01 in Hz, which is negative for a transmon. `drag` needs it.
        drag: The DRAG coefficient. 0.5 cancels the phase error of the third level, and 1 its leakage.

    Example:
        >>> from sehlab.hardware import Pulse
        >>> pulse = Pulse(shape="square", samples=40, sample_period=1e-9)
        >>> pulse.envelope().shape, round(pulse.precession_time / pulse.length, 3)  # 4/π
        ((40,), 1.273)
    """

    shape: Literal["square", "gaussian", "drag"]
    samples: int
    sample_period: float
    anharmonicity: float | None = None
    drag: float = 0.5

    @property
    def length(self) -> float:
        """The length of the pulse, in s."""
        return self.samples * self.sample_period

    def envelope(self, steps: int | None = None) -> Complexes:
        """I + iQ at the middle of each sample, or of so many equal `steps`. I peaks at about one."""
        steps = steps or self.samples
        if self.shape == "square":
            return np.ones(steps, dtype=complex)
        sigmas = 4 * (np.arange(steps) + 0.5) / steps - 2
        bell, floor = np.exp(-(sigmas**2) / 2), math.exp(-2)
        envelope = (bell - floor) + 0j
        if self.shape == "drag" and self.anharmonicity:
            slope = -sigmas * bell * 4 / self.length
            envelope += 1j * self.drag * slope / (math.tau * self.anharmonicity)
        return envelope / (1 - floor)

    @property
    def precession_time(self) -> float:
        """The time in s that two such pulses add to a Ramsey delay: 4/π of the length, for square ones."""
        return _phase_series(self)[1] / math.tau

    @property
    def phase_error(self) -> tuple[float, ...]:
        """A polynomial in |detuning|, constant first, that bounds what else they add to the phase, in rad."""
        constant, _, quadratic, cubic = _phase_series(self)
        return _MARGIN * abs(constant), 0.0, _MARGIN * abs(quadratic), _MARGIN * abs(cubic)


@lru_cache(maxsize=64)
def _phase_series(pulse: Pulse) -> tuple[float, ...]:
    """The Taylor series in the detuning of the Ramsey phase of two pulses with no gap."""
    envelope = pulse.envelope(min(pulse.samples, _MAX_STEPS))
    step = pulse.length / envelope.size
    rabi = envelope / (4 * envelope.real.sum() * step)

    def phase(detuning: float) -> float:
        third = [2 * detuning + pulse.anharmonicity] if pulse.anharmonicity else []
        turn = rotation(rabi, step, [0.0, detuning, *third])
        # P(1) = |a + b·exp(iφ)|², with a = U10·U00 and b = U11·U10, peaks where φ is the phase of a/b.
        return float(np.angle(turn[0, 0] / turn[1, 1]))

    turns = np.linspace(-0.02, 0.02, 7)
    series = np.polynomial.polynomial.polyfit(turns, [phase(each / pulse.length) for each in turns], 5)
    return tuple(float(series[order]) * pulse.length**order for order in range(4))


def rotation(rabi: Complexes, step: float, energies: list[float]) -> Complexes:
    """The unitary of these Rabi frequencies, each held for `step`, on levels with these energies."""
    levels = len(energies)
    lowering = np.diag(np.sqrt(np.arange(1, levels)), 1)
    drive = rabi[:, None, None] / 2 * lowering
    values, vectors = np.linalg.eigh(np.diag(energies) + drive + drive.conj().transpose(0, 2, 1))
    steps = (vectors * np.exp(-1j * math.tau * step * values)[:, None, :]) @ vectors.conj().transpose(0, 2, 1)
    total = np.eye(levels, dtype=complex)
    for each in steps:
        total = each @ total
    return total
