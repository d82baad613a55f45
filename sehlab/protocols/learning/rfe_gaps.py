"""Estimates gaps as the paper does: by one robust frequency estimation for each, all on the same stage."""

import cmath
import math
from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from sehlab.base import InputError
from sehlab.core import Interval, Request, Status, StopShort
from sehlab.model.noise import Noise
from sehlab.protocols.learning.gaps import EXCESS_DECAY, TURN, DelayStep, GapGoal, Gaps, GapStop, Shots
from sehlab.protocols.rfe import ExtendedRFE, StrongExtendedRFE

_NO_BUDGET = 10**18  # the budget is the whole run's
_SIGMAS, _MODEL_SLACK = 5.0, 0.05  # a fringe's allowed error: in standard errors, plus a share of its size


class ExtendedGaps(Gaps):
    """The gaps of one colour, each with an `ExtendedRFE` of its own."""

    kind: ClassVar[type[ExtendedRFE | StrongExtendedRFE]] = ExtendedRFE

    def __init__(self, goal: GapGoal, count: int) -> None:
        super().__init__(goal, count)
        self._protocols = [self._new_protocol(goal) for _ in range(count)]
        self._results = [protocol.result for protocol in self._protocols]
        self._fringes: list[dict[float, tuple[complex, int]]] = [{} for _ in range(count)]

    @classmethod
    def _new_protocol(cls, goal: GapGoal) -> ExtendedRFE | StrongExtendedRFE:
        protocol = cls.kind(
            goal.largest,
            goal.precision,
            1 - goal.alpha,
            max_shots=_NO_BUDGET,
            max_diffusion=goal.diffusion,
            t2=goal.t2,
        )
        protocol.adapt(goal.device)
        return protocol

    @classmethod
    def forecast(cls, goal: GapGoal, diffusion: float) -> list[list[tuple[float, float]]]:
        protocol, noise = cls._new_protocol(goal), Noise(t2=goal.t2 or math.inf, diffusion=diffusion)
        readout, rounds = 1 - sum(goal.device.readout_error or ()), []
        while requests := protocol.ask():
            delay, shots = requests[0].delay, requests[0].shots
            rounds.append([(delay, 4.0 * shots)])
            signals = (readout * noise.contrast(delay) * math.cos(each.phase) for each in requests)
            protocol.tell([min(shots, round(shots * (1 + signal) / 2)) for signal in signals])
        result = protocol.result
        if result.status == Status.OVER_BUDGET:
            raise StopShort(result.status, f"This needs over {_NO_BUDGET:.0e} shots, as the fringe fades.")
        if result.status in (Status.NO_CONTRAST, Status.LOW_CONTRAST):
            problem = "With this much noise the fringe fades before the ladder's delays."
            raise StopShort(result.status, problem)
        if result.status != Status.CONVERGED:
            raise StopShort(result.status, result.message)
        return rounds

    @property
    def finished(self) -> bool:
        return all(result.status == Status.CONVERGED for result in self._results)

    def _due(self) -> dict[int, Request]:
        """The gaps that are furthest behind. The others wait, as they will all need the same later stages."""
        asked = {gap: requests[0] for gap, each in enumerate(self._protocols) if (requests := each.ask())}
        shortest = min(request.delay for request in asked.values())
        return {gap: request for gap, request in asked.items() if request.delay == shortest}

    def next_steps(self, rng: np.random.Generator) -> list[DelayStep]:
        most = max(self._due().values(), key=lambda request: request.shots)
        return [DelayStep(most.delay, most.shots, np.tile([0, TURN // 4], (self.count, 1)))]

    def take(self, shots: Sequence[Shots]) -> None:
        for gap, asked in self._due().items():
            played = sorted(shots[gap], key=lambda key: key[1])
            if len(played) != 4 or min(len(shots[gap][key]) for key in played) < asked.shots:
                raise InputError("the requests of one stage must all be played, and at one delay")
            counts = [shots[gap][key].count(1, 0, asked.shots) for key in played]
            self._protocols[gap].tell(counts, delays=[delay for delay, _ in played])
            result = self._results[gap] = self._protocols[gap].result
            fringe = complex(counts[0] - counts[2], counts[1] - counts[3]) / asked.shots
            self._fringes[gap][played[0][0]] = fringe, 2 * asked.shots
            if result.status == Status.CONVERGED:
                self._require_one_tone(gap)
            elif result.status == Status.OVER_BUDGET:
                raise GapStop(gap, StopShort(result.status, EXCESS_DECAY))
            elif result.status != Status.RUNNING:
                raise GapStop(gap, StopShort(result.status, result.message))

    def _require_one_tone(self, gap: int) -> None:
        """Each stage must agree with the answer, and a fringe that has faded must not come back."""
        (low, high), ceiling = self._results[gap].interval, math.inf
        for delay, (fringe, shots) in sorted(self._fringes[gap].items()):
            noise = _SIGMAS / math.sqrt(shots) + _MODEL_SLACK * abs(fringe)
            angle = abs(cmath.phase(fringe * cmath.exp(-1j * math.pi * (low + high) * delay)))
            excess = angle - math.pi * (high - low) * delay - sum(self.goal.device.phase_error)
            misfit = abs(fringe) * math.sin(min(max(excess, 0), math.pi / 2))
            if misfit > noise or abs(fringe) - noise > ceiling:
                finding = f"The fringe at a delay of {delay:.3g} s fits no single tone with the others."
                raise GapStop(gap, StopShort(Status.INCONSISTENT, finding))
            ceiling = min(ceiling, abs(fringe) + noise)

    def estimate(self, gap: int) -> tuple[float, Interval]:
        return self._results[gap].detuning, self._results[gap].interval


class StrongGaps(ExtendedGaps):
    """The same with `StrongExtendedRFE`."""

    kind = StrongExtendedRFE
