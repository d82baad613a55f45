"""The ask/tell machinery for protocols that are written as scripts, like the paper's pseudocode."""

import math
from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, field, fields
from typing import Any

from sehlab.device import Capabilities, Clock, Request
from sehlab.errors import InputError
from sehlab.protocols.base import Protocol, Reply
from sehlab.protocols.menu import Menu
from sehlab.protocols.probe import Probe, Rounds
from sehlab.protocols.result import Result, Status, StopShort
from sehlab.protocols.settings import CommonSettings
from sehlab.protocols.stuck import rule_out_stuck_readout

# Contrast below this part of the expected one contradicts the settings. Above it, a run only costs more.
CONTRAST_TOLERANCE = 0.5
_MOST_PHASE_ERROR = 0.2  # the ladder's cut has room for this much
_IDEAL_DEVICE = Capabilities(clock=Clock.RESTART)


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
        self._start(_IDEAL_DEVICE)

    @property
    def settings(self) -> dict[str, Any]:
        return {spec.name: getattr(self, spec.name) for spec in fields(self)}

    def adapt(self, capabilities: Capabilities) -> None:
        if self._progress.replies:
            raise InputError("this protocol has already been played; make a new one for each run")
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
        if not probe.menu.is_record and (obstacle := self._obstacle(probe, self.precision)):
            best = self._best_precision(probe)
            reach = (
                f"The best precision within reach is {best:.12g} Hz." if best else "No precision is in reach."
            )
            raise StopShort(obstacle.status, f"{obstacle.message} {reach}", best)
        yield from rule_out_stuck_readout(probe)
        yield from self._script(probe)

    def _obstacle(self, probe: Probe, precision: float) -> StopShort | None:
        try:
            shots = self._plan(probe, precision)
        except StopShort as stop:
            return stop
        if shots <= self.max_shots:
            return None
        needed = "over 1e+100" if shots > 1e100 else f"{shots:.2g}" if shots > 1e12 else f"{shots:,.0f}"
        return StopShort(
            Status.OVER_BUDGET, f"This needs {needed} shots, and max_shots is {self.max_shots:,}."
        )

    def _best_precision(self, probe: Probe) -> float | None:
        """The first three-digit precision that has no obstacle."""
        blocked, reachable = self.precision, self.max_detuning * 0.99
        if self._obstacle(probe, reachable):
            return None
        while reachable > 1.001 * blocked:
            middle = math.sqrt(blocked * reachable)
            if self._obstacle(probe, middle):
                blocked = middle
            else:
                reachable = middle
        decimals = 2 - math.floor(math.log10(reachable))
        rounded_up = round(math.ceil(reachable * 10**decimals) / 10**decimals, decimals)
        return reachable if self._obstacle(probe, rounded_up) else rounded_up

    def _assumptions(self, probe: Probe) -> tuple[str, ...]:
        if probe.menu.is_record:
            notes = ["The qubit was steady while the record was taken."]
        elif probe.menu.device.clock == Clock.RESTART:
            notes = ["Every shot starts from the same detuning (the restart clock)."]
        elif self.max_diffusion is None and not probe.motion.diffusion:
            notes = ["The qubit is steady: no max_diffusion was given, so the interval allows for no wander."]
        else:
            diffusion = probe.motion.diffusion
            notes = [f"Diffusion is at most {diffusion:g} Hz/sqrt(s). The interval is for the run's end."]
        if probe.offset_taken_on_trust:
            notes.append(
                "Readout errors differ only as stated: the record has no opposite phases to check it."
            )
        return tuple(notes)


def _rebuild(
    kind: type[ScriptedProtocol], settings: dict[str, Any], device: Capabilities, replies: list[Reply]
) -> ScriptedProtocol:
    protocol = kind(**settings)
    protocol.adapt(device)
    for reply in replies:
        protocol.tell(reply.counts, delays=reply.delays, elapsed=reply.elapsed)
    return protocol


def require_unbiased(probe: Probe, delay: float, precision: float) -> None:
    """Refuse a final delay at which the pulses could bias the estimate by a tenth of the precision."""
    bias = probe.phase_error / (math.tau * delay)
    if bias > precision / 10 or probe.phase_error > _MOST_PHASE_ERROR:
        raise StopShort(
            Status.PULSE_LIMITED,
            f"The pulses may shift the phase by {probe.phase_error:.2g} rad, a bias of {bias:.3g} Hz. "
            "Use DRAG pulses and state the anharmonicity, narrow max_detuning, or use the RFE family.",
        )


def drift_limited(slack: float, delay: float) -> StopShort:
    """The stop for a detuning that moves too far while it is measured."""
    how_far = f"by up to {slack:.3g} Hz" if math.isfinite(slack) else "too far"
    return StopShort(
        Status.DRIFT_LIMITED,
        f"The detuning may move {how_far} during the shots at a delay of {delay:.3g} s, "
        "which leaves no room for this precision.",
    )
