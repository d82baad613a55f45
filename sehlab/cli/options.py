"""Options that several commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer

from sehlab.base import InputError, quoted

DEFAULT_DB = Path("sehlab.db")

Db = Annotated[Path, typer.Option(metavar="FILE", help="QCoDeS database.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object, and nothing else, on stdout.")]
Seed = Annotated[int | None, typer.Option(metavar="N", help="Seed for a simulated or recorded qubit.")]
Station = Annotated[str, typer.Option(metavar="FILE", help="Station file, or a shipped name: `sim-qubit`...")]
Overrides = Annotated[
    list[str] | None, typer.Option("--set", metavar="NAME.KEY=VALUE", help="Override a station value.")
]
DeviceName = Annotated[str | None, typer.Option(metavar="NAME", help="Which, if the station has several.")]
Run = Annotated[str, typer.Argument(metavar="RUN", help="A GUID or its start, a run ID, or `last`.")]


def _logged(text: str) -> Any:
    return typer.Option(metavar="TEXT", help=text, rich_help_panel="Names in the database")


Experiment = Annotated[str, _logged("Experiment to add the run to; made if need be.")]
Sample = Annotated[str | None, _logged("Sample of that experiment.")]
RunName = Annotated[str | None, _logged("Name of the run.")]


def parse_overrides(assignments: list[str] | None) -> dict[str, object]:
    from sehlab.base.yaml_text import parse_value

    overrides = {}
    for assignment in assignments or ():
        target, equals, value = (part.strip() for part in assignment.partition("="))
        if not equals or not value:
            raise InputError(f"--set takes NAME.KEY=VALUE, got {quoted(assignment)}")
        overrides[target] = parse_value(value)
    return overrides
