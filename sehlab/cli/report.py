"""`sehlab report`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from sehlab.base import InputError, printable
from sehlab.cli.options import DEFAULT_DB, Db, Json, Run
from sehlab.cli.output import command_output, facts


def report(
    run: Run = "last",
    db: Db = DEFAULT_DB,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The page to write.", show_default="run-ID.html")
    ] = None,
    watch: Annotated[
        bool, typer.Option("--watch", help="Keep the page up to date until the run ends.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Write one self-contained HTML page about a run of any kind.

    Example: `sehlab report last --db lab.db --out run.html`
    """
    with command_output(as_json) as output:
        from sehlab.log.reader import find_run
        from sehlab.reporting.page import is_report_of, watch_report, write_report

        logged, _ = find_run(db, run)  # `last` must not move on to a later run
        if out is None:
            out = Path(f"run-{logged.run_id}.html")
            if out.exists() and not is_report_of(logged.guid, out):
                raise InputError(f"{out} exists, and is no report of this run. Name the file with --out.")
        if out.exists() and out.samefile(db.expanduser()):
            raise InputError(f"{out} is the database itself. Name another file with --out.")
        if watch:
            for count, written in enumerate(watch_report(db, logged.guid, out)):
                if not count and written.status == "running":
                    address = out.resolve().as_uri()
                    print(f"Following run {logged.run_id}. Open {printable(address)}", file=sys.stderr)
        else:
            written = write_report(db, logged.guid, out)
        rows = {"Status": written.status, "Result": written.sentence, "Wrote": str(out)}
        more = {"status": written.status, "sentence": written.sentence, "out": str(out)}
        output.show(written.result.to_dict() | more, facts(rows))
