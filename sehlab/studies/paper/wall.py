"""The wall: RFE's cost diverges once the drift G passes ε^1.5, and the adaptive protocol's does not.

A ladder is an RFE protocol, whose delays grow by a fixed factor until the last is near 1/ε.
"""

import math
from statistics import NormalDist

import numpy as np

from sehlab.studies.paper.findings import Findings, geometric, headers, slope_of
from sehlab.studies.paper.resources import stages
from sehlab.studies.paper.runs import CONFIDENCE, MAX_SHOTS, RANGE, Runner, paper_diffusion, t_min

_PRECISION = 1e3  # Hz
_LADDERS = ("extended-rfe", "strong-rfe")
_STRENGTHS = (0.1, 0.3, 1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 10.0, 30.0, 100.0, 300.0, 1e3, 3e3, 1e4)  # G/ε^1.5
_QUICK_STRENGTHS = (0.1, 2.0, 4.0, 300.0, 2e3, 1e4)
_WELL_BEYOND = 300.0  # the G/ε^1.5 from which costs are compared with the Fisher bound
_COST_FACTOR_AT_WALL = 10  # the wall is where the drift has raised the cost by this factor
_COST_LABEL = r"Total time / $T_\mathrm{min}$"


def planned_log_cost(precision: float, diffusion: float) -> float:
    """log₁₀ of Extended RFE's time over T_min, by Hoeffding's count. The cost itself overflows a float."""
    count = math.ceil(stages(precision))
    delays = 1.5 ** np.arange(count) / (4 * RANGE)
    at_full_contrast = 2 * 16 * math.log(4 * count / (1 - CONFIDENCE)) * delays / t_min(precision)
    variances = (math.tau * diffusion) ** 2 * delays**3 / 3
    return float(np.logaddexp.reduce(np.log(at_full_contrast) + variances)) / math.log(10)


def fisher_cost(precision: float, diffusion: float) -> float:
    """The time over T_min of averaging at the delay where t·C(t)² peaks."""
    z, delay = NormalDist().inv_cdf((1 + CONFIDENCE) / 2), math.pow(math.tau * diffusion, -2 / 3)
    return (z / (math.tau * precision)) ** 2 / (delay * math.exp(-1 / 3)) / t_min(precision)


def _wall_diffusion(runner: Runner, name: str, precision: float) -> float | None:
    """The diffusion at which a run costs ten times as much as with none, by bisection on played runs."""
    if (quiet := runner.cost(name, precision, {})) is None:
        return None
    low, high = 1.0, 1e9
    for _ in range(7 if runner.quick else 10):
        middle = math.sqrt(low * high)
        cost = runner.cost(name, precision, {"diffusion": middle})
        is_before_wall = cost is not None and cost < _COST_FACTOR_AT_WALL * quiet
        low, high = (middle, high) if is_before_wall else (low, middle)
    return math.sqrt(low * high)


def wall(runner: Runner) -> Findings:
    """Measure the cost against the drift, and where the wall stands against the precision."""
    strengths, runs = (_QUICK_STRENGTHS, 1) if runner.quick else (_STRENGTHS, 2)
    diffusions = [strength * paper_diffusion(_PRECISION) for strength in strengths]
    costs = {
        name: [runner.cost(name, _PRECISION, {"diffusion": each}, runs) for each in diffusions]
        for name in (*_LADDERS, "adaptive")
    }
    planned = [planned_log_cost(_PRECISION, each) for each in diffusions]
    beyond = sum(strength < _WELL_BEYOND for strength in strengths)
    fisher = [None] * beyond + [fisher_cost(_PRECISION, each) for each in diffusions[beyond:]]

    precisions = geometric(30e3, 3, 3 if runner.quick else 9)
    walls = {name: [_wall_diffusion(runner, name, each) for each in precisions] for name in _LADDERS}

    findings = Findings("The wall at G = eps^1.5")
    columns = {"strength": "G / eps^1.5", "planned_log10": "Planned, log10"}
    columns |= {name: name for name in costs} | {"fisher_bound": "Fisher bound"}
    rows = zip(strengths, planned, *costs.values(), fisher, strict=True)
    findings.add_table("costs", "Time / T_min to 1 kHz", columns, rows)
    slopes = [(f"{name}: wall against precision", 1.5, slope_of(precisions, walls[name])) for name in walls]
    far_slope = slope_of(diffusions[beyond:], costs["adaptive"][beyond:])
    slopes.append((f"adaptive: time against G, from {_WELL_BEYOND:g}", 2 / 3, far_slope))
    findings.add_table("slopes", "Slopes", headers("what", "expected", "fitted"), slopes)

    fine = geometric(strengths[0], 10, 60)
    plan = [10 ** planned_log_cost(_PRECISION, each * paper_diffusion(_PRECISION)) for each in fine]
    panel = findings.add_panel("costs", "The cost of 1 kHz", "$G/ε^{1.5}$", _COST_LABEL, top=1e14)
    panel.add_runs(strengths, costs)
    panel.add_formula("extended-rfe, planned", fine, plan, beside="extended-rfe")
    panel.add_formula("Fisher bound", strengths, fisher, beside="adaptive")
    title = "Where the cost has grown tenfold"
    panel = findings.add_panel("position", title, "Precision (Hz)", "Diffusion (Hz/√s)")
    panel.add_runs(precisions, walls)
    panel.add_formula("$G = ε^{1.5}$", precisions, map(paper_diffusion, precisions))
    findings.notes = [
        "G and eps are the paper's: pi times the diffusion and the precision. Only extended-rfe is told G.",
        f"A dash is a run that was refused or stopped at its budget of {MAX_SHOTS:.0e} shots. The planned "
        "column is not played: it is log10 of what extended-rfe's count of shots would cost.",
        "The wall is the diffusion at which a played run costs ten times as much as with none.",
        "The wall belongs to the ladder, not to the problem. The adaptive protocol stops lengthening its "
        "delay and averages, at a cost of order G^(2/3)/eps^2: the Fisher bound. Its search for that "
        "delay costs a nearly fixed time besides, which flattens the slope.",
    ]
    return findings
