"""Lower bounds on the time in which any strategy can find a detuning to a given precision."""

import math
from statistics import NormalDist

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
    fisher_time = float(NormalDist().inv_cdf((1 + confidence) / 2) ** 2 / precision**2 / rate)
    return max(fisher_time, least_time(precision, confidence))


def least_wall_time(
    precision: float, confidence: float, contrast: float, noise: Noise, overhead: float, latency: float
) -> tuple[float, float]:
    """The Fisher bound on wall time in s, with the pulses' phase known and with it unknown.

    A shot takes its delay and `overhead`, and there is one round. An unknown phase is best measured at zero
    delay, and the two variances add up to the least if each delay gets time in proportion to its error.
    """
    delays = np.geomspace(1e-12, 1, 1200) / precision
    contrasts = np.array([max(contrast * noise.contrast(delay), 1e-100) for delay in delays])
    errors = np.sqrt(delays + overhead) / contrasts  # of the phase, after one second of shots
    scale = (NormalDist().inv_cdf((1 + confidence) / 2) / (math.tau * delays * precision)) ** 2
    floor = least_time(precision, confidence) + overhead
    known, unknown = (
        float(np.min(scale * (errors + more) ** 2)) for more in (0, math.sqrt(overhead) / contrast)
    )
    return max(known, floor) + latency, max(unknown, floor) + latency
