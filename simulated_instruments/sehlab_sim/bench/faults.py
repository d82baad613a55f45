"""What the injected faults do to one connection to a twin."""

from sehlab_sim.bench.scpi import ScpiTwin
from sehlab_sim.twin_qubit import TwinQubit

_COMMANDS, _QUERIES = 150, 40  # in an acquisition of four requests, to all three boxes
_SCALES = "WFMOUTPRE:YMULT?", "WFMOUTPRE:YZERO?"
_NAN = b"9.91E+37"  # as SCPI writes it


class FaultyLink:
    """Passes commands to a twin, and its replies back, but for those that a fault strikes."""

    def __init__(self, twin: ScpiTwin, qubit: TwinQubit) -> None:
        self._twin, self._qubit = twin, qubit
        self._late, self._previous = b"", ""

    def answer(self, message: str, block: bytes | None) -> bytes:
        """The bytes to send now. A ConnectionError drops the connection."""
        header = message.split()[0]
        fault = self._fault(message.strip(), header.upper())
        if fault == "restart":
            self._twin.restart()
        if fault in ("restart", "dropped_connection"):
            raise ConnectionAbortedError
        if fault == "error_queue":
            self._twin.errors.append(f'-200,"Execution error; {header}"')
            return b""
        reply = self._twin.execute(message, block)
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
        occasions = dict.fromkeys(("dropped_connection", "restart"), _COMMANDS)
        if header.endswith("?"):
            occasions |= dict.fromkeys(("timeout", "late_reply"), _QUERIES)
        else:
            occasions["error_queue"] = _COMMANDS
        if header in _SCALES:
            occasions["nan_samples"] = len(_SCALES)
        if header == "CURVE?":
            occasions["short_block"] = 1
        fault = self._qubit.strike(self._twin.identity, command, occasions)
        if header == "CURVE?":
            self._qubit.count_acquisition()
        return fault
