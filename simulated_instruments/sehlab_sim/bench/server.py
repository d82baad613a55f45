"""Serves a twin on a loopback socket, and applies the injected faults to its connections."""

import io
import re
import socketserver
import sys
import threading
from contextlib import suppress
from typing import cast

from sehlab_sim.bench.scpi import ScpiTwin
from sehlab_sim.injection import link_occasions
from sehlab_sim.twin_qubit import TwinQubit

LOOPBACK = "127.0.0.1"
_MARK = re.compile(rb"[#\n]")
_BLOCK_START = re.compile(rb'(?:[^"#]|"[^"]*")*#[1-9]')
_COMMANDS, _QUERIES = 150, 40  # in an acquisition of four requests, to all three instruments
_SCALES = "WFMOUTPRE:YMULT?", "WFMOUTPRE:YZERO?"
_NAN = b"9.91E+37"  # as SCPI writes it


def read_message(stream: io.BufferedReader) -> tuple[str, bytes | None] | None:
    """One command and its binary block, which needs no line end after it. None once the peer has gone."""
    text = bytearray()
    while ahead := stream.peek(1):
        mark = _MARK.search(ahead)
        text += stream.read(1 if text.endswith(b"#") else mark.end() if mark else len(ahead))
        if text.endswith(b"\n"):
            return text[:-1].decode("latin-1"), None
        if text[-2:-1] == b"#" and _BLOCK_START.fullmatch(text):
            size = stream.read(int(text[-1:]))
            block = stream.read(int(size)) if size.isdigit() else None
            return None if block is not None and len(block) < int(size) else (text.decode("latin-1"), block)
    return None


class TwinServer(socketserver.ThreadingTCPServer):
    """Serves one twin from a thread. The lock lets only one of the bench's twins work at a time."""

    daemon_threads = True
    allow_reuse_address = sys.platform != "win32"  # where it would let two servers share a port

    def __init__(self, twin: ScpiTwin, qubit: TwinQubit, lock: threading.Lock, port: int) -> None:
        super().__init__((LOOPBACK, port), _Connection)
        self.twin, self.qubit, self.lock = twin, qubit, lock
        self.visa_address = f"TCPIP0::{LOOPBACK}::{self.server_address[1]}::SOCKET"
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def stop(self) -> None:
        self.shutdown()
        self.server_close()


class _Connection(socketserver.StreamRequestHandler):
    """Answers one client's commands until it leaves, except where a fault is injected."""

    disable_nagle_algorithm = True
    server: TwinServer
    _late, _previous = b"", ""  # a reply that is held back, and the last command

    def handle(self) -> None:
        # If the client has gone or a fault drops it, that ends this connection and nothing else.
        with suppress(ConnectionError):
            while message := read_message(cast(io.BufferedReader, self.rfile)):
                if message[0].strip():
                    with self.server.lock:
                        reply = self._answer(*message)
                    if reply:
                        self.wfile.write(reply)

    def _answer(self, message: str, block: bytes | None) -> bytes:
        """The bytes to send now. A ConnectionError drops the connection."""
        header = message.split()[0]
        fault = self._fault(message.strip(), header.upper())
        if fault == "restart":
            self.server.twin.restart()
        if fault in ("restart", "dropped_connection"):
            raise ConnectionAbortedError
        if fault == "error_queue":
            self.server.twin.errors.append(f'-200,"Execution error; {header}"')
            return b""
        reply = self.server.twin.execute(message, block)
        if reply is None or fault == "timeout":
            return b""
        if fault == "nan_samples":  # the samples are whole numbers, so it is their scale that can be NaN
            reply = _NAN
        if fault == "short_block":
            reply = reply[: len(reply) // 2]
        if fault == "late_reply":
            self._late += reply + b"\n"
            return b""
        late, self._late = self._late, b""
        return late + reply + b"\n"

    def _fault(self, command: str, header: str) -> str | None:
        # How often a driver polls depends on the machine, and must not change what a seed gives.
        is_repeat, self._previous = command == self._previous, command
        if is_repeat:
            return None
        occasions = link_occasions(header, _COMMANDS, _QUERIES, writes=_COMMANDS)
        if header in _SCALES:
            occasions["nan_samples"] = len(_SCALES)
        if header == "CURVE?":
            occasions["short_block"] = 1
        fault = self.server.qubit.strike(self.server.twin.identity, command, occasions)
        if header == "CURVE?":
            self.server.qubit.count_acquisition()
        return fault
