"""The flags that become a protocol's settings. Each has the name of its keyword."""

from collections.abc import Mapping
from typing import Annotated, Any

import typer

from sehlab.base import InputError
from sehlab.protocols import PROTOCOLS, keywords_of


def _in_panel(panel: str) -> Any:
    return lambda metavar, text: typer.Option(metavar=metavar, help=text, rich_help_panel=panel)


_known = _in_panel("What you know of the qubit")
_adaptive = _in_panel("For the adaptive protocol")
_extended = _in_panel("For the extended protocols")
_swept = _in_panel("For the sweep")

MaxDetuning = Annotated[str, typer.Option(metavar="HZ", help="The detuning is within ± this.")]
Precision = Annotated[str, typer.Option(metavar="HZ", help="Half-width of the interval wanted.")]
Confidence = Annotated[str, typer.Option(metavar="P", help="How often the interval must hold.")]
MaxShots = Annotated[str, typer.Option(metavar="N", help="Shot budget.")]
MedianOfMeans = Annotated[
    bool, typer.Option("--median-of-means", help="RFE variant that shrugs off a burst of bad shots.")
]

MaxDiffusion = Annotated[str | None, _known("HZ/SQRT(S)", "Bound on Brownian wander.")]
T2 = Annotated[str | None, _known("S", "Coherence time, or `inf`.")]
ReadoutError = Annotated[str | None, _known("P[,P]", "One rate, or P(read 1 | 0),P(read 0 | 1).")]

Verify = Annotated[
    bool | None,
    typer.Option(
        "--verify/--no-verify",
        help="Spend shots to catch two tones, a jump, or a T2 shorter than stated.",
        show_default="verify",
        rich_help_panel="For the adaptive protocol",
    ),
]
Contrast = Annotated[str | None, _adaptive("C", "Of the fringe at the shortest delay, readout included.")]
Diffusion = Annotated[str | None, _adaptive("HZ/SQRT(S)", "Brownian wander, if it is known.")]
ShotOverhead = Annotated[str | None, _adaptive("S", "Time per shot besides the delay, if not the device's.")]
RoundLatency = Annotated[str | None, _adaptive("S", "Time per round besides the shots, likewise.")]

DriftRate = Annotated[str | None, _extended("HZ/S", "Linear drift.")]
OuDiffusion = Annotated[str | None, _extended("HZ/SQRT(S)", "Ornstein-Uhlenbeck noise: strength.")]
OuRate = Annotated[str | None, _extended("1/S", "Ornstein-Uhlenbeck noise: rate of return.")]
StaticDisorder = Annotated[str | None, _extended("HZ", "Shot-to-shot spread of the detuning.")]
PhaseJitter = Annotated[str | None, _extended("RAD", "Shot-to-shot spread of the phase.")]

Delays = Annotated[str | None, _swept("LIST", "`1us,2us,5us,9us`, or START:STOP:COUNT.")]
ShotsPerPoint = Annotated[str | None, _swept("N", "For each delay and quadrature.")]

Extra = Annotated[
    list[str] | None, typer.Option("--setting", metavar="KEY=VALUE", help="A keyword of a plugin's protocol.")
]


def parse_extra(assignments: list[str] | None) -> dict[str, Any]:
    from sehlab.base.yaml_text import parse_value

    parts = [assignment.partition("=") for assignment in assignments or ()]
    if not all(key.strip() and value.strip() for key, _, value in parts):
        raise InputError("--setting takes KEY=VALUE")
    return {key.strip(): parse_value(value.strip()) for key, _, value in parts}


def settings_among(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """The protocol settings that a command was given. The seed reaches a protocol through the runner."""
    keywords = set().union(*map(keywords_of, PROTOCOLS)) - {"seed"}
    settings = {key: value for key, value in arguments.items() if key in keywords and value is not None}
    if not settings.get("median_of_means", True):
        del settings["median_of_means"]
    if "," in settings.get("readout_error", ""):
        settings["readout_error"] = settings["readout_error"].split(",")
    return settings
