"""The Ramsey experiment as a QInfer model. Importing this file imports QInfer."""

import math
import warnings
from typing import Any, ClassVar

import numpy as np
import scipy.integrate
from numpy.typing import NDArray
from scipy.special import binom

from rivals.arena import RANGE
from sehlab.model.noise import Noise

# QInfer 1.0 uses two names that have since been removed. Each was an alias of what it is given here.
vars(scipy.integrate).setdefault("cumtrapz", scipy.integrate.cumulative_trapezoid)
vars(np).setdefault("int", int)
with warnings.catch_warnings(action="ignore"):  # about optional packages
    import qinfer


class RamseyModel(qinfer.FiniteOutcomeModel):
    """The count of ones, given the detuning and the true decay."""

    n_modelparams = 1
    is_n_outcomes_constant = False
    expparams_dtype: ClassVar = [("delay", float), ("phase", float), ("shots", int)]

    def __init__(self, diffusion: float) -> None:
        super().__init__()
        self.noise = Noise(diffusion=diffusion)

    def n_outcomes(self, expparams: NDArray[Any]) -> int:
        return int(expparams["shots"].item()) + 1

    def are_models_valid(self, modelparams: NDArray[np.float64]) -> NDArray[np.bool_]:
        return np.abs(modelparams[:, 0]) <= RANGE

    def likelihood(
        self, outcomes: NDArray[np.int_], modelparams: NDArray[np.float64], expparams: NDArray[Any]
    ) -> NDArray[np.float64]:
        delay, phase, shots = expparams.item()
        chance = (1 + self.noise.contrast(delay) * np.cos(math.tau * modelparams * delay - phase)) / 2
        return np.array(
            [binom(shots, ones) * chance**ones * (1 - chance) ** (shots - ones) for ones in outcomes.tolist()]
        )
