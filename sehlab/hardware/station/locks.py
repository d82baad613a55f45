"""Keeps two runs on this computer off the same hardware.

The locks are the operating system's, so they go with their process however it ends.
"""

import getpass
import hashlib
import os
import sys
import threading
import time
import weakref
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path

from filelock import BaseFileLock, FileLock, Timeout

from sehlab.base import InstrumentError, StorageError
from sehlab.base.files import replacing
from sehlab.hardware.station.addresses import LOOPBACK, hardware_at

FOLDER_VARIABLE = "SEHLAB_LOCK_FOLDER"


@dataclass
class _Hold:
    """A lock that this process holds, and how many claims of its one owner share it."""

    lock: BaseFileLock
    owner: object
    claims: int = 0


_holds: dict[str, _Hold] = {}
_changing = threading.RLock()
_loading: ContextVar[object] = ContextVar("loading", default=None)


class Claim:
    """Sole use of the hardware at an address, until `release()` or until nothing refers to the claim.

    Kept as an attribute of an instrument, it ends when that is closed. Claims with one `owner` share.
    """

    def __init__(self, name: str, address: str, port: object = None, *, owner: object = None) -> None:
        hardware = hardware_at(address, port)
        owner = _loading.get() or (object() if owner is None else owner)
        with _changing:
            if hardware not in _holds or _holds[hardware].owner is not owner:
                _holds[hardware] = _Hold(_take(hardware, name, address), owner)
            _holds[hardware].claims += 1
            self.release = weakref.finalize(self, _give_back, hardware, os.getpid())


@contextmanager
def one_owner() -> Iterator[None]:
    """Give all claims in this block one owner, since a station's instruments may share an address."""
    token = _loading.set(object())
    try:
        yield
    finally:
        _loading.reset(token)


def is_simulated(options: Mapping[str, object]) -> bool:
    """Whether these keywords of a VisaInstrument put it on pyvisa-sim, where an address means nothing."""
    return bool(options.get("pyvisa_sim_file")) or str(options.get("visalib")).endswith("@sim")


def _folder() -> Path:
    """The folder of the locks. It is the same for every user, which the temporary folder is not."""
    shared = os.environ.get("PUBLIC", r"C:\Users\Public") if sys.platform == "win32" else "/tmp"
    return Path(os.environ.get(FOLDER_VARIABLE) or Path(shared, "sehlab-locks"))


def _take(hardware: str, name: str, address: str) -> BaseFileLock:
    """Lock the hardware, or raise an InstrumentError that says who has it."""
    folder = _folder()
    path = folder / f"{hashlib.sha256(hardware.encode(errors='replace')).hexdigest()[:32]}.lock"
    lock = FileLock(path, mode=0o666, thread_local=False)
    try:
        with suppress(FileExistsError):
            folder.mkdir(parents=True)
            folder.chmod(0o777)  # not sticky, since each user replaces the others' notes
        lock.acquire(timeout=0)
    except Timeout:
        raise InstrumentError(
            f"{name}: {address} is in use by {_holder(path)}. End that run, or close its instruments."
        ) from None
    except OSError as error:
        raise StorageError(
            f"{name}: cannot lock {address} in {folder}: {error.strerror}. "
            f"Set {FOLDER_VARIABLE} to a folder that every user can write."
        ) from None
    with suppress(OSError):  # on a full disk the lock still holds
        _leave_note(path, name)
    return lock


def _leave_note(path: Path, name: str) -> None:
    """Write who holds a lock beside it, for the message that the next process will show."""
    user = "unknown"
    with suppress(OSError, KeyError, ImportError):
        user = getpass.getuser()
    note = f"{name!r} of process {os.getpid()} (user {user}), since {time.strftime('%Y-%m-%d %H:%M:%S')}"
    with replacing(path.with_suffix(".txt"), in_shared_folder=True) as draft:
        draft.write_text(note, encoding="utf-8", errors="replace")
        draft.chmod(0o644)


def _holder(path: Path) -> str:
    """What the note beside a lock says."""
    try:
        with path.with_suffix(".txt").open(encoding="utf-8", errors="replace") as file:
            note = "".join(filter(str.isprintable, file.read(300)))
    except OSError:
        return "another process"
    return note.replace(f" of process {os.getpid()} ", " of this process ")


def _give_back(hardware: str, process: int) -> None:
    """End one claim, and unlock the hardware if it was the last."""
    if process != os.getpid():  # a forked child must not unlock for its parent
        return
    with _changing:
        hold = _holds[hardware]
        hold.claims -= 1
        if hold.claims:
            return
        del _holds[hardware]
        path = Path(hold.lock.lock_file)
        with suppress(OSError):
            path.with_suffix(".txt").unlink(missing_ok=True)
            if hardware.startswith(f"{LOOPBACK}:"):  # twins take new ports each time, and would pile up
                path.unlink()
        hold.lock.release()
