"""sehlab's protocols, untuned, and scored by their own intervals."""

import math
from functools import partial
from typing import Any

from rivals.arena import MISS_RATE, PRECISION, RANGE, Answer, Contestant, Meter
from sehlab.core import Result, Status
from sehlab.protocols import build_protocol

_PAPER = ("ramsey", "extended-ramsey", "rfe", "extended-rfe", "strong-rfe")
_MAX_SHOTS = 10**8  # the default would refuse plain Ramsey


def play_protocol(meter: Meter, name: str, **settings: Any) -> Result:
    task = {"max_detuning": RANGE, "precision": PRECISION, "confidence": 1 - MISS_RATE}
    protocol = build_protocol(name, task | settings)
    protocol.adapt(meter.capabilities)
    while requests := protocol.ask():
        protocol.tell(meter.play(requests))
    return protocol.result


def _answer(result: Result) -> Answer:
    return Answer(*result.interval, "" if result.status == Status.CONVERGED else result.status.value)


def _paper(name: str, meter: Meter, diffusion: float, seed: int) -> Answer:
    told = {"max_diffusion": diffusion} if diffusion and name.startswith("extended") else {}
    return _answer(play_protocol(meter, name, max_shots=_MAX_SHOTS, **told))


def _adaptive(is_told: bool, meter: Meter, diffusion: float, seed: int) -> Answer:
    told = {"contrast": 1, "diffusion": diffusion, "t2": math.inf} if is_told else {}
    return _answer(play_protocol(meter, "adaptive", seed=seed, **told))


ADAPTIVE = [
    Contestant(
        key=key,
        label=f"`adaptive`, told {what}",
        interval="confidence",
        estimate=partial(_adaptive, what == "everything"),
    )
    for key, what in (("adaptive-told", "everything"), ("adaptive-untold", "nothing"))
]
PAPER = [
    Contestant(key=name, label=f"`{name}`", interval="confidence", estimate=partial(_paper, name))
    for name in _PAPER
]
