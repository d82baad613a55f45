"""Puts what a free-running run has found into the fields and the sentences of its result."""

import math
from typing import Any

import numpy as np

from sehlab.base import render
from sehlab.core import Interval, Tone
from sehlab.inference.confidence import z_score
from sehlab.inference.free_running.estimator import MeanEstimator
from sehlab.inference.free_running.finding import Finding
from sehlab.inference.free_running.scoring import PHASE
from sehlab.inference.free_running.states import states_of
from sehlab.protocols.limits import RequestLimits

_AVERAGED = (
    "The device gives each request's count as an average over its round, so motion within a round is not "
    "seen. A state that the qubit visited only briefly may be missing from the mean."
)
_NO_CHANGE = (
    "The fringe neither turned nor faded up to the longest delay. A delay that is not played, or is played "
    "in the wrong unit, would look the same."
)
_WRONG_PHASE = (
    "The shots contradict the stated pulse_phase, so it was not used. `sehlab check` measures it anew."
)


def result_fields(estimator: MeanEstimator, limits: RequestLimits) -> dict[str, Any]:
    """The keywords of a `Result` besides its status and its cost."""
    problem, finding, interval = estimator.problem, estimator.finding, estimator.interval
    if not finding or not interval:
        whole = -problem.max_detuning, problem.max_detuning
        return {"detuning": 0.0, "interval": whole, "assumptions": (_meaning(estimator, limits, None),)}
    is_mean, fringe = problem.is_for_the_mean, finding.model.fit.fringe
    ends = estimator.round_ends
    window = (ends[finding.first_round], ends[finding.last_round + 1]) if is_mean else None
    shares = finding.shares if is_mean else finding.model.paths.shots.blocks.shots
    least, movement, most = np.quantile(finding.posterior.movement(shares), [0.02, 0.5, 0.98]).tolist()
    states = states_of(finding.model, shares)
    has_moved = least > finding.mixture.sigma  # less than that is only what the prior allows
    is_timed = len(finding.model.paths.shots.blocks.ends) > 1
    notes = [
        _meaning(estimator, limits, window),
        _movement(movement if has_moved else None, most) if is_timed else "",
    ]
    notes += [_states(finding, states, is_mean), _phase(estimator, finding), _lost(finding)]
    notes.append(_AVERAGED if finding.run.is_averaged else "")
    warnings = (
        [_moved_too_far(movement, problem.precision)]
        if has_moved and is_mean and movement > problem.precision
        else []
    )
    warnings += [_WRONG_PHASE] if estimator.stated.stated_phase and not problem.stated_phase else []
    longest = float(finding.model.paths.shots.delays.max())
    warnings += [_NO_CHANGE] if interval[0] < 0 < interval[1] and fringe.decay_time > 3 * longest else []
    return {
        "detuning": sum(interval) / 2 if estimator.converged else float(np.median(finding.mixture.centres)),
        "interval": interval,
        "window": window,
        "movement": movement if is_timed else None,
        "tones": tuple(Tone(*state) for state in states) if len(states) > 1 else (),
        "fringe": {
            "contrast": fringe.contrast,
            "t2": fringe.decay_time if fringe.decay_time < 3 * longest else None,
            "pulse_phase": fringe.phase,
        },
        "warnings": tuple(warnings),
        "assumptions": tuple(filter(None, notes)),
    }


def _meaning(estimator: MeanEstimator, limits: RequestLimits, window: Interval | None) -> str:
    if (bound := estimator.problem.max_diffusion) is not None:
        return limits.clock_assumption(bound)
    if not window:
        return "The interval is for the mean detuning over the later shots of the run."
    return (
        f"The interval is for the mean detuning over the shots from {window[0]:.3g} s to {window[1]:.3g} s "
        "of the run. It does not say where the qubit is later."
    )


def _movement(likely: float | None, most: float) -> str:
    if likely is None:
        return f"Meanwhile the qubit moved by no more than about {render(most, 'Hz', 2)} rms."
    return f"Meanwhile the qubit moved by about {render(likely, 'Hz', 2)} rms."


def _moved_too_far(movement: float, precision: float) -> str:
    return (
        f"The qubit moved by about {render(movement, 'Hz', 2)} rms, which is more than the precision of "
        f"{render(precision, 'Hz')}. The interval holds its mean, and the qubit is often outside it."
    )


def _states(finding: Finding, states: list[tuple[float, float]], is_mean: bool) -> str:
    if len(states) < 2:
        return ""
    listed = ", ".join(f"{render(detuning, 'Hz', 5)} ({weight:.0%})" for detuning, weight in states)
    if finding.model.fit.fringe.weight:
        return f"The qubit shows the tones {listed}. The interval is for {finding.reported.value}."
    which = "their weighted mean" if is_mean else "the one at the end"
    return f"The qubit jumped among the states {listed}. The interval is for {which}."


def _phase(estimator: MeanEstimator, finding: Finding) -> str:
    fit = finding.model.fit
    half_width = z_score(estimator.problem.alpha) * math.sqrt(fit.covariance[PHASE, PHASE])
    source = "as stated and measured" if estimator.problem.stated_phase else "as measured in this run"
    return f"The pulses add a constant phase of {fit.fringe.phase:.2f} ± {half_width:.2f} rad, {source}."


def _lost(finding: Finding) -> str:
    if finding.lost_share < 0.02:
        return ""
    return f"The {finding.lost_share:.0%} of the shots in which the qubit showed no fringe are left out."
