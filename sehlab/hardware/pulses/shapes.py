"""The π/2 pulse: its samples, and what its length does to a Ramsey phase."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np
from numpy.typing import NDArray

Shape = Literal["square", "gaussian", "drag"]
_MARGIN = 1.25  # covers the terms beyond the cubic, up to the widest range that the pulse allows
_MOST_STEPS = 256  # enough for the effective delay to be right to a part in 10⁵


@dataclass(frozen=True, kw_only=True)
class Pulse:
    """A π/2 pulse. A Gaussian is four standard deviations long, and lowered so that it starts at zero."""

    shape: Shape
    samples: int
    sample_period: float
    anharmonicity: float | None = None
    """f12 - f01, in Hz; negative for a transmon. DRAG needs it."""
    drag: float = 0.5
    """0.5 cancels the phase error of the third level, and 1 its leakage."""

    @property
    def length(self) -> float:
        return self.samples * self.sample_period

    def envelope(self, steps: int | None = None) -> NDArray[np.complex128]:
        """I + iQ at the middle of each sample, with I peaking at about one."""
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
        """What the two pulses add to a Ramsey delay: 4/π of the length, for square ones."""
        return _phase_series(self)[1] / math.tau

    @property
    def phase_error(self) -> tuple[float, ...]:
        """A polynomial in |detuning|, constant first, that bounds what else they add to the phase, in rad."""
        constant, _, quadratic, cubic = _phase_series(self)
        return _MARGIN * abs(constant), 0.0, _MARGIN * abs(quadratic), _MARGIN * abs(cubic)


@lru_cache(maxsize=64)
def _phase_series(pulse: Pulse) -> tuple[float, ...]:
    """The Taylor series in the detuning of the Ramsey phase of two pulses with no gap."""
    envelope = pulse.envelope(min(pulse.samples, _MOST_STEPS))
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


def rotation(rabi: NDArray[np.complex128], step: float, energies: list[float]) -> NDArray[np.complex128]:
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
