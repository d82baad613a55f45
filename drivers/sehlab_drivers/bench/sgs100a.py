"""Sets a Rohde & Schwarz SGS100A within the safety limits, and switches it on and off."""

import math

from qcodes.instrument_drivers.rohde_schwarz.SGS100A import RohdeSchwarzSGS100A
from qcodes.validators import Numbers

from sehlab.base import InstrumentError
from sehlab_drivers.bench.roles import ControlRole
from sehlab_drivers.bench.scpi import ScpiInstrument


class Sgs100a(ScpiInstrument, RohdeSchwarzSGS100A, ControlRole):
    """A Rohde & Schwarz SGS100A as the bench's local oscillator and I/Q modulator.

    Args:
        name: The instrument's name in QCoDeS.
        address: Its VISA address.
        **options: The keywords of a QCoDeS `VisaInstrument`.

    Example:
        >>> from sehlab_drivers.bench import Sgs100a
        >>> from sehlab_sim import TwinQubit
        >>> from sehlab_sim.bench import BenchTwins
        >>> with TwinQubit("qubit"), BenchTwins() as twins:  # doctest: +ELLIPSIS
        ...     source = Sgs100a("source", twins.source_address(), visalib="@py")
        ...     print(source.status())
        ...     source.close()
        Connected to...
        False
    """

    _restricted = False

    def restrict(self, frequencies: tuple[float, float], max_power: float) -> None:
        for parameter, limits in ((self.frequency, frequencies), (self.power, (-math.inf, max_power))):
            if self._restricted:
                parameter.remove_validator()
            parameter.add_validator(Numbers(*limits))
        self._restricted = True

    def check_drive(self, frequency: float, power: float) -> None:
        self.frequency.validate(frequency)
        self.power.validate(power)
        if abs(frequency - round(frequency, 2)) > 1e-4:
            raise ValueError(f"{self.name} is set in steps of 0.01 Hz, and {frequency!r} Hz is between two")

    def drive_on(self, frequency: float, power: float) -> None:
        self.frequency(frequency)
        self.power(power)
        self.IQ_state(True)
        # Only a source that took all of that may go on: unmodulated, it would drive the qubit without pause.
        self.raise_on_errors("setting the drive")
        self.status(True)
        self.raise_on_errors("switching the drive on")

    def drive_off(self) -> None:
        self.status(False)
        if self._read(self.status):
            raise InstrumentError(f"{self.name}: the output stayed on after OUTP:STAT 0")
