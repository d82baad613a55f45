"""A protocol and a driver from another package. `pip install .` in this folder makes sehlab find them."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from qcodes.instrument import Instrument

import sehlab


class OneLook(sehlab.Protocol):
    """X and Y at one short delay, with an interval from Hoeffding's inequality."""

    name = "one-look"

    def __init__(
        self,
        max_detuning: float,
        precision: float,
        confidence: float = 0.99,
        max_shots: int = 10**7,
        shots: int = 4000,
    ) -> None:
        if 4 * shots > max_shots:
            raise sehlab.InputError(f"4 phases of {shots} shots exceed max_shots")
        self._settings = {"max_detuning": max_detuning, "precision": precision, "confidence": confidence}
        self._settings |= {"max_shots": max_shots, "shots": shots}
        self._range, self._shots = max_detuning, shots
        self._delay, self._fringe = 0.25 / max_detuning, None

    @property
    def settings(self) -> dict[str, Any]:
        return self._settings

    def adapt(self, capabilities: sehlab.Capabilities) -> None:
        self._delay = capabilities.delay_at_most(0.25 / self._range)
        if not self._delay:
            raise sehlab.InputError("the device's shortest delay is too long for max_detuning")

    def ask(self) -> list[sehlab.Request]:
        turns = range(4) if self._fringe is None else ()
        return [sehlab.Request(self._delay, turn * math.pi / 2, self._shots) for turn in turns]

    def tell(
        self, counts: Iterable[int], *, delays: Iterable[float] | None = None, elapsed: float | None = None
    ) -> None:
        x, y, minus_x, minus_y = counts
        self._fringe = complex(x - minus_x, y - minus_y) / self._shots

    @property
    def result(self) -> sehlab.Result:
        played, status = self._fringe is not None, sehlab.Status.RUNNING
        radius = math.sqrt(2 * math.log(4 / (1 - self._settings["confidence"])) / self._shots)
        detuning, half_width = 0.0, self._range
        if played and abs(self._fringe) <= radius:
            status = sehlab.Status.NO_CONTRAST
        elif played:
            detuning = math.atan2(self._fringe.imag, self._fringe.real) / (math.tau * self._delay)
            half_width = math.asin(radius / abs(self._fringe)) / (math.tau * self._delay)
            reached = half_width <= self._settings["precision"]
            status = sehlab.Status.CONVERGED if reached else sehlab.Status.IMPRECISE
        return sehlab.Result(
            status=status,
            detuning=detuning,
            interval=(detuning - half_width, detuning + half_width),
            shots=4 * self._shots * played,
            evolution_time=4 * self._shots * self._delay * played,
            rounds=int(played),
            assumptions=("The qubit is steady, and within max_detuning.",),
        )


class ToyQubit(sehlab.Device, Instrument):
    """Draws its counts. A real driver would talk to its instruments in `play`."""

    capabilities = sehlab.Capabilities(delay_step=4e-9)

    def __init__(self, name: str, detuning: float = 250e3) -> None:
        super().__init__(name)
        self._detuning, self._rng = detuning, np.random.default_rng(0)

    def get_idn(self) -> dict[str, str | None]:
        return {"vendor": "example", "model": "toy", "serial": None, "firmware": None}

    def play(self, requests: Sequence[sehlab.Request]) -> list[sehlab.Outcome]:
        delays = [self.capabilities.delay_to_play(request) for request in requests]
        return [self._measure(request, delay) for request, delay in zip(requests, delays, strict=True)]

    def _measure(self, request: sehlab.Request, delay: float) -> sehlab.Outcome:
        chance = (1 + math.cos(math.tau * self._detuning * delay - request.phase)) / 2
        return sehlab.Outcome(int(self._rng.binomial(request.shots, chance)), delay)
