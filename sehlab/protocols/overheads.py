"""What a device's rounds, requests and shots cost: what it declares, plus what its rounds have shown."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sehlab.core import Capabilities, Round

_PRIOR_SHARES = np.array([0.45, 0.1, 0.45])  # of undeclared time: the round's, its requests' and its shots'
_JITTER = 0.05  # of a round's undeclared time
_REMEMBERED = 8  # rounds


@dataclass(frozen=True)
class Overheads:
    """Times in s. `rounds` holds the requests, the shots and the undeclared seconds of recent rounds."""

    device: Capabilities
    rounds: tuple[tuple[int, int, float], ...] = ()

    def after(self, played: Round) -> "Overheads":
        device, requests = self.device, len(played.requests)
        declared = device.duration(0.0, played.shots) + requests * device.request_overhead
        excess = max(played.elapsed - device._repetitions * played.evolution_time - declared, 0.0)
        return Overheads(device, (*self.rounds, (requests, played.shots, excess))[-_REMEMBERED:])

    @property
    def are_known(self) -> bool:
        device = self.device
        return bool(self.rounds or device.round_latency or device.request_overhead or device.shot_overhead)

    @property
    def latency(self) -> float:
        return self.device.round_latency + self._undeclared[0]

    @property
    def per_request(self) -> float:
        return self.device.request_overhead + self._undeclared[1]

    @property
    def per_shot(self) -> float:
        return self.device.shot_overhead + self._undeclared[2]

    @property
    def most_latencies(self) -> list[float]:
        """For each recent round, its latency if all of its undeclared time was that."""
        return [self.device.round_latency + seconds for *_, seconds in self.rounds]

    def busy(self, played: Round) -> float:
        """The seconds of a round without its latency."""
        overhead = played.shots * self.per_shot + len(played.requests) * self.per_request
        return self.device._repetitions * played.evolution_time + overhead

    def shot_time(self, delay: float) -> float:
        return self.device._repetitions * delay + self.per_shot

    @cached_property
    def _undeclared(self) -> list[float]:
        """A ridge regression, since the first rounds cannot tell the three costs apart."""
        excess = np.array([seconds for *_, seconds in self.rounds])
        if not len(excess) or not (usual := float(np.median(excess))):
            return [0.0, 0.0, 0.0]
        counts = np.array([(1, requests, shots) for requests, shots, _ in self.rounds], dtype=float)
        # A pause, as before a run was resumed, says nothing of what a round costs.
        plain = excess / counts[:, 2] < 30 * np.min(np.maximum(excess, usual / 30) / counts[:, 2])
        counts, excess = counts[plain], excess[plain]
        # A device that declares its shots' time is believed, and the rest is the computer's latency.
        shares = _PRIOR_SHARES * ([1, 0.1, 0.02] if self.device.shot_overhead else 1)
        prior = shares / shares.sum() * float(np.median(excess)) / np.median(counts, axis=0)
        errors = _JITTER * (excess + usual)
        design = np.vstack([counts * prior / errors[:, None], np.eye(3) / 2])
        factors = np.linalg.lstsq(design, np.append(excess / errors, np.ones(3) / 2), rcond=None)[0]
        return list((prior * np.maximum(factors, 0)).tolist())
