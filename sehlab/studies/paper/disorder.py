"""The paper's "static disorder" keeps the Heisenberg limit if it spreads the phase, but not the frequency."""

from sehlab.studies.paper.findings import Findings, geometric, headers, slope_of
from sehlab.studies.paper.runs import MAX_SHOTS, Runner, t_min

_JITTER, _SPREAD = 1.0, 3e3  # rad of phase and Hz of detuning, from shot to shot
_PROTOCOLS = ("extended-rfe", "strong-rfe", "adaptive")


def disorder(runner: Runner) -> Findings:
    """Measure the total time against the precision under phase jitter, and under static disorder."""
    precisions = [30e3, 3e3, 300.0, 30.0, 3.0] if runner.quick else geometric(30e3, 3, 13)
    # Each noise, with its title, the coarsest precision of its fit and the slope to expect there.
    noises = {
        "phase_jitter": (_JITTER, f"Phase jitter of {_JITTER:g} rad", precisions[0], -1),
        "static_disorder": (_SPREAD, f"Static disorder of {_SPREAD / 1e3:g} kHz", _SPREAD / 9.9, -2),
    }
    findings, rows = Findings("Phase jitter against static disorder"), []
    for key, (size, title, coarsest, expected) in noises.items():
        panel = findings.add_panel(key, title, "Precision (Hz)", "Total time (s)")
        first = sum(each > coarsest for each in precisions)
        for name in _PROTOCOLS[: 2 if runner.quick and key == "phase_jitter" else 3]:
            played = [runner.sense(name, each, {key: size}) for each in precisions]
            times = [spent.evolution_time if spent else None for spent in played]
            reached = [each for each, spent in zip(precisions, played, strict=True) if spent]
            walled = key == "static_disorder" and name != "adaptive"
            fitted = slope_of(precisions[first:], times[first:])
            rows.append((key, name, min(reached, default=None), "a wall" if walled else expected, fitted))
            panel.add_runs(precisions, {name: times})
        panel.add_formula(r"$T_\mathrm{min}$", precisions, map(t_min, precisions))
    columns = headers("noise", "protocol", finest_precision="Finest reached, Hz")
    columns |= headers("expected", "fitted")
    title = "Slopes of the total time against the precision, down to 3 Hz"
    findings.add_table("slopes", title, columns, rows)
    findings.notes = [
        f"Phase jitter of {_JITTER:g} rad takes the same contrast at every delay. This is the case for "
        "which the paper's claim of the Heisenberg limit holds. Its fits start at 30 kHz.",
        f"Static disorder spreads the frequency by {_SPREAD / 1e3:g} kHz, and the contrast falls as "
        f"exp(-2 (pi sigma t)^2). The ladders then run out of their {MAX_SHOTS:.0e} shots, and the adaptive "
        "protocol falls back to the standard quantum limit. Its fit starts at a tenth of the spread.",
        "Each point is one run. Only extended-rfe is told the noise.",
    ]
    return findings
