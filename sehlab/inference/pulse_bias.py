"""Decides whether the phase error of the pulses could bias an estimated detuning."""

import math

from sehlab.core import Status, StopShort

_MOST_PHASE_ERROR = 0.2  # rad; a ladder of delays has room for this much


def pulse_limited(phase_error: float, delay: float, precision: float) -> StopShort | None:
    """The stop for a final delay at which the pulses could bias the estimate by a tenth of the precision."""
    bias = phase_error / (math.tau * delay)
    if bias <= precision / 10 and phase_error <= _MOST_PHASE_ERROR:
        return None
    return StopShort(
        Status.PULSE_LIMITED,
        f"The pulses may shift the phase by {phase_error:.2g} rad, a bias of {bias:.3g} Hz. Use DRAG pulses "
        "and state the anharmonicity, narrow max_detuning, or use a protocol with longer delays.",
    )
