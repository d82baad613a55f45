"""The commands that play a logged run."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import typer

import sehlab
from sehlab.base import counted, duration_text, render, resolving
from sehlab.base.defaults import DEFAULT_DB
from sehlab.cli import flags
from sehlab.cli.command import argument, command, flag, switch
from sehlab.cli.output import (
    BAD_INPUT,
    DONE,
    FAILURE,
    STOPPED_SHORT,
    Output,
    facts,
    picture_saver,
    result_text,
)
from sehlab.cli.update import drive_text

_SENSING_PROTOCOLS = "adaptive, ramsey, extended-ramsey, rfe, extended-rfe, strong-rfe, sweep"
_ESTIMATORS = "adaptive, extended-rfe, strong-rfe"
_MIN_CONTRAST = "Give up a search that would have found a fringe of this contrast."
_WANDER = "A first guess of how fast it wanders."


def measure(
    output: Output,
    function: Callable[..., Any],
    keywords: dict[str, Any],
    opening: Callable[[Any], str] | None = None,
    data: Callable[[Any], dict[str, Any]] = lambda presenter: presenter.data(),
) -> Any:
    """Call a function that measures, show its progress, and print its result. Returns the presenter."""
    from sehlab.cli.progress import watched
    from sehlab.reporting.presenters import present

    plot, db = keywords.pop("plot", None), keywords.get("db", DEFAULT_DB)
    save_picture = picture_saver(plot)
    result = watched(partial(function, **keywords), db, keywords.get("update", False), opening)
    presenter, plot = present(result), plot if result.rounds else None
    rows = {"Drive": drive_text(result.update, db), "Run": f"{result.run_id} in {db}, GUID {result.guid}"}
    output.show(data(presenter), result_text(presenter, rows | {"Picture": str(plot or "")}))
    if plot:
        save_picture(presenter.picture)
    if result.update and "error" in result.update:
        raise typer.Exit(BAD_INPUT if result.update["error"] == "InputError" else FAILURE)
    if not result.succeeded:
        raise typer.Exit(STOPPED_SHORT)
    return presenter


@command(
    flags.STATION,
    flag("max_detuning", "HZ", "The detuning is within ± this.", required=True),
    flag("protocol", "NAME", f"{_SENSING_PROTOCOLS}, or a plugin's.", default="adaptive"),
    flag("settings", "KEY=VALUE", "A keyword of a plugin's protocol.", "--setting", kind=list[str]),
    switch("warm", "Start from this qubit's last run in the database."),
    flag(
        "min_contrast",
        "C",
        _MIN_CONTRAST,
        default="0.05, or 0.15 on a chip",
        panel="For the adaptive protocol",
    ),
    *(*flags.SENSING, flags.DRIFT_RATE, flags.UPDATE, flags.PLOT, *flags.CHIP, *flags.LOGGED_RUN),
)
def sense(output: Output, **given: Any) -> None:
    """Measure the detuning of a qubit, or of each on a chip, and log every round.

    Example: `sehlab sense --station sim-qubit --max-detuning 1MHz --precision 1kHz`
    """
    given["settings"] = flags.yaml_values(given.get("settings", []), "--setting takes KEY=VALUE")
    measure(output, sehlab.sense, flags.with_station(given))


@command(
    flags.STATION,
    flag("max_detuning", "HZ", "The detuning starts within ± this, and jumps by no more.", required=True),
    flag("diffusion", "HZ/SQRT(S)", _WANDER, "--diffusion", "--max-diffusion", default="learned"),
    flag("contrast", "C", "At the shortest delay, readout included."),
    flag("duration", "S", "Such as `8h`.", default="until Ctrl-C"),
    flag("shot_overhead", "S", "Time per shot, if not the device's."),
    flag("round_latency", "S", "Time per round, if not the device's."),
    *(flags.T2, flags.CONFIDENCE, flags.UPDATE, flags.PLOT, *flags.CHIP, *flags.LOGGED_RUN),
)
def track(output: Output, **given: Any) -> None:
    """Follow a wandering qubit, and log every round.

    Example: `sehlab track --station sim-transmon --max-detuning 1MHz --duration 10s`
    """
    measure(output, sehlab.track, flags.with_station(given))


@command(
    flags.STATION,
    flag(
        "precision", "FRACTION", "Half-width of each interval over its value: `0.1` or `10%`.", default="10%"
    ),
    flag("quantities", "LIST", "Some of `t1,t2_star,t2_echo`.", default="all that the device can play"),
    flag("max_delay", "S", "The longest delay to play.", default="10s"),
    *(flags.CONFIDENCE, flags.MAX_SHOTS, flags.PLOT, *flags.CHIP, *flags.LOGGED_RUN),
)
def coherence(output: Output, **given: Any) -> None:
    """Measure T1, T2\\* and the echo's T2, and log every round.

    Example: `sehlab coherence --station sim-transmon --precision 10%`
    """
    measure(output, sehlab.coherence, flags.with_station(given))


@command(
    argument("terms", "TERMS", "YAML such as `terms: [X0 X1, Z0]`, or a term a line.", Path, required=True),
    flags.STATION,
    flag("max_coefficient", "HZ", "Every coefficient is within ± this.", required=True),
    flags.PRECISION,
    flag("protocol", "NAME", f"Estimator of each gap: {_ESTIMATORS}.", default="adaptive"),
    flag("confidence", "P", "How often all of the intervals must hold at once.", default="0.99"),
    flag("max_diffusion", "HZ/SQRT(S)", "Bound on each entry of the diffusion matrix."),
    flags.verify("Spend pulses and shots to remove or catch terms that are not listed."),
    *(flags.MAX_SHOTS, flags.T2, flags.READOUT_ERROR, flags.PLOT, *flags.LEARNING, *flags.LOGGED_RUN),
)
def learn(output: Output, **given: Any) -> None:
    """Learn the coefficients of a many-qubit Hamiltonian, and log every round.

    Example: `sehlab learn terms.yaml --station sim-register --set register.model=truth.yaml
    --max-coefficient 100kHz --precision 1kHz`
    """
    from sehlab.studies.plan.learning import forecast_text

    keywords = flags.with_station(given, sehlab.open_register)
    measure(output, sehlab.learn, keywords, opening=lambda start: forecast_text(start.protocol))


@command(
    *(flags.RUN, flags.DB),
    flags.station("The station file, if it has moved."),
    *(flags.OVERRIDES, flags.DEVICE, flags.ONLY_NEEDED, flags.UPDATE),
)
def resume(output: Output, **given: Any) -> None:
    """Continue a run that was killed, interrupted or failed, in the same dataset.

    Example: `sehlab resume last --db lab.db`
    """
    given["overrides"] = flags.yaml_values(given.get("overrides", []))
    measure(output, sehlab.resume, given | {"device": flags.one_device(given)}, _resuming_text)


@command(flag("db", "FILE", "QCoDeS database.", kind=Path, default="sehlab-demo.db"), flags.SEED)
def demo(output: Output, **given: Any) -> int:
    """Sense a simulated transmon that flickers, and save the run and a picture of it.

    Example: `sehlab demo --seed 1`
    """
    from sehlab.reporting.presenters import present

    result, truth, picture = sehlab.demo(**given)
    place = "inside" if result.interval[0] <= truth <= result.interval[1] else "OUTSIDE"
    precision, bound = (
        render(size or 0, "Hz") for size in (result.question.precision, result.question.range)
    )
    rows = {
        "Qubit": "sim-transmon: simulated, with the flicker, decay and overheads of a lab's",
        "Asked": f"adaptive to {precision}, within ±{bound}",
        **present(result).rows(),
        "Run": f"{result.run_id} in {given.get('db', picture.with_suffix('.db'))}, GUID {result.guid}",
        "Picture": str(picture),
    }
    rows["Detuning"] += f"    (truth: {resolving(truth, result.interval)}, {place} the interval)"
    output.show(result.to_dict() | {"true_detuning": truth, "picture": str(picture)}, facts(rows))
    return DONE if result.succeeded else STOPPED_SHORT


def _resuming_text(start: Any) -> str:
    result, settings = start.result, start.protocol.settings
    text = f"Resuming run {result.run_id} after {counted(result.rounds, 'round')}"
    if not start.pause or start.capabilities.clock == sehlab.Clock.RESTART:
        return f"{text}."
    text += f" and a pause of {duration_text(start.pause)}."
    if (
        start.protocol.name != "adaptive"
        and "max_diffusion" in settings
        and settings["max_diffusion"] is None
    ):
        text += " With no max_diffusion, the qubit is taken to have been steady through it."
    return text
