"""The wall that the ladders meet at G ≈ ε^1.5, and the adaptive protocol's way through it."""

import math
from statistics import NormalDist

import numpy as np

from sehlab.studies.paper.findings import Curve, Findings, Panel, Table, geometric, slope_of
from sehlab.studies.paper.lab import BUDGET, CONFIDENCE, RANGE, Lab, paper_diffusion, t_min
from sehlab.studies.paper.resources import stages

_PRECISION = 1e3
_LADDERS = ("extended-rfe", "strong-rfe")
_STRENGTHS = (0.1, 0.3, 1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 10.0, 30.0, 100.0, 300.0, 1e3, 3e3, 1e4)  # G/ε^1.5
_QUICK_STRENGTHS = (0.1, 2.0, 4.0, 300.0, 2e3, 1e4)
_WELL_BEYOND = 300.0
_DEARER = 10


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


def _position(lab: Lab, name: str, precision: float) -> float | None:
    """The diffusion at which a run costs ten times as much as with none, by bisection on played runs."""
    if (quiet := lab.cost(name, precision, {})) is None:
        return None
    low, high = 1.0, 1e9
    for _ in range(7 if lab.quick else 10):
        middle = math.sqrt(low * high)
        cost = lab.cost(name, precision, {"diffusion": middle})
        low, high = (middle, high) if cost is not None and cost < _DEARER * quiet else (low, middle)
    return math.sqrt(low * high)


def wall(lab: Lab) -> Findings:
    strengths, runs = (_QUICK_STRENGTHS, 1) if lab.quick else (_STRENGTHS, 2)
    diffusions = [strength * paper_diffusion(_PRECISION) for strength in strengths]
    costs = {
        name: [lab.cost(name, _PRECISION, {"diffusion": each}, runs) for each in diffusions]
        for name in (*_LADDERS, "adaptive")
    }
    planned = [planned_log_cost(_PRECISION, each) for each in diffusions]
    beyond = sum(strength < _WELL_BEYOND for strength in strengths)
    fisher = [None] * beyond + [fisher_cost(_PRECISION, each) for each in diffusions[beyond:]]

    precisions = geometric(30e3, 3, 3 if lab.quick else 9)
    positions = {name: [_position(lab, name, each) for each in precisions] for name in _LADDERS}

    columns = {"strength": "G / eps^1.5", "planned_log10": "Planned, log10"}
    columns |= {name: name for name in costs} | {"fisher_bound": "Fisher bound"}
    slopes = [
        *(
            (f"{name}: wall against precision", 1.5, slope_of(precisions, positions[name]))
            for name in _LADDERS
        ),
        (
            f"adaptive: time against G, from {_WELL_BEYOND:g}",
            2 / 3,
            slope_of(diffusions[beyond:], costs["adaptive"][beyond:]),
        ),
    ]
    fine = geometric(strengths[0], 10, 60)
    plan = [10 ** planned_log_cost(_PRECISION, each * paper_diffusion(_PRECISION)) for each in fine]
    return Findings(
        "The wall at G = eps^1.5",
        {
            "costs": Table.of(
                "Time / T_min to 1 kHz",
                columns,
                list(zip(strengths, planned, *costs.values(), fisher, strict=True)),
            ),
            "slopes": Table.of(
                "Slopes", {"what": "What", "expected": "Expected", "fitted": "Fitted"}, slopes
            ),
        },
        {
            "costs": Panel(
                "The cost of 1 kHz",
                "$G/ε^{1.5}$",
                r"Total time / $T_\mathrm{min}$",
                [
                    *(Curve(name, strengths, values) for name, values in costs.items()),
                    Curve("extended-rfe, planned", fine, plan, played=False, beside="extended-rfe"),
                    Curve("Fisher bound", strengths, fisher, played=False, beside="adaptive"),
                ],
                ceiling=1e14,
            ),
            "position": Panel(
                "Where the cost has grown tenfold",
                "Precision (Hz)",
                "Diffusion (Hz/√s)",
                [
                    *(Curve(name, precisions, values) for name, values in positions.items()),
                    Curve("$G = ε^{1.5}$", precisions, [*map(paper_diffusion, precisions)], played=False),
                ],
            ),
        },
        [
            "G and eps are the paper's: pi times the diffusion and the precision. "
            "Only extended-rfe is told G.",
            f"A dash is a run that was refused or stopped at its budget of {BUDGET:.0e} shots. The planned "
            "column is not played: it is log10 of what extended-rfe's count of shots would cost.",
            "The wall is the diffusion at which a played run costs ten times as much as with none.",
            "The wall belongs to the ladder, not to the problem. The adaptive protocol stops lengthening its "
            "delay and averages, at a cost of order G^(2/3)/eps^2: the Fisher bound. Its search for that "
            "delay costs a nearly fixed time besides, which flattens the slope.",
        ],
    )
