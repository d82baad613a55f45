"""What the bench needs of each instrument. A class for another one derives from its driver and one role."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

from sehlab.base.arrays import Complexes, Floats


@dataclass(frozen=True, eq=False)
class Shot:
    """The waveforms that a `TimingRole` repeats: silence, the pulses with gaps between, the readout.

    Args:
        reset: The least silence before the first pulse, in samples. More does no harm.
        pulses: I + iQ of each pulse, in V. A π pulse is twice as long as a π/2 pulse, and a wait before the
            readout ends with a pulse of zeros.
        gap: The samples from the end of one pulse to the start of the next.
        readout: The readout tone, in V. It starts with the trigger, as the last pulse ends.
        repeats: How often the shot is played.

    Example:
        >>> from sehlab_drivers.bench import Shot
        >>> half = np.full(40, 0.2 + 0j)
        >>> ramsey = Shot(reset=200_000, pulses=(half, 1j * half), gap=960, readout=np.ones(500), repeats=100)
    """

    reset: int
    pulses: tuple[Complexes, ...]
    gap: int
    readout: Floats
    repeats: int


class _Role:
    """What an instrument in any role may override."""

    def recover(self) -> None:
        """After a TransientError from any instrument, get ready for the round to be played again."""

    def confirm_shots(self) -> None:
        """Raise InstrumentError if the instrument reports a fault during the shots."""


class ControlRole(_Role, ABC):
    """The base of the bench's local oscillator, with its I/Q modulator.

    Example:
        >>> from sehlab_drivers.bench import ControlRole
        >>> class Printing(ControlRole):  # a real one also derives from its QCoDeS driver
        ...     def drive_on(self, frequency, power):
        ...         print(f"on at {frequency:g} Hz")
        ...
        ...     def drive_off(self):
        ...         print("off")
        >>> Printing().drive_on(5e9, power=0.0)
        on at 5e+09 Hz
    """

    @abstractmethod
    def drive_on(self, frequency: float, power: float) -> None:
        """Set the carrier, in Hz and dBm, and switch it on."""

    @abstractmethod
    def drive_off(self) -> None:
        """Switch the carrier off."""

    def check_drive(self, frequency: float, power: float) -> None:
        """Raise ValueError, and send nothing, if the source cannot do this."""

    def restrict(self, frequencies: tuple[float, float], max_power: float) -> None:
        """Hold the source's own parameters to the safety limits too."""


class TimingRole(_Role, ABC):
    """The base of the bench's waveform generator, which plays I, Q, the readout tone and the trigger.

    Example:
        >>> from sehlab_drivers.bench import TimingRole
        >>> sorted(TimingRole.__abstractmethods__)  # what a subclass must give
        ['fits', 'load', 'outputs_off', 'sample_period', 'start']
    """

    ramsey_shots_per_load: int | None = None
    """How many different Ramsey shots it can hold at once, if that is known."""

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
    """The base of the bench's digitizer, which records the readout tone after each trigger.

    Example:
        >>> from sehlab_drivers.bench import ReadoutRole
        >>> sorted(ReadoutRole.__abstractmethods__)  # what a subclass must give
        ['arm', 'fetch', 'max_shots']
    """

    @abstractmethod
    def max_shots(self, window: float) -> int:
        """How many records of this many seconds it holds."""

    @abstractmethod
    def arm(self, shots: int, window: float) -> None:
        """Get ready to record `window` seconds after each of so many triggers, and only then return."""

    @abstractmethod
    def fetch(self, frequency: float, duration: float) -> Complexes:
        """Return each shot's I + iQ at `frequency` in Hz. The shots should take `duration` seconds.

        Raise `sehlab.NoTriggerError` if none come.
        """
