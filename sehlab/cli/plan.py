"""`sehlab plan`."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from rich.console import Group

import sehlab
from sehlab.base import render
from sehlab.cli import flags
from sehlab.cli.command import argument, command, flag
from sehlab.cli.output import DONE, STOPPED_SHORT, Output, facts, spinner, table


@command(
    argument("terms", "[TERMS]", "Plan to learn these terms.", Path),
    flags.station("Station file or shipped name; optional for learning."),
    flag("max_detuning", "HZ", "The detuning is within ± this. Required for one qubit."),
    flag("time_budget", "S", "Also find the best precision that this wall time buys."),
    flag("max_coefficient", "HZ", "Every coefficient is within ± this.", panel="For learning"),
    *(*flags.SENSING, *flags.LEARNING, flags.OVERRIDES, flags.DEVICE, *flags.CHIP),
)
def plan(output: Output, **given: Any) -> int:
    """Compare what the protocols would cost on a station. Plays no shot.

    Example: `sehlab plan --station sim-qubit --max-detuning 1MHz --precision 1kHz --time-budget 1s`
    """
    with spinner("Rehearsing"):
        found = sehlab.plan(**flags.with_station(given, sehlab.open_register if "terms" in given else None))
    output.show(found.to_dict(), Group(facts(found.setup), _table(found), facts(_advice(found))))
    best = found.protocols.get(found.recommendation or "")
    return DONE if best and best.status == "converged" else STOPPED_SHORT


def _table(found: Any) -> Any:
    """A row for each protocol, with a star if it has a message. Columns that the plan lacks are left out."""
    limit = found.figures.get("wall_time_limit")
    columns: list[tuple[str, str, Callable[[float], str], object]] = [
        ("Wall\ntime", "wall_time", lambda value: render(value, "s"), True),
        ("Over\nlimit", "wall_time", lambda value: _number(value / limit), limit),
        ("Shots", "shots", _number, True),
        ("Layers\nof pulses", "pulses", _number, not limit),
        ("Longest\ndelay", "longest_delay", lambda value: render(value, "s", 2), True),
        ("Evolution\ntime", "evolution_time", lambda value: render(value, "s"), True),
        ("Budget\nbuys", "precision_in_budget", lambda value: render(value, "Hz", 2), found.time_budget),
    ]
    shown = [column[:3] for column in columns if column[3]]
    rows = []
    for name, each in found.protocols.items():
        cells = [text(value) if (value := getattr(each, key)) else "-" for _, key, text in shown]
        rows.append([f"{name} *" if each.message else name, *cells])
    return table(["Protocol", *(header for header, _, _ in shown)], rows)


def _advice(found: Any) -> dict[str, str]:
    advice = {name: each.message for name, each in found.protocols.items()}
    unused = ", ".join(f"--{key.replace('_', '-')}" for key in found.unused)
    use = f"--protocol {found.recommendation}" + (f", without {unused}" if unused else "")
    advice["Use"] = use if found.recommendation else "No protocol reaches this precision."
    bought = {name: each.precision_in_budget for name, each in found.protocols.items()}
    if best := min(filter(bought.get, bought), key=bought.__getitem__, default=None):
        budget, precision = render(found.time_budget, "s"), render(bought[best], "Hz", 2)
        advice["Budget"] = f"{budget} buys about ±{precision} with {best}"
    return advice


def _number(value: float) -> str:
    return f"{value:.1e}" if value >= 1e7 else f"{value:,.0f}" if value >= 10 else f"{value:.1f}"
