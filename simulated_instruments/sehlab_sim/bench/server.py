"""Serves a twin on a loopback socket."""

import io
import re
import socketserver
import sys
import threading
from typing import cast

from sehlab_sim.bench.faults import FaultyLink
from sehlab_sim.bench.scpi import ScpiTwin
from sehlab_sim.twin_qubit import TwinQubit

LOOPBACK = "127.0.0.1"
_MARK = re.compile(rb"[#\n]")
_BLOCK_START = re.compile(rb'(?:[^"#]|"[^"]*")*#[1-9]')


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
    daemon_threads = True
    allow_reuse_address = sys.platform != "win32"  # where it would let two servers share a port

    def __init__(self, twin: ScpiTwin, qubit: TwinQubit, lock: threading.Lock, port: int) -> None:
        super().__init__((LOOPBACK, port), _Connection)
        self.twin, self.qubit, self.lock = twin, qubit, lock
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    @property
    def visa_address(self) -> str:
        return f"TCPIP0::{LOOPBACK}::{self.server_address[1]}::SOCKET"

    def stop(self) -> None:
        self.shutdown()
        self.server_close()


class _Connection(socketserver.StreamRequestHandler):
    disable_nagle_algorithm = True
    server: TwinServer

    def handle(self) -> None:
        link = FaultyLink(self.server.twin, self.server.qubit)
        try:
            while message := read_message(cast(io.BufferedReader, self.rfile)):
                if message[0].strip():
                    with self.server.lock:
                        reply = link.answer(*message)
                    if reply:
                        self.wfile.write(reply)
        except ConnectionError:
            pass  # the client has gone or a fault drops it, which ends this connection and nothing else
