"""Extends Qblox's own driver, so that station files can name it and it connects anew after a fault."""

import socket
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from typing import Any, Self

from sehlab.base import InstrumentError, cause_of, needs_extra
from sehlab.hardware.station.locks import Claim
from sehlab_drivers.recovery import LinkError, UnreachableError

with needs_extra("qblox"), warnings.catch_warnings():
    # The pinned release uses names that newer QCoDeS deprecates, which no user can mend.
    warnings.filterwarnings("ignore", "Importing .* from the top level 'qcodes' namespace")
    from qblox_instruments import Cluster  # type: ignore[import-untyped]
    from qblox_instruments.ieee488_2 import IpTransport  # type: ignore[import-untyped]


class QbloxCluster(Cluster):  # type: ignore[misc]
    """The vendor's `Cluster`, which here takes an `address`, and shuts its devices down before it closes.

    It locks the whole cluster, whose modules share the error queue and the start trigger.

    Args:
        name: The instrument's name in QCoDeS.
        address: The cluster's IP address, or any other identifier that Qblox's driver takes.
        port: Its TCP port, if not the usual one.
        dummy_cfg: The module type in each slot, for Qblox's dummy in place of hardware.

    Example:
        >>> with sehlab.open_station("sim-qblox") as qblox:
        ...     sorted(qblox.station.cluster.get_connected_modules())  # the twin is a QbloxCluster
        [2, 4]
    """

    _transport: Any

    def __init__(
        self, name: str, address: str, port: int | None = None, dummy_cfg: dict[int, Any] | None = None
    ) -> None:
        self.before_close: list[Callable[[], None]] = []
        self._links: list[Link] = []
        self._claims = [] if dummy_cfg is not None else [Claim(name, address, port, owner=self._links)]
        try:
            super().__init__(name, address, port, dummy_cfg=dummy_cfg)
            if host := host_of(self):  # `address` may be a serial number, or a name that only Qblox resolves
                self._claims.append(Claim(name, host, port, owner=self._links))
            self._transport = self._scpi._transport = self._linked(self._transport)
        except BaseException:
            for claim in self._claims:
                claim.release()
            raise

    @contextmanager
    def scpi_transaction(self, slot: int, sequencer: int) -> Iterator[Any]:
        """The vendor's own connection to a module, which it opens on first use."""
        with super().scpi_transaction(slot, sequencer) as (connection, prefix):
            if not isinstance(transport := connection._interface._transport, Link):
                connection._interface._transport = self._linked(transport)
            yield connection, prefix

    def snapshot_base(self, *arguments: Any, **options: Any) -> Any:
        # The vendor's snapshot asks the cluster for its modules, so it is tried again after a fault.
        with suppress(LinkError):
            return super().snapshot_base(*arguments, **options)
        return super().snapshot_base(*arguments, **options)

    def raise_on_errors(self, action: str) -> None:
        """Empty the error queue."""
        raise_on_errors(self, action)

    def distrust_links(self) -> None:
        """Have the next commands go over new connections."""
        for link in self._links:
            link.synchronised = False

    def _linked(self, transport: Any) -> Any:
        if not self.is_dummy:
            self._links.append(transport := Link.over_ip(self.name, transport))
        return transport

    def get_idn(self) -> dict[str, str | None]:
        return identity(super().get_idn())

    def close(self) -> None:
        # At exit QCoDeS closes instruments oldest first, which would leave a device no way to its outputs.
        with ExitStack() as steps:
            for claim in getattr(self, "_claims", ()):
                steps.callback(claim.release)
            steps.callback(super().close)
            for link in getattr(self, "_links", ()):
                steps.callback(link.close)
            for step in getattr(self, "before_close", ()):
                steps.callback(step)


def raise_on_errors(cluster: Any, action: str) -> None:
    """Empty the error queue of any `Cluster`, and raise what it held."""
    if errors := [cluster.get_system_error() for _ in range(cluster.get_num_system_error())]:
        raise InstrumentError(f"{cluster.name} reports, after {action}: {'; '.join(errors)}")


def host_of(cluster: Any) -> str | None:
    """The IP address of a real cluster."""
    return None if cluster.is_dummy else str(cluster._transport._socket.getpeername()[0])


def identity(idn: dict[str, Any]) -> dict[str, str | None]:
    """A cluster's identity under the four keys that QCoDeS uses."""
    if "vendor" in idn:
        return idn
    vendor, firmware = idn["manufacturer"], idn["firmware"]["application"]["version"]
    return {"vendor": vendor, "model": idn["model"], "serial": idn.get("serial_number"), "firmware": firmware}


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
        except BaseException as error:
            self.synchronised = False
            if isinstance(error, OSError):
                raise LinkError(f"{self._name}: {self._command} failed. {cause_of(error)}") from None
            raise


class _Socket(socket.socket):
    """Raises once the peer has closed. The vendor's transport would read empty lines, or wait for ever."""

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
