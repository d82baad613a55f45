# mypy: disable-error-code="import-untyped"
"""A connection to a cluster or one of its modules that is made anew after a fault."""

import socket
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, Self

from qblox_instruments.ieee488_2 import IpTransport

from sehlab.base import cause_of
from sehlab_drivers.recovery import LinkError, UnreachableError


class Link:
    """Wraps one of the vendor's transports, and after a fault replaces it by calling `connect`."""

    def __init__(self, name: str, transport: Any, connect: Callable[[], Any]) -> None:
        self._name, self._transport, self._connect = name, transport, connect
        self._command = ""
        self.synchronised = True
        """False once a reply may still be on its way, and would be taken for that of the next query."""

    @classmethod
    def over_ip(cls, name: str, transport: IpTransport) -> Self:
        """A link that starts on this transport, and later connects to the same address."""
        connect = partial(IpTransport, *transport._socket.getpeername()[:2], transport.timeout)
        return cls(name, _detecting_closure(transport), lambda: _detecting_closure(connect()))

    def __getattr__(self, name: str) -> Any:
        return getattr(self._transport, name)

    @property
    def timeout(self) -> float:
        return float(self._transport.timeout)

    @timeout.setter
    def timeout(self, seconds: float) -> None:
        self._transport.timeout = seconds

    def close(self) -> None:
        self._transport.close()

    def write(self, command: str) -> None:
        if command:  # an empty one ends a binary block
            self._begin(command)
        self._pass_on("write", command)

    def write_binary(self, *data: bytes) -> None:
        self._begin(data[0].partition(b" ")[0].decode("latin-1"))
        self._pass_on("write_binary", *data)

    def readline(self) -> Any:
        return self._pass_on("readline")

    def read_binary(self, size: int) -> Any:
        return self._pass_on("read_binary", size)

    def _begin(self, command: str) -> None:
        self._command = command
        if self.synchronised:
            return
        with suppress(OSError):
            self.close()
        try:
            self._transport, self.synchronised = self._connect(), True
        except OSError as error:
            raise UnreachableError(
                f"{self._name}: cannot connect again to send {command}. {cause_of(error)}"
            ) from None

    def _pass_on(self, method: str, *arguments: object) -> Any:
        try:
            return getattr(self._transport, method)(*arguments)
        except OSError as error:
            self.synchronised = False
            raise LinkError(f"{self._name}: {self._command} failed. {cause_of(error)}") from None
        except BaseException:
            self.synchronised = False
            raise


class _Socket(socket.socket):
    """Once the peer has closed, the vendor's transport would read empty lines, and a block for ever."""

    def recv(self, size: int, *flags: int) -> bytes:
        if not (data := super().recv(size, *flags)) and size:
            raise ConnectionResetError("the connection was closed")
        return data

    def recv_into(self, *arguments: Any, **options: Any) -> int:
        if not (size := super().recv_into(*arguments, **options)):
            raise ConnectionResetError("the connection was closed")
        return size


def _detecting_closure(transport: IpTransport) -> IpTransport:
    transport._socket = _Socket(fileno=transport._socket.detach())
    transport._socket.settimeout(transport.timeout)
    return transport
