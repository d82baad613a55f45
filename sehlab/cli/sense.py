"""`sehlab sense`."""

from typing import Annotated, Any

import typer

from sehlab.cli import protocol_options as flags
from sehlab.cli.options import (
    DEFAULT_DB,
    Db,
    DeviceName,
    Experiment,
    Json,
    Overrides,
    RunName,
    Sample,
    Seed,
    Station,
    parse_overrides,
)
from sehlab.cli.output import command_output, exit_for, facts, result_rows
from sehlab.cli.progress import run_with_progress
from sehlab.cli.update import Update, apply_update, prepare_update
from sehlab.core import Status
from sehlab.protocols import PROTOCOLS, build_protocol, keywords_of

_DEFAULT, _EXTENDED_RFE = "adaptive", "extended-rfe"


def sense(
    station: Station,
    max_detuning: flags.MaxDetuning,
    precision: flags.Precision,
    protocol: Annotated[
        str | None,
        typer.Option(metavar="NAME", help=", ".join(PROTOCOLS) + ", or a plugin's.", show_default=_DEFAULT),
    ] = None,
    confidence: flags.Confidence = "0.99",
    max_shots: flags.MaxShots = "1e7",
    verify: flags.Verify = None,
    median_of_means: flags.MedianOfMeans = False,
    delays: flags.Delays = None,
    shots_per_point: flags.ShotsPerPoint = None,
    extra: flags.Extra = None,
    update: Update = False,
    overrides: Overrides = None,
    device: DeviceName = None,
    db: Db = DEFAULT_DB,
    seed: Seed = None,
    as_json: Json = False,
    max_diffusion: flags.MaxDiffusion = None,
    t2: flags.T2 = None,
    readout_error: flags.ReadoutError = None,
    contrast: flags.Contrast = None,
    diffusion: flags.Diffusion = None,
    shot_overhead: flags.ShotOverhead = None,
    round_latency: flags.RoundLatency = None,
    drift_rate: flags.DriftRate = None,
    ou_diffusion: flags.OuDiffusion = None,
    ou_rate: flags.OuRate = None,
    static_disorder: flags.StaticDisorder = None,
    phase_jitter: flags.PhaseJitter = None,
    experiment: Experiment = "sehlab",
    sample: Sample = None,
    name: RunName = None,
) -> None:
    """Measure a qubit's detuning, and log every round.

    Example: `sehlab sense --station sim-qubit --max-detuning 1MHz --precision 1kHz`
    """
    settings = flags.settings_among(locals())
    with command_output(as_json) as output:
        settings |= flags.parse_extra(extra)
        protocol = protocol or _default_for(settings)
        chosen = build_protocol(protocol, ({"verify": True} if protocol == _DEFAULT else {}) | settings)
        from sehlab.hardware.station.loader import open_station
        from sehlab.log.database import check_writable

        check_writable(db)
        with open_station(station, parse_overrides(overrides), device=device) as qubit:
            pending = prepare_update(qubit, update)
            result = run_with_progress(
                chosen, qubit, db, updates=update, seed=seed, experiment=experiment, sample=sample, name=name
            )
            updated = apply_update(pending, result, result.status == Status.CONVERGED, db)
        rows = updated.rows | {"Run": f"{result.run_id} in {db}, GUID {result.guid}"}
        output.show(result.to_dict() | updated.data, facts(result_rows(result, chosen.settings) | rows))
        updated.exit_if_failed()
        exit_for(result)


def _default_for(settings: dict[str, Any]) -> str:
    """Adaptive, unless the flags describe noise or ask for a variant that only Extended RFE knows."""
    fits = [name for name in (_DEFAULT, _EXTENDED_RFE) if settings.keys() <= keywords_of(name)]
    return fits[0] if fits else _DEFAULT
