"""Finds the noise spectrum in the raw counts of Ramsey rounds, whoever chose them."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from sehlab.core import Capabilities, Round
from sehlab.inference.noise.spectrum import Spectrum
from sehlab.inference.noise.timing import blocks_of

FEWEST_BLOCKS = 16


def spectrum_of_counts(
    rounds: Iterable[Round], device: Capabilities, max_detuning: float, confidence: float
) -> Spectrum | None:
    """The spectrum of consecutive rounds. None if they are too few, or show no fringe to follow."""
    blocks = blocks_of(rounds, device, max_detuning)
    if blocks is None or np.unique(blocks.times).size < FEWEST_BLOCKS:
        return None
    # These load numba, which is slow.
    from sehlab.inference.noise.beat import parity_splitting
    from sehlab.inference.noise.demodulation import demodulate
    from sehlab.inference.noise.spectrum_fit import fit_spectrum

    if not (found := demodulate(blocks, max_detuning)) or found[0].times.size < FEWEST_BLOCKS:
        return None
    record, envelope = found
    return replace(fit_spectrum(record, confidence), parity_splitting=parity_splitting(envelope, confidence))
