"""Plays batches in processes on this machine.

ProcessPoolExecutor will not do: one death breaks its whole pool, and its workers outlive a killed parent.
"""

import multiprocessing
import os
import signal
import threading
from collections import Counter, deque
from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager, suppress
from multiprocessing.connection import wait
from typing import Any

from sehlab.base import SehlabError, cause_of
from sehlab.studies.campaign.trial import Batch, Trial, play_batch

_MOST_DEATHS = 3
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def usable_cores() -> int:
    """How many cores this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def play_locally(batches: Sequence[Batch], workers: int) -> Generator[list[Trial], None, None]:
    """Yield each batch's runs as they finish. A dead worker is replaced, and its batch is played again."""
    waiting = deque(range(len(batches)))
    deaths: Counter[int] = Counter()
    processes: dict[Any, Any] = {}  # by our end of the pipe
    playing: dict[Any, int] = {}
    try:
        while waiting or playing:
            while waiting and len(playing) < workers:
                pipe = next(iter(processes.keys() - playing.keys()), None) or _start_worker(processes)
                playing[pipe] = waiting.popleft()
                with suppress(OSError):  # a dead worker shows below
                    pipe.send(batches[playing[pipe]])
            ready: list[Any] = wait(list(playing))
            for pipe in ready:
                index = playing.pop(pipe)
                try:
                    reply = pipe.recv()
                except (EOFError, OSError):
                    _stop_worker(pipe, processes.pop(pipe))
                    deaths[index] += 1
                    if deaths[index] == _MOST_DEATHS:
                        raise SehlabError(f"{_MOST_DEATHS} workers died playing {batches[index]}") from None
                    waiting.appendleft(index)
                    continue
                if isinstance(reply, str):
                    raise SehlabError(f"a worker failed. {reply}")
                yield reply
    finally:
        for pipe, process in processes.items():
            _stop_worker(pipe, process)


def _start_worker(processes: dict[Any, Any]) -> Any:
    """Start a process, add it to `processes`, and return our end of its pipe."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=_serve, args=(theirs,), daemon=True)
    with _one_thread_each(), theirs:
        process.start()
    processes[ours] = process
    return ours


def _stop_worker(pipe: Any, process: Any) -> None:
    process.kill()
    process.join()
    pipe.close()


@contextmanager
def _one_thread_each() -> Iterator[None]:
    """BLAS reads these as it loads. More threads would fight over the cores, and could round otherwise."""
    before = {name: os.environ[name] for name in _THREAD_VARIABLES if name in os.environ}
    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"))
    try:
        yield
    finally:
        for name in _THREAD_VARIABLES:
            del os.environ[name]
        os.environ.update(before)


def _serve(pipe: Any) -> None:
    """A worker's loop: answer each batch with its runs, or with the text of an error."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent to act on
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    with suppress(EOFError, OSError):
        while True:
            batch = pipe.recv()
            try:
                pipe.send(play_batch(batch))
            except Exception as error:
                pipe.send(cause_of(error))


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
