"""`sehlab simulate`."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich.console import Console, Group
from rich.progress import Progress
from rich.table import Table

from sehlab.base import InputError, checked, checked_count, evenly_spaced, printable, render
from sehlab.cli.options import Json
from sehlab.cli.output import command_output, facts

if TYPE_CHECKING:
    from sehlab.model import Expectations

_MOST_TIMES = 10_000


def simulate(
    model: Annotated[Path, typer.Argument(metavar="MODEL", help="YAML of terms and their noise, or a CSV.")],
    time: Annotated[str, typer.Option(metavar="S", help="`20us`, a list `1us,5us`, or START:STOP:COUNT.")],
    state: Annotated[
        str | None,
        typer.Option(metavar="TEXT", help="`0 1 + - r l` for each qubit, from qubit 0. Default: all `0`."),
    ] = None,
    observe: Annotated[
        list[str] | None,
        typer.Option(metavar="TERM", help='Such as `X0` or `"Y0 Z1"`; repeat it. Default: Z on each qubit.'),
    ] = None,
    shots: Annotated[str, typer.Option(metavar="N", help="Noise paths to average.")] = "1e4",
    tolerance: Annotated[
        str, typer.Option(metavar="E", help="Numerical error of each path's state.")
    ] = "1e-4",
    method: Annotated[str, typer.Option(metavar="NAME", help="auto, closed-form, trajectories.")] = "auto",
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw them as .png, .svg or .pdf.")
    ] = None,
    seed: Annotated[int | None, typer.Option(metavar="N", help="Seed of the noise.")] = None,
    as_json: Json = False,
) -> None:
    """Average Pauli observables over the noise of a stochastically evolving Hamiltonian.

    Example: `sehlab simulate truth.yaml --state +0 --time 0:20us:41 --observe X0 --plot decay.png`
    """
    with command_output(as_json) as output:
        from sehlab.model.arguments import checked_shots, checked_tolerance
        from sehlab.model.averages import expectations
        from sehlab.model_files.model_file import load_model

        hamiltonian, times = load_model(model), _parse_times(time)
        count, allowed = checked_shots(shots), checked_tolerance(tolerance)
        if plot:
            from sehlab.reporting.expectations import save_expectations_plot
            from sehlab.reporting.saving import check_picture

            if isinstance(times, float):
                raise InputError(f"--plot needs a range of times, such as --time 0:{time}:41")
            check_picture(plot)
        start = "0" * hamiltonian.qubits if state is None else state.strip()
        console = Console(stderr=True)
        with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
            task = bar.add_task("simulate", total=None)
            result = expectations(
                hamiltonian,
                start,
                times,
                observe or [f"Z{qubit}" for qubit in range(hamiltonian.qubits)],
                shots=count,
                tolerance=allowed,
                method=method,
                seed=seed,
                on_progress=lambda done: bar.update(task, total=count, completed=done),
            )
        rows = {"Method": _method(result, allowed)}
        if plot:
            save_expectations_plot(result, plot, printable(f"{model.name}, from |{start}⟩"), rows["Method"])
            rows["Plot"] = str(plot)
        output.show(_as_json(result, allowed), Group(_table(result), "", facts(rows)))


def _parse_times(text: str) -> float | list[float]:
    is_range = ":" in text
    parts = text.split(":" if is_range else ",")
    if is_range and len(parts) > 3:
        raise InputError(f"time: a range is START:STOP or START:STOP:COUNT, got {text!r}")
    count = parts.pop() if is_range and len(parts) == 3 else 101
    if len(parts) > _MOST_TIMES:
        raise InputError(f"time: more than the limit of {_MOST_TIMES:,} times")
    times = [checked("time", part, "s", low=0, high=1e9) for part in parts]
    # "2,5us" and "2:5us" would otherwise start at two seconds.
    if len({part.strip()[-1].isalpha() for part, time in zip(parts, times, strict=True) if time}) > 1:
        raise InputError(f"time: {text!r} is ambiguous. Use decimal points, and a unit on each time.")
    if is_range:
        return evenly_spaced(
            times[0], times[1], checked_count("the count of times", count, low=2, high=_MOST_TIMES)
        )
    return times if len(times) > 1 else times[0]


def _method(result: "Expectations", tolerance: float) -> str:
    if not result.shots:
        return "closed form, exact"
    steps = f"{result.steps:,} step{'s' * (result.steps != 1)} for a tolerance of {tolerance:g}"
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
