"""The paper's table of resources: longest delay, shots and total time against the precision."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from sehlab.studies.paper.findings import Curve, Findings, Panel, Table, geometric, slope_of
from sehlab.studies.paper.lab import CONFIDENCE, RANGE, Lab, paper_diffusion, t_min

_RESOURCES = {
    "longest_delay": ("Longest delay", "s"),
    "shots": ("Shots", ""),
    "evolution_time": ("Total time", "s"),
}
_FIXED_DIFFUSION = 1e9  # enough to make Extended Ramsey shorten its delay
_USUAL_PRECISION = 1e3


def stages(precision: float) -> float:
    return math.log(RANGE / precision, 1.5)


def _per_stage(precision: float) -> float:
    """The union bound over the stages. This is the log log factor that the paper's table leaves out."""
    return math.log(4 * stages(precision) / (1 - CONFIDENCE))


@dataclass(frozen=True)
class _Claim:
    power: int
    """Of the precision."""
    logarithms: Callable[[float], float] | None = None


_STANDARD = {"longest_delay": _Claim(0), "shots": _Claim(-2), "evolution_time": _Claim(-2)}
_HEISENBERG = {
    "longest_delay": _Claim(-1),
    "shots": _Claim(0, lambda precision: stages(precision) * _per_stage(precision)),
    "evolution_time": _Claim(-1, _per_stage),
}
# Each protocol's claims, and the diffusion at a precision in the regime for which they are made.
_PROTOCOLS: dict[str, tuple[dict[str, _Claim], Callable[[float], float]]] = {
    "ramsey": (_STANDARD, lambda _: 0.0),
    "rfe": (_HEISENBERG, lambda _: 0.0),
    "extended-ramsey": (_STANDARD, lambda _: _FIXED_DIFFUSION),
    "extended-rfe": (_HEISENBERG, paper_diffusion),
    "strong-rfe": (_HEISENBERG, paper_diffusion),
}


def resources(lab: Lab) -> Findings:
    precisions, runs = geometric(30e3, 3, 7 if lab.quick else 19), 1 if lab.quick else 2
    rows, curves = [], {key: list[Curve]() for key in _RESOURCES}
    for name, (claims, diffusion) in _PROTOCOLS.items():
        played = [lab.sense(name, each, {"diffusion": diffusion(each)}, runs) for each in precisions]
        for key, claim in claims.items():
            values = [getattr(spent, key, None) for spent in played]
            curves[key].append(Curve(name, precisions, values))
            reduced = None
            if logarithms := claim.logarithms:
                pairs = zip(precisions, values, strict=True)
                reduced = slope_of(precisions, [value and value / logarithms(each) for each, value in pairs])
            rows.append((name, _RESOURCES[key][0], claim.power, slope_of(precisions, values), reduced))
    columns = {
        "protocol": "Protocol",
        "resource": "Resource",
        "claimed": "Claimed",
        "fitted": "Fitted",
        "without_logarithms": "Without the logarithms",
    }
    return Findings(
        "The table of resources",
        {
            "slopes": Table.of("Slopes against the precision, from 30 kHz to 3 Hz", columns, rows),
            "constants": _constants(lab, 1 if lab.quick else 5),
        },
        {
            key: Panel(title, "Precision (Hz)", title + f" ({unit})" * bool(unit), curves[key])
            for key, (title, unit) in _RESOURCES.items()
        },
        [
            "Each protocol is in its regime: no noise for the plain two, a fixed "
            f"{_FIXED_DIFFUSION:g} Hz/sqrt(s) for extended-ramsey, and G = eps^1.5 for the other two.",
            "A ladder has N = log1.5(range/precision) stages, each of about ln(4N/eta) shots. The paper "
            "claims shots of order N, and leaves ln(4N/eta) out of its table. Both steepen a fitted slope, "
            "so the last column divides the shots by N ln(4N/eta), and the time by ln(4N/eta).",
            "Errors are standard errors of the fit. Most of the scatter is the ladder's steps of 1.5.",
        ],
    )


def _constants(lab: Lab, runs: int) -> Table:
    """What the O(·) hides."""
    cases = {name: lab.sense(name, _USUAL_PRECISION, {}, runs) for name in _PROTOCOLS}
    cases["rfe, median of means"] = lab.sense("rfe", _USUAL_PRECISION, {}, runs, median_of_means=True)
    return Table.of(
        "The cost at 1 kHz, with no noise",
        {"protocol": "Protocol", "cost": "Time / T_min", "shots": "Shots"},
        [
            (name, spent and spent.evolution_time / t_min(_USUAL_PRECISION), spent and round(spent.shots))
            for name, spent in cases.items()
        ],
    )
