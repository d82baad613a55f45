"""Runs a protocol that is written as a script, like the paper's pseudocode.

A script is a generator. It yields the requests of a round, and is sent the `Round` that they gave. It ends by
returning, or by raising StopShort.
"""

from abc import abstractmethod
from collections.abc import Generator, Sequence
from typing import Any, TypeVar

from sehlab.core import Capabilities, Request, Round, RunState, StandardProtocol, StopShort

T = TypeVar("T")
Script = Generator[list[Request], Round, T]


class ScriptedState(RunState):
    """A run whose rounds are chosen by `script`, which starts as the state is made."""

    def __init__(self, device: Capabilities) -> None:
        super().__init__(device)
        self.rounds: list[Round] = []
        self._advance(None)

    @abstractmethod
    def script(self) -> Script[None]:
        """The rest of the run. It is started afresh after each round that it did not ask for."""

    def can_use(self, requests: Sequence[Any]) -> bool:
        """Whether the run can learn from a logged round that the script did not ask for."""
        return False

    @property
    def finished(self) -> bool:
        return not self._asked

    def choose(self) -> list[Request]:
        return self._asked

    def follow(self, requests: Sequence[Any]) -> bool:
        usable = list(requests) == self._asked or self.can_use(requests)
        if usable:
            self._pending = list(requests)
        return usable

    def infer(self, played: Round) -> None:
        self.rounds.append(played)
        self._advance(played if list(played.requests) == self._asked else None)

    def _advance(self, played: Round | None) -> None:
        """Send the script the round that it asked for, or else start it."""
        try:
            if played is None:
                self._script, self.stop = self.script(), None
            self._asked = next(self._script) if played is None else self._script.send(played)
        except StopIteration:
            self._asked = []
        except StopShort as stop:
            self._asked, self.stop = [], stop


State = TypeVar("State", bound=ScriptedState)


class ScriptedProtocol(StandardProtocol[State]):
    """A protocol whose run is a `ScriptedState`."""

    def __reduce__(self) -> tuple[Any, ...]:
        # A generator cannot be copied or pickled, but what it was told can be told again.
        return _rebuild, (type(self), self.settings, self._state.device, self._state.rounds)


def _rebuild(kind: Any, settings: dict[str, Any], device: Capabilities, rounds: list[Round]) -> Any:
    protocol = kind(**settings)
    protocol.adapt(device)
    for played in rounds:
        protocol._state.take(played)
    return protocol
