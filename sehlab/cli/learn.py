"""`sehlab learn`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from sehlab.base import counted, render
from sehlab.cli import learn_options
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
from sehlab.cli.output import command_output, exit_for, learning_report
from sehlab.cli.progress import run_with_progress
from sehlab.protocols.learning import HamiltonianLearner
from sehlab.protocols.learning.settings import ESTIMATORS


def learn(
    terms: Annotated[
        Path, typer.Argument(metavar="TERMS", help="YAML such as `terms: [X0 X1, Z0]`, or a term a line.")
    ],
    station: Station,
    max_coefficient: Annotated[str, typer.Option(metavar="HZ", help="Every coefficient is within ± this.")],
    precision: flags.Precision,
    protocol: Annotated[
        str, typer.Option(metavar="NAME", help=f"Estimator of each gap: {', '.join(ESTIMATORS)}.")
    ] = "adaptive",
    confidence: Annotated[
        str, typer.Option(metavar="P", help="How often all of the intervals must hold at once.")
    ] = "0.99",
    max_shots: flags.MaxShots = "1e7",
    reshaping: learn_options.Reshaping = None,
    max_diffusion: Annotated[
        str | None, typer.Option(metavar="HZ/SQRT(S)", help="Bound on each entry of the diffusion matrix.")
    ] = None,
    noise_sources: learn_options.NoiseSources = None,
    t2: flags.T2 = None,
    readout_error: flags.ReadoutError = None,
    verify: Annotated[
        bool, typer.Option(help="Spend pulses and shots to remove or catch terms that are not listed.")
    ] = True,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the result on its graph: .png, .svg or .pdf.")
    ] = None,
    overrides: Overrides = None,
    device: DeviceName = None,
    db: Db = DEFAULT_DB,
    seed: Seed = None,
    as_json: Json = False,
    experiment: Experiment = "sehlab",
    sample: Sample = None,
    name: RunName = None,
) -> None:
    """Learn the coefficients of a many-qubit Hamiltonian, and log every round.

    Example: `sehlab learn terms.yaml --station sim-register --set register.model=truth.yaml
    --max-coefficient 100kHz --precision 1kHz`
    """
    settings = learn_options.settings_among(locals())
    with command_output(as_json) as output:
        from sehlab.hardware.station.loader import open_register
        from sehlab.log.database import check_writable
        from sehlab.log.reader import load_run
        from sehlab.model_files.terms_file import load_terms

        learner = HamiltonianLearner(load_terms(terms), **settings)
        check_writable(db)
        if plot:
            from sehlab.reporting.saving import check_picture

            check_picture(plot)
        with open_register(station, parse_overrides(overrides), device=device) as register:
            learner.adapt(register.capabilities)
            _state_cost(learner)
            result = run_with_progress(
                learner, register, db, seed=seed, experiment=experiment, sample=sample, name=name
            )
        plot = plot if result.shots else None
        rows = {"Run": f"{result.run_id} in {db}, GUID {result.guid}", "Picture": str(plot or "")}
        output.show(result.to_dict(), learning_report(result, learner.settings, rows))
        if plot:
            from sehlab.reporting.convergence import save_convergence_plot

            save_convergence_plot(load_run(db, str(result.guid)), plot)
        exit_for(result)


def _state_cost(learner: HamiltonianLearner) -> None:
    design = learner._design
    text = f"Plan: {counted(len(design.colours), 'colour')}, {counted(design.experiments, 'experiment')}"
    if not design.refusal:
        cost = design.cost(learner.precision, drifting=False)
        layers = f"{cost.pulses:.2g} layers of pulses, " if cost.pulses else ""
        text += f", about {cost.shots:.2g} shots, {layers}and {render(cost.wall_time, 's', 2)} on the device"
        text += ", or more if it drifts" if learner.max_diffusion else ""
    print(f"{text}.", file=sys.stderr)
