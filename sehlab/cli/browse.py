"""The commands that only read a database."""

from datetime import datetime
from pathlib import Path
from typing import Any

import sehlab
from sehlab.base.defaults import DEFAULT_DB
from sehlab.cli import flags
from sehlab.cli.command import command, flag, switch
from sehlab.cli.output import Output, facts, picture_saver, result_text, say, table

_MOST_EVENTS = 10


@command(flags.DB)
def runs(output: Output, **given: Any) -> None:
    """List the sehlab runs in a database.

    Example: `sehlab runs --db lab.db`
    """
    from sehlab.reporting.presenters import present

    found = sehlab.list_runs(**given)
    rows = []
    for run in found:
        result = present(run=run).brief() if run.result else ()
        rows.append([str(run.run_id), run.guid, _when(run.started), run.protocol, run.status, *result])
    headers = "Run", "GUID", "Started", "Protocol", "Status", "Result", "Half-width"
    listing = table(headers, rows, text_columns=len(headers))
    nothing = f"No sehlab runs in {given.get('db', DEFAULT_DB)}."
    output.show({"runs": [run.to_dict() for run in found]}, listing if found else nothing)


@command(flags.RUN, flags.DB, switch("replay", "Compute the result again, and compare."), flags.PLOT)
def show(output: Output, plot: Path | None = None, **given: Any) -> None:
    """Show a run's result and settings.

    Example: `sehlab show last --db lab.db --plot run.png`
    """
    from sehlab.reporting.events import event_lines
    from sehlab.reporting.presenters import present

    save_picture = picture_saver(plot)
    run, result, replay = sehlab.show(**given)
    presenter = present(result, run)
    save_picture(presenter.picture)
    settings = [f"{key}={value}" for key, value in run.settings.items() if value and key != "terms"]
    rows = {
        "Protocol": run.protocol,
        "Settings": ", ".join(settings),
        "Seed": "" if run.seed is None else str(run.seed),
        "Run": f"{run.run_id} in {given.get('db', DEFAULT_DB)}, GUID {run.guid}",
        "Name": f"{run.name} (experiment {run.experiment}, sample {run.sample})",
        "Started": f"{_when(run.started)}, with sehlab {run.sehlab_version}",
        "Events": "\n".join(event_lines(run.events, _MOST_EVENTS)),
        "Replay": replay,
        "Picture": str(plot or ""),
    }
    if not run.result:
        rows["Why"] = "No result is stored: the run is still going, or its process died. This is a replay."
    header = {key: value for key, value in run.to_dict().items() if key != "result"}
    output.show(presenter.data() | header, result_text(presenter, rows))


@command(
    *(flags.RUN, flags.DB),
    flag("out", "FILE", "The page to write.", kind=Path, default="run-ID.html"),
    switch("watch", "Keep the page up to date until the run ends."),
)
def report(output: Output, **given: Any) -> None:
    """Write one self-contained HTML page about a run of any kind.

    Example: `sehlab report last --db lab.db --out run.html`
    """
    is_first = given.get("watch", False)

    def announce(page: Any) -> None:
        nonlocal is_first
        if is_first and page.status == "running":
            say(f"Following run {page.result.run_id}. Open {page.out.resolve().as_uri()}")
        is_first = False

    page = sehlab.report(**given, on_page=announce)
    data = page.result.to_dict() | {"status": page.status, "sentence": page.sentence, "out": str(page.out)}
    output.show(data, facts({"Status": page.status, "Result": page.sentence, "Wrote": str(page.out)}))


@command(flags.RUN, flags.DB, flag("out", "FILE", "A .csv or a .json.", kind=Path, default="run-ID.csv"))
def export(output: Output, out: Path | None = None, **given: Any) -> None:
    """Write a run's requests and counts, or its learned coefficients, to CSV; or the whole run to JSON.

    Example: `sehlab export last --db lab.db --out run.csv`
    """
    from sehlab.engine.logged_run import find_run

    run = find_run(db := given.get("db", DEFAULT_DB), given.get("run", "last"))
    path = sehlab.export(db, run.guid, out)
    output.show({"guid": run.guid, "run_id": run.run_id, "out": str(path)}, f"Wrote {path}")


def _when(timestamp: float) -> str:
    return f"{datetime.fromtimestamp(timestamp):%Y-%m-%d %H:%M}"
