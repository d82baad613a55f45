"""Picks among the frequencies that a trace's delays and phases cannot tell apart, and names the others."""

import math
from dataclasses import dataclass

import numpy as np

from sehlab.analysis.fitting import FittedTrace
from sehlab.analysis.fringe import Fit
from sehlab.base import render

_MOST_NAMED = 4


@dataclass(frozen=True)
class Placement:
    """A fitted frequency f, in Hz, is reported as shift + sign·f."""

    shift: float
    sign: int
    sign_known: bool
    aliases: list[float]
    notes: list[str]


def place(fitted: FittedTrace, error: float, near: float | None) -> Placement:
    """Choose the alias and the sign to report: the frequency nearest to `near`, or else to zero.

    On a grid of step Δ, f + k/Δ fits as well as f. With one quadrature, so does the mirror image of each.
    `error` and `near` are in Hz.
    """
    sampling, bound = fitted.sampling, fitted.trace.max_frequency or math.inf
    found, mirror = fitted.fit.frequency / fitted.scaling.span, sampling.mirror
    signs, notes = [1] if mirror is None else [1, -1], []
    if mirror == 0 and (sign := _sign_by_convention(fitted)):
        signs = [sign]
        notes.append(
            "With one quadrature, the sign rests on P(1) = [1 + C·cos(2πft - φ)]/2 holding as written."
        )
    elif mirror == 0:
        notes.append("One quadrature cannot tell the sign: the detuning may as well be the negative of this.")
    elif mirror is not None:
        notes.append(
            f"The phase advances with the delay, a virtual detuning of {render(mirror, 'Hz', 6)}, which is "
            f"taken out of the frequency. The fringe itself, at {render(abs(found), 'Hz', 6)}, cannot tell "
            "on which side of that the qubit is."
        )
    target, rate = near or 0.0, 1 / sampling.step if sampling.step else 0.0
    options = []
    for sign in signs:
        nearest = round((target - (mirror or 0) - sign * found) / rate) if rate else 0
        options += [((mirror or 0) + (nearest + k) * rate, sign) for k in ((0, 1, -1, 2) if rate else (0,))]

    def preference(option: tuple[float, int]) -> tuple[float, float]:
        frequency = option[0] + option[1] * found
        # Nine digits, so that rounding does not choose between a frequency and its negative.
        return float(f"{abs(frequency - target):.9g}"), -frequency

    shift, sign = min(options, key=preference)
    reported, others = shift + sign * found, [shift + sign * found for shift, sign in options]
    others += [shift + sign * each for each in rival_frequencies(fitted, error)]
    is_unsigned = mirror == 0 and len(signs) == 2
    if is_unsigned:
        others = [math.copysign(each, reported) for each in others]
    aliases: list[float] = []
    for each in sorted(others, key=lambda each: (abs(each - target), -each)):
        if abs(each) <= bound and all(abs(each - other) > error for other in (reported, *aliases)):
            aliases.append(each)
    if aliases:
        which = "lowest" if near is None else f"nearest to {render(near, 'Hz')}"
        why = f"The delays lie on a grid of {render(1 / rate, 's', 4)}, so the" if rate else "The"
        notes.append(f"{why} aliases fit equally well. The {which} is given; --near picks another.")
    return Placement(shift, sign, len(signs) == 1, aliases[:_MOST_NAMED], notes)


def rival_frequencies(fitted: FittedTrace, error: float, *, in_band: bool = False) -> list[float]:
    """The frequencies, in Hz, of other fits that are about as good and lie over three errors away."""
    best, kept = fitted.choice.fit, list[Fit]()
    for rival in fitted.choice.rivals:
        distance = abs(rival.frequency - best.frequency) / fitted.scaling.span
        is_new = distance > 3 * error and not any(each.is_near(rival) for each in (best, *kept))
        if is_new and (not in_band or fitted.search.is_in_band(rival) == fitted.search.is_in_band(best)):
            kept.append(rival)
    return [each.frequency / fitted.scaling.span for each in kept]


def _sign_by_convention(fitted: FittedTrace) -> int:
    """Counts at φ = ±π/2 follow a sine, which is odd in the frequency, if it starts where it should."""
    trace, fit = fitted.trace, fitted.fit
    if trace.shots is None or trace.phases is None or abs(np.sin(trace.phases[0])) < 0.95:
        return 0
    if len(fit.shape.tones) > 1 or fit.points.start > 0.25:
        return 0
    turned = math.tau * fit.frequency * fit.points.start
    alignment = math.cos(math.atan2(fit.linear[1], fit.linear[0]) + turned)
    return int(np.sign(alignment)) if abs(alignment) > 0.85 else 0
