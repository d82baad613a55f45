"""Tells a run that is going on from one whose process died, by a lock that goes with the process."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from sehlab.base import InputError

_OWNER_TIMEOUT = 1.0  # seconds: longer than `is_alive` keeps a lock


@contextmanager
def held(path: Path, timeout: float) -> Iterator[None]:
    """Hold a lock file, and remove it afterwards. Raises TimeoutError if another holds it."""
    with FileLock(path, timeout=timeout):
        try:
            yield
        finally:
            with suppress(OSError):  # Windows removes it on release
                path.unlink()


@contextmanager
def owning(db: str | Path, guid: str) -> Iterator[None]:
    """Be the one process that writes this run."""
    with ExitStack() as stack:
        try:
            stack.enter_context(held(_lock_file(db, guid), _OWNER_TIMEOUT))
        except Timeout:
            raise still_alive(guid) from None
        yield


def still_alive(guid: str) -> InputError:
    return InputError(f"run {guid} is still running, in another process or thread")


def is_alive(db: str | Path, guid: str) -> bool:
    path = _lock_file(db, guid)
    try:
        if path.exists():
            FileLock(path).acquire(timeout=0).lock.release()
    except OSError as error:
        return isinstance(error, Timeout)
    return False


def _lock_file(db: str | Path, guid: str) -> Path:
    return Path(f"{Path(db).expanduser().resolve()}-{guid}.lock")
