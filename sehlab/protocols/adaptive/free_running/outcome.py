"""Puts what a free-running run has found into the fields and the sentences of its result."""

import math
from typing import Any

import numpy as np

from sehlab.base import render
from sehlab.core import Interval, Tone
from sehlab.inference.confidence import z_score
from sehlab.inference.free_running.estimator import Finding, MeanEstimator
from sehlab.inference.free_running.fringe import PHASE
from sehlab.inference.free_running.states import states_of


def result_fields(estimator: MeanEstimator) -> dict[str, Any]:
    """The keywords of a `Result` besides its status and its cost."""
    problem, finding, interval = estimator.problem, estimator.finding, estimator.interval
    if not finding or not interval:
        whole = -problem.max_detuning, problem.max_detuning
        return {"detuning": 0.0, "interval": whole, "assumptions": (_meaning(estimator, None),)}
    is_mean, fringe = problem.max_diffusion is None, finding.model.fit.fringe
    ends = estimator.round_ends
    window = (ends[finding.first_round], ends[finding.last_round + 1]) if is_mean else None
    shares = finding.shares if is_mean else finding.model.paths.shots.blocks.shots
    least, movement, most = np.quantile(finding.posterior.movement(shares), [0.02, 0.5, 0.98]).tolist()
    states = states_of(finding.model, shares)
    notes = [_meaning(estimator, window), _movement(least, movement, most, problem.precision)]
    notes += [_states(finding, states, is_mean), _phase(estimator, finding), _lost(finding)]
    warning = _moved_too_far(movement, problem.precision) if least > problem.precision and is_mean else ""
    longest = float(finding.model.paths.shots.delays.max())
    return {
        "detuning": sum(interval) / 2 if estimator.converged else float(np.median(finding.mixture.centres)),
        "interval": interval,
        "window": window,
        "movement": movement,
        "tones": tuple(Tone(*state) for state in states) if len(states) > 1 else (),
        "fringe": {
            "contrast": fringe.contrast,
            "t2": fringe.decay_time if fringe.decay_time < 3 * longest else None,
            "pulse_phase": fringe.phase,
        },
        "warnings": (warning,) if warning else (),
        "assumptions": tuple(filter(None, notes)),
    }


def _meaning(estimator: MeanEstimator, window: Interval | None) -> str:
    if (bound := estimator.problem.max_diffusion) is not None:
        return f"Diffusion is at most {bound:g} Hz/sqrt(s). The interval is for the run's end."
    if not window:
        return "The interval is for the mean detuning over the later shots of the run."
    return (
        f"The interval is for the mean detuning over the shots from {window[0]:.3g} s to {window[1]:.3g} s "
        "of the run. It does not say where the qubit is later."
    )


def _movement(least: float, likely: float, most: float, precision: float) -> str:
    if least < max(most / 4, precision / 4):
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
