"""What each sensing protocol would cost on a device, from rehearsals on a model of the qubit."""

import math
from collections.abc import Mapping
from dataclasses import replace
from statistics import fmean
from typing import Any

import numpy as np
from numpy.random import Generator

from sehlab.base import InputError, render
from sehlab.core import Capabilities, Clock, Protocol, RunResult, Status, readout_pair
from sehlab.engine.loop import Engine
from sehlab.model.limits import least_time, least_time_with_decay, least_wall_time
from sehlab.model.noise import Noise
from sehlab.protocols import PROTOCOLS, build_protocol, keywords_of
from sehlab.protocols.adaptive import AdaptiveRamsey
from sehlab.protocols.rfe import ExtendedRFE
from sehlab.protocols.settings import MAX_RANGE_IN_PRECISIONS
from sehlab.protocols.sweep import Sweep
from sehlab.studies.plan.model_devices import ModelDevice, ModelQubit
from sehlab.studies.plan.outlook import Outlook, Plan, quickest

_REHEARSALS, _QUICK_REHEARSALS = 6, 2
_UNLIMITED_SHOTS = 10**18
_PRECISION_TOLERANCE = 1.08
_COSTS = ("shots", "rounds", "longest_delay", "evolution_time", "wall_time")
_OTHER_NOISE = ("ou_diffusion", "ou_rate", "static_disorder", "phase_jitter")


class Planner:
    """Takes the settings of any protocols together, and gives each protocol those that it has a use for."""

    def __init__(self, settings: dict[str, Any]) -> None:
        self._given, settings = set(settings), {"verify": True} | settings
        self.adaptive = adaptive = AdaptiveRamsey(**_taken_by(AdaptiveRamsey.name, settings))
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
        device, names = self._as_stated(device), list(PROTOCOLS)
        if device.readout == "signal":
            if self.adaptive.contrast is None:
                raise InputError(
                    "the cost of an averaged signal depends on its noise. Give it as the contrast: about "
                    "the distance between the signals of the two states, over twice the noise of one shot."
                )
            # Counts of that contrast have the same ratio of fringe to noise.
            device, names = replace(device, readout="counts"), [AdaptiveRamsey.name]
        outlooks = {name: self._outlook(name, device, seconds) for name in names}
        best = self._recommendation(outlooks)
        unused = tuple(sorted(self._given - {"verify"} - keywords_of(best))) if best else ()
        return Plan(outlooks, best, seconds, *self._figures_and_setup(device), unused)

    def _recommendation(self, outlooks: dict[str, Outlook]) -> str | None:
        # The sweep comes last, as its interval is not proved.
        proved = {name: each for name, each in outlooks.items() if name != Sweep.name}
        return quickest(proved) or quickest(outlooks)

    def _as_stated(self, device: Capabilities) -> Capabilities:
        return replace(
            device,
            shot_overhead=self.adaptive.shot_overhead or device.shot_overhead,
            round_latency=self.adaptive.round_latency or device.round_latency,
            max_request_shots=None,  # it changes no cost, and would only slow a rehearsal down
        )

    def _figures_and_setup(self, device: Capabilities) -> tuple[dict[str, Any], dict[str, str]]:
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
        return {"wall_time_limit": wall, "t_min": t_min, "limit": limit}, setup

    def contrast(self, device: Capabilities) -> float:
        """The contrast at the shortest delay, as it is stated or as the readout errors leave it."""
        errors = self.adaptive.readout_error or device.readout_error or 0.0
        return self.adaptive.contrast or 1 - sum(readout_pair(errors))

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
        return Outlook(**self._ending(result), **cost, precision_in_budget=bought)

    def _ending(self, result: RunResult) -> dict[str, Any]:
        return {key: getattr(result, key) for key in ("status", "message", "best_precision")}

    def _precision_within(self, seconds: float, name: str, device: Capabilities) -> float | None:
        """About the finest precision that a protocol reaches in this wall time, by bisection."""

        def affordable(precision: float) -> bool:
            result, cost = self._rehearse(name, device, _QUICK_REHEARSALS, precision=precision)
            return result.succeeded and cost["wall_time"] <= seconds

        coarsest = self.adaptive.max_detuning / 2
        finest = self.adaptive.max_detuning / MAX_RANGE_IN_PRECISIONS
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
        """The last run's result, and the mean cost if a qubit converged in each."""
        given = self._settings if name == AdaptiveRamsey.name else self._for_others
        settings = _taken_by(name, given) | changes
        rng, costs = np.random.default_rng(0), []
        qubits = getattr(device, "of_qubit", {0: device})
        for seed in range(math.ceil(runs / len(qubits))):  # the qubits of a chip average among themselves
            protocol = self._protocol(name, settings | _taken_by(name, {"seed": seed}))
            protocol.adapt(device)
            model = ModelDevice(device, {key: self._model(own, rng) for key, own in qubits.items()}, rng)
            result = Engine(protocol, model).run()
            if not any(own.succeeded for own in getattr(result, "qubits", {0: result}).values()):
                return result, {}
            cost = result.shots, result.rounds, model.longest_delay, result.evolution_time, model.now()
            costs.append(cost)
            if not result.succeeded:
                break
        return result, dict(zip(_COSTS, map(fmean, zip(*costs, strict=True)), strict=True))

    def _protocol(self, name: str, settings: dict[str, Any]) -> Protocol:
        return build_protocol(name, settings)

    def _model(self, device: Capabilities, rng: Generator) -> ModelQubit:
        detuning, contrast = rng.uniform(-1, 1) * self.adaptive.max_detuning, self.contrast(device)
        return ModelQubit(detuning, lambda delay: contrast * self.noise.contrast(delay))


def _taken_by(name: str, settings: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in settings.items() if key in keywords_of(name)}
