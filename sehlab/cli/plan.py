"""`sehlab plan`."""

import math
from collections.abc import Mapping
from dataclasses import asdict, fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from rich import box
from rich.console import Console, Group
from rich.table import Table

from sehlab.base import checked, render
from sehlab.cli import learn_options
from sehlab.cli import protocol_options as flags
from sehlab.cli.options import DeviceName, Json, Overrides, parse_overrides
from sehlab.cli.output import STOPPED_SHORT, command_output, facts
from sehlab.cli.plan_learning import plan_learning, require_sensing_flags
from sehlab.core import Capabilities
from sehlab.protocols import PROTOCOLS, keywords_of

if TYPE_CHECKING:
    from sehlab.studies.plan import Outlook, Planner

_OTHER_NOISE = ("ou_diffusion", "ou_rate", "static_disorder", "phase_jitter")


def plan(
    precision: flags.Precision,
    terms: Annotated[
        Path | None, typer.Argument(metavar="[TERMS]", help="Plan to learn these terms.")
    ] = None,
    station: Annotated[
        str | None, typer.Option(metavar="FILE", help="Station file or shipped name; optional for learning.")
    ] = None,
    max_detuning: Annotated[
        str | None, typer.Option(metavar="HZ", help="The detuning is within ± this. Required for one qubit.")
    ] = None,
    time_budget: Annotated[
        str | None, typer.Option(metavar="S", help="Also find the best precision that this wall time buys.")
    ] = None,
    confidence: flags.Confidence = "0.99",
    max_shots: flags.MaxShots = "1e7",
    verify: flags.Verify = None,
    median_of_means: flags.MedianOfMeans = False,
    delays: flags.Delays = None,
    shots_per_point: flags.ShotsPerPoint = None,
    overrides: Overrides = None,
    device: DeviceName = None,
    as_json: Json = False,
    max_diffusion: flags.MaxDiffusion = None,
    t2: flags.T2 = None,
    readout_error: flags.ReadoutError = None,
    contrast: flags.Contrast = None,
    diffusion: flags.Diffusion = None,
    shot_overhead: flags.ShotOverhead = None,
    round_latency: flags.RoundLatency = None,
    ou_diffusion: flags.OuDiffusion = None,
    ou_rate: flags.OuRate = None,
    static_disorder: flags.StaticDisorder = None,
    phase_jitter: flags.PhaseJitter = None,
    max_coefficient: learn_options.MaxCoefficient = None,
    reshaping: learn_options.Reshaping = None,
    noise_sources: learn_options.NoiseSources = None,
) -> None:
    """Compare what the protocols would cost on a station. Plays no shot.

    Example: `sehlab plan --station sim-qubit --max-detuning 1MHz --precision 1kHz --time-budget 1s`
    """
    arguments = dict(locals())
    settings = {"verify": True} | flags.settings_among(arguments)
    with command_output(as_json) as output:
        seconds = (
            None if time_budget is None else checked("time_budget", time_budget, "s", low=1e-9, high=1e9)
        )
        if terms:
            plan_learning(terms, arguments, seconds, output)
            return
        station = require_sensing_flags(arguments)
        from sehlab.hardware.station.loader import open_station
        from sehlab.studies.plan import Cost, Planner, recommended

        planner = Planner(settings)
        with open_station(station, parse_overrides(overrides), device=device) as qubit:
            capabilities = planner.on(qubit.capabilities)
        with Console(stderr=True).status("Rehearsing"):
            outlooks = {name: planner.outlook(name, capabilities) for name in PROTOCOLS}
            bought = {
                name: planner.precision_within(seconds, name, capabilities) for name in PROTOCOLS if seconds
            }
        best, (t_min, limit) = recommended(outlooks), planner.limits(capabilities)

        no_cost = dict.fromkeys(spec.name for spec in fields(Cost))
        protocols = {
            name: {
                "status": each.status.value,
                "message": each.message,
                "best_precision": each.best_precision,
            }
            | (asdict(each.cost) if each.cost else no_cost)
            | {"precision_in_budget": bought.get(name)}
            for name, each in outlooks.items()
        }
        summary = {"recommendation": best, "t_min": t_min, "limit": limit, "time_budget": seconds}
        rows = {"Qubit": _qubit(planner, capabilities), "Device": _device(capabilities)}
        rows["Limit"] = f"{render(t_min, 's')} of evolution (T_min)" + (
            f"; about {render(limit, 's')} at this contrast and decay" if limit > t_min else ""
        )
        advice = {name: each.message for name, each in outlooks.items()}
        advice["Use"] = (
            _how_to_use(best, settings.keys() - {"verify"}) if best else "No protocol reaches this precision."
        )
        if seconds and (reached := {name: value for name, value in bought.items() if value}):
            finest = min(reached, key=lambda name: reached[name])
            advice["Budget"] = (
                f"{render(seconds, 's')} buys about ±{render(reached[finest], 'Hz', 2)} with {finest}"
            )
        table = _table(outlooks, t_min, bought)
        output.show(summary | {"protocols": protocols}, Group(facts(rows), table, facts(advice)))
        if best is None:
            raise typer.Exit(STOPPED_SHORT)


def _table(outlooks: "Mapping[str, Outlook]", t_min: float, bought: Mapping[str, float | None]) -> Table:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    table.add_column("Protocol", no_wrap=True)
    headers = ["Shots", "Longest\ndelay", "Evolution\ntime", "Over\nT_min", "Wall\ntime"]
    for header in [*headers, "Budget\nbuys"] if bought else headers:
        table.add_column(header, justify="right", no_wrap=True)
    for name, outlook in outlooks.items():
        cells = ["-"] * len(headers)
        if cost := outlook.cost:
            cells = [
                _figure(cost.shots),
                render(cost.longest_delay, "s", 2),
                render(cost.evolution_time, "s"),
                _figure(cost.evolution_time / t_min),
                render(cost.wall_time, "s"),
            ]
        if bought:
            cells.append(render(precision, "Hz", 2) if (precision := bought[name]) else "-")
        table.add_row(name + " *" * bool(outlook.message), *cells)
    return table


def _how_to_use(name: str, given: set[str]) -> str:
    unwanted = ", ".join("--" + key.replace("_", "-") for key in sorted(given - keywords_of(name)))
    return f"--protocol {name}" + f", without {unwanted}" * bool(unwanted)


def _figure(value: float) -> str:
    return f"{value:.1e}" if value >= 1e7 else f"{value:,.0f}" if value >= 10 else f"{value:.1f}"


def _qubit(planner: "Planner", device: Capabilities) -> str:
    noise = planner.noise
    parts = [
        f"contrast {planner.contrast(device):.3g}",
        f"T2 {render(noise.t2, 's')}" if math.isfinite(noise.t2) else "no T2",
        f"diffusion {noise.diffusion:g} Hz/sqrt(s)" if noise.diffusion else "no diffusion",
    ]
    parts += [f"{key} {value:g}" for key in _OTHER_NOISE if (value := getattr(noise, key))]
    return f"taken to have {', '.join(parts)}"


def _device(device: Capabilities) -> str:
    overhead, latency = render(device.shot_overhead, "s"), render(device.round_latency, "s")
    return f"{device.clock} clock, {overhead} more for each shot, {latency} for each round"
