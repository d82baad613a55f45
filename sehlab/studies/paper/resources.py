"""The paper's table of resources: longest delay, shots and total time against the precision."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from sehlab.studies.paper.findings import Findings, geometric, headers, slope_of
from sehlab.studies.paper.runs import CONFIDENCE, RANGE, Runner, paper_diffusion, t_min

_RESOURCES = {
    "longest_delay": ("Longest delay", "Longest delay (s)"),
    "shots": ("Shots", "Shots"),
    "evolution_time": ("Total time", "Total time (s)"),
}
_FIXED_DIFFUSION = 1e9  # Hz/√s: enough to make Extended Ramsey shorten its delay
_USUAL_PRECISION = 1e3  # Hz


def stages(precision: float) -> float:
    """How many delays RFE needs, each 1.5 times the last, to get from the range to this precision."""
    return math.log(RANGE / precision, 1.5)


def _per_stage(precision: float) -> float:
    """The union bound over the stages. This is the log log factor that the paper's table leaves out."""
    return math.log(4 * stages(precision) / (1 - CONFIDENCE))


@dataclass(frozen=True)
class _Claim:
    """The paper's claim that a resource grows as this power of the precision, times these logarithms of
    it.
    """

    power: int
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


def resources(runner: Runner) -> Findings:
    """Fit each protocol's resources against the precision, beside the powers that the paper claims."""
    precisions, runs = geometric(30e3, 3, 7 if runner.quick else 19), 1 if runner.quick else 2
    findings, rows = Findings("The table of resources"), []
    for key, (title, y_label) in _RESOURCES.items():
        findings.add_panel(key, title, "Precision (Hz)", y_label)
    for name, (claims, diffusion) in _PROTOCOLS.items():
        played = [runner.sense(name, each, {"diffusion": diffusion(each)}, runs) for each in precisions]
        for key, claim in claims.items():
            values = [getattr(spent, key, None) for spent in played]
            findings.panels[key].add_runs(precisions, {name: values})
            reduced = None
            if logarithms := claim.logarithms:
                pairs = zip(precisions, values, strict=True)
                reduced = slope_of(precisions, [value and value / logarithms(each) for each, value in pairs])
            rows.append((name, _RESOURCES[key][0], claim.power, slope_of(precisions, values), reduced))
    columns = headers("protocol", "resource", "claimed", "fitted")
    columns["without_logarithms"] = "Without the logarithms"
    findings.add_table("slopes", "Slopes against the precision, from 30 kHz to 3 Hz", columns, rows)
    columns = headers("protocol", cost="Time / T_min", shots="Shots")
    findings.add_table("constants", "The cost at 1 kHz, with no noise", columns, _constants(runner))
    findings.notes = [
        "Each protocol is in its regime: no noise for the plain two, a fixed "
        f"{_FIXED_DIFFUSION:g} Hz/sqrt(s) for extended-ramsey, and G = eps^1.5 for the other two.",
        "A ladder has N = log1.5(range/precision) stages, each of about ln(4N/eta) shots. The paper "
        "claims shots of order N, and leaves ln(4N/eta) out of its table. Both steepen a fitted slope, "
        "so the last column divides the shots by N ln(4N/eta), and the time by ln(4N/eta).",
        "Errors are standard errors of the fit. Most of the scatter is the ladder's steps of 1.5.",
    ]
    return findings


def _constants(runner: Runner) -> list[tuple[object, ...]]:
    """Each protocol's time over T_min and its shots at one precision: the constants that the O(·) hides."""
    runs = 1 if runner.quick else 5
    cases = {name: runner.sense(name, _USUAL_PRECISION, {}, runs) for name in _PROTOCOLS}
    cases["rfe, median of means"] = runner.sense("rfe", _USUAL_PRECISION, {}, runs, median_of_means=True)
    return [
        (name, spent and spent.evolution_time / t_min(_USUAL_PRECISION), spent and round(spent.shots))
        for name, spent in cases.items()
    ]
