"""`sehlab demo`."""

from pathlib import Path

from sehlab.base import render
from sehlab.cli.options import Db, Json, Seed
from sehlab.cli.output import command_output, exit_for, facts, frequency, result_rows
from sehlab.cli.progress import run_with_progress
from sehlab.protocols.adaptive import AdaptiveRamsey

_DETUNING, _DIFFUSION, _T2, _READOUT_ERROR = 310e3, 250.0, 300e-6, (0.01, 0.03)


def demo(db: Db = Path("sehlab-demo.db"), seed: Seed = None, as_json: Json = False) -> None:
    """Sense a simulated qubit that wanders, and save the run and a picture of it.

    Example: `sehlab demo --seed 1`
    """
    with command_output(as_json) as output:
        from sehlab.log.reader import load_run
        from sehlab.reporting.convergence import save_convergence_plot
        from sehlab_sim import SimulatedQubit

        protocol = AdaptiveRamsey(1e6, 1e3, max_diffusion=_DIFFUSION, verify=True)
        truth: list[float] = []
        with SimulatedQubit(
            detuning=_DETUNING,
            clock="free_running",
            diffusion=_DIFFUSION,
            t2=_T2,
            readout_error_0=_READOUT_ERROR[0],
            readout_error_1=_READOUT_ERROR[1],
            shot_overhead=200e-6,
            delay_step=4e-9,
            latency=2e-3,
        ) as qubit:
            result = run_with_progress(
                protocol, qubit, db, lambda: truth.append(qubit.true_detuning()), seed=seed, name="demo"
            )
        picture = db.with_name(f"{db.stem}.png")
        save_convergence_plot(load_run(db, str(result.guid)), picture, truth)

        inside = result.interval[0] <= truth[-1] <= result.interval[1]
        rows = result_rows(result, protocol.settings)
        rows["Detuning"] += (
            f"    (truth: {frequency(truth[-1], result)}, {'inside' if inside else 'OUTSIDE'} the interval)"
        )
        introduction = {
            "Qubit": f"simulated, wandering from {render(_DETUNING, 'Hz')} at {_DIFFUSION:g} Hz/sqrt(s)",
            "Asked": f"{protocol.name} to {render(protocol.precision, 'Hz')}, "
            f"within ±{render(protocol.max_detuning, 'Hz')}",
        }
        saved = {"Run": f"{result.run_id} in {db}, GUID {result.guid}", "Picture": str(picture)}
        extras = {"true_detuning": truth[-1], "picture": str(picture)}
        output.show(result.to_dict() | extras, facts(introduction | rows | saved))
        exit_for(result)
