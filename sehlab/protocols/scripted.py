"""The ask/tell machinery for protocols that are written as scripts, like the paper's pseudocode."""

import math
from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, field, fields
from functools import partial
from typing import Any

from sehlab.core import Capabilities, Protocol, Request, Result, Status, StopShort
from sehlab.protocols.menu import Menu
from sehlab.protocols.probe import Probe, Rounds
from sehlab.protocols.reply import IDEAL_DEVICE, Reply, already_played
from sehlab.protocols.settings import CommonSettings
from sehlab.protocols.stops import OFFSET_ON_TRUST, clock_assumption, pulse_limited, refusal, too_many_shots
from sehlab.protocols.stuck import rule_out_stuck_readout

# Contrast below this part of the expected one contradicts the settings. Above it, a run only costs more.
CONTRAST_TOLERANCE = 0.5


@dataclass
class _Progress:
    probe: Probe
    script: Rounds[None]
    pending: list[Request] = field(default_factory=list)
    replies: list[Reply] = field(default_factory=list)
    evolution_time: float = 0.0
    stop: StopShort | None = None

    def advance(self, reply: Reply | None) -> None:
        try:
            self.pending = next(self.script) if reply is None else self.script.send(reply)
        except StopIteration:
            self.pending = []
        except StopShort as stop:
            self.pending, self.stop = [], stop


class ScriptedProtocol(CommonSettings, Protocol):
    """A subclass prices a run in `_plan` and plays it in `_script`."""

    _progress: _Progress

    @abstractmethod
    def _plan(self, probe: Probe, precision: float) -> float:
        """The shots that this precision should take. Raises StopShort if no number would do."""

    @abstractmethod
    def _script(self, probe: Probe) -> Rounds[None]:
        """Play rounds until the interval is narrow enough, or raise StopShort."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self._start(IDEAL_DEVICE)

    @property
    def settings(self) -> dict[str, Any]:
        return {spec.name: getattr(self, spec.name) for spec in fields(self)}

    def adapt(self, capabilities: Capabilities) -> None:
        if self._progress.replies:
            raise already_played()
        self._start(capabilities)

    def ask(self) -> list[Request]:
        return list(self._progress.pending)

    def tell(
        self, counts: Iterable[int], *, delays: Iterable[float] | None = None, elapsed: float | None = None
    ) -> None:
        progress = self._progress
        reply = Reply.to(progress.pending, counts, delays, elapsed)
        progress.replies.append(reply)
        progress.evolution_time += math.fsum(
            request.shots * delay for request, delay in zip(progress.pending, reply.delays, strict=True)
        )
        progress.advance(reply)

    @property
    def result(self) -> Result:
        progress, probe, stop = self._progress, self._progress.probe, self._progress.stop
        status = stop.status if stop else Status.RUNNING if progress.pending else Status.CONVERGED
        return Result(
            status=status,
            detuning=probe.estimate,
            interval=probe.interval,
            shots=probe.menu.spent,
            evolution_time=progress.evolution_time,
            rounds=len(progress.replies),
            message=stop.message if stop else "",
            best_precision=stop.best_precision if stop else None,
            assumptions=self._assumptions(probe),
        )

    @property
    def planned_shots(self) -> int | None:
        probe = self._new_probe(self._progress.probe.menu.device)
        if probe.menu.is_record or self._obstacle(probe, self.precision):
            return None
        return round(self._plan(probe, self.precision))

    def __reduce__(self) -> tuple[Any, ...]:
        # A generator cannot be copied or pickled, but what it was told can be told again.
        progress = self._progress
        return _rebuild, (type(self), self.settings, progress.probe.menu.device, progress.replies)

    def _new_probe(self, device: Capabilities) -> Probe:
        menu = Menu(device, self.max_shots)
        return Probe(
            self.max_detuning, menu, self._noise, self._readout_errors(device), self._wander_diffusion
        )

    def _start(self, device: Capabilities) -> None:
        probe = self._new_probe(device)
        vars(self)["_progress"] = _Progress(probe, self._checked_script(probe))
        self._progress.advance(None)

    def _checked_script(self, probe: Probe) -> Rounds[None]:
        # A record's shots are already paid for, so it is played as far as it goes.
        obstacle = partial(self._obstacle, probe)
        if not probe.menu.is_record and (stop := refusal(obstacle, self.precision, self.max_detuning)):
            raise stop
        yield from rule_out_stuck_readout(probe)
        yield from self._script(probe)

    def _obstacle(self, probe: Probe, precision: float) -> StopShort | None:
        try:
            shots = self._plan(probe, precision)
        except StopShort as stop:
            return stop
        return None if shots <= self.max_shots else too_many_shots(shots, self.max_shots)

    def _assumptions(self, probe: Probe) -> tuple[str, ...]:
        steady = self.max_diffusion is None and not probe.motion.diffusion
        clock = clock_assumption(probe.menu.device, None if steady else probe.motion.diffusion)
        return (clock, OFFSET_ON_TRUST) if probe.offset_taken_on_trust else (clock,)


def _rebuild(
    kind: type[ScriptedProtocol], settings: dict[str, Any], device: Capabilities, replies: list[Reply]
) -> ScriptedProtocol:
    protocol = kind(**settings)
    protocol.adapt(device)
    for reply in replies:
        protocol.tell(reply.counts, delays=reply.delays, elapsed=reply.elapsed)
    return protocol


def require_unbiased(probe: Probe, delay: float, precision: float) -> None:
    if stop := pulse_limited(probe.phase_error, delay, precision):
        raise stop


def drift_limited(slack: float, delay: float) -> StopShort:
    """The stop for a detuning that moves too far while it is measured."""
    how_far = f"by up to {slack:.3g} Hz" if math.isfinite(slack) else "too far"
    return StopShort(
        Status.DRIFT_LIMITED,
        f"The detuning may move {how_far} during the shots at a delay of {delay:.3g} s, "
        "which leaves no room for this precision.",
    )
