"""`sehlab paper`."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich import box
from rich.console import Console, Group, RenderableType
from rich.constrain import Constrain
from rich.table import Table
from rich.text import Text

from sehlab._version import __version__
from sehlab.base import InputError, StorageError, cause_of, checked_count, choices_hint, quoted
from sehlab.cli.options import Json
from sehlab.cli.output import command_output, facts

if TYPE_CHECKING:
    from sehlab.studies.paper.findings import Findings
    from sehlab.studies.paper.lab import Tally


def paper(
    out: Annotated[
        Path, typer.Option(metavar="FOLDER", help="For a figure and a JSON file of each part.")
    ] = Path("sehlab-paper"),
    only: Annotated[
        list[str] | None,
        typer.Option(metavar="PART", help="resources, wall, disorder, qdrift or learning. May be repeated."),
    ] = None,
    quick: Annotated[
        bool, typer.Option("--quick", help="Fewer and smaller runs, with wider errors.")
    ] = False,
    seed: Annotated[int, typer.Option(metavar="N", help="Seed of all runs.")] = 1,
    as_json: Json = False,
) -> None:
    """Reproduce the results of Koor and Rebentrost's paper from simulated runs.

    Example: `sehlab paper --only wall --out figures`
    """
    with command_output(as_json) as output:
        from sehlab.reporting.saving import save_picture
        from sehlab.studies.paper import PARTS
        from sehlab.studies.paper.figure import draw
        from sehlab.studies.paper.lab import Lab
        from sehlab_sim import SimulatedQubit, SimulatedRegister

        seed = checked_count("seed", seed)
        for name in only or ():
            if name not in PARTS:
                raise InputError(f"--only: unknown part {quoted(name)}. {choices_hint(name, PARTS)}")
        with _writing(out):
            out.mkdir(parents=True, exist_ok=True)
        origin = {"version": __version__, "seed": seed, "quick": quick}
        parts: dict[str, Any] = {}
        for name in dict.fromkeys(only or PARTS):
            # A lab of its own gives a part the same numbers alone as among the others.
            lab = Lab(SimulatedQubit, SimulatedRegister, seed, quick)
            with Console(stderr=True).status(f"Playing {name}"):
                findings = PARTS[name](lab)
            picture, numbers = out / f"{name}.png", out / f"{name}.json"
            parts[name] = asdict(findings) | asdict(lab.tally) | {"figure": str(picture)}
            with _writing(numbers):
                numbers.write_text(json.dumps(origin | parts[name], indent=1), encoding="utf-8")
            command = f"sehlab paper --only {name} --seed {seed}" + " --quick" * quick
            save_picture(draw(findings, command), picture)
            if not as_json:
                output.show({}, _readable(findings, lab.tally, f"{picture}, {numbers}"))
        output.show(origin | {"parts": parts}, None)


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise StorageError(f"cannot write {path}. {cause_of(error)}") from error


def _readable(findings: "Findings", tally: "Tally", files: str) -> Group:
    lines: list[RenderableType] = [Text(findings.title, "bold"), "=" * len(findings.title), ""]
    for found in findings.tables.values():
        table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
        for key, header in found.columns.items():
            is_text = all(isinstance(row[key], str) for row in found.rows)
            table.add_column(header, justify="left" if is_text else "right", overflow="fold")
        for row in found.rows:
            table.add_row(*map(_cell, row.values()))
        lines += [found.title, table]
    for note in findings.notes:
        lines += [Constrain(Text(note), 100), ""]
    runs = f"{tally.runs:,} played, {tally.converged:,} converged, {tally.missed:,} missed the truth"
    return Group(*lines, facts({"Runs": runs if tally.runs else "", "Files": files}), "")


def _cell(value: object) -> str:
    from sehlab.studies.paper.findings import Slope

    match value:
        case None:
            return "-"
        case bool():
            return "yes" if value else "NO"
        case Slope():
            return f"{value.value:z.3f} ± {value.error:.3f}"
        case int():
            return f"{value:,}"
        case float():
            return f"{value:,.0f}" if 100 <= value < 1e6 else f"{value:.3g}"
    return str(value)
