"""Lower bounds on the evolution time in which any strategy can find a detuning to a given precision."""

import math

import numpy as np
import scipy  # its slow parts load on first use

from sehlab.model.noise import Noise

# Gauss-Legendre quadrature, for Slepian's integral equation.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(48)


def least_time(precision: float, confidence: float) -> float:
    """T_min: no strategy of a shorter, fixed duration holds the precision at this confidence.

    A probe is a signal confined to its duration, and its estimate is distributed as its spectrum. Slepian's
    eigenvalue is the most of that spectrum which can lie within ± precision.
    """

    def concentration(product: float) -> float:
        kernel = product * np.sinc(product * (_NODES[:, None] - _NODES))
        return float(np.linalg.eigvalsh(kernel * np.sqrt(np.outer(_WEIGHTS, _WEIGHTS)))[-1])

    product = scipy.optimize.brentq(lambda each: concentration(each) - confidence, 0.1, 8)
    return float(product) / precision


def least_time_with_decay(precision: float, confidence: float, contrast: float, noise: Noise) -> float:
    """The Fisher bound for Ramsey shots at the best delay, or T_min where that is more."""
    delays = np.geomspace(1e-12, 1, 1200) / precision
    rate = max(math.tau**2 * delay * (contrast * noise.contrast(delay)) ** 2 for delay in delays)
    fisher_time = float(scipy.stats.norm.isf((1 - confidence) / 2) ** 2 / precision**2 / rate)
    return max(fisher_time, least_time(precision, confidence))
