"""The one loop: ask, play, tell, log."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, Generic, TypeVar

from qcodes.metadatable import Metadatable
from qcodes.station import Station
from qcodes.utils import DelayedKeyboardInterrupt

from sehlab.base import (
    SehlabError,
    StorageError,
    TransientError,
    cause_of,
    instrument_errors,
)
from sehlab.core import (
    Device,
    LearningResult,
    Outcome,
    RegisterDevice,
    RegisterOutcome,
    RegisterRequest,
    Request,
    Result,
    Status,
    name_of,
    off_on_error,
    play_checked,
)
from sehlab.log.layout import Round
from sehlab.log.learning_layout import LearningRound
from sehlab.log.writer import RunWriter
from sehlab.protocols.learning import HamiltonianLearner
from sehlab.protocols.tracking import DriftTracker

R = TypeVar("R", Result, LearningResult)
T = TypeVar("T")
_TRIES = 3


def play_out(
    protocol: Any,
    device: Any,
    log: RunWriter | None,
    on_round: Callable[[Any], None] | None,
    pause: float = 0.0,
    calibrate: bool = True,
) -> Result | LearningResult:
    """Play the rounds that are left. `pause` is the time since the last round that the log holds."""
    kind = _Learning if isinstance(protocol, HamiltonianLearner) else _Sensing
    return kind(protocol, device, log, on_round).run(pause, calibrate)


class _Loop(ABC, Generic[R]):
    def __init__(
        self, protocol: Any, device: Any, log: RunWriter | None, on_round: Callable[[R], None] | None
    ) -> None:
        self._protocol, self._device, self._log = protocol, device, log
        self._announce: Callable[[R], None] = on_round or (lambda _: None)
        self._result: R = self._stamped(protocol.result)
        self._last_round_ended: float | None = None

    @abstractmethod
    def _play(self, requests: Sequence[Any]) -> Sequence[Any]: ...

    @abstractmethod
    def _data(self, outcome: Any) -> object:
        """What the protocol is told of an outcome."""

    @abstractmethod
    def _round(self, requests: Sequence[Any], outcomes: Sequence[Any], elapsed: float, result: R) -> Any:
        """What the log is told of a round."""

    def _calibrate(self) -> None:
        """Before the first shot."""

    def run(self, pause: float, calibrate: bool) -> R:
        rounds = self._result.rounds
        try:
            with off_on_error(self._device):
                self._play_rounds(pause, calibrate)
            with (
                DelayedKeyboardInterrupt(),
                instrument_errors(f"{name_of(self._device)}: turning the outputs off"),
            ):
                self._device.shutdown()
        except BaseException as error:
            if self._result.status == Status.RUNNING:
                status = Status.INTERRUPTED if isinstance(error, KeyboardInterrupt) else Status.FAILED
                message = (
                    "Stopped by Ctrl-C or a signal." if status == Status.INTERRUPTED else _describe(error)
                )
                if pause and self._result.rounds == rounds:
                    message += " No round followed the pause, so the logged interval is from before it."
                self._result = replace(self._result, status=status, message=message)
            with suppress(StorageError):  # the first error is the one to report
                self._finish()
            if isinstance(error, KeyboardInterrupt):
                self._announce(self._aged())
            raise
        self._finish()
        return self._result

    def _aged(self) -> R:
        """Ctrl-C is a tracker's usual end, so its interval must allow for the time since the last round."""
        if not isinstance(self._protocol, DriftTracker) or self._last_round_ended is None:
            return self._result
        self._protocol.idle(max(0.0, self._device.now() - self._last_round_ended))
        now: Any = {
            "detuning": self._protocol.estimate.detuning,
            "interval": self._protocol.estimate.interval,
        }
        return replace(self._result, **now)

    def _play_rounds(self, pause: float, calibrate: bool) -> None:
        self._last_round_ended = self._device.now() - pause
        self._announce(self._result)
        if calibrate and self._protocol.ask():  # a plan refused at once moves no hardware
            self._calibrate()
        if not self._result.rounds:
            self._last_round_ended = self._device.now()
        while requests := self._protocol.ask():
            outcomes = self._trying(partial(self._play, requests))
            with DelayedKeyboardInterrupt():
                before, self._last_round_ended = self._last_round_ended, self._device.now()
                self._take(requests, outcomes, elapsed=float(self._last_round_ended - before))
            self._announce(self._result)

    def _trying(self, step: Callable[[], T]) -> T:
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

    def _take(self, requests: Sequence[Any], outcomes: Sequence[Any], elapsed: float) -> None:
        result = self._result
        try:
            delays = [each.delay for each in outcomes]
            self._protocol.tell([self._data(each) for each in outcomes], delays=delays, elapsed=elapsed)
            result = self._stamped(self._protocol.result)
        finally:  # what was measured is stored even if the protocol fails on it
            if self._log:
                self._log.add(self._round(requests, outcomes, elapsed, result))
        self._result = result

    def _stamped(self, result: R) -> R:
        return self._log.stamp(result) if self._log else result

    def _finish(self) -> None:
        if self._log:
            self._log.finish(self._result)


class _Sensing(_Loop[Result]):
    def _play(self, requests: Sequence[Request]) -> Sequence[Outcome]:
        return play_checked(self._device, requests)

    def _data(self, outcome: Outcome) -> int:
        return outcome.ones

    def _round(
        self, requests: Sequence[Any], outcomes: Sequence[Any], elapsed: float, result: Result
    ) -> Round:
        return Round(tuple(requests), tuple(outcomes), elapsed, result.detuning, result.interval)

    def _calibrate(self) -> None:
        with instrument_errors(f"{name_of(self._device)}: calibrating"):
            outcomes = self._trying(self._device.calibrate)
        if not outcomes:
            return
        with DelayedKeyboardInterrupt():
            capabilities = self._device.capabilities
            if not self._result.rounds:  # a resumed run keeps its plan
                self._protocol.adapt(capabilities)
                self._result = self._stamped(self._protocol.result)
            if self._log:
                self._log.calibrated(outcomes, capabilities, snapshot_of(self._device))


class _Learning(_Loop[LearningResult]):
    def _play(self, requests: Sequence[RegisterRequest]) -> Sequence[RegisterOutcome]:
        return play_checked(self._device, requests, "bits")

    def _data(self, outcome: RegisterOutcome) -> object:
        return outcome.bits

    def _round(
        self, requests: Sequence[Any], outcomes: Sequence[Any], elapsed: float, result: LearningResult
    ) -> LearningRound:
        return LearningRound(tuple(requests), tuple(outcomes), elapsed, result.half_width)


def snapshot_of(device: Device | RegisterDevice) -> dict[str, Any]:
    """The station as QCoDeS last saw it, with the device in it. No instrument is queried."""
    station = device.station or Station.default
    snapshot = station.snapshot(update=False) if station else {"instruments": {}}
    name = name_of(device)
    if isinstance(device, Metadatable) and name not in snapshot["instruments"]:
        snapshot["instruments"][name] = device.snapshot(update=False)
    return snapshot


def _describe(error: BaseException) -> str:
    return str(error) if isinstance(error, SehlabError) else cause_of(error)
