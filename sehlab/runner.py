"""The one loop: ask, play, tell, log."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from typing import Any, Generic, TypeVar, cast, overload

from qcodes.metadatable import Metadatable
from qcodes.station import Station
from qcodes.utils import DelayedKeyboardInterrupt

from sehlab.device import Device, Outcome, Request, name_of, off_on_error
from sehlab.errors import InputError, InstrumentError, SehlabError, StorageError, cause_of, instrument_errors
from sehlab.log.database import PathLike, open_database
from sehlab.log.layout import Round
from sehlab.log.learning_layout import LearningRound
from sehlab.log.writer import RunWriter
from sehlab.protocols.base import Protocol, Reply
from sehlab.protocols.learning import HamiltonianLearner
from sehlab.protocols.learning.result import LearningResult
from sehlab.protocols.result import Result, Status
from sehlab.register import RegisterDevice, RegisterOutcome, RegisterRequest, checked_outcomes
from sehlab.units import checked_count

R = TypeVar("R", Result, LearningResult)


@overload
def run(
    protocol: Protocol,
    device: Device,
    *,
    db: PathLike | None = ...,
    experiment: str = ...,
    sample: str | None = ...,
    name: str | None = ...,
    seed: int | None = ...,
    on_round: Callable[[Result], None] | None = ...,
) -> Result: ...


@overload
def run(
    protocol: HamiltonianLearner,
    device: RegisterDevice,
    *,
    db: PathLike | None = ...,
    experiment: str = ...,
    sample: str | None = ...,
    name: str | None = ...,
    seed: int | None = ...,
    on_round: Callable[[LearningResult], None] | None = ...,
) -> LearningResult: ...


def run(
    protocol: Any,
    device: Any,
    *,
    db: PathLike | None = "sehlab.db",
    experiment: str = "sehlab",
    sample: str | None = None,
    name: str | None = None,
    seed: int | None = None,
    on_round: Callable[[Any], None] | None = None,
) -> Result | LearningResult:
    """Play a protocol on a device, and commit each round to a QCoDeS database before playing the next.

    `db=None` stores nothing. `seed` seeds a simulated device, and a protocol that was given no seed.
    `on_round` gets the result so far, before the first round, after each one, and after Ctrl-C. An interrupt
    or an error is logged as the run's status, then raised.
    """
    learns = isinstance(protocol, HamiltonianLearner)
    if learns and not isinstance(device, RegisterDevice):
        raise InputError(f"{name_of(device)} is no register of many qubits, which learning needs")
    if not learns and isinstance(device, RegisterDevice) and not isinstance(device, Device):
        raise InputError(f"{name_of(device)} is a register of many qubits, and {protocol.name} senses one")
    capabilities = device.capabilities
    protocol.adapt(capabilities)
    seed = seed_simulators(device, seed)
    if seed is not None:
        protocol._offer_seed(seed)
    with ExitStack() as cleanup:
        log = None
        if db is not None:
            log = RunWriter(
                cleanup.enter_context(closing(open_database(db, write=True))),
                protocol,
                capabilities,
                seed=seed,
                snapshot=snapshot_of(device),
                experiment=experiment,
                sample=sample,
                name=name,
            )
        return (_Learning if learns else _Sensing)(protocol, device, log, on_round).run()


class _Loop(ABC, Generic[R]):
    def __init__(
        self, protocol: Any, device: Any, log: RunWriter | None, on_round: Callable[[R], None] | None
    ) -> None:
        self._protocol, self._device, self._log = protocol, device, log
        self._announce: Callable[[R], None] = on_round or (lambda _: None)
        self._result: R = self._stamped(protocol.result)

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

    def run(self) -> R:
        try:
            with off_on_error(self._device):
                self._play_rounds()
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
                self._result = replace(self._result, status=status, message=message)
            with suppress(StorageError):  # the first error is the one to report
                self._finish()
            if isinstance(error, KeyboardInterrupt):
                self._announce(self._result)
            raise
        self._finish()
        return self._result

    def _play_rounds(self) -> None:
        self._announce(self._result)
        if self._protocol.ask():  # a plan refused at once moves no hardware
            self._calibrate()
        before = self._device.now()
        while requests := self._protocol.ask():
            outcomes = self._play(requests)
            with DelayedKeyboardInterrupt():
                after = self._device.now()
                self._take(requests, outcomes, elapsed=float(after - before))
                before = after
            self._announce(self._result)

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
    def _play(self, requests: Sequence[Request]) -> list[Outcome]:
        return play_checked(self._device, requests)

    def _data(self, outcome: Outcome) -> int:
        return outcome.ones

    def _round(
        self, requests: Sequence[Any], outcomes: Sequence[Any], elapsed: float, result: Result
    ) -> Round:
        return Round(tuple(requests), tuple(outcomes), elapsed, result.detuning, result.interval)

    def _calibrate(self) -> None:
        with instrument_errors(f"{name_of(self._device)}: calibrating"):
            outcomes = self._device.calibrate()
        if not outcomes:
            return
        with DelayedKeyboardInterrupt():
            capabilities = self._device.capabilities
            self._protocol.adapt(capabilities)
            self._result = self._stamped(self._protocol.result)
            if self._log:
                self._log.calibrated(outcomes, capabilities, snapshot_of(self._device))


class _Learning(_Loop[LearningResult]):
    def _play(self, requests: Sequence[RegisterRequest]) -> list[RegisterOutcome]:
        with instrument_errors(name_of(self._device)):
            outcomes = list(self._device.play(requests))
        try:
            if not all(isinstance(outcome, RegisterOutcome) for outcome in outcomes):
                raise InputError("play must return a RegisterOutcome for each request")
            return checked_outcomes(
                requests, [each.bits for each in outcomes], [each.delay for each in outcomes]
            )
        except InputError as error:
            raise InstrumentError(f"{name_of(self._device)} returned something impossible: {error}") from None

    def _data(self, outcome: RegisterOutcome) -> object:
        return outcome.bits

    def _round(
        self, requests: Sequence[Any], outcomes: Sequence[Any], elapsed: float, result: LearningResult
    ) -> LearningRound:
        return LearningRound(tuple(requests), tuple(outcomes), elapsed, result.half_width)


def play_checked(device: Device, requests: Sequence[Request]) -> list[Outcome]:
    """Play a round, and let no impossible outcome through."""
    with instrument_errors(name_of(device)):
        outcomes = list(device.play(requests))
    try:
        if not all(isinstance(outcome, Outcome) for outcome in outcomes):
            raise InputError("play must return a sehlab.Outcome for each request")
        Reply.to(requests, [each.ones for each in outcomes], [each.delay for each in outcomes], None)
        for request, outcome in zip(requests, outcomes, strict=True):
            bits, ones = outcome.single_shots, outcome.ones
            expected = request.shots, request.shots - ones, ones
            if bits is not None and (len(bits), bytes(bits).count(0), bytes(bits).count(1)) != expected:
                raise InputError("single_shots must be one byte, 0 or 1, for each shot, and add up to ones")
    except InputError as error:
        raise InstrumentError(
            f"{name_of(device)} returned something impossible: {error}. It returned {outcomes}"
        ) from None
    return outcomes


def snapshot_of(device: Device | RegisterDevice) -> dict[str, Any]:
    """The station as QCoDeS last saw it, with the device in it. No instrument is queried."""
    station = device.station or Station.default
    snapshot = station.snapshot(update=False) if station else {"instruments": {}}
    name = name_of(device)
    if isinstance(device, Metadatable) and name not in snapshot["instruments"]:
        snapshot["instruments"][name] = device.snapshot(update=False)
    return snapshot


def seed_simulators(device: Device | RegisterDevice, seed: int | None) -> int | None:
    """Seed whatever draws random numbers, the device or a twin in its station, and return the seed in use."""
    seed = None if seed is None else checked_count("seed", seed)
    parts = [device, *(device.station.components.values() if device.station else ())]
    for part in dict.fromkeys(part for part in parts if hasattr(type(part), "use_seed")):
        seed = cast(Any, part).use_seed(seed)
    return seed


def _describe(error: BaseException) -> str:
    return str(error) if isinstance(error, SehlabError) else cause_of(error)
