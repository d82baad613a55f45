"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

DEFAULT_DB = Path("sehlab.db")

Db = Annotated[Path, typer.Option(metavar="FILE", help="QCoDeS database.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object, and nothing else, on stdout.")]
Seed = Annotated[int | None, typer.Option(metavar="N", help="Seed for a simulated or recorded qubit.")]
Run = Annotated[str, typer.Argument(metavar="RUN", help="A GUID or its start, a run ID, or `last`.")]
