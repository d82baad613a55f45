"""The settings that every simulated qubit has: coherence times and readout errors."""

import math
from typing import Self

from pydantic import model_validator

from sehlab.base.settings import Number, OptionalSeconds, setting
from sehlab_sim.seeded import SeededSettings


class LossySettings(SeededSettings):
    t1: OptionalSeconds = setting(None, "T1", "s", gt=0)
    t2: OptionalSeconds = setting(None, "T2", "s", gt=0)
    static_disorder: float = setting(0.0, "Shot-to-shot spread of the detuning", "Hz", ge=0, le=1e15)
    readout_error_0: Number = setting(0.0, "P(read 1 | state 0)", ge=0, le=1)
    readout_error_1: Number = setting(0.0, "P(read 0 | state 1)", ge=0, le=1)

    @model_validator(mode="after")
    def _check_coherence(self) -> Self:
        if self.t1 and self.t2 and self.t2 > 2 * self.t1:
            raise ValueError(f"t2 ({self.t2:g} s) cannot exceed twice t1 ({self.t1:g} s)")
        return self

    @property
    def coherence_time(self) -> float:
        """T2, which includes T1, or its limit of 2·T1 if it is not set."""
        return self.t2 or 2 * (self.t1 or math.inf)
