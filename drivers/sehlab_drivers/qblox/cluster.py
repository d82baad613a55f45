"""Extends Qblox's own driver, so that station files can name it and it connects anew after a fault."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from sehlab.base import InstrumentError, needs_extra
from sehlab.hardware.station.locks import Claim
from sehlab_drivers.recovery import LinkError

with needs_extra("qblox"), warnings.catch_warnings():
    # The pinned release uses names that newer QCoDeS deprecates, which no user can mend.
    warnings.filterwarnings("ignore", "Importing .* from the top level 'qcodes' namespace")
    from qblox_instruments import Cluster  # type: ignore[import-untyped]

    from sehlab_drivers.qblox.link import Link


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
        # The vendor's asks the cluster which modules it has, and asking twice does no harm.
        with suppress(LinkError):
            return super().snapshot_base(*arguments, **options)
        return super().snapshot_base(*arguments, **options)

    def raise_on_errors(self, action: str) -> None:
        """Empty the error queue."""
        if errors := [self.get_system_error() for _ in range(self.get_num_system_error())]:
            raise InstrumentError(f"{self.name} reports, after {action}: {'; '.join(errors)}")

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


def host_of(cluster: Any) -> str | None:
    """The IP address of a real cluster."""
    return None if cluster.is_dummy else str(cluster._transport._socket.getpeername()[0])


def identity(idn: dict[str, Any]) -> dict[str, str | None]:
    """A cluster's identity under the four keys that QCoDeS uses."""
    if "vendor" in idn:
        return idn
    vendor, firmware = idn["manufacturer"], idn["firmware"]["application"]["version"]
    return {"vendor": vendor, "model": idn["model"], "serial": idn.get("serial_number"), "firmware": firmware}
