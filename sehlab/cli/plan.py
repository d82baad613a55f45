"""`sehlab plan`."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import typer
from rich.console import Console, Group

import sehlab
from sehlab.base import render
from sehlab.cli import flags
from sehlab.cli.command import argument, command, flag
from sehlab.cli.output import STOPPED_SHORT, Output, facts, table


@command(
    argument("terms", "[TERMS]", "Plan to learn these terms.", Path),
    flag("station", "FILE", "Station file or shipped name; optional for learning."),
    flag("max_detuning", "HZ", "The detuning is within ± this. Required for one qubit."),
    flag("time_budget", "S", "Also find the best precision that this wall time buys."),
    flag("max_coefficient", "HZ", "Every coefficient is within ± this.", panel="For learning"),
    *(*flags.SENSING, *flags.LEARNING, flags.OVERRIDES, flags.DEVICE),
)
def plan(output: Output, **given: Any) -> None:
    """Compare what the protocols would cost on a station. Plays no shot.

    Example: `sehlab plan --station sim-qubit --max-detuning 1MHz --precision 1kHz --time-budget 1s`
    """
    with Console(stderr=True).status("Rehearsing"):
        found = sehlab.plan(**flags.with_station(given, sehlab.open_register if "terms" in given else None))
    output.show(found.to_dict(), Group(facts(found.setup), _table(found), facts(_advice(found))))
    if found.recommendation is None:
        raise typer.Exit(STOPPED_SHORT)


def _table(found: Any) -> Any:
    """A row for each protocol, with a star if it has a message. Columns that the plan lacks are left out."""
    t_min = found.figures.get("t_min")
    columns: list[tuple[str, str, Callable[[float], str], object]] = [
        ("Shots", "shots", _number, True),
        ("Layers\nof pulses", "pulses", _number, not t_min),
        ("Longest\ndelay", "longest_delay", lambda value: render(value, "s", 2), True),
        ("Evolution\ntime", "evolution_time", lambda value: render(value, "s"), True),
        ("Over\nT_min", "evolution_time", lambda value: _number(value / t_min), t_min),
        ("Wall\ntime", "wall_time", lambda value: render(value, "s"), True),
        ("Budget\nbuys", "precision_in_budget", lambda value: render(value, "Hz", 2), found.time_budget),
    ]
    shown = [column[:3] for column in columns if column[3]]
    rows = [
        [
            f"{name} *" if each.message else name,
            *(text(value) if (value := getattr(each, key)) else "-" for _, key, text in shown),
        ]
        for name, each in found.protocols.items()
    ]
    return table(["Protocol", *(header for header, _, _ in shown)], rows)


def _advice(found: Any) -> dict[str, str]:
    advice = {name: each.message for name, each in found.protocols.items()}
    unused = ", ".join(f"--{key.replace('_', '-')}" for key in found.unused)
    use = f"--protocol {found.recommendation}" + (f", without {unused}" if unused else "")
    advice["Use"] = use if found.recommendation else "No protocol reaches this precision."
    if bought := [
        (each.precision_in_budget, name) for name, each in found.protocols.items() if each.precision_in_budget
    ]:
        precision, name = min(bought, key=lambda pair: pair[0])
        advice["Budget"] = (
            f"{render(found.time_budget, 's')} buys about ±{render(precision, 'Hz', 2)} with {name}"
        )
    return advice


def _number(value: float) -> str:
    return f"{value:.1e}" if value >= 1e7 else f"{value:,.0f}" if value >= 10 else f"{value:.1f}"
