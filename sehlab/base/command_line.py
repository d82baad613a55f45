"""The commands that sehlab suggests, ready to be pasted."""

import shlex
import subprocess
import sys
from pathlib import Path

from sehlab.base.defaults import DEFAULT_DB


def command_line(*arguments: object, db: object = None) -> str:
    """A command of ours, quoted for this system's shell. It names `db` unless that is the default here."""
    if db is not None and Path(str(db)).resolve() != Path(DEFAULT_DB).resolve():
        arguments = (*arguments, "--db", db)
    join = subprocess.list2cmdline if sys.platform == "win32" else shlex.join
    return join(["sehlab", *map(str, arguments)])
