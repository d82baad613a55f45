"""The paper's "static disorder" keeps the Heisenberg limit if it spreads the phase, but not the frequency."""

from sehlab.studies.paper.findings import Curve, Findings, Panel, Table, geometric, slope_of
from sehlab.studies.paper.lab import BUDGET, Lab, t_min

_JITTER, _SPREAD = 1.0, 3e3
_PROTOCOLS = ("extended-rfe", "strong-rfe", "adaptive")


def disorder(lab: Lab) -> Findings:
    precisions = [30e3, 3e3, 300.0, 30.0, 3.0] if lab.quick else geometric(30e3, 3, 13)
    # Each noise, with its title, the coarsest precision of its fit and the slope to expect there.
    noises = {
        "phase_jitter": (_JITTER, f"Phase jitter of {_JITTER:g} rad", precisions[0], -1),
        "static_disorder": (_SPREAD, f"Static disorder of {_SPREAD / 1e3:g} kHz", _SPREAD / 9.9, -2),
    }
    rows, panels = [], {}
    for key, (size, title, coarsest, expected) in noises.items():
        curves, first = [], sum(each > coarsest for each in precisions)
        for name in _PROTOCOLS[: 2 if lab.quick and key == "phase_jitter" else 3]:
            played = [lab.sense(name, each, {key: size}) for each in precisions]
            times = [spent.evolution_time if spent else None for spent in played]
            reached = [each for each, spent in zip(precisions, played, strict=True) if spent]
            walled = key == "static_disorder" and name != "adaptive"
            fitted = slope_of(precisions[first:], times[first:])
            rows.append((key, name, min(reached, default=None), "a wall" if walled else expected, fitted))
            curves.append(Curve(name, precisions, times))
        curves.append(Curve(r"$T_\mathrm{min}$", precisions, [*map(t_min, precisions)], played=False))
        panels[key] = Panel(title, "Precision (Hz)", "Total time (s)", curves)
    columns = {
        "noise": "Noise",
        "protocol": "Protocol",
        "finest_precision": "Finest reached, Hz",
        "expected": "Expected",
        "fitted": "Fitted",
    }
    return Findings(
        "Phase jitter against static disorder",
        {"slopes": Table.of("Slopes of the total time against the precision, down to 3 Hz", columns, rows)},
        panels,
        [
            f"Phase jitter of {_JITTER:g} rad takes the same contrast at every delay. This is the case for "
            "which the paper's claim of the Heisenberg limit holds. Its fits start at 30 kHz.",
            f"Static disorder spreads the frequency by {_SPREAD / 1e3:g} kHz, and the contrast falls as "
            f"exp(-2 (pi sigma t)^2). The ladders then run out of their {BUDGET:.0e} shots, and the adaptive "
            "protocol falls back to the standard quantum limit. Its fit starts at a tenth of the spread.",
            "Each point is one run. Only extended-rfe is told the noise.",
        ],
    )
