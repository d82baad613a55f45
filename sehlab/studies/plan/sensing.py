"""What each sensing protocol would cost on a device, from rehearsals on a model of the qubit."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from statistics import fmean
from typing import Any

import numpy as np
from numpy.random import Generator

from sehlab.base import render
from sehlab.core import Capabilities, Clock, Device, Outcome, Request, RunResult, Status, readout_pair
from sehlab.engine.loop import Engine
from sehlab.model.limits import least_time, least_time_with_decay, least_wall_time
from sehlab.model.noise import Noise
from sehlab.protocols import PROTOCOLS, build_protocol, keywords_of
from sehlab.protocols.adaptive import AdaptiveRamsey
from sehlab.protocols.rfe import ExtendedRFE
from sehlab.protocols.settings import MAX_RANGE_IN_PRECISIONS
from sehlab.protocols.sweep import Sweep
from sehlab.studies.plan.outlook import Outlook, Plan, quickest

_REHEARSALS, _QUICK_REHEARSALS = 6, 2
_UNLIMITED_SHOTS = 10**18
_PRECISION_TOLERANCE = 1.08
_COSTS = ("shots", "rounds", "longest_delay", "evolution_time", "wall_time")
_Fringe = Callable[[float], float]  # the contrast at a delay
_OTHER_NOISE = ("ou_diffusion", "ou_rate", "static_disorder", "phase_jitter")


class _ModelQubit(Device):
    """A qubit that is just as the settings state, behind the capabilities of the real device."""

    def __init__(self, device: Capabilities, detuning: float, fringe: _Fringe, rng: Generator) -> None:
        self._device, self._detuning, self._fringe, self._rng = device, detuning, fringe, rng
        self._time = self.longest_delay = 0.0

    @property
    def capabilities(self) -> Capabilities:
        return self._device

    def now(self) -> float:
        return self._time

    def play(self, requests: Sequence[Request]) -> list[Outcome]:
        delays, phases = np.array([(request.delay, request.phase) for request in requests]).T
        shots = np.array([request.shots for request in requests])
        contrasts = [self._fringe(delay) for delay in delays]
        signal = np.cos(math.tau * self._detuning * delays - phases) * contrasts
        self._time += len(requests) * self._device.request_overhead
        self._time += float(shots @ (delays + self._device.shot_overhead)) + self._device.round_latency
        self.longest_delay = max(self.longest_delay, float(delays.max()))
        return list(map(Outcome, self._rng.binomial(shots, (1 + signal) / 2).tolist(), delays.tolist()))


class Planner:
    """Takes the settings of any protocols together, and gives each protocol those that it has a use for."""

    def __init__(self, settings: dict[str, Any]) -> None:
        self._given, settings = set(settings), {"verify": True} | settings
        self._adaptive = adaptive = AdaptiveRamsey(**_taken_by(AdaptiveRamsey.name, settings))
        # The paper's protocols know these two by other names.
        implied = {
            "max_diffusion": adaptive.diffusion,
            "readout_error": adaptive.contrast and (1 - adaptive.contrast) / 2,
        }
        implied = {key: value for key, value in implied.items() if value is not None}
        self._settings, self._for_others = settings, implied | settings
        self.noise: Noise = ExtendedRFE(**_taken_by(ExtendedRFE.name, self._for_others))._noise
        if adaptive.diffusion is not None:
            self.noise = replace(self.noise, diffusion=adaptive.diffusion)
        self.precision, self.confidence = adaptive.precision, adaptive.confidence

    def plan(self, device: Capabilities, seconds: float | None) -> Plan:
        """Rehearse every protocol. `seconds` is the time budget."""
        device = replace(
            device,
            shot_overhead=self._adaptive.shot_overhead or device.shot_overhead,
            round_latency=self._adaptive.round_latency or device.round_latency,
            max_request_shots=None,  # it changes no cost, and would only slow a rehearsal down
        )
        outlooks = {name: self._outlook(name, device, seconds) for name in PROTOCOLS}
        # The sweep comes last, as its interval is not proved.
        proved = {name: each for name, each in outlooks.items() if name != Sweep.name}
        best = quickest(proved) or quickest(outlooks)
        t_min, limit = self.limits(device)
        with_decay = f"; about {render(limit, 's')} at this contrast and decay" if limit > t_min else ""
        overhead, latency = render(device.shot_overhead, "s"), render(device.round_latency, "s")
        goal = self.precision, self.confidence, self.contrast(device), self.noise
        wall, with_phase = least_wall_time(*goal, device.shot_overhead, device.round_latency)
        unknown = (
            device.clock == Clock.FREE_RUNNING and device.pulse_phase is None and with_phase > 1.01 * wall
        )
        phase = f", or {render(with_phase, 's')} while the pulses' phase is not stated" if unknown else ""
        setup = {
            "Qubit": f"taken to have {', '.join(self._qubit_in_words(device))}",
            "Device": f"{device.clock} clock, {overhead} more for each shot, {latency} for each round",
            "Limit": f"{render(wall, 's')} of wall time{phase}\n"
            f"{render(t_min, 's')} of evolution (T_min){with_decay}",
        }
        unused = tuple(sorted(self._given - {"verify"} - keywords_of(best))) if best else ()
        return Plan(
            outlooks, best, seconds, {"wall_time_limit": wall, "t_min": t_min, "limit": limit}, setup, unused
        )

    def contrast(self, device: Capabilities) -> float:
        """The contrast at the shortest delay, as it is stated or as the readout errors leave it."""
        errors = self._adaptive.readout_error or device.readout_error or 0.0
        return self._adaptive.contrast or 1 - sum(readout_pair(errors))

    def limits(self, device: Capabilities) -> tuple[float, float]:
        """The least evolution time for a perfect qubit, and for this one."""
        goal = self.precision, self.confidence
        return least_time(*goal), least_time_with_decay(*goal, self.contrast(device), self.noise)

    def _qubit_in_words(self, device: Capabilities) -> list[str]:
        noise = self.noise
        return [
            f"contrast {self.contrast(device):.3g}",
            f"T2 {render(noise.t2, 's')}" if math.isfinite(noise.t2) else "no T2",
            f"diffusion {noise.diffusion:g} Hz/sqrt(s)" if noise.diffusion else "no diffusion",
            *(f"{key} {value:g}" for key in _OTHER_NOISE if (value := getattr(noise, key))),
        ]

    def _outlook(self, name: str, device: Capabilities, seconds: float | None) -> Outlook:
        result, cost = self._rehearse(name, device, _REHEARSALS)
        if result.status == Status.OVER_BUDGET:
            cost = self._rehearse(name, device, _QUICK_REHEARSALS, max_shots=_UNLIMITED_SHOTS)[1]
        bought = self._precision_within(seconds, name, device) if seconds else None
        ending = {key: getattr(result, key) for key in ("status", "message", "best_precision")}
        return Outlook(**ending, **cost, precision_in_budget=bought)

    def _precision_within(self, seconds: float, name: str, device: Capabilities) -> float | None:
        """About the finest precision that a protocol reaches in this wall time, by bisection."""

        def affordable(precision: float) -> bool:
            cost = self._rehearse(name, device, _QUICK_REHEARSALS, precision=precision)[1]
            return bool(cost) and cost["wall_time"] <= seconds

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
    ) -> tuple[RunResult, dict[str, Any]]:
        """The last run's result, and the mean cost if all converged."""
        given = self._settings if name == AdaptiveRamsey.name else self._for_others
        settings = _taken_by(name, given) | changes
        contrast, rng, costs = self.contrast(device), np.random.default_rng(0), []
        for seed in range(runs):
            protocol = build_protocol(name, settings | _taken_by(name, {"seed": seed}))
            protocol.adapt(device)
            detuning = rng.uniform(-1, 1) * self._adaptive.max_detuning
            qubit = _ModelQubit(device, detuning, lambda delay: contrast * self.noise.contrast(delay), rng)
            result = Engine(protocol, qubit).run()
            if result.status != Status.CONVERGED:
                return result, {}
            cost = result.shots, result.rounds, qubit.longest_delay, result.evolution_time, qubit.now()
            costs.append(cost)
        return result, dict(zip(_COSTS, map(fmean, zip(*costs, strict=True)), strict=True))


def _taken_by(name: str, settings: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in settings.items() if key in keywords_of(name)}
