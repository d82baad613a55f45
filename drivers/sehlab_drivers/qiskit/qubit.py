"""The pulses of one physical qubit, and what it can play with them, alone or on a chip."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from sehlab.core import Capabilities
from sehlab.hardware.pulsed import pulsed_capabilities
from sehlab.hardware.pulses import Pulse, Schedule, Timing
from sehlab_drivers.qiskit.circuits import Grid, Part
from sehlab_drivers.qiskit.settings import QiskitSettings


@dataclass(frozen=True)
class PhysicalQubit:
    """What the target says of a qubit, with what the station says."""

    grid: Grid
    settings: QiskitSettings

    @cached_property
    def timing(self) -> Timing:
        grid, settings = self.grid, self.settings
        shape: Any = "square" if settings.pulse_shape == "square" else "gaussian"
        pulse = Pulse(
            shape=shape, samples=grid.sx, sample_period=grid.dt, anharmonicity=settings.anharmonicity
        )
        reset = round(settings.reset_time / grid.dt)  # only for planning; the back end does the reset
        return Timing(
            pulse=pulse, reset=reset, readout=grid.measure, min_gap=grid.min_gap, gap_step=grid.gap_step
        )

    def capabilities(
        self, max_circuits: int | None, readout_error: tuple[float, float] | None
    ) -> Capabilities:
        capabilities = pulsed_capabilities(self.timing, self.settings, max_circuits, readout_error)
        if self.settings.pulse_shape != "unknown":
            return capabilities
        # Two pulses that peak in the middle add from one length (spikes) to 4/π of it (squares) to a delay.
        pulse = self.timing.pulse
        spread = max(abs(pulse.precession_time - factor * pulse.length) for factor in (1, 4 / math.pi))
        constant, linear, *higher = capabilities.phase_error
        return replace(capabilities, phase_error=(constant, linear + math.tau * spread, *higher))

    def part(self, schedule: Schedule) -> Part:
        return Part(self.grid, self.timing, schedule)
