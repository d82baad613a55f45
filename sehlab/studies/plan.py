"""What each protocol would cost on a device, from rehearsals on a model of the qubit. No shot is played."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from statistics import fmean
from typing import Any

import numpy as np

from sehlab.core import Capabilities, Result, Status, readout_pair
from sehlab.model.limits import least_time, least_time_with_decay
from sehlab.model.noise import Noise
from sehlab.protocols import build_protocol, keywords_of
from sehlab.protocols.adaptive import AdaptiveRamsey
from sehlab.protocols.rfe import ExtendedRFE
from sehlab.protocols.settings import MAX_RANGE_IN_PRECISIONS
from sehlab.protocols.sweep import Sweep

_REHEARSALS, _QUICK_REHEARSALS = 6, 2
_UNLIMITED_SHOTS = 10**18
_PRECISION_TOLERANCE = 1.08


@dataclass(frozen=True)
class Cost:
    """Means over the rehearsals. Times are in seconds."""

    shots: float
    rounds: float
    longest_delay: float
    evolution_time: float
    wall_time: float


@dataclass(frozen=True)
class Outlook:
    """How one protocol would fare."""

    status: Status
    message: str
    best_precision: float | None
    cost: Cost | None
    """Of reaching the precision, even where that takes more than max_shots. None if it is not reached."""


class Planner:
    """Takes the settings of any protocols together, and gives each protocol those that it has a use for."""

    def __init__(self, settings: Mapping[str, Any]) -> None:
        self._adaptive = adaptive = AdaptiveRamsey(**_taken_by(AdaptiveRamsey.name, settings))
        # The paper's protocols know these two by other names.
        implied = {
            "max_diffusion": adaptive.diffusion,
            "readout_error": adaptive.contrast and (1 - adaptive.contrast) / 2,
        }
        self._for_others = {key: value for key, value in implied.items() if value is not None} | dict(
            settings
        )
        self._settings = settings
        noise = ExtendedRFE(**_taken_by(ExtendedRFE.name, self._for_others))._noise
        self.noise: Noise = (
            noise if adaptive.diffusion is None else replace(noise, diffusion=adaptive.diffusion)
        )
        self.precision, self.confidence = adaptive.precision, adaptive.confidence

    def on(self, device: Capabilities) -> Capabilities:
        """The device with the overheads that the settings state."""
        return replace(
            device,
            shot_overhead=self._adaptive.shot_overhead or device.shot_overhead,
            round_latency=self._adaptive.round_latency or device.round_latency,
            max_request_shots=None,  # it changes no cost, and would only slow a rehearsal down
        )

    def contrast(self, device: Capabilities) -> float:
        errors = self._adaptive.readout_error or device.readout_error or 0.0
        return self._adaptive.contrast or 1 - sum(readout_pair(errors))

    def limits(self, device: Capabilities) -> tuple[float, float]:
        """The least evolution time for a perfect qubit, and for this one."""
        goal = self.precision, self.confidence
        return least_time(*goal), least_time_with_decay(*goal, self.contrast(device), self.noise)

    def outlook(self, name: str, device: Capabilities) -> Outlook:
        result, cost = self._rehearse(name, device, _REHEARSALS)
        if result.status == Status.OVER_BUDGET:
            cost = self._rehearse(name, device, _QUICK_REHEARSALS, max_shots=_UNLIMITED_SHOTS)[1]
        return Outlook(result.status, result.message, result.best_precision, cost)

    def precision_within(self, seconds: float, name: str, device: Capabilities) -> float | None:
        """About the finest precision that a protocol reaches in this wall time."""

        def affordable(precision: float) -> bool:
            cost = self._rehearse(name, device, _QUICK_REHEARSALS, precision=precision)[1]
            return cost is not None and cost.wall_time <= seconds

        coarsest = self._adaptive.max_detuning / 2
        finest = self._adaptive.max_detuning / MAX_RANGE_IN_PRECISIONS
        fine = coarse = min(self.precision, coarsest)
        while not affordable(coarse):
            if coarse == coarsest:
                return None
            fine, coarse = coarse, min(4 * coarse, coarsest)
        while fine == coarse and fine > finest:
            fine = max(coarse / 16, finest)
            if affordable(fine):
                coarse = fine
        while coarse > _PRECISION_TOLERANCE * fine:
            middle = math.sqrt(fine * coarse)
            fine, coarse = (fine, middle) if affordable(middle) else (middle, coarse)
        return coarse

    def _rehearse(
        self, name: str, device: Capabilities, runs: int, **changes: Any
    ) -> tuple[Result, Cost | None]:
        """The last run's result, and the mean cost if all converged."""
        settings = (
            _taken_by(name, self._settings if name == AdaptiveRamsey.name else self._for_others) | changes
        )
        contrast, rng, costs = self.contrast(device), np.random.default_rng(0), []
        for run in range(runs):
            protocol = build_protocol(name, settings | _taken_by(name, {"seed": run}))
            protocol.adapt(device)
            detuning, longest = rng.uniform(-1, 1) * self._adaptive.max_detuning, 0.0
            while requests := protocol.ask():
                delays = np.array([request.delay for request in requests])
                signal = np.cos(math.tau * detuning * delays - [request.phase for request in requests])
                signal *= [contrast * self.noise.contrast(delay) for delay in delays]
                protocol.tell(rng.binomial([request.shots for request in requests], (1 + signal) / 2))
                longest = max(longest, float(delays.max()))
            result = protocol.result
            if result.status != Status.CONVERGED:
                return result, None
            wall_time = result.evolution_time + device.duration(0.0, result.shots, result.rounds)
            costs.append((result.shots, result.rounds, longest, result.evolution_time, wall_time))
        return result, Cost(*map(fmean, zip(*costs, strict=True)))


def recommended(outlooks: Mapping[str, Outlook]) -> str | None:
    """The quickest protocol that converges. The sweep comes last, as its interval is not proved."""
    ranks = {
        name: (name == Sweep.name, outlook.cost.wall_time)
        for name, outlook in outlooks.items()
        if outlook.cost and outlook.status == Status.CONVERGED
    }
    return min(ranks, key=lambda name: ranks[name], default=None)


def _taken_by(name: str, settings: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in settings.items() if key in keywords_of(name)}
