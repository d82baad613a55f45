"""A result in words."""

from sehlab.base import counted, level, render, resolving
from sehlab.core import LearningResult, Result, Status, half_width_of
from sehlab.inference.noise.results import LAWS, UNITS, DecayResult, DriftResult, estimate_text, size_text

NOTHING = "Nothing was played."


def of_detuning(result: Result, known: bool, confidence: float | None) -> str:
    if not result.shots:
        return _sentence(result, "nothing was played")
    if not known:
        return _sentence(result, "the detuning is unknown")
    return _sentence(result, f"the detuning is {_within(result, confidence)}")


def of_tracking(result: Result, known: bool, confidence: float, seconds: float) -> str:
    if not result.shots:
        return of_detuning(result, known, confidence)
    found = f"the detuning is {_within(result, confidence)}" if known else "there is no lock on the qubit"
    return _sentence(result, f"after {render(seconds, 's')} of tracking {found}")


def of_coefficients(result: LearningResult, bound: float, confidence: float | None) -> str:
    if not result.shots:
        return _sentence(result, "nothing was played")
    known = [width for width in map(half_width_of, result.intervals.values()) if width < bound]
    if not known:
        return _sentence(result, "no coefficient is known")
    share = "" if len(known) == len(result.intervals) else f"{len(known):,} of "
    return _sentence(
        result,
        f"{share}{counted(len(result.intervals), 'coefficient')} {'is' if len(known) == 1 else 'are'} known "
        f"within ± {render(max(known), 'Hz')}, all at once{_at(confidence)}",
    )


def of_noise(found: DecayResult | DriftResult) -> str:
    law = f"The noise is best described by {LAWS[found.law]}. " if found.law in LAWS else ""
    return (law + found.message).strip() or found.status


def _ending(result: Result | LearningResult) -> str:
    if result.status in (Status.CONVERGED, Status.COMPLETED):
        return ""
    if result.status == Status.RUNNING:
        return "So far, "
    if result.status in (Status.INTERRUPTED, Status.FAILED):
        return f"The run {'failed' if result.status == Status.FAILED else 'was interrupted'}: "
    return f"The run {'stopped short' if result.shots else 'was refused at once'} ({result.status}): "


def _sentence(result: Result | LearningResult, clause: str) -> str:
    text = f"{_ending(result)}{clause}."
    return text[0].upper() + text[1:]


def _within(result: Result, confidence: float | None) -> str:
    """Both ends, since the estimate need not lie midway."""
    value, low, high = (resolving(each, result.interval) for each in (result.detuning, *result.interval))
    return f"{value}, between {low} and {high}{_at(confidence)}"


def _at(confidence: float | None) -> str:
    return f" at {level(confidence)}" if confidence else ""


def times(ratio: float) -> str:
    return f"{ratio:,.0f} times" if ratio >= 100 else f"{ratio:.3g} times"


def cost_of(result: Result | LearningResult) -> dict[str, str]:
    if not result.shots:
        return {}
    return {
        "Shots": f"{result.shots:,} in {counted(result.rounds, 'round')}",
        "Layers of pulses": f"{result.pulses:,}"
        if isinstance(result, LearningResult) and result.pulses
        else "",
        "Evolution time": render(result.evolution_time, "s"),
    }


def coefficient_rows(result: Result | LearningResult, bound: float) -> list[list[str]]:
    if not isinstance(result, LearningResult) or not result.shots:
        return []
    listed = [
        [term, *(resolving(value, ends) for value in (result.coefficients[term], *ends))]
        if half_width_of(ends) < bound
        else [term, "unknown", "", ""]
        for term, ends in result.intervals.items()
    ]
    return listed + [
        [f"{term} (not listed)", render(value, "Hz"), "", ""] for term, value in result.unlisted.items()
    ]


def noise_rows(found: DecayResult | DriftResult) -> dict[str, str]:
    shown = (found.envelope if isinstance(found, DecayResult) else None) or found
    rows = {name: estimate_text(each, UNITS[name]) for name, each in shown.parameters.items()}
    if found.max_diffusion is not None:
        rows["max_diffusion"] = size_text(found.max_diffusion, UNITS["diffusion"])
    if rows:
        rows["Intervals"] = level(found.confidence)
    if isinstance(found, DecayResult) and isinstance(shown, DecayResult):
        if found.envelope:
            rows = {"Without the beat": LAWS.get(shown.law or "", shown.message)} | rows
        if shown.status == "undecided":
            rows["Still standing"] = "\n".join(LAWS[law] for law in shown.standing)
        rows["For sense"] = found.sense_flags and f"--protocol extended-rfe {found.sense_flags}"
    return rows
