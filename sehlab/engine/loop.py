"""The one loop: ask the protocol, play its round, tell it the outcomes, and commit them to the log."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal, TypeVar

from qcodes.utils import DelayedKeyboardInterrupt

from sehlab.base import InputError, SehlabError, StorageError, TransientError, cause_of, instrument_errors
from sehlab.core import (
    Capabilities,
    Device,
    Protocol,
    Round,
    RunResult,
    Status,
    name_of,
    off_on_error,
    play_checked,
    result_of,
)
from sehlab.engine.delay_offset import with_offset_assumed
from sehlab.engine.drive import drive_frequency
from sehlab.log.snapshot import snapshot_of
from sehlab.log.writer import RunWriter

T = TypeVar("T")
_TRIES = 3


@dataclass(frozen=True, kw_only=True)
class Event:
    """What the engine tells those who follow a run.

    Args:
        name: `start` before the first round, `round` after each commit, and `stop` however the run ends.
        protocol: The protocol that is being played.
        capabilities: Those of the device.
        result: What is known so far.
        round: After a round, its sequences (`requests`), its `outcomes` and the seconds `elapsed`.
        pause: At the start of a resumed run, the seconds since its last logged round.
        error: At the stop, the error or Ctrl-C that ended the run, which is then raised.

    Example:
        >>> events = []
        >>> result = sehlab.sense("sim-qubit", 1e6, 1e3, db=None, on_event=events.append)
        >>> events[0].name, events[1].name, events[-1].name, len(events) == result.rounds + 2
        ('start', 'round', 'stop', True)
    """

    name: Literal["start", "round", "stop"]
    protocol: Any
    capabilities: Capabilities
    result: Any
    round: Round | None = None
    pause: float = 0.0
    error: BaseException | None = None


Subscriber = Callable[[Event], None]


def subscribers_for(on_event: Subscriber | None, on_round: Callable[[Any], None] | None) -> list[Subscriber]:
    """Those that were given. `on_round` hears the result at the start, after each round, and after Ctrl-C."""

    def tell_result(event: Event) -> None:
        if on_round and (event.name != "stop" or isinstance(event.error, KeyboardInterrupt)):
            on_round(event.result)

    return [each for each in (on_event, on_round and tell_result) if each]


class Engine:
    """Plays a protocol that has been adapted to its device. A rehearsal has no log and no subscribers."""

    def __init__(
        self,
        protocol: Protocol,
        device: Device,
        log: RunWriter | None = None,
        subscribers: Sequence[Subscriber] = (),
    ) -> None:
        self._protocol, self._device, self._log, self._subscribers = protocol, device, log, subscribers
        self._capabilities = device.capabilities
        self._drive: Any = None
        self._result = self._current_result()
        self._last_round_ended: float | None = None

    def run(self, pause: float = 0.0, calibrate: bool = True) -> Any:
        """Play the rounds that are left. `pause` is the time since the last round that the log holds."""
        rounds_before = self._result.rounds
        try:
            with off_on_error(self._device):
                self._play_rounds(pause, calibrate)
            with (
                DelayedKeyboardInterrupt(),
                instrument_errors(f"{name_of(self._device)}: turning the outputs off"),
            ):
                self._device.shutdown()
        except BaseException as error:
            self._cut_off(error, is_stale=bool(pause) and self._result.rounds == rounds_before)
            raise
        if self._log:
            self._log.finish(self._result)
        self._emit("stop", self._result)
        return self._result

    def _play_rounds(self, pause: float, calibrate: bool) -> None:
        self._drive = drive_frequency(self._device)
        self._last_round_ended = self._device.now() - pause
        self._emit("start", self._result, pause=pause)
        if calibrate and self._protocol.ask():  # a plan that is refused at once moves no hardware
            self._calibrate()
        if not self._result.rounds:
            self._last_round_ended = self._device.now()
        # The run ends when the protocol asks for nothing: it has reached its goal, or stopped short.
        while requests := tuple(self._protocol.ask()):
            self._require_playable(requests)
            outcomes = self._retrying(
                partial(play_checked, self._device, list(requests), self._capabilities.readout)
            )
            with DelayedKeyboardInterrupt():
                before, self._last_round_ended = self._last_round_ended, self._device.now()
                played = Round(requests, outcomes, float(self._last_round_ended - before))
                self._tell_and_commit(played)
            self._emit("round", self._result, round=played)
        self._result = self._final(self._current_result())

    def _require_playable(self, requests: Sequence[Any]) -> None:
        """A driver that knows only Ramsey shots would otherwise play an echo as one."""
        device = self._capabilities
        for request in requests:
            if getattr(request, "kind", None) not in device.sequences:
                raise InputError(
                    f"{self._protocol.name} asked for {request!r}, which {name_of(self._device)} cannot play"
                )
            if not device.takes_any_shots and device.shots_at_least(request.shots) != request.shots:
                raise InputError(
                    f"{self._protocol.name} asked for {request.shots:,} shots in a request, and cannot keep "
                    f"to the counts that {name_of(self._device)} takes"
                )

    def _calibrate(self) -> None:
        with instrument_errors(f"{name_of(self._device)}: calibrating"):
            outcomes = self._retrying(self._device.calibrate)
        if not outcomes:
            return
        with DelayedKeyboardInterrupt():
            self._capabilities = self._device.capabilities
            if not self._result.rounds:  # a resumed run keeps its plan
                self._protocol.adapt(self._capabilities)
                self._result = self._current_result()
            if self._log:
                self._log.calibrated(outcomes, self._capabilities, snapshot_of(self._device))

    def _retrying(self, step: Callable[[], T]) -> T:
        """Do it again after a fault that the driver calls safe. What the spoilt try measured is not used."""
        for attempt in range(1, _TRIES + 1):
            try:
                if attempt > 1:
                    with instrument_errors(f"{name_of(self._device)}: recovering"):
                        self._device.recover()
                return step()
            except TransientError as error:
                if attempt == _TRIES:
                    error.add_note(f"That was the last of {_TRIES} tries.")
                    raise
                if self._log:
                    self._log.note("retry", message=str(error))
        raise AssertionError

    def _tell_and_commit(self, played: Round) -> None:
        result = self._result
        try:
            self._protocol._tell_round(played)
            if self._log or self._subscribers:  # a result takes time to work out
                result = self._current_result()
        finally:  # what was measured is stored even if the protocol fails on it
            if self._log:
                self._log.add(played, result)
        self._result = result

    def _cut_off(self, error: BaseException, is_stale: bool) -> None:
        """Store the result so far, with the error or the Ctrl-C as its status."""
        by_ctrl_c = isinstance(error, KeyboardInterrupt)
        status, message = self._result.status, self._result.message
        if status == Status.RUNNING:
            cause = str(error) if isinstance(error, SehlabError) else cause_of(error)
            status = Status.INTERRUPTED if by_ctrl_c else Status.FAILED
            message = "Stopped by Ctrl-C or a signal." if by_ctrl_c else cause
            if is_stale:
                message += " No round followed the pause, so the logged interval is from before it."
        result = self._final(self._result)._cut_short(status, message)
        if self._log:
            with suppress(StorageError):  # the first error is the one to report
                self._log.finish(result, as_planned=by_ctrl_c and self._protocol._runs_until_stopped)
        # Ctrl-C is a tracker's usual end, so its interval must allow for the time since the last round.
        idle = max(0.0, self._device.now() - (self._last_round_ended or 0.0)) if by_ctrl_c else None
        if idle is not None and self._last_round_ended is not None and self._protocol._idle(idle):
            result = self._final(self._current_result())._cut_short(status, message)
        self._emit("stop", result, error=error)

    def _final(self, result: RunResult) -> RunResult:
        final: RunResult = with_offset_assumed(result, self._device, self._protocol)
        return final

    def _current_result(self) -> RunResult:
        return result_of(self._protocol, **(self._log.names if self._log else {}))._at_drive(self._drive)

    def _emit(self, name: Any, result: RunResult, **details: Any) -> None:
        for subscriber in self._subscribers:
            subscriber(
                Event(
                    name=name,
                    protocol=self._protocol,
                    capabilities=self._capabilities,
                    result=result,
                    **details,
                )
            )
