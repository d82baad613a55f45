"""One self-contained HTML page for a run."""

import secrets
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from sehlab._version import __version__
from sehlab.base import InputError, StorageError, cause_of, event_lines, printable, when
from sehlab.core import LearningResult, Result
from sehlab.log.database import PathLike
from sehlab.log.liveness import is_alive
from sehlab.log.reader import find_run
from sehlab.reporting import sentences, settings
from sehlab.reporting.account import Account
from sehlab.reporting.kinds import account_of

_PAUSE = 1.0  # seconds between two looks at a run in progress
_IDLE_SHARE = 3  # times as long as drawing took, which leaves the processor to the run
_REPLACE_TRIES = 20
_STATES = {
    "running": "The run is still going.",
    "unfinished": "No result is stored, and the run's process has died. This is what its rounds support. "
    "The command sehlab resume continues it.",
}


def _printable(value: object) -> object:
    if isinstance(value, str) and not isinstance(value, Markup):
        return printable(value)
    return value


TEMPLATES = Environment(
    loader=PackageLoader("sehlab.reporting"),
    autoescape=True,
    undefined=StrictUndefined,
    finalize=_printable,
    trim_blocks=True,
    lstrip_blocks=True,
)


@dataclass(frozen=True)
class Written:
    """What a page showed."""

    status: str
    """The result's, or "running" or "unfinished" for a run that has none."""
    sentence: str
    result: Result | LearningResult


def write_report(db: PathLike, guid: str, out: Path, *, refreshing: bool = False) -> Written:
    """With `refreshing`, the page of a run in progress reloads itself."""
    check_page(out)
    alive = is_alive(str(db), guid)  # first: a run stores its result before it lets go of its lock
    run, snapshot = find_run(db, guid)
    account = account_of(db, run)
    status = run.result.status.value if run.result else "running" if alive else "unfinished"
    page = TEMPLATES.get_template("page.html").render(
        summary_of(account),
        run=run,
        status=status,
        good=status in ("converged", "completed") and account.decided,
        state="" if run.result else _STATES[status],
        refresh=refreshing and status == "running",
        started=when(run.started),
        written=when(time.time()),
        version=__version__,
        database=Path(db).name,
        figures=[(panel, Markup(account.picture_of(panel).as_svg())) for panel in account.panels],
        settings=settings.protocol_rows(run),
        instruments=settings.instrument_tables(run, snapshot),
    )
    _replace(out, page)
    return Written(status, account.sentence, account.result)


def summary_of(account: Account) -> dict[str, Any]:
    """What a page and a notebook both show."""
    return {
        "sentence": account.sentence,
        "result": account.result,
        "coefficients": sentences.coefficient_rows(
            account.result, account.run.settings.get("max_coefficient", 0)
        ),
        "findings": account.findings,
        "cost": account.cost,
        "notes": account.notes,
        "events": event_lines(account.run.events),
    }


def watch_report(db: PathLike, guid: str, out: Path) -> Iterator[Written]:
    """Write the page again and again, until the run ends or its process dies."""
    try:
        while True:
            began = time.monotonic()
            written = write_report(db, guid, out, refreshing=True)
            rest = max(_PAUSE, _IDLE_SHARE * (time.monotonic() - began))
            yield written
            if written.status != "running":
                return
            until = time.monotonic() + rest
            while time.monotonic() < until and is_alive(str(db), guid):
                time.sleep(_PAUSE / 4)
    except KeyboardInterrupt:  # nobody is left to update the page, so it must not look live
        yield write_report(db, guid, out)


def check_page(out: Path) -> None:
    if out.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"cannot write a report to {out.name!r}: its name must end in .html")
    if not out.parent.is_dir():
        raise StorageError(f"cannot write {out}. The folder {out.parent} does not exist.")


def is_report_of(guid: str, path: Path) -> bool:
    with suppress(OSError), path.open("rb") as file:
        return f'<meta name="sehlab-run" content="{guid}">'.encode() in file.read(1000)
    return False


def _replace(out: Path, page: str) -> None:
    """A browser sees the old page or the new one, never a part."""
    target = out.resolve()
    draft = target.with_name(f".sehlab-{secrets.token_hex(6)}")
    try:
        draft.write_text(page, encoding="utf-8")
        for _ in range(_REPLACE_TRIES):
            with suppress(PermissionError):  # on Windows, while a browser reads it
                draft.replace(target)
                return
            time.sleep(0.05)
        draft.replace(target)
    except OSError as error:
        raise StorageError(f"cannot write {out}. {cause_of(error)}") from error
    finally:
        with suppress(OSError):
            draft.unlink()
