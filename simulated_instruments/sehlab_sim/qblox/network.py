"""Applies the injected faults to the connections to Qblox's dummy cluster."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from sehlab_sim.injection import InjectingInstrument, link_occasions

_COMMANDS, _QUERIES = 200, 120  # in an acquisition, for each qubit
_FETCH = "ACQ:ALISt?"
_REFERENCE = "STATus:QUEStionable:FREQuency:REFerence:SRC"
_INTERNAL = "1"


class Network:
    """What all connections to one dummy cluster share: the dummy, its reference and its faults."""

    def __init__(self, dummy: Any, source: InjectingInstrument[Any]) -> None:
        self.dummy, self._source = dummy, source
        self._qubits = self._unfetched = 1
        self.reference = _INTERNAL  # which the dummy does not keep
        self._faults_paused = False

    @contextmanager
    def without_faults(self) -> Iterator[None]:
        """Inject nothing while the twin reads its own parameters."""
        before, self._faults_paused = self._faults_paused, True
        try:
            yield
        finally:
            self._faults_paused = before

    def acquired(self, qubits: int) -> None:
        """An acquisition is over once the shots of all its qubits have been fetched."""
        self._qubits = self._unfetched = qubits

    def fault(self, command: str) -> str | None:
        if self._faults_paused:
            return None
        occasions = link_occasions(command.partition(" ")[0], _COMMANDS, _QUERIES, _COMMANDS - _QUERIES)
        if command.endswith(_FETCH):
            occasions["short_block"] = 1
        occasions = {kind: count * self._qubits for kind, count in occasions.items()}
        fault = self._source.strike("cluster", command, occasions)
        if command.endswith(_FETCH):
            self._unfetched -= 1
            if self._unfetched < 1:
                self._source.count_acquisition()
        return fault


class Connection:
    """Stands in for the vendor's transport. A timeout comes at once, where a real one takes a minute."""

    def __init__(self, network: Network) -> None:
        self._network, self._dummy = network, network.dummy
        self._fault: str | None = None
        self._late: list[str] = []

    def __getattr__(self, name: str) -> Any:
        return getattr(self._dummy, name)

    def close(self) -> None:
        self._fault = "dropped_connection"

    def write(self, command: str) -> None:
        if not command or not self._arrives(command):
            return
        self._dummy.write(command)
        if command == f"{_REFERENCE}?":
            self._dummy._data_out = self._network.reference
        elif command.startswith(f"{_REFERENCE} "):
            self._network.reference = command.split()[1]
        elif self._fault == "short_block":
            self._dummy._bin_out = self._dummy._bin_out[: len(self._dummy._bin_out) // 2]

    def write_binary(self, *data: bytes) -> None:
        if self._arrives(data[0].partition(b" ")[0].decode()):
            self._dummy.write_binary(*data)

    def readline(self) -> str:
        if self._fault == "late_reply":
            self._late.append(self._dummy.readline())
        self._await_reply()
        self._late.append(self._dummy.readline())
        return self._late.pop(0)

    def read_binary(self, size: int) -> bytes:
        self._await_reply()
        if len(data := self._dummy.read_binary(size)) < size:
            raise TimeoutError("timed out")
        return bytes(data)

    def _arrives(self, command: str) -> bool:
        # As over TCP, a write into a connection that has dropped fails without a sign.
        if self._fault not in ("dropped_connection", "restart"):
            self._fault = self._network.fault(command)
            if self._fault == "restart":
                self._network.reference = _INTERNAL
            if self._fault == "error_queue":
                self._dummy._system_error.append(f"-200,Execution error; {command}")
        return self._fault not in ("dropped_connection", "restart", "error_queue")

    def _await_reply(self) -> None:
        if self._fault in ("dropped_connection", "restart"):
            raise ConnectionResetError("the connection was closed")
        if self._fault in ("timeout", "late_reply"):
            raise TimeoutError("timed out")
