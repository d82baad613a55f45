"""What learning would cost with each estimator, from the design of its experiments."""

import math
from contextlib import suppress
from dataclasses import asdict
from functools import partial

from sehlab.base import counted, render
from sehlab.core import Status, StopShort
from sehlab.protocols.learning import HamiltonianLearner
from sehlab.protocols.learning.design import Design
from sehlab.protocols.learning.settings import ESTIMATORS
from sehlab.protocols.stops import refusal
from sehlab.studies.plan.outlook import Outlook, Plan, quickest


def plan_learning(learner: HamiltonianLearner, seconds: float | None) -> Plan:
    """The plan for a learner that has been adapted to its device. `seconds` is the time budget."""
    design = learner._design
    outlooks = {name: _outlook(design.with_protocol(name), seconds) for name in ESTIMATORS}
    # The paper's condition is G ≲ ε^1.5 for a gap. With ħ = 1, G is π·diffusion and ε is π·2·precision.
    limit = math.sqrt(math.pi) * (2 * learner.precision) ** 1.5
    patches, holds = sum(len(colour.patches) for colour in design.colours), design.gap_diffusion <= limit
    figures = {
        "terms": len(learner.terms),
        "qubits": design.device.qubits,
        "colours": len(design.colours),
        "patches": patches,
        "gaps": design.gaps,
        "experiments": design.experiments,
        "gap_diffusion": design.gap_diffusion,
        "heisenberg_diffusion": limit,
        "heisenberg_limit": holds,
    }
    verdict, relation = ("holds", "within") if holds else ("does not hold", "above")
    setup = {
        "Model": f"{counted(len(learner.terms), 'term')} on {counted(design.device.qubits, 'qubit')}",
        "Patches": f"{patches:,} in {counted(len(design.colours), 'colour')}",
        "Gaps": f"{design.gaps:,} in {counted(design.experiments, 'experiment')}",
        "Reshaping": learner.reshaping,
        "Heisenberg limit": f"the paper's condition {verdict}: a gap "
        f"diffuses at up to {design.gap_diffusion:.3g} Hz/sqrt(s), {relation} {limit:.3g}",
    }
    return Plan(outlooks, quickest(outlooks), seconds, figures, setup)


def forecast_text(learner: HamiltonianLearner) -> str:
    """One sentence on what this learner's run should take, if the device does not drift."""
    design = learner._design
    parts = [f"Plan: {counted(len(design.colours), 'colour')}", counted(design.experiments, "experiment")]
    if not design.refusal:
        cost = design.cost(learner.precision, drifting=False)
        parts.append(f"about {cost.shots:.2g} shots")
        if cost.pulses:
            parts.append(f"{cost.pulses:.2g} layers of pulses")
        parts.append(f"and {render(cost.wall_time, 's', 2)} on the device")
        if learner.max_diffusion:
            parts.append("or more if it drifts")
    return ", ".join(parts) + "."


def _outlook(design: Design, seconds: float | None) -> Outlook:
    """The cost if the device drifts as fast as it may."""
    settings, obstacle = design.settings, partial(design.obstacle, drifting=True)

    def too_slow(precision: float) -> StopShort | None:
        if stop := obstacle(precision):
            return stop
        is_late = design.cost(precision, drifting=True).wall_time > (seconds or math.inf)
        return StopShort(Status.OVER_BUDGET, "") if is_late else None

    cost = {}
    with suppress(StopShort):
        cost = asdict(design.cost(settings.precision, drifting=True))
    stop = refusal(obstacle, settings.precision, settings.max_coefficient)
    bought = refusal(too_slow, settings.max_coefficient * 1e-8, settings.max_coefficient) if seconds else None
    ending = vars(stop) if stop else {"status": Status.CONVERGED}
    return Outlook(**cost, **ending, precision_in_budget=bought.best_precision if bought else None)
