"""Serves a twin on a loopback socket."""

import io
import re
import socketserver
import sys
import threading

from sehlab_sim.bench.scpi import ScpiTwin

LOOPBACK = "127.0.0.1"
_BLOCK_START = re.compile(rb'(?:[^"#]|"[^"]*")*#[1-9]')


def read_message(stream: io.BufferedIOBase) -> tuple[str, bytes | None] | None:
    """One command and its binary block, which needs no line end after it. None once the peer has gone."""
    text = bytearray()
    while byte := stream.read(1):
        if byte == b"\n":
            return text.decode("latin-1"), None
        text += byte
        if text[-2:-1] == b"#" and _BLOCK_START.fullmatch(text):
            size = stream.read(int(byte))
            return text.decode("latin-1"), stream.read(int(size)) if size.isdigit() else None
    return None


class TwinServer(socketserver.ThreadingTCPServer):
    daemon_threads = True
    allow_reuse_address = sys.platform != "win32"  # where it would let two servers share a port

    def __init__(self, twin: ScpiTwin, lock: threading.Lock, port: int) -> None:
        super().__init__((LOOPBACK, port), _Connection)
        self.twin, self.lock = twin, lock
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
        try:
            while message := read_message(self.rfile):
                if message[0].strip():
                    with self.server.lock:
                        reply = self.server.twin.execute(*message)
                    if reply is not None:
                        self.wfile.write(reply + b"\n")
        except ConnectionError:
            pass  # the client has gone, which ends this connection and nothing else
