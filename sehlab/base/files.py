"""Writes a file so that nobody ever sees half of it, and reports what goes wrong with storage."""

import os
import secrets
import shutil
import sqlite3
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from sehlab.base.errors import SehlabError, StorageError, cause_of

StrPath = str | os.PathLike[str]
_RETRIES, _RETRY_WAIT = 20, 0.05  # a second in all


@contextmanager
def replacing(target: Path, *, in_shared_folder: bool = False) -> Iterator[Path]:
    """Give the path of a draft to write, which then takes the target's place in one step.

    A crash or an error leaves the old file as it was. The new file has the permissions of the old one, and a
    symbolic link keeps pointing at it.

    Args:
        target: The file to write. It need not exist.
        in_shared_folder: Other users may have put something under this name, so follow no link and copy no
            permissions.
    """
    target = target if in_shared_folder else target.resolve()
    draft = target.with_name(f".sehlab-{secrets.token_hex(6)}")
    try:
        yield draft
        with draft.open("r+b") as file:
            os.fsync(file.fileno())
        if not in_shared_folder:
            with suppress(OSError):  # the target may be new, and some network drives keep no permissions
                shutil.copymode(target, draft)
        for _ in range(_RETRIES):
            with suppress(PermissionError):  # Windows refuses while another program reads the target
                draft.replace(target)
                return
            time.sleep(_RETRY_WAIT)
        draft.replace(target)
    finally:
        with suppress(OSError):
            draft.unlink()


@contextmanager
def storage_errors(action: str) -> Iterator[None]:
    """Report a failure of SQLite or the file system, which QCoDeS may wrap in RuntimeError, as ours."""
    try:
        yield
    except SehlabError:
        raise
    except (sqlite3.Error, OSError, RuntimeError) as error:
        raise StorageError(f"cannot {action}. {cause_of(error)}") from error
