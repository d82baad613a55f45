"""`sehlab plan` for a file of terms."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, fields
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer
from rich import box
from rich.console import Group
from rich.table import Table

from sehlab.base import InputError, counted, render
from sehlab.cli import learn_options
from sehlab.cli.options import parse_overrides
from sehlab.cli.output import STOPPED_SHORT, Output, facts
from sehlab.core import Status, StopShort
from sehlab.protocols.learning import HamiltonianLearner
from sehlab.protocols.learning.settings import ESTIMATORS
from sehlab.protocols.stops import refusal

if TYPE_CHECKING:
    from sehlab.protocols.learning.design import Design

_OWN_FLAGS = ("max_coefficient", "reshaping", "noise_sources")
_NOT_SETTINGS = {"terms", "station", "overrides", "device", "as_json", "time_budget"}


def require_sensing_flags(arguments: Mapping[str, Any]) -> str:
    """Check the flags of a plan for one qubit, and give its station."""
    for key in _OWN_FLAGS:
        if arguments[key] is not None:
            raise InputError(f"{_flag(key)} is for learning: name a file of terms, as in `plan terms.yaml`")
    for key in ("station", "max_detuning"):
        if arguments[key] is None:
            raise InputError(f"{_flag(key)} is required, unless a file of terms is named")
    return str(arguments["station"])


def plan_learning(terms: Path, arguments: Mapping[str, Any], seconds: float | None, output: Output) -> None:
    from sehlab.model_files.terms_file import load_terms

    settings = learn_options.settings_among(arguments)
    for key in arguments.keys() - settings.keys() - _NOT_SETTINGS:
        if arguments[key]:
            raise InputError(f"{_flag(key)} is for sensing one qubit, and not for learning")
    if "max_coefficient" not in settings:
        raise InputError("--max-coefficient is required for a file of terms")
    learner = HamiltonianLearner(load_terms(terms), **settings)
    if arguments["station"]:
        from sehlab.hardware.station.loader import open_register

        overrides = parse_overrides(arguments["overrides"])
        with open_register(arguments["station"], overrides, device=arguments["device"]) as register:
            learner.adapt(register.capabilities)
    elif arguments["overrides"] or arguments["device"]:
        raise InputError("--set and --device need --station")
    design = learner._design
    outlooks = {name: _outlook(design.with_protocol(name), seconds) for name in ESTIMATORS}
    reached = [name for name, each in outlooks.items() if each["status"] == Status.CONVERGED]
    best = min(reached, key=lambda name: outlooks[name]["wall_time"], default=None)
    # The paper's condition is G ≲ ε^1.5 for a gap. With ħ = 1, G is π·diffusion and ε is π·2·precision.
    limit = math.sqrt(math.pi) * (2 * learner.precision) ** 1.5
    summary: dict[str, Any] = {
        "terms": len(learner.terms),
        "qubits": design.device.qubits,
        "colours": len(design.colours),
        "patches": sum(len(colour.patches) for colour in design.colours),
        "gaps": design.gaps,
        "experiments": design.experiments,
        "gap_diffusion": design.gap_diffusion,
        "heisenberg_diffusion": limit,
        "heisenberg_limit": design.gap_diffusion <= limit,
        "recommendation": best,
        "time_budget": seconds,
    }
    advice = {name: each["message"] for name, each in outlooks.items()}
    advice["Use"] = f"--protocol {best}" if best else "No protocol reaches this precision."
    readable = Group(facts(_rows(summary, learner)), _table(outlooks, seconds), facts(advice))
    output.show(summary | {"protocols": outlooks}, readable)
    if best is None:
        raise typer.Exit(STOPPED_SHORT)


def _flag(key: str) -> str:
    return f"--{key.replace('_', '-')}"


def _outlook(design: "Design", seconds: float | None) -> dict[str, Any]:
    """The cost if the device drifts as fast as it may."""
    from sehlab.protocols.learning.design import Cost

    settings = design.settings

    def too_slow(precision: float) -> StopShort | None:
        if stop := design.obstacle(precision, drifting=True):
            return stop
        late = design.cost(precision, drifting=True).wall_time > (seconds or math.inf)
        return StopShort(Status.OVER_BUDGET, "") if late else None

    outlook: dict[str, Any] = dict.fromkeys(spec.name for spec in fields(Cost))
    with suppress(StopShort):
        outlook = asdict(design.cost(settings.precision, drifting=True))
    stop = refusal(partial(design.obstacle, drifting=True), settings.precision, settings.max_coefficient)
    bought = seconds and refusal(too_slow, settings.max_coefficient * 1e-8, settings.max_coefficient)
    return outlook | {
        "status": (stop.status if stop else Status.CONVERGED).value,
        "message": stop.message if stop else "",
        "best_precision": stop and stop.best_precision,
        "precision_in_budget": bought and bought.best_precision,
    }


def _rows(summary: Mapping[str, Any], learner: HamiltonianLearner) -> dict[str, str]:
    verdict, relation = ("holds", "within") if summary["heisenberg_limit"] else ("does not hold", "above")
    return {
        "Model": f"{counted(summary['terms'], 'term')} on {counted(summary['qubits'], 'qubit')}",
        "Patches": f"{summary['patches']:,} in {counted(summary['colours'], 'colour')}",
        "Gaps": f"{summary['gaps']:,} in {counted(summary['experiments'], 'experiment')}",
        "Reshaping": learner.reshaping,
        "Heisenberg limit": f"the paper's condition {verdict}: a gap diffuses at up to "
        f"{summary['gap_diffusion']:.3g} Hz/sqrt(s), {relation} {summary['heisenberg_diffusion']:.3g}",
    }


def _table(outlooks: Mapping[str, Mapping[str, Any]], seconds: float | None) -> Table:
    columns = {
        "shots": ("Shots", ""),
        "pulses": ("Layers\nof pulses", ""),
        "longest_delay": ("Longest\ndelay", "s"),
        "evolution_time": ("Evolution\ntime", "s"),
        "wall_time": ("Wall\ntime", "s"),
    } | ({"precision_in_budget": ("Budget\nbuys", "Hz")} if seconds else {})
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    table.add_column("Protocol", no_wrap=True)
    for header, _ in columns.values():
        table.add_column(header, justify="right", no_wrap=True)
    for name, outlook in outlooks.items():
        values = ((outlook[key], unit) for key, (_, unit) in columns.items())
        cells = (
            "-" if not value else render(value, unit, 2) if unit else f"{value:.1e}" for value, unit in values
        )
        table.add_row(name + " *" * bool(outlook["message"]), *cells)
    return table
