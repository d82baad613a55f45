"""`sehlab runs`, `show` and `export`: commands that only read a database."""

from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer
from rich.table import Table
from rich.text import Text

from sehlab.base import InputError, StorageError, counted, event_lines, render
from sehlab.cli.options import DEFAULT_DB, Db, Json, Run
from sehlab.cli.output import command_output, facts, frequency, learning_report, result_rows
from sehlab.cli.progress import command_line
from sehlab.core import LearningResult, half_width_of

_MOST_EVENTS = 10


def runs(db: Db = DEFAULT_DB, as_json: Json = False) -> None:
    """List the sehlab runs in a database.

    Example: `sehlab runs --db lab.db`
    """
    with command_output(as_json) as output:
        from sehlab.log.export import describe
        from sehlab.log.liveness import is_alive
        from sehlab.log.reader import list_runs

        found = list_runs(db)
        table = Table(box=None, pad_edge=False)
        for title in ("Run", "GUID", "Started", "Protocol", "Status", "Detuning", "Half-width"):
            table.add_column(title, overflow="fold")
        for run in found:
            result, numbers = run.result, ["", ""]
            if isinstance(result, LearningResult):
                known = result.half_width < run.settings["max_coefficient"]
                numbers = [
                    f"({counted(len(result.coefficients), 'term')})",
                    render(result.half_width, "Hz") * known,
                ]
            elif result and (half_width := half_width_of(result.interval)) < run.settings["max_detuning"]:
                numbers = [frequency(result.detuning, result), render(half_width, "Hz")]
            status = result.status.value if result else "running" if is_alive(db, run.guid) else "unfinished"
            table.add_row(
                *map(Text, [str(run.run_id), run.guid, _when(run.started), run.protocol, status, *numbers])
            )
        output.show(
            {"runs": [describe(run) for run in found]}, table if found else f"No sehlab runs in {db}."
        )


def show(
    run: Run = "last",
    db: Db = DEFAULT_DB,
    replay: Annotated[bool, typer.Option("--replay", help="Compute the result again, and compare.")] = False,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the run: .png, .svg or .pdf.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Show a run's result and settings.

    Example: `sehlab show last --db lab.db --plot run.png`
    """
    with command_output(as_json) as output:
        from sehlab.log.export import describe
        from sehlab.log.reader import find_run, load_run, stream_rounds

        logged, _ = find_run(db, run)
        result = logged.result or logged._replay(stream_rounds(db, logged))
        if replay and logged.result and (again := logged._replay(stream_rounds(db, logged))) != result:
            raise StorageError(
                f"the replay of run {logged.guid} differs. Stored: {result}. Replayed: {again}."
            )
        if plot and logged.kind == "track":
            from sehlab.reporting.tracking import save_tracking_plot

            save_tracking_plot(db, logged.guid, plot)
        elif plot and logged.kind == "noise":
            command = command_line("noise", str(db), "--run", str(logged.run_id), "--plot", str(plot))
            raise InputError(f"a noise scan is drawn with its analysis: {command}")
        elif plot:
            from sehlab.reporting.convergence import save_convergence_plot

            save_convergence_plot(load_run(db, logged.guid), plot)
        settings = {key: value for key, value in logged.settings.items() if value and key != "terms"}
        rows = {
            "Protocol": logged.protocol,
            "Settings": ", ".join(f"{key}={value}" for key, value in settings.items()),
            "Seed": "" if logged.seed is None else str(logged.seed),
            "Run": f"{logged.run_id} in {db}, GUID {logged.guid}",
            "Name": f"{logged.name} (experiment {logged.experiment}, sample {logged.sample})",
            "Started": f"{_when(logged.started)}, with sehlab {logged.sehlab_version}",
            "Events": "\n".join(event_lines(logged.events, _MOST_EVENTS)),
            "Replay": "the same, bit for bit" if replay and logged.result else "",
            "Picture": str(plot or ""),
        }
        if not logged.result:
            rows["Why"] = (
                "No result is stored: the run is still going, or its process died. This is a replay."
            )
        if logged.kind == "noise":
            rows["Analysis"] = command_line("noise", str(db), "--run", str(logged.run_id))
        header = {key: value for key, value in describe(logged).items() if key != "result"}
        if isinstance(result, LearningResult):
            output.show(result.to_dict() | header, learning_report(result, logged.settings, rows))
        else:
            output.show(result.to_dict() | header, facts(result_rows(result, logged.settings) | rows))


def export(
    run: Run = "last",
    db: Db = DEFAULT_DB,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A .csv or a .json.", show_default="run-ID.csv")
    ] = None,
    as_json: Json = False,
) -> None:
    """Write a run's requests and counts, or its learned coefficients, to CSV; or the whole run to JSON.

    Example: `sehlab export last --db lab.db --out run.csv`
    """
    with command_output(as_json) as output:
        from sehlab.log.export import export_run
        from sehlab.log.reader import load_run

        logged = load_run(db, run)
        if out is None:
            out = Path(f"run-{logged.run_id}.csv")
            if out.exists():
                raise InputError(f"{out} exists. Name the file with --out.")
        export_run(logged, out)
        output.show({"guid": logged.guid, "run_id": logged.run_id, "out": str(out)}, f"Wrote {out}")


def _when(timestamp: float) -> str:
    return f"{datetime.fromtimestamp(timestamp):%Y-%m-%d %H:%M}"
