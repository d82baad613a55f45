"""Adaptive Ramsey: each round is chosen from a posterior, for the most information for its cost."""

import math
import secrets
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any, ClassVar

from sehlab.base import InputError, checked_count
from sehlab.core import Capabilities, Clock, Protocol, Request, Result
from sehlab.model.noise import Noise
from sehlab.protocols.reply import IDEAL_DEVICE, Reply, already_played
from sehlab.protocols.settings import CommonSettings, limits
from sehlab.protocols.stops import clock_assumption

if TYPE_CHECKING:
    from sehlab.protocols.adaptive.search import Search


class _Started(Protocol):
    """State that is no setting, and so no field."""

    _search: "Search"
    _seed: int


@dataclass(frozen=True, eq=False, kw_only=True)
class AdaptiveRamsey(CommonSettings, _Started):
    """Near the physical limit, and through the drift wall. What is left at None is learned."""

    name: ClassVar[str] = "adaptive"
    contrast: float | None = field(default=None, metadata=limits("", 0.05, 1))
    """Of the fringe at the shortest delay, readout included. It is measured even if it is given."""
    diffusion: float | None = field(default=None, metadata=limits("Hz/√s", 0, 1e18))
    shot_overhead: float = field(default=0.0, metadata=limits("s", 0, 1e9))
    round_latency: float = field(default=0.0, metadata=limits("s", 0, 1e9))
    """This and `shot_overhead` replace the device's, unless they are zero."""
    verify: bool = False
    """Spend shots to catch two tones, a jump, or a fringe that fades sooner than stated."""
    seed: int | None = None

    def __post_init__(self) -> None:
        given_t2 = self.t2
        super().__post_init__()
        if given_t2 is not None and self.t2 is None:
            vars(self)["t2"] = math.inf  # here "none" differs from "unknown"
        if self.seed is not None:
            vars(self)["seed"] = checked_count("seed", self.seed)
        if self.diffusion and self.max_diffusion is not None and self.diffusion > self.max_diffusion:
            raise InputError(f"diffusion ({self.diffusion:g}) exceeds max_diffusion ({self.max_diffusion:g})")
        vars(self)["_seed"] = secrets.randbits(32) if self.seed is None else self.seed
        self._start(IDEAL_DEVICE)

    @property
    def settings(self) -> dict[str, Any]:
        settings = {spec.name: getattr(self, spec.name) for spec in fields(self)}
        return settings | {"t2": "inf" if self.t2 == math.inf else self.t2, "seed": self._seed}

    def adapt(self, capabilities: Capabilities) -> None:
        if self._search.rounds:
            raise already_played()
        self._start(capabilities)

    def ask(self) -> list[Request]:
        return list(self._search.pending())

    def tell(
        self, counts: Iterable[int], *, delays: Iterable[float] | None = None, elapsed: float | None = None
    ) -> None:
        self._search.take(Reply.to(self._search.pending(), counts, delays, elapsed))

    @property
    def result(self) -> Result:
        result = self._search.result()
        clock = clock_assumption(self._search.task.device, self._wander_bound)
        return replace(result, assumptions=(clock, *result.assumptions))

    def _offer_seed(self, seed: int) -> None:
        if self.seed is None:
            vars(self)["_seed"] = seed
            self.adapt(self._search.task.device)

    def _follow(self, requests: Sequence[Request]) -> bool:
        # The result depends on the shots alone, not on how they were chosen. So a log replays on a machine
        # whose rounding would have tipped a choice, and under a later policy.
        return self._search.follow(requests)

    @property
    def _wander_bound(self) -> float | None:
        return self.diffusion if self.max_diffusion is None else self.max_diffusion

    def _start(self, device: Capabilities) -> None:
        # These import NumPy.
        from sehlab.protocols.adaptive.envelopes import Unknowns
        from sehlab.protocols.adaptive.search import Search
        from sehlab.protocols.adaptive.task import Task

        false_one, false_zero = self._readout_errors(device)
        wanders = device.clock == Clock.FREE_RUNNING and device.record is None
        expected = Noise(t2=self.t2 or math.inf, diffusion=self.diffusion or 0.0)
        task = Task(
            max_detuning=self.max_detuning,
            precision=self.precision,
            risk=1 - self.confidence,
            max_shots=self.max_shots,
            device=replace(
                device,
                shot_overhead=self.shot_overhead or device.shot_overhead,
                round_latency=self.round_latency or device.round_latency,
            ),
            contrast=self.contrast or 1 - false_one - false_zero,
            expected=expected,
            unknowns=Unknowns.all(expected)
            if self.verify
            else Unknowns.given(self.t2, self.diffusion, self.max_diffusion),
            wander=(self._wander_bound or 0.0) if wanders else 0.0,
            readout_offset=false_one - false_zero,
            verify=self.verify,
            seed=self._seed,
        )
        vars(self)["_search"] = Search(task)
