"""Spreads batches of noise paths over the cores, so that the result is the same as on one core."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from itertools import chain, islice
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

T = TypeVar("T")
R = TypeVar("R")
_worker = threading.local()


def stream(seed: int, *key: int) -> np.random.Generator:
    """Random numbers that belong to one batch, whichever thread runs it."""
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=key)))


def spans(count: int, size: int) -> Iterator[range]:
    """The numbers below `count`, cut into ranges of at most `size`."""
    return (range(first, min(first + size, count)) for first in range(0, count, size))


def check_cancelled() -> None:
    """Long work calls this now and then, so that an error or Ctrl-C need not wait for it."""
    if hasattr(_worker, "cancelled") and _worker.cancelled.is_set():
        raise CancelledError


def in_order(work: Callable[[T], R], items: Iterable[T], most_threads: int) -> Iterator[R]:
    """Like `map`, on numba's count of threads, with only a few items under way at a time."""
    from numba import config

    threads, waiting = min(config.NUMBA_NUM_THREADS, most_threads), iter(items)  # type: ignore[attr-defined]
    first = list(islice(waiting, 2))
    if threads == 1 or len(first) < 2:
        yield from map(work, chain(first, waiting))
        return
    cancelled, running = threading.Event(), deque[Future[R]]()
    pool = ThreadPoolExecutor(threads, initializer=lambda: setattr(_worker, "cancelled", cancelled))
    try:
        for item in chain(first, waiting):
            running.append(pool.submit(work, item))
            if len(running) > 2 * threads:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    finally:
        cancelled.set()
        pool.shutdown(cancel_futures=True)


class RunningMean:
    """The mean and its standard error over batches, by Chan's update, which does not cancel."""

    def __init__(self) -> None:
        self.count = 0
        self.mean: NDArray[Any] = np.zeros(())
        self._scatter: NDArray[np.float64] = np.zeros(())

    def add(self, count: int, mean: NDArray[Any], scatter: NDArray[np.float64]) -> None:
        """`scatter` is the batch's sum of squared distances from its own mean."""
        change, share = mean - self.mean, count / (self.count + count)
        self._scatter = self._scatter + scatter + np.abs(change) ** 2 * (self.count * share)
        self.mean, self.count = self.mean + change * share, self.count + count

    @property
    def error(self) -> NDArray[np.float64]:
        """One standard error of the mean."""
        return np.sqrt(self._scatter / (self.count * max(self.count - 1, 1)))
