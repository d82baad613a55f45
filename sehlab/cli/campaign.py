"""`sehlab campaign`."""

import sys
from pathlib import Path
from typing import Any

import typer
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

import sehlab
from sehlab.base import printable
from sehlab.cli.campaign_output import readable
from sehlab.cli.command import argument, command, flag
from sehlab.cli.output import STOPPED_SHORT, Output


@command(
    argument(
        "grid", "GRID", "YAML file of protocols, noise levels, precisions and seeds.", Path, required=True
    ),
    flag("out", "FOLDER", "For runs, tables and plots.", kind=Path, default="GRID's name + `-results`"),
    flag("workers", "N", "Local processes.", kind=int, default="one for each core"),
    flag("scheduler", "ADDRESS", "Run on this Dask cluster instead."),
)
def campaign(output: Output, **given: Any) -> None:
    """Compare protocols and settings over many simulated runs. Run it again to resume.

    Example: `sehlab campaign grid.yaml --out results --workers 2`
    """
    console, columns = (
        Console(stderr=True),
        ("Runs", BarColumn(), MofNCompleteColumn(), TimeRemainingColumn()),
    )
    bar = Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal, refresh_per_second=2
    )
    task = bar.add_task("", total=None)
    try:
        with bar:
            report = sehlab.campaign(
                **given, on_progress=lambda stored, total: bar.update(task, completed=stored, total=total)
            )
    except KeyboardInterrupt as interrupt:
        print(printable(" ".join(["Interrupted.", *getattr(interrupt, "__notes__", ())])), file=sys.stderr)
        output.show(
            {"status": "interrupted", "runs": bar.tasks[0].total, "stored": bar.tasks[0].completed}, None
        )
        raise typer.Exit(STOPPED_SHORT) from None
    output.show(report, readable(report))
