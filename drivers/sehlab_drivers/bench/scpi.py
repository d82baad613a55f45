"""What the three SCPI boxes share."""

import socket
from collections.abc import Sequence
from typing import Any

from qcodes.instrument import VisaInstrument

from sehlab.errors import InstrumentError


class ScpiBox(VisaInstrument):
    """Goes before an upstream driver among a class's bases."""

    def __init__(self, name: str, address: str, **options: Any) -> None:
        super().__init__(name, address, **options)
        self.write("*CLS")  # errors from before this connection are not ours

    def set_terminator(self, terminator: str | None) -> None:
        super().set_terminator(terminator)
        _send_without_delay(self)  # here, so that it precedes the upstream driver's first commands

    def snapshot_base(self, update: Any = False, params_to_skip_update: Sequence[str] | None = None) -> Any:
        # The upstream drivers have hundreds of parameters, for modes that are not in use, and ask for each.
        return super().snapshot_base(False, params_to_skip_update)

    def raise_on_errors(self, action: str) -> None:
        """Empty the error queue. Its answer also shows that every command so far has been taken."""
        if queued := self._queued_errors():
            raise InstrumentError(f"{self.name} reports, after {action}: {queued}")

    def _queued_errors(self) -> str:
        reply = self.ask("SYSTem:ERRor:ALL?").strip()
        return "" if reply.lstrip("+").startswith("0,") else reply


def _send_without_delay(box: VisaInstrument) -> None:
    """On a raw socket, each query after a write would otherwise wait 40 ms for an acknowledgement."""
    session = getattr(box.visa_handle.visalib, "sessions", {}).get(box.visa_handle.session)
    if isinstance(connection := getattr(session, "interface", None), socket.socket):
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
