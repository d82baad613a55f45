"""QInfer's particle filter, with a choice of experiment designs."""

import math
import warnings
from importlib.util import find_spec
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rivals.arena import PRECISION, RANGE, Answer, Contestant, Meter, Settings
from rivals.tuning import grid
from sehlab.core import Request

_MOST_ROUNDS = 2000
_MOST_SHOTS = 500  # in a round; keeps the binomial coefficient finite


def _estimate(
    meter: Meter,
    diffusion: float,
    seed: int,
    *,
    design: str,
    scale: float,
    longest: float,
    tail: float,
    particles: int,
) -> Answer:
    """Stops once at most `tail` of the posterior is further than the precision from its mean."""
    from rivals.qinfer_model import RamseyModel, qinfer

    np.random.seed(seed)  # QInfer draws from the global generator
    updater = qinfer.SMCUpdater(
        RamseyModel(diffusion),
        particles,
        qinfer.UniformDistribution([-RANGE, RANGE]),
        zero_weight_policy="skip",
    )
    with warnings.catch_warnings(action="ignore"):  # a collapse of the particles shows as a miss
        for _ in range(_MOST_ROUNDS):
            mean = updater.est_mean().item()
            errors, weights = updater.particle_locations[:, 0] - mean, updater.particle_weights
            if weights @ (np.abs(errors) > PRECISION) <= tail:
                break
            spread = math.sqrt(weights @ errors**2)
            delay, phase = _DESIGNS[design](updater, mean, spread, scale, longest)
            shots = _batch(updater, delay, spread, tail) if delay == longest else 1
            (ones,) = meter.play([Request(delay, phase, shots)])
            updater.update(ones, _experiment(updater, delay, phase, shots))
    return Answer.around(updater.est_mean().item())


def _experiment(updater: Any, delay: float, phase: float, shots: int) -> NDArray[Any]:
    return np.array([(delay, phase, shots)], dtype=updater.model.expparams_dtype)


def _batch(updater: Any, delay: float, spread: float, tail: float) -> int:
    """Shots that add half to what is known, but do not overshoot the stopping rule."""
    per_shot = (math.tau * delay * updater.model.noise.contrast(delay)) ** 2
    known, wanted = spread**-2, (NormalDist().inv_cdf(tail / 2) / PRECISION) ** 2
    step = min(known / 2, max(wanted - known, wanted / 50))
    return min(math.ceil(step / per_shot), _MOST_SHOTS)


def _steepest(detuning: float, delay: float) -> float:
    return (math.tau * detuning * delay + np.random.choice((-0.5, 0.5)) * math.pi) % math.tau


def _guess(updater: Any, mean: float, spread: float, scale: float, longest: float) -> tuple[float, float]:
    """QInfer's particle guess heuristic, moved to the fringe's slope when the delay can grow no more."""
    from rivals.qinfer_model import qinfer

    # The phase field comes back holding the guessed detuning.
    inverse_distance, guess, _ = qinfer.PGH(
        updater, inv_field="phase", t_field="delay", inv_func=np.ndarray.item, t_func=np.ndarray.item
    )().item()
    delay = min(scale * inverse_distance, longest)
    return delay, _steepest(guess, delay) if delay == longest else math.tau * guess * delay % math.tau


def _width(updater: Any, mean: float, spread: float, scale: float, longest: float) -> tuple[float, float]:
    """A delay inverse to the posterior's width, jittered to break aliases."""
    delay = min(scale / spread * np.random.uniform(0.9, 1.1), longest)
    return delay, _steepest(mean, delay)


def _risk(updater: Any, mean: float, spread: float, scale: float, longest: float) -> tuple[float, float]:
    """Of three delays, the one that takes most from QInfer's Bayes risk per second."""

    def gain(choice: tuple[float, float]) -> float:
        return (spread**2 - updater.bayes_risk(_experiment(updater, *choice, 1)).item()) / choice[0]

    if scale / spread > 2 * longest:
        return longest, _steepest(mean, longest)
    return max((_width(updater, mean, spread, scale * step, longest) for step in (0.7, 1, 1.4)), key=gain)


_DESIGNS = {"guess": _guess, "width": _width, "risk": _risk}


def _guess_candidates(diffusion: float) -> list[Settings]:
    if diffusion:
        choices = {"scale": (0.04, 0.08), "longest": (9e-6,), "tail": (0.005, 0.008, 0.011)}
    else:
        choices = {"scale": (0.08, 0.12), "longest": (90e-6, 120e-6, 160e-6), "tail": (0.011, 0.016)}
    return grid(design=("guess",), **choices, particles=(2000,))


def _custom_candidates(diffusion: float) -> list[Settings]:
    if diffusion:
        shared = {"longest": (9e-6,), "tail": (0.005, 0.007, 0.009, 0.011)}
    else:
        shared = {"longest": (1e-3,), "tail": (0.006, 0.009, 0.013)}
    by_width = grid(design=("width",), scale=(0.08, 0.1, 0.12), **shared, particles=(2000, 6000))
    return by_width + grid(design=("risk",), scale=(0.08,), **shared, particles=(2000,))


def _obstacle() -> str:
    if not find_spec("qinfer"):
        return "qinfer is not installed"
    try:
        from rivals.qinfer_model import RamseyModel, qinfer

        with warnings.catch_warnings(action="ignore"):
            qinfer.SMCUpdater(RamseyModel(0.0), 100, qinfer.UniformDistribution([-RANGE, RANGE])).resample()
    except (ImportError, AttributeError, TypeError, ValueError) as error:
        return f"qinfer fails ({error}); install benchmarks/requirements.txt"
    return ""


QINFER = [
    Contestant(
        key=key,
        label=label,
        interval="credible; not scored",
        estimate=_estimate,
        obstacle=_obstacle,
        candidates=candidates,
        tuning_runs=runs,
        is_adaptive=True,
    )
    for key, label, candidates, runs in (
        ("qinfer-guess", "QInfer, its particle guess heuristic", _guess_candidates, 400),
        ("qinfer-custom", "QInfer, with a design written here", _custom_candidates, 1000),
    )
]
