"""`sehlab sense`."""

from typing import Annotated, Any

import typer

from sehlab.cli.options import DEFAULT_DB, Db, DeviceName, Json, Overrides, Seed, Station, parse_overrides
from sehlab.cli.output import command_output, exit_for, facts, result_rows
from sehlab.cli.progress import run_with_progress
from sehlab.protocols import PROTOCOLS, build_protocol


def _known(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="What you know of the qubit")


def _swept(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="For --protocol sweep")


def _logged(text: str) -> Any:
    return typer.Option(metavar="TEXT", help=text, rich_help_panel="Names in the database")


def sense(
    station: Station,
    max_detuning: Annotated[str, typer.Option(metavar="HZ", help="The detuning is within ± this.")],
    precision: Annotated[str, typer.Option(metavar="HZ", help="Half-width of the interval wanted.")],
    protocol: Annotated[str, typer.Option(metavar="NAME", help=", ".join(PROTOCOLS) + ".")] = "extended-rfe",
    confidence: Annotated[str, typer.Option(metavar="P", help="How often the interval must hold.")] = "0.99",
    max_shots: Annotated[str, typer.Option(metavar="N", help="Shot budget.")] = "1e7",
    median_of_means: Annotated[
        bool, typer.Option("--median-of-means", help="RFE variant that shrugs off a burst of bad shots.")
    ] = False,
    delays: Annotated[str | None, _swept("LIST", "`1us,2us,5us,9us`, or START:STOP:COUNT.")] = None,
    shots_per_point: Annotated[str | None, _swept("N", "For each delay and quadrature.")] = None,
    overrides: Overrides = None,
    device: DeviceName = None,
    db: Db = DEFAULT_DB,
    seed: Seed = None,
    as_json: Json = False,
    max_diffusion: Annotated[str | None, _known("HZ/SQRT(S)", "Bound on Brownian wander.")] = None,
    t2: Annotated[str | None, _known("S", "Coherence time.")] = None,
    readout_error: Annotated[str | None, _known("P[,P]", "One rate, or P(read 1 | 0),P(read 0 | 1).")] = None,
    drift_rate: Annotated[str | None, _known("HZ/S", "Linear drift.")] = None,
    ou_diffusion: Annotated[str | None, _known("HZ/SQRT(S)", "Ornstein-Uhlenbeck noise: strength.")] = None,
    ou_rate: Annotated[str | None, _known("1/S", "Ornstein-Uhlenbeck noise: rate of return.")] = None,
    static_disorder: Annotated[str | None, _known("HZ", "Shot-to-shot spread of the detuning.")] = None,
    phase_jitter: Annotated[str | None, _known("RAD", "Shot-to-shot spread of the phase.")] = None,
    experiment: Annotated[str, _logged("Experiment to add the run to; made if need be.")] = "sehlab",
    sample: Annotated[str | None, _logged("Sample of that experiment.")] = None,
    name: Annotated[str | None, _logged("Name of the run.")] = None,
) -> None:
    """Measure a qubit's detuning, and log every round.

    Example: `sehlab sense --station sim-qubit --max-detuning 1MHz --precision 1kHz`
    """
    given = {
        "max_detuning": max_detuning,
        "precision": precision,
        "confidence": confidence,
        "max_shots": max_shots,
        "median_of_means": median_of_means or None,
        "delays": delays,
        "shots_per_point": shots_per_point,
        "max_diffusion": max_diffusion,
        "t2": t2,
        "readout_error": readout_error.split(",")
        if readout_error and "," in readout_error
        else readout_error,
        "drift_rate": drift_rate,
        "ou_diffusion": ou_diffusion,
        "ou_rate": ou_rate,
        "static_disorder": static_disorder,
        "phase_jitter": phase_jitter,
    }
    with command_output(as_json) as output:
        chosen = build_protocol(protocol, {key: value for key, value in given.items() if value is not None})
        from sehlab.log.database import check_writable
        from sehlab.station.loader import open_station

        check_writable(db)
        with open_station(station, parse_overrides(overrides), device=device) as qubit:
            result = run_with_progress(
                chosen, qubit, db, seed=seed, experiment=experiment, sample=sample, name=name
            )
        rows = result_rows(result, chosen.settings) | {"Run": f"{result.run_id} in {db}, GUID {result.guid}"}
        output.show(result.to_dict(), facts(rows))
        exit_for(result)
