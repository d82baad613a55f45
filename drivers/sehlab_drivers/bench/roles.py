"""What the bench needs of each box. A class for another box derives from its QCoDeS driver and one role."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class Shot:
    """Waveforms to repeat, in volts and samples: silence, the pulses with `gap` between them, the readout."""

    reset: int
    """The least silence before the first pulse. More does no harm."""
    pulses: tuple[NDArray[np.complex128], ...]
    """I + iQ of each pulse."""
    gap: int
    readout: NDArray[np.float64]
    """Starts as the last pulse ends, with the trigger."""
    repeats: int


class _Role:
    def recover(self) -> None:
        """After a TransientError from any box, get ready for the round to be played again."""

    def confirm_shots(self) -> None:
        """Raise InstrumentError if the box reports that something went wrong while the shots played."""


class ControlRole(_Role, ABC):
    """The local oscillator, with the I/Q modulator."""

    @abstractmethod
    def drive_on(self, frequency: float, power: float) -> None:
        """Set the carrier, in Hz and dBm, and switch it on."""

    @abstractmethod
    def drive_off(self) -> None:
        """Switch the carrier off."""

    def check_drive(self, frequency: float, power: float) -> None:
        """Raise ValueError, and send nothing, if the box cannot do this."""

    def restrict(self, frequencies: tuple[float, float], max_power: float) -> None:
        """Hold the box's own parameters to the safety limits too."""


class TimingRole(_Role, ABC):
    """The waveform generator: I, Q, the readout tone and the trigger."""

    @property
    @abstractmethod
    def sample_period(self) -> float:
        """Seconds per sample."""

    @abstractmethod
    def fits(self, shots: Sequence[Shot]) -> bool:
        """Whether these can be loaded at once."""

    @abstractmethod
    def load(self, shots: Sequence[Shot]) -> None:
        """Get ready to play each shot its number of times, in order, once through."""

    @abstractmethod
    def start(self) -> None:
        """Start to play, and return at once."""

    @abstractmethod
    def outputs_off(self) -> None:
        """Stop, and switch the outputs off."""

    def check_peak(self, volts: float) -> None:
        """Raise ValueError, and send nothing, if this would be clipped."""


class ReadoutRole(_Role, ABC):
    """The digitizer, which records after each trigger."""

    @abstractmethod
    def max_shots(self, window: float) -> int:
        """How many records of this many seconds it holds."""

    @abstractmethod
    def arm(self, shots: int, window: float) -> None:
        """Return once it is ready for the triggers."""

    @abstractmethod
    def fetch(self, frequency: float, duration: float) -> NDArray[np.complex128]:
        """I + iQ at `frequency` for each shot, due within `duration`; NoTriggerError if none come."""
