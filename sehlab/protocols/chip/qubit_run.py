"""One qubit's own run within that of a chip."""

from dataclasses import replace
from typing import Any

from sehlab.base import cause_of
from sehlab.core import Protocol, Round, RunResult, Status, result_of
from sehlab.core.flexible_round import FlexibleRound
from sehlab.protocols.chip.packing import Share


class QubitRun:
    """Holds a qubit's protocol until that has ended, and from then on only its result."""

    def __init__(self, protocol: Protocol) -> None:
        self.protocol: Protocol | None = protocol
        self.has_played = False
        self._waited = 0.0  # since its last round, in s
        self._result: RunResult | None = None

    @property
    def result(self) -> RunResult:
        if self._result is None:
            assert self.protocol
            self._result = result_of(self.protocol)
        return self._result

    def wanted(self) -> FlexibleRound | list[Any]:
        """Its next round. The list is empty once it has finished."""
        if self.protocol is None:
            return []
        try:
            wanted = self.protocol._flexible_round() or self.protocol.ask()
        except (ArithmeticError, ValueError) as error:
            self._fail(error)
            return []
        if not wanted and not self.protocol._idle(0.0):  # a tracker's interval ages while the others go on
            self._result, self.protocol = result_of(self.protocol), None
        return wanted

    def take(self, share: Share | None, elapsed: float) -> None:
        """Learn from its share of a round that took `elapsed` seconds, or wait through that round."""
        if (protocol := self.protocol) is None:
            return
        if share and not protocol._is_flexible:
            share = share.joined(protocol.ask())
        if share is None or not protocol._follow(share.requests):
            self.wait(elapsed)
            return
        if not self.has_played and self._waited:
            protocol._start_at(self._waited)
            self._waited = 0.0
        # A protocol that cannot idle takes the other qubits' shots for latency.
        idles = protocol._idle(share.before)
        own = max(elapsed - share.before - share.after, 0.0) if idles else self._waited + elapsed
        self.has_played, self._waited, self._result = True, 0.0, None
        try:
            protocol._tell_round(Round(tuple(share.requests), tuple(share.outcomes), own))
            protocol._idle(share.after)
        except (ArithmeticError, ValueError) as error:
            self._fail(error)
        if not idles:
            self.wanted()  # one that has finished frees its memory before the next qubit's inference

    def wait(self, seconds: float) -> bool:
        """Let time pass with no shots. Returns whether the result allows for it."""
        if self.protocol and self.protocol._idle(seconds):
            self._result = None
            return True
        self._waited += seconds
        return False

    def _fail(self, error: Exception) -> None:
        """A fault in the numerics of one qubit must not end the run of a thousand others."""
        assert self.protocol
        self._result = unplayed_result(
            self.protocol, Status.FAILED, f"Its inference failed. {cause_of(error)}"
        )
        self.protocol = None


def unplayed_result(protocol: Protocol, status: Status, message: str) -> RunResult:
    """The result of a protocol like this one that has learned nothing, and ends so."""
    return replace(result_of(type(protocol)(**protocol.settings)), assumptions=())._cut_short(status, message)
