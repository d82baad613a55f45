"""The commands that only read a database."""

from collections.abc import Iterator
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

import sehlab
from sehlab.base import counted
from sehlab.base.defaults import DEFAULT_DB
from sehlab.cli import flags
from sehlab.cli.command import command, flag, switch
from sehlab.cli.output import Output, facts, picture_saver, result_text, say, wrapping_table

_MOST_EVENTS = 10
_NO_RESULT = "No result is stored: the run is still going, or its process died. This is a replay."
_MOST_QUBITS_LISTED = 8
_WIDTH_FOR_ALL_COLUMNS = 140
_qubit = partial(flag, "qubit", "NAME", once=True)
_ONE_QUBIT = _qubit("Of a run on a chip, only this qubit's part.")


@command(flags.DB, _qubit("List only this qubit's runs, and its part of each run on a chip."))
def runs(output: Output, **given: Any) -> None:
    """List the sehlab runs in a database, with their qubits and frequencies.

    Example: `sehlab runs --db lab.db --qubit q1`
    """
    found = sehlab.list_runs(**given)
    if output.as_json:
        return output.show({"runs": [run.to_dict() for run in found]}, None)
    if not found:
        which = f" on qubit {given['qubit']}" if "qubit" in given else ""
        return output.show({}, f"No sehlab runs{which} in {given.get('db', DEFAULT_DB)}.")
    headers = ["Run", "GUID", "Started", "Protocol", "Qubits", "Status", "Result", "Half-width", "Frequency"]
    if output.width < _WIDTH_FOR_ALL_COLUMNS:
        headers = [each for each in headers if each not in ("GUID", "Half-width")]
    rows = [[row.get(each, "") for each in headers] for run in found for row in _run_rows(run)]
    return output.show({}, wrapping_table(headers, rows, range(len(headers))))


def _run_rows(run: Any) -> Iterator[dict[str, str]]:
    """That of a run, and for a small chip one for each of its qubits."""
    from sehlab.engine.logged_names import names_text
    from sehlab.reporting.presenters import present

    def findings(presenter: Any) -> dict[str, str]:
        result, half_width = presenter.brief()
        return {"Result": result, "Half-width": half_width, "Frequency": presenter.frequency()}

    row = {"Run": str(run.run_id), "GUID": run.guid, "Started": _when(run.started), "Protocol": run.protocol}
    row |= {"Qubits": names_text(run.qubit_names), "Status": run.status}
    if not (run.result and 0 < len(run.qubits) <= _MOST_QUBITS_LISTED):
        yield row | (findings(present(run=run)) if run.result else {})
        return
    yield row | {"Qubits": counted(len(run.qubits), "qubit")}
    for name, own in zip(run.qubit_names, run.result.qubits.values(), strict=True):
        yield {"Qubits": name, "Status": str(own.status)} | findings(present(own))


@command(
    flags.RUN, flags.DB, _ONE_QUBIT, switch("replay", "Compute the result again, and compare."), flags.PLOT
)
def show(output: Output, plot: Path | None = None, **given: Any) -> None:
    """Show a run's result and settings.

    Example: `sehlab show last --db lab.db --plot run.png`
    """
    from sehlab.engine.logged_names import names_text
    from sehlab.reporting.events import event_lines
    from sehlab.reporting.presenters import present
    from sehlab.reporting.settings import flat_settings

    save_picture = picture_saver(plot)
    run, result, replay = sehlab.show(**given)
    presenter = present(result, run)
    save_picture(presenter.picture)
    settings = [f"{key}={value}" for key, value in flat_settings(run).items() if value and key != "terms"]
    rows = {
        "Qubits" if len(run.qubit_names) > 1 else "Qubit": names_text(run.qubit_names),
        "Protocol": run.protocol,
        "Settings": ", ".join(settings),
        "Seed": "" if run.seed is None else str(run.seed),
        "Run": f"{run.run_id} in {given.get('db', DEFAULT_DB)}, GUID {run.guid}",
        "Name": f"{run.name} (experiment {run.experiment}, sample {run.sample})",
        "Started": f"{_when(run.started)}, with sehlab {run.sehlab_version}",
        "Events": "\n".join(event_lines(run, _MOST_EVENTS)),
        "Replay": replay,
        "Picture": str(plot or ""),
    }
    if not run.result:
        rows["Log" if run.qubits else "Why"] = _NO_RESULT
    header = {key: value for key, value in run.to_dict().items() if key != "result"}
    output.show(presenter.data() | header, result_text(presenter, rows))


@command(
    *(flags.RUN, flags.DB, _ONE_QUBIT),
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


@command(
    *(flags.RUN, flags.DB, _ONE_QUBIT),
    flag("out", "FILE", "A .csv or a .json.", kind=Path, default="run-ID.csv"),
    switch("rounds", "A row for each sequence, also of a chip, where a column names the qubit."),
)
def export(output: Output, **given: Any) -> None:
    """Write a run's counts, its learned coefficients or a chip's qubits to CSV; or the whole run to JSON.

    Example: `sehlab export last --db lab.db --out run.csv`
    """
    from sehlab.engine.logged_run import find_run

    run = find_run(given.get("db", DEFAULT_DB), given.get("run", "last"))
    given["run"] = run.guid
    path = sehlab.export(**given)
    output.show({"guid": run.guid, "run_id": run.run_id, "out": str(path)}, f"Wrote {path}")


def _when(timestamp: float) -> str:
    return f"{datetime.fromtimestamp(timestamp):%Y-%m-%d %H:%M}"
