"""`sehlab paper`."""

from itertools import takewhile
from pathlib import Path
from typing import Any

from rich.console import Group, RenderableType
from rich.constrain import Constrain
from rich.text import Text

import sehlab
from sehlab.cli.command import command, flag, switch
from sehlab.cli.output import Output, facts, spinner, table


@command(
    flag("out", "FOLDER", "For a figure and a JSON file of each part.", kind=Path, default="sehlab-paper"),
    flag("only", "PART", "resources, wall, disorder, qdrift or learning. May be repeated.", kind=list[str]),
    switch("quick", "Fewer and smaller runs, with wider errors."),
    flag("seed", "N", "Seed of all runs.", kind=int, default="1"),
)
def paper(output: Output, **given: Any) -> None:
    """Reproduce the results of Koor and Rebentrost's paper from simulated runs.

    Example: `sehlab paper --only wall --out figures`
    """
    status = spinner("Playing")

    def show_part(part: dict[str, Any]) -> None:
        if not output.as_json:
            status.stop()  # or it would draw over the text
            output.show({}, _readable(part))
            status.start()

    with status:
        found = sehlab.paper(**given, on_part=show_part)
    output.show(found, None)


def _readable(part: dict[str, Any]) -> Group:
    lines: list[RenderableType] = [Text(part["title"], "bold"), "=" * len(part["title"]), ""]
    for found in part["tables"].values():
        leading_text = sum(takewhile(bool, (isinstance(value, str) for value in found["rows"][0].values())))
        rows = (map(_cell, row.values()) for row in found["rows"])
        lines += [found["title"], table(list(found["columns"].values()), rows, leading_text)]
    for note in part["notes"]:
        lines += [Constrain(Text(note), 100), ""]
    runs = "{runs:,} played, {converged:,} converged, {missed:,} missed the truth".format(**part)
    files = f"{part['figure']}, {Path(part['figure']).with_suffix('.json')}"
    return Group(*lines, facts({"Runs": runs if part["runs"] else "", "Files": files}), "")


def _cell(value: object) -> str:
    match value:
        case None:
            return "-"
        case bool():
            return "yes" if value else "NO"
        case {"value": slope, "error": error}:
            return f"{slope:z.3f} ± {error:.3f}"
        case int():
            return f"{value:,}"
        case float():
            return f"{value:,.0f}" if 100 <= value < 1e6 else f"{value:.3g}"
    return str(value)
