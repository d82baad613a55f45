"""A first estimate of the pulses' constant phase, which a search needs before the qubit is found."""

import cmath
import math

import numpy as np

from sehlab.core import Capabilities
from sehlab.inference.batch import Batch

_PHASES = np.linspace(-math.pi, math.pi, 128, endpoint=False)
_CONTRASTS = np.array([[0.3], [0.55], [0.75], [0.93]])
_PRIOR = 2.0  # the concentration of a von Mises prior about zero; a few shots outweigh it
_SAME_DELAY = 0.02  # in 1/max_detuning: a device may round the shortest delay up by so much


class RoughPhase:
    """The stated phase, or else that of the fringe at the shortest `delay`.

    The second includes the turn of the detuning in that delay, so delays then count from that `origin`.
    Delays are in s, and phases in rad.
    """

    def __init__(self, device: Capabilities, max_detuning: float) -> None:
        stated = device.phase_prior(max_detuning)
        self.delay = device.min_delay or device.delay_step or 1e-3 / max_detuning
        self.is_stated, self.shots = stated is not None, 0
        self.origin = 0.0 if stated else self.delay
        self._longest = self.delay + min(_SAME_DELAY / max_detuning, (device.delay_step or math.inf) / 2)
        self._logs = _PRIOR * np.cos(_PHASES) + np.zeros_like(_CONTRASTS)
        self.mean, self.variance = (stated[0], stated[1] ** 2) if stated else (0.0, 1 / _PRIOR)

    def can_use(self, batch: Batch) -> bool:
        return not self.is_stated and batch.delay <= self._longest

    def learn(self, batch: Batch) -> None:
        self._logs += batch.log_likelihood(_CONTRASTS * np.cos(_PHASES - batch.phase))
        self.shots += batch.shots
        weights = np.exp(self._logs - self._logs.max()).sum(axis=0)
        resultant = complex(weights @ np.exp(1j * _PHASES) / weights.sum())
        self.mean = cmath.phase(resultant)
        self.variance = -2 * math.log(max(abs(resultant), 0.1)) + (_PHASES[1] - _PHASES[0]) ** 2
