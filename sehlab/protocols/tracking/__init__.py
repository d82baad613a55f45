"""The drift tracker, which follows a free-running qubit for as long as it is asked to, in constant memory."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, Self

from sehlab.base import checked, render
from sehlab.base.settings import keyword
from sehlab.core import Capabilities, Interval, Result, Round, RunResult, Status
from sehlab.inference.noise.tracked import tracked_record
from sehlab.protocols.settings import with_overheads
from sehlab.protocols.signal import LEAST_CONTRAST, AnyReadoutProtocol

if TYPE_CHECKING:
    from sehlab.protocols.tracking.run import TrackingRun


@dataclass(frozen=True, kw_only=True)
class TrackerEstimate:
    """Where a tracker takes the detuning to be now.

    Args:
        detuning: The estimate, in Hz. With no lock it is that of the last lock.
        interval: Its interval, in Hz. With no lock it is all that is being searched.
        locked: Whether, at the stated confidence, the qubit is near the estimate or in a state seen before.
            An interval that is as wide as the range, ± `max_detuning`, is no lock.
        jumps: How often the qubit was found again, further off than flicker and the walk explain.
        elapsed: The seconds since tracking began.
    """

    detuning: float
    interval: Interval
    locked: bool
    jumps: int
    elapsed: float


@dataclass(frozen=True, kw_only=True)
class TrackResult(Result):
    """The `Result` of tracking. Its detuning is that at the end, and its `elapsed` includes idle time.

    Args:
        locked: Whether the tracker held the qubit at the end. None if a stored run does not say.
        jumps: How often the qubit was found further off than its noise explains. None likewise.
        until_stopped: Whether no duration was given, so that Ctrl-C is the usual end.
        flicker: Bounds on the amplitude A of the noise spectrum A²/f that the tracker has learned, in Hz.
            None if the qubit was never found, or if a stored run does not say.
        diffusion: Bounds on the diffusion of its random walk, in Hz/√s. None likewise.

    Example:
        >>> result = sehlab.DriftTracker(max_detuning=1e6).result
        >>> result.locked, result.jumps, result.until_stopped, result.flicker
        (False, 0, True, None)
    """

    locked: bool | None = field(default=None, compare=False)
    jumps: int | None = field(default=None, compare=False)
    until_stopped: bool = field(default=False, compare=False)
    flicker: Interval | None = field(default=None, compare=False)
    diffusion: Interval | None = field(default=None, compare=False)

    @classmethod
    def from_dict(cls, fields: dict[str, Any]) -> Self:
        bounds = {key: tuple(fields[key]) for key in ("flicker", "diffusion") if fields.get(key)}
        return super().from_dict(fields | bounds)

    @property
    def succeeded(self) -> bool:
        """Whether the tracker held the qubit when it came to its usual end."""
        if self.status == Status.COMPLETED:
            return self.locked is not False  # a run completes only with a lock, whether or not it says so
        return bool(self.locked) and self.until_stopped and self.status == Status.INTERRUPTED


@dataclass(frozen=True, eq=False, kw_only=True)
class DriftTracker(AnyReadoutProtocol["TrackingRun"]):
    """Follow a wandering detuning, notice a jump or a lost lock, and find the qubit again.

    It learns the qubit's flicker, random walk and jumps as it goes, and the constant phase of the pulses.

    Args:
        max_detuning: The detuning starts within ± this, and jumps by no more, in Hz.
        diffusion: A first guess of how fast it wanders, in Hz/√s. The shots overrule a wrong one.
        contrast: That of the fringe at the shortest delay. If None, it is estimated during the run.
        t2: The dephasing time in s. If None, it is estimated during the run.
        shot_overhead: The time of a shot besides its delay, in s. If zero, the device's.
        round_latency: The time of a round besides its shots, in s. If zero, the device's.
        seed: Fixes the random choices. By default, the run's seed.
        confidence: For how much of the time the interval must hold the detuning.
        duration: How long to track, in s. If None, the tracker never finishes by itself.

    Example:
        >>> tracker = sehlab.DriftTracker(max_detuning="1 MHz", seed=0)
        >>> tracker.tell([0 for request in tracker.ask()], elapsed=0.5)
        >>> tracker.estimate.locked, tracker.estimate.elapsed
        (False, 0.5)
    """

    name: ClassVar[str] = "tracker"
    kind: ClassVar[str] = "track"
    revision: ClassVar[int] = 2
    result_type = TrackResult

    max_detuning: float = keyword(unit="Hz", ge=1e-3, le=1e15)
    diffusion: float | None = keyword(None, "Hz/√s", ge=0, le=1e18)
    contrast: float | None = keyword(None, ge=LEAST_CONTRAST, le=1)
    t2: float | None = keyword(None, "s", ge=1e-15)
    shot_overhead: float = keyword(0.0, "s", ge=0, le=1e9)
    round_latency: float = keyword(0.0, "s", ge=0, le=1e9)
    seed: int | None = keyword(None, ge=0)
    confidence: float = keyword(0.99, ge=0.5, le=0.995)
    duration: float | None = keyword(None, "s", ge=1e-9)

    def idle(self, seconds: float) -> None:
        """Let `seconds` pass with no shots. Leave them out of the next `elapsed`."""
        self._state.idle(checked("seconds", seconds, "s", low=0, high=1e12))

    @property
    def estimate(self) -> TrackerEstimate:
        """The detuning now."""
        tracked = self._state.filter
        low, high = tracked.interval
        return TrackerEstimate(
            detuning=tracked.estimate,
            interval=tracked.interval,
            locked=bool(tracked.locked and high - low < 2 * self.max_detuning),
            jumps=tracked.history.jumps,
            elapsed=self._state.cost.elapsed,
        )

    @property
    def result(self) -> TrackResult:
        """The detuning now, with the status and the cost of the run."""
        values = self._common_fields(Status.COMPLETED) | vars(self.estimate)
        if values["status"] == Status.COMPLETED and not values["locked"]:
            values |= {"status": Status.NO_LOCK, "message": _NO_LOCK}
        tracked = self._state.filter
        flicker, diffusion = tracked.noise
        fringe = {"contrast": tracked.qubit.contrast, "t2": tracked.qubit.t2, "pulse_phase": tracked.phase}
        is_beyond = values["locked"] and abs(values["detuning"]) > self.max_detuning
        return TrackResult(
            **values,
            until_stopped=self._runs_until_stopped,
            flicker=flicker,
            diffusion=diffusion,
            fringe=dict(fringe) if values["locked"] else None,
            warnings=(_BEYOND.format(render(self.max_detuning, "Hz")),) if is_beyond else (),
            assumptions=self._assumptions(flicker, diffusion),
        )

    @property
    def _runs_until_stopped(self) -> bool:
        return self.duration is None

    def _idle(self, seconds: float) -> bool:
        self.idle(seconds)
        return True

    def _analyze_noise(
        self, rounds: Sequence[Round], ended: RunResult | None, confidence: float | None
    ) -> Any:
        from sehlab.inference.noise.drift import fit_drift  # it loads SciPy, which is slow

        return fit_drift(tracked_record(rounds, self.settings), confidence or 0.99)

    def _check_together(self) -> None:
        self.adapt(Capabilities())  # so that a qubit that cannot be tracked is refused at once

    def _new_state(self, device: Capabilities) -> "TrackingRun":
        from sehlab.protocols.tracking.run import TrackingRun  # it loads numba, which is slow

        return TrackingRun(
            with_overheads(device, self.shot_overhead, self.round_latency),
            max_detuning=self.max_detuning,
            diffusion=self.diffusion,
            contrast=self.contrast,
            t2=self.t2,
            confidence=self.confidence,
            duration=self.duration,
            seed=self._seed,
        )

    def _assumptions(self, flicker: Interval | None, diffusion: Interval | None) -> tuple[str, ...]:
        qubit, notes, stated = self._state.filter.qubit, [_MODEL, *self._readout_notes], self.diffusion
        if flicker and diffusion and stated is not None:
            if flicker[0]:
                notes.append(f"It flickers, which the stated {stated:.3g} Hz/√s does not describe.")
            elif diffusion[0] > stated:
                notes.append(f"It wandered faster than the stated {stated:.3g} Hz/√s. {_TOO_NARROW}")
            elif diffusion[1] < stated:
                notes.append(f"It wandered more slowly than the stated {stated:.3g} Hz/√s.")
        if self._state.filter.locked and (
            qubit.t2 < 0.6 * (self.t2 or 0) or qubit.contrast < 0.6 * (self.contrast or 0)
        ):
            notes.append(
                f"The fringe is weaker than stated, and is taken to have a contrast of {qubit.contrast:.2g} "
                f"and a T2 of {render(qubit.t2, 's', 2)}."
            )
        return tuple(notes)


_MODEL = (
    "The detuning moves by flicker up to 1 kHz, a random walk and jumps, whose sizes were learned from the "
    "shots. After a jump to a new place the interval is wrong until the shots have shown it."
)
_TOO_NARROW = "The first intervals may have been too narrow."
_BEYOND = (
    "The detuning is beyond max_detuning ({}). Unless the qubit wandered there during the run, it may be an "
    "alias. Widen max_detuning, or move the drive."
)
_NO_LOCK = (
    "The tracker does not hold the qubit. It may lie outside max_detuning, have less contrast or a shorter "
    "T2 than stated, or wander too fast. A longer duration may be needed."
)
