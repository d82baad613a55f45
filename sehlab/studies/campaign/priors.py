"""What a protocol is given of a simulated qubit's noise, and whether its interval is then proved to hold."""

import math
from collections.abc import Mapping, Set
from typing import Any

from sehlab.core import Clock
from sehlab.protocols.sweep import Sweep

_SAME_NAME = ("drift_rate", "ou_diffusion", "ou_rate", "static_disorder", "phase_jitter")


def true_priors(qubit: Any, keywords: Set[str]) -> tuple[dict[str, Any], list[str]]:
    """The settings that state the qubit's true noise, and the names of any noise that these keywords
    cannot state.
    """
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
    stated = {key: value for key, value in present.items() if key in keywords}
    return stated, [key for key in present if key not in stated]


def why_unproved(protocol: str, settings: Mapping[str, Any], qubit: Any) -> str:
    """Why the proof of the protocol's interval does not apply to this qubit. It is empty if the proof
    applies.
    """
    if qubit.clock == Clock.FREE_RUNNING:
        brownian = settings.get("max_diffusion") or settings.get("diffusion") or 0.0
        allowed_for = math.hypot(brownian, settings.get("ou_diffusion", 0.0))
        wander = math.hypot(qubit.diffusion, qubit.ou_diffusion)
        if allowed_for < wander or settings.get("drift_rate", 0.0) != qubit.drift_rate:
            return "its interval does not allow for this qubit's wander"
    return "its interval comes from a fit, and is not proved" if protocol == Sweep.name else ""
