"""One self-contained HTML page for a run."""

import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from sehlab._version import __version__
from sehlab.base import InputError, StorageError, printable, when
from sehlab.base.command_line import command_line
from sehlab.base.defaults import DEFAULT_DB
from sehlab.base.files import StrPath, replacing, storage_errors
from sehlab.core import QubitName
from sehlab.engine.logged_names import names_text
from sehlab.engine.logged_run import find_run
from sehlab.log.liveness import is_alive
from sehlab.reporting import settings
from sehlab.reporting.content import ReportContent
from sehlab.reporting.events import event_lines
from sehlab.reporting.presenters import present
from sehlab.reporting.presenters.plain import Presenter
from sehlab.reporting.style import picture_of

_PAUSE = 1.0  # seconds between two looks at a run in progress
_IDLE_SHARE = 3  # times as long as drawing took, which leaves the processor to the run
_STATES = {
    "running": "The run is still going.",
    "unfinished": "No result is stored, and the run's process has died. This is what its rounds support. "
    "To go on: {resume}",
}


def _printable(value: object) -> object:
    return printable(value) if isinstance(value, str) and not isinstance(value, Markup) else value


TEMPLATES = Environment(
    loader=PackageLoader("sehlab.reporting"),
    autoescape=True,
    undefined=StrictUndefined,
    finalize=_printable,
    trim_blocks=True,
    lstrip_blocks=True,
)


@dataclass(frozen=True)
class Report:
    """A page that was written.

    Args:
        out: Its path.
        status: The status of the result, or `running` or `unfinished` for a run that has none.
        sentence: The result in one sentence.
        result: The stored result, or what the rounds so far support.
    """

    out: Path
    status: str
    sentence: str
    result: Any


def report(
    db: StrPath = DEFAULT_DB,
    run: str | int = "last",
    out: StrPath | None = None,
    *,
    qubit: QubitName | None = None,
    watch: bool = False,
    on_page: Callable[[Report], None] | None = None,
) -> Report:
    """Write one self-contained HTML page about a logged run of any kind. This is `sehlab report`.

    Args:
        db: The QCoDeS database.
        run: The run's GUID or the start of it, its run ID, or "last".
        out: The page. By default `run-ID.html`, which may replace only a report of the same run.
        qubit: Of a run on a chip, write the page of the qubit with this name or number, with its own figures.
            By default that is `run-ID-QUBIT.html`.
        watch: Keep the page up to date until the run ends, its process dies, or Ctrl-C.
        on_page: Gets what this function returns, each time that the page is written.

    Returns:
        The page's path `out`, the run's `status`, its `result`, and that result as a `sentence`.

    Example:
        >>> result = sehlab.sense("sim-qubit", 1e6, 1e5, db="lab.db")
        >>> sehlab.report("lab.db", out="run.html").status
        'converged'
    """
    logged = find_run(db, run, qubit)  # "last" must not move on to a later run
    path = Path(f"{logged._short_name}.html" if out is None else out)
    if out is None and path.exists() and not _is_report_of(logged.guid, path):
        raise InputError(f"{path} exists, and is no report of this run. Name the file with --out.")
    if path.exists() and path.samefile(Path(db).expanduser()):
        raise InputError(f"{path} is the database itself. Name another file with --out.")
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"cannot write a report to {path.name!r}: its name must end in .html")
    if not path.parent.is_dir():
        raise StorageError(f"cannot write {path}. The folder {path.parent} does not exist.")
    for written in (
        watch_report(db, logged.guid, path, qubit) if watch else [_write(db, logged.guid, path, qubit)]
    ):
        if on_page:
            on_page(written)
    return written


def watch_report(db: StrPath, guid: str, out: Path, qubit: QubitName | None = None) -> Iterator[Report]:
    """Write the page again and again, until the run ends or its process dies."""
    try:
        while True:
            began = time.monotonic()
            written = _write(db, guid, out, qubit, refreshing=True)
            rest = max(_PAUSE, _IDLE_SHARE * (time.monotonic() - began))
            yield written
            if written.status != "running":
                return
            until = time.monotonic() + rest
            while time.monotonic() < until and is_alive(str(db), guid):
                time.sleep(_PAUSE / 4)
    except KeyboardInterrupt:  # nobody is left to update the page, so it must not look live
        yield _write(db, guid, out, qubit)


def template_values(presenter: Presenter, content: ReportContent | None) -> dict[str, Any]:
    """What a page and a notebook both show. There is no `content` if the log is not at hand."""
    table = presenter.page_table()
    shown = {"sentence": presenter.sentence(), "result": presenter.result, "table": table}
    shown |= {"message": presenter.message, "assumptions": presenter.assumptions}
    shown["text_columns"] = presenter.text_columns(table[0]) if table else ()
    events = event_lines(presenter.run) if content else []
    return vars(content or presenter.content_without_log()) | shown | {"events": events}


def _write(
    db: StrPath, guid: str, out: Path, qubit: QubitName | None = None, refreshing: bool = False
) -> Report:
    """With `refreshing`, the page of a run in progress reloads itself."""
    alive = is_alive(str(db), guid)  # first: a run stores its result before it lets go of its lock
    run = find_run(db, guid, qubit)
    status = run.status if run.result else "running" if alive else "unfinished"
    presenter = present(run=run)
    content = presenter.content()
    page = TEMPLATES.get_template("page.html").render(
        template_values(presenter, content),
        run=run,
        qubits=names_text(run.qubit_names),
        is_part=qubit is not None,
        status=status,
        good=status in ("converged", "completed") and presenter.decided,
        state="" if run.result else _STATES[status].format(resume=command_line("resume", guid, db=run.db)),
        refresh=refreshing and status == "running",
        started=when(run.started),
        written=when(time.time()),
        version=__version__,
        database=Path(db).name,
        figures=[(panel, Markup(picture_of(panel, run).as_svg())) for panel in content.panels],
        settings=settings.protocol_rows(run),
        instruments=settings.instrument_tables(run, run._snapshot()),
    )
    with storage_errors(f"write {out}"), replacing(out) as draft:  # a browser never sees half a page
        draft.write_text(page, encoding="utf-8")
    return Report(out, status, presenter.sentence(), presenter.result)


def _is_report_of(guid: str, path: Path) -> bool:
    with suppress(OSError), path.open("rb") as file:
        return f'<meta name="sehlab-run" content="{guid}">'.encode() in file.read(1000)
    return False
