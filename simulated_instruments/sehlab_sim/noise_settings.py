"""The station keys for the noise on a simulated qubit's frequency, and what it does to an average shot."""

import math
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from pydantic import ValidationInfo, field_validator, model_validator

from sehlab.base import quoted
from sehlab.base.arrays import Floats
from sehlab.base.settings import Checked, setting
from sehlab.core import Clock
from sehlab.model.flicker import flicker_parts
from sehlab_sim.fluctuator import FASTEST_RATE, Fluctuator
from sehlab_sim.imperfections import CoherenceSettings
from sehlab_sim.wander import Wander

_RATES, _VARIANCE = flicker_parts()
FLICKER_SPREAD = math.sqrt(_VARIANCE)
UNIT_FLICKER = Wander(np.sqrt(2 * _VARIANCE * np.c_[_RATES]), np.c_[_RATES])
"""The parts of flicker with an amplitude of 1 Hz. Each has the standard deviation `FLICKER_SPREAD`."""


class Tone(Checked):
    """A further frequency at which a share of the shots find the qubit."""

    offset: float = setting(..., "Distance from the main tone", "Hz", ge=-1e15, le=1e15)
    weight: float = setting(..., "Share of the shots", gt=0, le=1)


class NoiseSettings(CoherenceSettings):
    """The keys that `SimulatedQubit` and the twins' qubits share."""

    clock: Clock = setting(Clock.RESTART, "Clock")
    diffusion: float = setting(0.0, "Brownian diffusion", "Hz/√s", ge=0, le=1e18)
    flicker: float = setting(0.0, "Amplitude A of the spectrum A²/f", "Hz", ge=0, le=1e15)
    fluctuators: tuple[Fluctuator, ...] = setting((), "Size and rate of each fluctuator")
    parity_splitting: float = setting(0.0, "Distance between the parities' tones", "Hz", ge=0, le=1e15)
    parity_rate: float | None = setting(None, "Rate of parity switches", "1/s", ge=1e-9, le=FASTEST_RATE)
    tones: tuple[Tone, ...] = setting((), "Offset and weight of each further tone")
    pulse_phase: float = setting(0.0, "Phase that the pulses add", "rad", ge=-math.pi, le=math.pi)

    @field_validator("fluctuators", "tones", mode="before")
    @classmethod
    def _entries(cls, given: object, info: ValidationInfo) -> tuple[Checked, ...]:
        kind = Tone if info.field_name == "tones" else Fluctuator
        entries = [] if given is None else [given] if isinstance(given, Mapping) else given
        if not isinstance(entries, list | tuple):
            example = ", ".join(f"{key}: ..." for key in kind.model_fields)
            raise ValueError(f"expected a list such as [{{{example}}}], got {quoted(given)}")
        return tuple(kind.parse(entry, f"entry {place}: ") for place, entry in enumerate(entries, 1))

    @model_validator(mode="after")
    def _check_weights(self) -> Self:
        if (total := sum(tone.weight for tone in self.tones)) >= 1:
            raise ValueError(
                f"the weights of the tones add up to {total:g}, and leave none for the main tone"
            )
        return self

    @property
    def central_detuning(self) -> float:
        """The detuning to which the noise is added, in Hz."""
        raise NotImplementedError

    @property
    def drift(self) -> float:
        """The steady change of the detuning, in Hz/s."""
        return 0.0

    @property
    def wanders(self) -> Floats:
        """The diffusion and the rate of each process that starts at zero, in rows."""
        return np.array([[self.diffusion, 0.0]])

    @property
    def telegraphs(self) -> dict[object, Fluctuator]:
        """The fluctuators by their place in the list, and slow parity, which is one more."""
        found: dict[object, Fluctuator] = dict(enumerate(self.fluctuators))
        if self.parity_splitting and self.parity_rate:
            found["parity"] = Fluctuator(size=self.parity_splitting, rate=(self.parity_rate,) * 2)
        return found

    @property
    def shifts_shots(self) -> bool:
        """Whether the detuning differs from shot to shot."""
        wanders = self.clock == Clock.FREE_RUNNING and self.diffusion
        others = self.static_disorder, self.flicker, self.fluctuators, self.parity_splitting, self.tones
        return bool(wanders or any(others))

    def mean_phasor(self, half: Any, first: Any, second: Any) -> Any:
        """The mean of exp(i·phase) over the tones and, on the restart clock, over flicker and fluctuators.

        The phase counts the detuning `first` times over the first `half` seconds of a shot, and `second`
        times over the next. So they are 1 and 1 for a Ramsey shot, and -1 and 1 for an echo.
        """
        phasor: Any = 1.0
        net_time = half * (first + second)
        for tone in self.tones:
            phasor += tone.weight * np.expm1(1j * math.tau * tone.offset * net_time)
        if self.parity_splitting and not self.parity_rate:
            phasor = phasor * np.cos(math.pi * self.parity_splitting * net_time)
        if self.clock == Clock.FREE_RUNNING:
            return phasor
        if self.flicker:
            weight, variance, _ = UNIT_FLICKER.phase_moments(half, echo=False)
            static = _VARIANCE * (weight**2).sum() * (first + second) ** 2
            cycles_squared = static + np.sum(variance) * (first**2 + second**2)
            phasor = phasor * np.exp(-((math.tau * self.flicker) ** 2) * cycles_squared / 2)
        for each in self.telegraphs.values():
            phasor = phasor * each.switching.mean_phasor((each.size * part, half) for part in (first, second))
        return phasor
