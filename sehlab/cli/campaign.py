"""`sehlab campaign`."""

import sys
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

from sehlab.base import InputError, SehlabError, checked_count, printable, qualified_name
from sehlab.cli.campaign_output import readable
from sehlab.cli.options import Json
from sehlab.cli.output import STOPPED_SHORT, command_output

if TYPE_CHECKING:
    from sehlab.studies.campaign.schedule import Backend

_MOST_WORKERS = 61 if sys.platform == "win32" else 256  # Windows waits on no more pipes at once
_FILES = {"csv": "table.csv", "json": "table.json", "cost": "cost.png", "misses": "misses.png"}


def campaign(
    grid: Annotated[Path, typer.Argument(help="YAML file of protocols, noise levels, precisions and seeds.")],
    out: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", help="For runs, tables and plots. Default: GRID's name + `-results`."),
    ] = None,
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Local processes. Default: one for each core.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster instead.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Compare protocols and settings over many simulated runs. Run it again to resume.

    Example: `sehlab campaign grid.yaml --out results --workers 2`
    """
    with command_output(as_json) as output:
        backend = _backend(workers, scheduler)
        from sehlab.base.settings import user_path
        from sehlab.studies.campaign.grid import load_grid
        from sehlab.studies.campaign.schedule import missing_runs, play_missing
        from sehlab.studies.campaign.store import RESULTS, open_store
        from sehlab_sim import SimulatedQubit

        plan = load_grid(grid, SimulatedQubit.settings_model)
        folder = user_path(out or f"{grid.stem}-results")
        with open_store(folder) as store:
            total = len(plan.cells) * len(plan.seeds)
            reused = total - len(missing_runs(plan, store))
            try:
                with _progress_bar() as bar:
                    task = bar.add_task("", total=total, completed=reused)
                    play_missing(
                        plan, store, qualified_name(SimulatedQubit), backend, partial(bar.advance, task)
                    )
            except (KeyboardInterrupt, SehlabError) as error:
                stored = total - len(missing_runs(plan, store))
                note = f"{stored:,} of {total:,} runs are in {folder}. Run the same command to go on."
                if isinstance(error, SehlabError):
                    if stored:
                        error.add_note(note)
                    raise
                print(printable(f"Interrupted. {note}"), file=sys.stderr)
                output.show({"status": "interrupted", "runs": total, "stored": stored}, None)
                raise typer.Exit(STOPPED_SHORT) from None

            from sehlab.studies.campaign.plots import save_cost_plot, save_miss_plot
            from sehlab.studies.campaign.summary import save_tables, summarize

            summary = summarize(plan, store.trials)
            files = {kind: folder / name for kind, name in (_FILES | {"runs": RESULTS}).items()}
            save_tables(summary, files["csv"], files["json"])
            save_cost_plot(summary, files["cost"])
            save_miss_plot(summary, files["misses"])
        paths = {kind: str(path) for kind, path in files.items()}
        report = {"status": "completed", "runs": total, "reused": reused, "files": paths} | summary
        output.show(report, readable(report))


def _backend(workers: int | None, scheduler: str | None) -> "Backend":
    from sehlab.studies.campaign.cluster import play_on_cluster
    from sehlab.studies.campaign.local import play_locally, usable_cores

    if scheduler is None:
        workers = min(usable_cores(), _MOST_WORKERS) if workers is None else workers
        return partial(play_locally, workers=checked_count("--workers", workers, low=1, high=_MOST_WORKERS))
    if workers is not None:
        raise InputError(
            "--workers counts local processes. With --scheduler, the cluster's workers are used."
        )
    return partial(play_on_cluster, scheduler=scheduler)


def _progress_bar() -> Progress:
    console = Console(stderr=True)
    columns = "Runs", BarColumn(), MofNCompleteColumn(), TimeRemainingColumn()
    return Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal, refresh_per_second=2
    )
