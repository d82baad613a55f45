"""The flags of learning, which `learn` and `plan` share. Each has the name of its keyword."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Annotated, Any

import typer

from sehlab.protocols.learning.settings import LearningSettings


def _learning(metavar: str, text: str, default: str | bool = False) -> Any:
    return typer.Option(metavar=metavar, help=text, show_default=default, rich_help_panel="For learning")


MaxCoefficient = Annotated[str | None, _learning("HZ", "Every coefficient is within ± this.")]
Reshaping = Annotated[
    str | None,
    _learning("NAME", "`cycle`, or the paper's random `qdrift`, which needs more pulses.", "cycle"),
]
NoiseSources = Annotated[
    str | None, _learning("N", "Wiener processes that move the coefficients.", "the number of terms")
]


def settings_among(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """The learner's settings that a command was given. The seed reaches it through the runner."""
    keywords = {spec.name for spec in fields(LearningSettings)} - {"terms", "seed"}
    settings = {key: value for key, value in arguments.items() if key in keywords and value is not None}
    if "," in settings.get("readout_error", ""):
        settings["readout_error"] = settings["readout_error"].split(",")
    return settings
