"""The ask/tell interface that the runner drives."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

from sehlab.base.errors import InputError
from sehlab.base.units import checked, checked_count
from sehlab.core.device import Capabilities, Clock, Request
from sehlab.core.result import Result

IDEAL_DEVICE = Capabilities(clock=Clock.RESTART)


class Protocol(ABC):
    """A state machine that asks for shots and is told their counts. It does no I/O and reads no clock."""

    name: ClassVar[str]
    kind: ClassVar[str] = "sense"
    """What the run is for, as the log names it."""

    @property
    @abstractmethod
    def settings(self) -> dict[str, Any]:
        """The keywords that build this protocol again, ready for JSON."""

    @abstractmethod
    def adapt(self, capabilities: Capabilities) -> None:
        """Plan for this device. Call it before the first `tell`."""

    @abstractmethod
    def ask(self) -> list[Request]:
        """The next round, the same until it is told; empty once finished."""

    @abstractmethod
    def tell(
        self, counts: Iterable[int], *, delays: Iterable[float] | None = None, elapsed: float | None = None
    ) -> None:
        """Take the ones for each request, the delays really played, and the seconds since the last round."""

    @property
    @abstractmethod
    def result(self) -> Result:
        """What is known so far."""

    @property
    def planned_shots(self) -> int | None:
        """About how many shots the run will take, if that can be told."""
        return None

    def _offer_seed(self, seed: int) -> None:  # noqa: B027
        """The run's seed, for a protocol that draws lots and was given no seed of its own."""

    def _follow(self, requests: Sequence[Request]) -> bool:
        """Take a logged round's requests as the next to be told. False if they cannot be its own."""
        return self.ask() == list(requests)


def already_played() -> InputError:
    return InputError("this protocol has already been played; make a new one for each run")


@dataclass(frozen=True)
class Reply:
    """The checked arguments of one `tell`."""

    counts: tuple[int, ...]
    delays: tuple[float, ...]
    elapsed: float | None

    @classmethod
    def to(
        cls,
        requests: Sequence[Request],
        counts: Iterable[int],
        delays: Iterable[float] | None,
        elapsed: float | None,
    ) -> Self:
        """Check an answer to `requests`, and raise InputError if it is impossible."""
        if not requests:
            raise InputError("the protocol has finished, so there is nothing to tell it")
        delays = [request.delay for request in requests] if delays is None else delays
        told = _one_each("counts", counts, requests), _one_each("delays", delays, requests)
        return cls(
            tuple(
                checked_count(f"the count for request {index}", ones, high=request.shots)
                for index, (ones, request) in enumerate(zip(told[0], requests, strict=True))
            ),
            tuple(checked("a played delay", delay, "s", low=0, high=1e9) for delay in told[1]),
            None if elapsed is None else checked("elapsed", elapsed, "s", low=0, high=1e30),
        )


def _one_each(name: str, values: object, requests: Sequence[Request]) -> list[object]:
    listed = list(values) if isinstance(values, Iterable) else [values]
    if len(listed) != len(requests):
        raise InputError(f"expected {len(requests)} {name}, one for each request, got {len(listed)}")
    return listed
