"""A base for SCPI instruments, which checks their replies and connects anew after any fault."""

import socket
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

from pyvisa.resources import MessageBasedResource
from qcodes.instrument import VisaInstrument
from qcodes.utils import DelayedKeyboardInterrupt

from sehlab.base import InputError, InstrumentError, SehlabError, cause_of
from sehlab.hardware.station.locks import Claim, is_simulated
from sehlab_drivers.bench import replies
from sehlab_drivers.recovery import LinkError, UnreachableError

T = TypeVar("T")
_POWER_ON = 0b1000_0000  # of the event status register
_PAUSE = 0.2  # between two attempts to connect
_LONGEST_WAIT = 60.0  # for a connection, if the VISA timeout is longer or there is none


class ScpiInstrument(VisaInstrument):
    """A mixin that goes before the instrument's QCoDeS driver among a class's bases.

    After a fault, a reply may still be on its way, and would be taken for that of the next query. So the next
    command goes over a new connection.
    """

    def __init__(self, name: str, address: str, **options: Any) -> None:
        if set(str(options.get("terminator") or "")) - set("\r\n"):
            raise InputError(f"terminator must be a line end, got {options['terminator']!r}")
        self._synchronised, self._last_query, self._last_reply = True, "", ""
        self._identity: str | None = None
        self._restarted, self._left_in_queue = False, ""
        self._claim = None if address is None or is_simulated(options) else Claim(name, address)
        try:
            super().__init__(name, address, **options)
            self.write("*CLS")  # errors from before this connection are not ours
            self._identity = self.ask("*IDN?")
        except BaseException:
            self.close()
            raise
        self._note_resource()

    def close(self) -> None:
        claim = getattr(self, "_claim", None)
        try:
            super().close()
        finally:
            if claim:
                claim.release()

    def set_address(self, *where: Any, **named: Any) -> None:
        super().set_address(*where, **named)
        self._note_resource()

    def _note_resource(self) -> None:
        self._resource = self.visa_handle.resource_name, self.visa_handle.visalib.resource_manager

    def device_clear(self) -> None:
        # A new socket holds nothing, and pyvisa-py never finishes clearing one that the peer has closed.
        if _socket_of(self.visa_handle) is None:
            super().device_clear()

    def set_terminator(self, terminator: str | None) -> None:
        super().set_terminator(terminator)
        # Here, so that it precedes the QCoDeS driver's first commands. On a raw socket, each query after a
        # write would otherwise wait 40 ms for an acknowledgement.
        if connection := _socket_of(self.visa_handle):
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def snapshot_base(self, update: Any = False, params_to_skip_update: Sequence[str] | None = None) -> Any:
        if not self._synchronised:
            self._reconnect("a snapshot's queries")  # which asks the handle for its address
        # The QCoDeS drivers have hundreds of parameters, for modes that are not in use, and ask for each.
        return super().snapshot_base(False, params_to_skip_update)

    def write_raw(self, cmd: str) -> None:
        with self._exchange(cmd):
            super().write_raw(cmd)

    def ask_raw(self, cmd: str) -> str:
        with self._exchange(cmd):
            self._last_query, self._last_reply = cmd, super().ask_raw(cmd)
        if cmd == "*OPC?" and self._last_reply.strip().lstrip("+") != "1":
            raise self._garbled("not 1")
        return self._last_reply

    def raise_on_errors(self, action: str) -> None:
        """Empty the error queue. Its answer also shows that every command so far has been taken."""
        self._raise_on(self._queued_errors(), action)

    def confirm_shots(self) -> None:
        self._raise_on(self._errors_behind(self._event_status()), "the shots")

    def _raise_on(self, queued: str, action: str) -> None:
        if self._restarted:  # it may be on its own reference now, and every frequency would be off
            raise InstrumentError(
                f"{self.name} has been restarted, and has lost its settings. Load the station again."
            )
        if queued:
            raise InstrumentError(f"{self.name} reports, after {action}: {queued}")

    def _event_status(self) -> int:
        status = self._ask_for(replies.count, "*ESR?")
        self._restarted |= bool(status & _POWER_ON)
        return status

    def _queued_errors(self) -> str:
        return self._ask_for(replies.errors, "SYSTem:ERRor:ALL?")

    def _errors_behind(self, status: int) -> str:
        """The error queue, once the event status register has been read."""
        return self._queued_errors()

    def _ask_for(self, parse: Callable[[str], T], query: str) -> T:
        return self._read(lambda: parse(self.ask(query)))

    def _read(self, getter: Callable[[], T]) -> T:
        """What a query and its parser give, or a LinkError if the reply is unreadable."""
        try:
            return getter()
        except (ValueError, LookupError) as error:
            raise self._garbled(str(error.args[0]) if error.args else "unreadable") from None

    def _garbled(self, why: str) -> LinkError:
        self._synchronised = False
        return LinkError(f"{self.name} answered {self._last_query} with {self._last_reply[:80]!r}: {why}")

    @contextmanager
    def _exchange(self, command: str) -> Iterator[None]:
        """Wrap a use of the VISA handle: connect anew if need be, and report a failure as a LinkError."""
        if not self._synchronised:
            self._reconnect(command)
        try:
            yield
        except BaseException as error:
            self._synchronised = False
            if isinstance(error, SehlabError) or not isinstance(error, Exception):
                raise
            # A query that is refused gets no reply, and only the queue says why.
            before, self._left_in_queue = self._left_in_queue, ""
            hint = f" After the fault before this one, it reported: {before}" if before else ""
            raise LinkError(f"{self.name}: {command} failed. {cause_of(error)}{hint}") from None

    def _reconnect(self, command: str) -> None:
        if self._identity is None:
            raise UnreachableError(f"{self.name}: the link failed while connecting, before {command}")
        timeout = self.timeout.cache.get(get_if_invalid=False)
        wait = min(timeout or _LONGEST_WAIT, _LONGEST_WAIT)
        with DelayedKeyboardInterrupt():
            _drain(self.visa_handle, wait)
            deadline = time.monotonic() + wait
            while True:
                try:
                    return self._connect_and_verify(timeout, wait)
                except Exception as error:
                    self._synchronised = False
                    if time.monotonic() > deadline:
                        raise UnreachableError(
                            f"{self.name}: cannot connect again to send {command}. {cause_of(error)}"
                        ) from None
                time.sleep(min(_PAUSE, wait / 4))

    def _connect_and_verify(self, timeout: float | None, wait: float) -> None:
        """Connect anew, and check that the same instrument answers, and has not restarted."""
        (address, manager), old = self._resource, self.visa_handle
        assert manager is not None
        endings = {key: getattr(old, key) for key in ("read_termination", "write_termination")}
        with suppress(Exception):
            old.close()
        handle = manager.open_resource(address, open_timeout=round(1000 * wait), **endings)
        assert isinstance(handle, MessageBasedResource)
        self._visa_handle, self._synchronised = handle, True
        self.timeout.set(timeout)
        self.set_terminator(None)
        self.device_clear()
        if (identity := self.ask("*IDN?")) != self._identity:
            raise LinkError(f"*IDN? gave {identity[:80]!r}, and not {self._identity!r} as before")
        # What a broken round left there is no fault of the next one, which sends every setting again.
        self._left_in_queue = self._errors_behind(self._event_status())


def _socket_of(handle: MessageBasedResource) -> socket.socket | None:
    """The raw socket under pyvisa-py, if that is what this is."""
    with suppress(Exception):  # a closed handle has no session
        session = getattr(handle.visalib, "sessions", {}).get(handle.session)
        if isinstance(connection := getattr(session, "interface", None), socket.socket):
            return connection
    return None


def _drain(handle: MessageBasedResource, wait: float) -> None:
    """Let a slow instrument finish what it was sent, or an old "on" could follow our next "off"."""
    if connection := _socket_of(handle):
        deadline = time.monotonic() + wait
        with suppress(OSError):
            connection.shutdown(socket.SHUT_WR)
            connection.settimeout(wait)
            while connection.recv(1 << 16) and time.monotonic() < deadline:
                pass
