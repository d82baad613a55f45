"""The checked arguments of one `tell`."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Self

from sehlab.base import InputError, checked, checked_count
from sehlab.core import Capabilities, Clock, Request

IDEAL_DEVICE = Capabilities(clock=Clock.RESTART)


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
