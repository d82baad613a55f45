"""`sehlab simulate`."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rich.console import Group
from rich.table import Table

import sehlab
from sehlab import reporting
from sehlab.base import InputError, counted, printable, render
from sehlab.cli import flags
from sehlab.cli.command import argument, command, flag
from sehlab.cli.output import Output, facts, picture_saver, progress_bar

if TYPE_CHECKING:
    from sehlab.model import Expectations


@command(
    argument("model", "MODEL", "YAML of terms and their noise, or a CSV.", Path, required=True),
    flag("time", "S", "`20us`, a list `1us,5us`, or START:STOP:COUNT.", required=True),
    flag("state", "TEXT", "`0 1 + - r l` for each qubit, from qubit 0.", default="all `0`"),
    flag(
        "observe", "TERM", 'Such as `X0` or `"Y0 Z1"`; repeat it.', kind=list[str], default="Z on each qubit"
    ),
    flag("shots", "N", "Noise paths to average.", default="1e4"),
    flag("tolerance", "E", "Numerical error of each path's state.", default="1e-4"),
    flag("method", "NAME", "auto, closed-form, trajectories.", default="auto"),
    flag("seed", "N", "Seed of the noise.", kind=int),
    flags.PLOT,
)
def simulate(output: Output, plot: Path | None = None, **given: Any) -> None:
    """Average Pauli observables over the noise of a stochastically evolving Hamiltonian.

    Example: `sehlab simulate truth.yaml --state +0 --time 0:20us:41 --observe X0 --plot decay.png`
    """
    from sehlab.commands.simulate import parse_times
    from sehlab.model.arguments import SHOTS, TOLERANCE, checked_shots, checked_tolerance

    def picture() -> Any:
        start = f"|{given['state'].strip()}⟩" if "state" in given else "all 0"
        title = printable(f"{given['model'].name}, from {start}")
        return reporting.expectations.expectations_picture(result, title, method)

    if plot and isinstance(parse_times(given["time"]), float):
        raise InputError(f"--plot needs a range of times, such as --time 0:{given['time']}:41")
    shots = checked_shots(given.get("shots", SHOTS))
    tolerance = checked_tolerance(given.get("tolerance", TOLERANCE))
    save_picture = picture_saver(plot)
    with progress_bar() as update:
        update(description="simulate")
        result = sehlab.simulate(**given, on_progress=lambda done: update(total=shots, completed=done))
    method = _method(result, tolerance)
    save_picture(picture)
    closing = facts({"Method": method, "Plot": str(plot or "")})
    output.show(_as_json(result, tolerance), Group(_table(result), "", closing))


def _method(result: "Expectations", tolerance: float) -> str:
    if not result.shots:
        return "closed form, exact"
    steps = f"{counted(result.steps, 'step')} for a tolerance of {tolerance:g}"
    if result.shots == 1:
        return f"one trajectory, as nothing is random; {steps}"
    return f"{result.shots:,} trajectories, ± one standard error; {steps}; seed {result.seed}"


def _as_json(result: "Expectations", tolerance: float) -> dict[str, Any]:
    def plain(numbers: Any) -> Any:
        return numbers if isinstance(numbers, float) else numbers.tolist()

    return {
        "time": plain(result.time),
        "expectations": {name: plain(value) for name, value in result.values.items()},
        "errors": {name: plain(error) for name, error in result.errors.items()},
        "tolerance": tolerance,
    } | {key: getattr(result, key) for key in ("method", "shots", "steps", "seed")}


def _table(result: "Expectations") -> Table:
    def cell(value: float, error: float) -> str:
        if error < 1e-6:
            return f"{value: z.6f}"
        digits = 1 - math.floor(math.log10(error))
        return f"{value: z.{digits}f} ± {error:.{digits}f}"

    if isinstance(result.time, float):
        return facts({name: cell(value, result.errors[name]) for name, value in result.values.items()})
    table = Table("Time", *(f" {name}" for name in result.values), box=None, pad_edge=False)
    for column in table.columns:
        column.overflow = "fold"
    for index, time in enumerate(result.time):
        cells = (cell(values[index], result.errors[name][index]) for name, values in result.values.items())
        table.add_row(render(time, "s", 5), *cells)
    return table
