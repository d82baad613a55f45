"""Finds which noise a qubit has, from its decay or from its frequency against time. See docs/noise.md."""

from sehlab.analysis.noise.sources import analyze_decay, analyze_drift, analyze_noise
from sehlab.inference.noise.allan import AllanDeviation, allan_deviation
from sehlab.inference.noise.results import DecayResult, DriftResult, Estimate
from sehlab.inference.noise.spectrum import Fluctuator, Spectrum

__all__ = [
    "AllanDeviation",
    "DecayResult",
    "DriftResult",
    "Estimate",
    "Fluctuator",
    "Spectrum",
    "allan_deviation",
    "analyze_decay",
    "analyze_drift",
    "analyze_noise",
]
