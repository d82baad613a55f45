"""The settings that simulated qubits share: readout errors, coherence times and faults in the wiring."""

import math
from typing import Any, Literal, Self

from pydantic import model_validator

from sehlab.base.settings import setting
from sehlab_sim.seeded import SeededSettings

WiringFault = Literal["none", "swapped_iq", "inverted_readout", "wrong_amplitude", "missing_trigger"]


class ReadoutErrorSettings(SeededSettings):
    """The two error rates of the readout."""

    readout_error_0: float = setting(0.0, "P(read 1 | state 0)", ge=0, le=1)
    readout_error_1: float = setting(0.0, "P(read 0 | state 1)", ge=0, le=1)

    def chance_to_read_one(self, excited: Any) -> Any:
        """P(read 1), for a chance to be excited or an array of them."""
        return excited * (1 - self.readout_error_1) + (1 - excited) * self.readout_error_0


class CoherenceSettings(ReadoutErrorSettings):
    """Relaxation and dephasing, beside the readout errors."""

    t1: float | None = setting(None, "T1", "s", gt=0)
    t2: float | None = setting(None, "T2", "s", gt=0)
    static_disorder: float = setting(0.0, "Shot-to-shot spread of the detuning", "Hz", ge=0, le=1e15)

    @model_validator(mode="after")
    def _check_coherence(self) -> Self:
        if self.t1 and self.t2 and self.t2 > 2 * self.t1:
            raise ValueError(f"t2 ({self.t2:g} s) cannot exceed twice t1 ({self.t1:g} s)")
        return self

    @property
    def coherence_time(self) -> float:
        """T2, which includes T1, or its limit of 2·T1 if it is not set."""
        return self.t2 or 2 * (self.t1 or math.inf)
