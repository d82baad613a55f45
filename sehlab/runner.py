"""The one loop: ask, play, tell, log."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from typing import Any, cast

from qcodes.metadatable import Metadatable
from qcodes.station import Station
from qcodes.utils import DelayedKeyboardInterrupt

from sehlab.device import Device, Outcome, Request, name_of, off_on_error
from sehlab.errors import InputError, InstrumentError, SehlabError, StorageError, cause_of, instrument_errors
from sehlab.log.database import PathLike, open_database
from sehlab.log.layout import Round
from sehlab.log.writer import RunWriter
from sehlab.protocols.base import Protocol, Reply
from sehlab.protocols.result import Result, Status
from sehlab.register import RegisterDevice
from sehlab.units import checked_count


def run(
    protocol: Protocol,
    device: Device,
    *,
    db: PathLike | None = "sehlab.db",
    experiment: str = "sehlab",
    sample: str | None = None,
    name: str | None = None,
    seed: int | None = None,
    on_round: Callable[[Result], None] | None = None,
) -> Result:
    """Play a protocol on a device, and commit each round to a QCoDeS database before playing the next.

    `db=None` stores nothing. `seed` seeds a simulated device, and a protocol that was given no seed.
    `on_round` gets the result so far, before the first round, after each one, and after Ctrl-C. An interrupt
    or an error is logged as the run's status, then raised.
    """
    if isinstance(device, RegisterDevice) and not isinstance(device, Device):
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
        return _Loop(protocol, device, log, on_round).run()


class _Loop:
    def __init__(
        self,
        protocol: Protocol,
        device: Device,
        log: RunWriter | None,
        on_round: Callable[[Result], None] | None,
    ) -> None:
        self._protocol, self._device, self._log = protocol, device, log
        self._announce = on_round or (lambda _: None)
        self._result = self._stamped(protocol.result)

    def run(self) -> Result:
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
            outcomes = play_checked(self._device, requests)
            with DelayedKeyboardInterrupt():
                after = self._device.now()
                self._take(requests, outcomes, elapsed=float(after - before))
                before = after
            self._announce(self._result)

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

    def _take(self, requests: Sequence[Request], outcomes: Sequence[Outcome], elapsed: float) -> None:
        result = self._result
        try:
            counts, delays = [each.ones for each in outcomes], [each.delay for each in outcomes]
            self._protocol.tell(counts, delays=delays, elapsed=elapsed)
            result = self._stamped(self._protocol.result)
        finally:  # what was measured is stored even if the protocol fails on it
            if self._log:
                self._log.add(
                    Round(tuple(requests), tuple(outcomes), elapsed, result.detuning, result.interval)
                )
        self._result = result

    def _stamped(self, result: Result) -> Result:
        return self._log.stamp(result) if self._log else result

    def _finish(self) -> None:
        if self._log:
            self._log.finish(self._result)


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


def snapshot_of(device: Device) -> dict[str, Any]:
    """The station as QCoDeS last saw it, with the device in it. No instrument is queried."""
    station = device.station or Station.default
    snapshot = station.snapshot(update=False) if station else {"instruments": {}}
    name = name_of(device)
    if isinstance(device, Metadatable) and name not in snapshot["instruments"]:
        snapshot["instruments"][name] = device.snapshot(update=False)
    return snapshot


def seed_simulators(device: Device, seed: int | None) -> int | None:
    """Seed whatever draws random numbers, the device or a twin in its station, and return the seed in use."""
    seed = None if seed is None else checked_count("seed", seed)
    parts = [device, *(device.station.components.values() if device.station else ())]
    for part in dict.fromkeys(part for part in parts if hasattr(type(part), "use_seed")):
        seed = cast(Any, part).use_seed(seed)
    return seed


def _describe(error: BaseException) -> str:
    return str(error) if isinstance(error, SehlabError) else cause_of(error)
