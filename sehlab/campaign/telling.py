"""What a protocol is told when it is told the truth about a simulated qubit."""

import math
from collections.abc import Set
from typing import Any

from sehlab.device import Clock

_SAME_NAME = ("drift_rate", "ou_diffusion", "ou_rate", "static_disorder", "phase_jitter")


def the_truth(qubit: Any, keywords: Set[str]) -> tuple[dict[str, Any], list[str]]:
    """Settings for the noise that the qubit has, and the noise that none of these keywords can state."""
    present = {key: value for key in _SAME_NAME if (value := getattr(qubit, key))}
    if math.isfinite(qubit.coherence_time):
        present["t2"] = qubit.coherence_time
    if qubit.readout_error_0 or qubit.readout_error_1:
        present["readout_error"] = [qubit.readout_error_0, qubit.readout_error_1]
    if qubit.diffusion:
        present["max_diffusion"] = qubit.diffusion
    if qubit.ou_diffusion and qubit.clock == Clock.FREE_RUNNING and "ou_diffusion" not in keywords:
        # Brownian motion of the same strength bounds this wander.
        present["max_diffusion"] = math.hypot(qubit.diffusion, present.pop("ou_diffusion"))
        present.pop("ou_rate", None)
    elif qubit.diffusion and "diffusion" in keywords:
        present["diffusion"] = present.pop("max_diffusion")
    told = {key: value for key, value in present.items() if key in keywords}
    return told, [key for key in present if key not in told]
