"""Follows a free-running qubit for as long as it is asked to, in constant memory."""

import math
import secrets
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, ClassVar

from sehlab.base import checked, checked_count, render
from sehlab.core import Capabilities, Interval, Protocol, Request, Result, Status
from sehlab.protocols.reply import Reply, already_played
from sehlab.protocols.settings import limits, parsed_fields

_STREAM = 0x7AC  # keeps the lots apart from those of a simulator with the same seed
_SHOTS_OF_GRACE = 10_000  # after `duration`, to settle a doubt about the lock


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """The detuning now, in Hz."""

    detuning: float
    interval: Interval
    """All that is being searched, while there is no lock."""
    locked: bool
    jumps: int
    """How often the qubit was found again, further off than its diffusion explains."""
    elapsed: float
    """Seconds since tracking began."""


@dataclass(frozen=True, eq=False, kw_only=True)
class _Settings:
    max_detuning: float = field(metadata=limits("Hz", 1e-3, 1e15))
    diffusion: float = field(metadata=limits("Hz/√s", 0, 1e18))
    contrast: float | None = field(default=None, metadata=limits("", 0.05, 1))
    t2: float | None = field(default=None, metadata=limits("s", 1e-15, math.inf))
    shot_overhead: float = field(default=0.0, metadata=limits("s", 0, 1e9))
    round_latency: float = field(default=0.0, metadata=limits("s", 0, 1e9))
    seed: int | None = None
    confidence: float = field(default=0.99, metadata=limits("", 0.5, 0.995))
    duration: float | None = field(default=None, metadata=limits("s", 1e-9, math.inf))

    def __post_init__(self) -> None:
        vars(self).update(parsed_fields(self))


class DriftTracker(_Settings, Protocol):
    """Follows a wandering detuning, notices a jump or a lost lock, and finds the qubit again.

    It finishes only if it is given a `duration`. See docs/tracking.md.
    """

    name: ClassVar[str] = "tracker"
    kind: ClassVar[str] = "track"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._seed = secrets.randbits(32) if self.seed is None else checked_count("seed", self.seed)
        self._rounds = self._shots = self._overtime = 0
        self._evolution = self._elapsed = 0.0
        self.adapt(Capabilities())

    @property
    def settings(self) -> dict[str, Any]:
        return {spec.name: getattr(self, spec.name) for spec in fields(self)} | {"seed": self._seed}

    def adapt(self, capabilities: Capabilities) -> None:
        # These import NumPy.
        from sehlab.protocols.tracking.envelope import Envelope
        from sehlab.protocols.tracking.lock import Lock
        from sehlab.protocols.tracking.qubit import TrackedQubit

        if self._rounds:
            raise already_played()
        errors = capabilities.readout_error
        contrast = self.contrast or (1 - sum(errors) if errors else None)
        envelope = Envelope(contrast, self.t2, shortest=1 / self.max_detuning)
        qubit = TrackedQubit(
            max_detuning=self.max_detuning,
            diffusion=self.diffusion,
            contrast=envelope.likeliest[0],
            t2=envelope.likeliest[1],
            device=replace(
                capabilities,
                shot_overhead=self.shot_overhead or capabilities.shot_overhead,
                round_latency=self.round_latency or capabilities.round_latency,
            ),
        )
        qubit.require_trackable()
        self._lock = Lock(qubit, envelope, self.confidence)
        self._pending: list[Request] | None = None

    def ask(self) -> list[Request]:
        if self._pending is None:
            self._pending = [] if self._finished else self._choose()
        return list(self._pending)

    def tell(
        self, counts: Iterable[int], *, delays: Iterable[float] | None = None, elapsed: float | None = None
    ) -> None:
        requests = self.ask()
        reply = Reply.to(requests, counts, delays, elapsed)
        shots = sum(request.shots for request in requests)
        evolution = math.fsum(each.shots * delay for each, delay in zip(requests, reply.delays, strict=True))
        declared = evolution + self._lock.qubit.device.duration(0.0, shots)
        elapsed = declared if reply.elapsed is None else reply.elapsed
        self._lock.take(requests, reply, elapsed)
        self._overtime += shots * self._is_due
        self._rounds, self._shots, self._pending = self._rounds + 1, self._shots + shots, None
        self._evolution += evolution
        self._elapsed += elapsed

    def idle(self, seconds: float) -> None:
        """Let time pass with no shots. Leave it out of the next `elapsed`."""
        seconds = checked("seconds", seconds, "s", low=0, high=1e12)
        self._lock.idle(seconds)
        self._elapsed, self._pending = self._elapsed + seconds, None

    @property
    def estimate(self) -> Estimate:
        lock = self._lock
        return Estimate(
            detuning=lock.estimate,
            interval=lock.interval,
            locked=lock.holds,
            jumps=lock.jumps,
            elapsed=self._elapsed,
        )

    @property
    def result(self) -> Result:
        lock, status, message = self._lock, Status.RUNNING, ""
        if self._finished:
            status, message = (Status.COMPLETED, "") if lock.holds else (Status.NO_LOCK, _NO_LOCK)
        return Result(
            status=status,
            detuning=lock.estimate,
            interval=lock.interval,
            shots=self._shots,
            evolution_time=self._evolution,
            rounds=self._rounds,
            message=message,
            assumptions=self._assumptions(),
        )

    def _offer_seed(self, seed: int) -> None:
        if self.seed is None:
            self._seed, self._pending = seed, None

    def _follow(self, requests: Sequence[Request]) -> bool:
        # The estimate depends on the shots alone, not on how they were chosen.
        self._pending = list(requests)
        return not self._finished

    @property
    def _is_due(self) -> bool:
        return self.duration is not None and self._elapsed >= self.duration

    @property
    def _finished(self) -> bool:
        return self._is_due and (self._lock.holds or self._overtime >= _SHOTS_OF_GRACE)

    def _choose(self) -> list[Request]:
        import numpy as np

        from sehlab.protocols.tracking.rounds import Situation

        rng = np.random.default_rng([_STREAM, self._seed, self._rounds])
        return Situation(self._lock, self._rounds, rng).next_round()

    def _assumptions(self) -> tuple[str, ...]:
        qubit = self._lock.qubit
        notes = [
            f"The detuning wanders no faster than {qubit.diffusion:.3g} Hz/√s. "
            "After a jump the interval is wrong until the shots have shown it."
        ]
        if qubit.diffusion > self.diffusion:
            notes.append(f"It wandered faster than the stated {self.diffusion:.3g} Hz/√s. {_TOO_NARROW}")
        if self._lock.holds and (
            qubit.t2 < 0.6 * (self.t2 or 0) or qubit.contrast < 0.6 * (self.contrast or 0)
        ):
            notes.append(
                f"The fringe is weaker than stated, and is taken to have a contrast of {qubit.contrast:.2g} "
                f"and a T2 of {render(qubit.t2, 's', 2)}."
            )
        return tuple(notes)


_TOO_NARROW = "Earlier intervals were too narrow: run `sehlab noise`."
_NO_LOCK = (
    "The tracker does not hold the qubit. It may lie outside max_detuning, have less contrast or a shorter "
    "T2 than stated, or wander faster. A longer duration may be needed."
)
