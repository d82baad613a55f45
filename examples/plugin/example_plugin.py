"""A protocol and a driver from another package. `pip install .` in this folder makes sehlab find them."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from qcodes.instrument import Instrument

import sehlab


@dataclass
class OneLook(sehlab.Protocol):
    """Measures X and Y at one short delay, and gives an interval from Hoeffding's inequality."""

    name = "one-look"

    max_detuning: float
    precision: float
    confidence: float = 0.99
    max_shots: int = 10**7
    shots: int = 4000

    def __post_init__(self) -> None:
        if 4 * self.shots > self.max_shots:
            raise sehlab.InputError(f"4 phases of {self.shots} shots exceed max_shots")
        self._delay, self._fringe = 0.25 / self.max_detuning, None

    @property
    def settings(self) -> dict[str, Any]:
        return asdict(self)

    def adapt(self, capabilities: sehlab.Capabilities) -> None:
        self._delay = capabilities.delay_at_most(0.25 / self.max_detuning)
        if not self._delay:
            raise sehlab.InputError("the device's shortest delay is too long for max_detuning")

    def ask(self) -> list[sehlab.Request]:
        turns = range(4) if self._fringe is None else ()
        return [sehlab.Request(self._delay, turn * math.pi / 2, self.shots) for turn in turns]

    def tell(
        self, counts: Iterable[int], *, delays: Iterable[float] | None = None, elapsed: float | None = None
    ) -> None:
        x, y, minus_x, minus_y = counts
        self._fringe = complex(x - minus_x, y - minus_y) / self.shots

    @property
    def result(self) -> sehlab.Result:
        if self._fringe is None:
            return self._result(sehlab.Status.RUNNING, 0.0, self.max_detuning, rounds=0)
        radius = math.sqrt(2 * math.log(4 / (1 - self.confidence)) / self.shots)
        if abs(self._fringe) <= radius:
            return self._result(sehlab.Status.NO_CONTRAST, 0.0, self.max_detuning)
        detuning = math.atan2(self._fringe.imag, self._fringe.real) / (math.tau * self._delay)
        half_width = math.asin(radius / abs(self._fringe)) / (math.tau * self._delay)
        status = sehlab.Status.CONVERGED if half_width <= self.precision else sehlab.Status.IMPRECISE
        return self._result(status, detuning, half_width)

    def _result(
        self, status: sehlab.Status, detuning: float, half_width: float, rounds: int = 1
    ) -> sehlab.Result:
        return sehlab.Result(
            status=status,
            detuning=detuning,
            interval=(detuning - half_width, detuning + half_width),
            shots=4 * self.shots * rounds,
            evolution_time=4 * self.shots * self._delay * rounds,
            rounds=rounds,
            assumptions=("The qubit is steady, and within max_detuning.",),
        )


class ToyQubit(sehlab.Device, Instrument):
    """A device that draws its counts at random. A real one would talk to instruments in `play`."""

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
