"""Turns single-shot I/Q into zeros and ones."""

import cmath
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from sehlab.base import InputError
from sehlab.base.arrays import Complexes, Mask

_FOLDS = 5  # of the cross-validation that estimates the readout errors


@dataclass(frozen=True)
class Discriminator:
    """A straight line that divides the I/Q plane: a shot is 1 if Re[(I + iQ)·exp(i·rotation)] > threshold.

    Args:
        rotation: The angle by which each shot is turned, in rad.
        threshold: The level above which it reads as 1, in the unit of I and Q.

    Example:
        >>> fitted = sehlab.Discriminator.fit(prepared_0=[0.0, 0.1, 0.1j], prepared_1=[1j, 0.1 + 1j, 1.1j])
        >>> fitted.classify([0.05j, 0.9j]).tolist()
        [False, True]
    """

    rotation: float
    threshold: float

    @classmethod
    def fit(cls, prepared_0: ArrayLike, prepared_1: ArrayLike) -> Self:
        """Fisher's linear discriminant of two clouds of I + iQ, wherever in the plane they lie."""
        clouds = _cloud(prepared_0), _cloud(prepared_1)
        centres = [cloud.mean() for cloud in clouds]
        scatter = np.concatenate([cloud - centre for cloud, centre in zip(clouds, centres, strict=True)])
        covariance, apart = np.cov(scatter.real, scatter.imag), centres[1] - centres[0]
        # The ridge keeps clouds that have no width, or lie on one line, solvable.
        ridge = 1e-9 * (np.trace(covariance) + abs(apart) ** 2) or 1.0
        normal = complex(*np.linalg.solve(covariance + ridge * np.eye(2), [apart.real, apart.imag]))
        rotation = -cmath.phase(normal)
        return cls(rotation, float(((centres[0] + centres[1]) / 2 * cmath.exp(1j * rotation)).real))

    def classify(self, iq: ArrayLike) -> Mask:
        """True for each shot that reads as 1."""
        return np.asarray((np.asarray(iq) * cmath.exp(1j * self.rotation)).real > self.threshold)

    def errors(self, prepared_0: ArrayLike, prepared_1: ArrayLike) -> tuple[float, float]:
        """P(read 1 | 0) and P(read 0 | 1) on these shots."""
        return float(self.classify(prepared_0).mean()), float((~self.classify(prepared_1)).mean())


def held_out_errors(prepared_0: ArrayLike, prepared_1: ArrayLike) -> tuple[float, float]:
    """The two error rates of a fitted discriminator, by five-fold cross-validation."""
    clouds = _cloud(prepared_0), _cloud(prepared_1)
    wrong = np.zeros(2)
    for fold in range(_FOLDS):
        fitted = Discriminator.fit(*(np.delete(cloud, np.s_[fold::_FOLDS]) for cloud in clouds))
        wrong += [np.sum(fitted.classify(cloud[fold::_FOLDS]) != state) for state, cloud in enumerate(clouds)]
    return float(wrong[0] / clouds[0].size), float(wrong[1] / clouds[1].size)


def _cloud(shots: ArrayLike) -> Complexes:
    cloud = np.asarray(shots, dtype=complex)
    if cloud.ndim != 1 or cloud.size < 2 or not np.isfinite(cloud).all():
        raise InputError("a discriminator needs two or more finite shots of each state, as I + iQ")
    return cloud
