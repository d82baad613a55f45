"""Records the readout on a Tektronix DPO7000, with one FastFrame frame for each shot, and demodulates it."""

import math
import time
from typing import Any

import numpy as np
from numpy.typing import NDArray
from qcodes.instrument_drivers.tektronix.Tektronix_DPO7000 import TektronixDPO7000

from sehlab.base import InputError, InstrumentError, NoTriggerError, TransientError, checked, checked_count
from sehlab.base.arrays import Complexes
from sehlab_drivers.bench import replies
from sehlab_drivers.bench.roles import ReadoutRole
from sehlab_drivers.bench.scpi import ScpiInstrument

_ERROR_BITS = 0b0011_1100  # of the event status register: query, device, execution and command errors
_MAX_BYTES = 1 << 23  # per transfer, so that it ends well within the VISA timeout
_MAX_CLIPPED = 0.01


class Dpo7000(ScpiInstrument, TektronixDPO7000, ReadoutRole):
    """A Tektronix DPO7000 as the bench's digitizer, triggered by rising edges at its auxiliary input.

    Args:
        name: The instrument's name in QCoDeS.
        address: Its VISA address.
        input: The channel that carries the readout.
        rate: The sample rate, in Hz.
        volts_per_division: The vertical scale, in V.
        trigger_level: The trigger's threshold, in V.
        arm_time: The wait from arming until the scope takes triggers, in s.
        patience: How long to wait for overdue triggers, in s.
        **options: The keywords of a QCoDeS `VisaInstrument`.

    Example:
        >>> from sehlab_drivers.bench import Dpo7000
        >>> from sehlab_sim import TwinQubit
        >>> from sehlab_sim.bench import BenchTwins
        >>> with TwinQubit("qubit"), BenchTwins() as twins:  # doctest: +ELLIPSIS
        ...     scope = Dpo7000("scope", twins.scope_address(), visalib="@py")
        ...     print(scope.max_shots(window=1e-6))
        ...     scope.close()
        Connected to...
        12500
    """

    def __init__(
        self,
        name: str,
        address: str,
        *,
        input: int = 1,
        rate: float | str = 500e6,
        volts_per_division: float | str = 0.05,
        trigger_level: float | str = 0.5,
        arm_time: float | str = 0.4,
        patience: float | str = 5.0,
        **options: Any,
    ) -> None:
        self._input = checked_count("input", input, low=1, high=4)
        self._rate = checked("rate", rate, "Hz", low=1e3, high=4e10)
        self._scale = checked("volts_per_division", volts_per_division, "V", low=1e-3, high=1)
        self._trigger_level = checked("trigger_level", trigger_level, "V", low=-5, high=5)
        self._arm_time = checked("arm_time", arm_time, "s", low=0, high=60)
        self._patience = checked("patience", patience, "s", low=0, high=3600)
        self._window: float | None = None
        self._points = self._max_frames = self._frames = 0
        super().__init__(name, address, **options)

    def max_shots(self, window: float) -> int:
        if window != self._window:
            self._configure(window)
        return min(self._max_frames, max(1, _MAX_BYTES // self._points))

    def arm(self, shots: int, window: float) -> None:
        self._configure(window)  # again each time, since someone may have turned a knob
        self._frames = shots
        self.write(f"HORizontal:FASTframe:COUNt {shots}")
        self.write("ACQuire:STATE RUN")
        self.raise_on_errors("arming")
        time.sleep(self._arm_time)  # Tektronix gives 400 ms until FastFrame takes a burst of triggers

    def fetch(self, frequency: float, duration: float) -> Complexes:
        self._await_frames(time.monotonic() + 1.5 * duration + self._patience)
        self.write("DATa:STARt 1")
        self.write(f"DATa:STOP {self._points}")
        self.write("DATa:FRAMESTARt 1")
        self.write(f"DATa:FRAMESTOP {self._frames}")
        scale, step = (self._ask_for(replies.positive, f"WFMOutpre:{key}?") for key in ("YMUlt", "XINcr"))
        zero = self._ask_for(replies.number, "WFMOutpre:YZEro?")
        frames = self._ask_for(replies.count, "WFMOutpre:NR_FR?")
        self.raise_on_errors("setting up the transfer")
        if frames != self._frames:  # not to be tried again: someone may have pressed Stop
            raise InstrumentError(
                f"{self.name} was stopped after {frames} of {self._frames} shots, by WFMOutpre:NR_FR?"
            )
        if frequency >= 0.5 / step:
            raise InputError(f"{self.name}: {1 / step:g} samples a second are too few for {frequency:g} Hz")
        levels = self._read_curve(self._frames * self._points).reshape(self._frames, self._points)
        self.raise_on_errors("reading the frames")
        if (clipped := np.mean((levels == 127) | (levels <= -127))) > _MAX_CLIPPED:
            # Playing again until a round is not clipped would pick rounds by their outcomes.
            raise InstrumentError(
                f"{self.name}: {clipped:.0%} of the samples are clipped. Raise volts_per_division."
            )
        reference = 2 / self._points * np.exp(-1j * math.tau * frequency * step * np.arange(self._points))
        i, q = (np.einsum("fp,p->f", levels, part) for part in (reference.real, reference.imag))
        return np.asarray(scale * (i + 1j * q) + zero * reference.sum(), dtype=np.complex128)

    def _queued_errors(self) -> str:
        return self._errors_behind(self._event_status())

    def _errors_behind(self, status: int) -> str:
        # Reading the register is what makes its events available to ALLEv?.
        if not status & _ERROR_BITS:
            return ""
        return self._ask_for(replies.errors, "ALLEv?") or f"*ESR? gave {status}"

    def _configure(self, window: float) -> None:
        channel, self._window = f"CH{self._input}", None
        for command in (
            "HEADer OFF",
            "ACQuire:STATE STOP",
            "ACQuire:MODe SAMple",
            "ACQuire:STOPAfter SEQuence",
            f"SELect:{channel} ON",
            f"{channel}:TERmination 50",
            f"{channel}:SCAle {self._scale}",
            "HORizontal:MODE MANual",
            f"HORizontal:MODE:SAMPLERate {self._rate:.0f}",
            f"HORizontal:MODE:RECOrdlength {1000 * math.ceil(window * self._rate / 1000 - 1e-9)}",
            "HORizontal:MAIn:DELay:MODe OFF",
            "HORizontal:POSition 0",
            "HORizontal:FASTframe:STATE ON",
            "HORizontal:FASTframe:SUMFrame NONe",
            "HORizontal:FASTframe:SEQuence FIRst",
            "TRIGger:A:TYPe EDGE",
            "TRIGger:A:MODe NORMal",  # in auto mode, a missing trigger would give frames of nothing
            "TRIGger:A:EDGE:SOUrce AUXiliary",
            "TRIGger:A:EDGE:SLOpe RISe",
            f"TRIGger:A:LEVel {self._trigger_level}",
            "TRIGger:B:STATE OFF",
            f"DATa:SOUrce {channel}",
            "DATa:ENCdg RIBinary",
            "WFMOutpre:BYT_Nr 1",
        ):
            self.write(command)
        self.raise_on_errors("setting up FastFrame")
        # The scope moves both to the nearest value that it has.
        rate = self._ask_for(replies.positive, "HORizontal:MODE:SAMPLERate?")
        length = self._ask_for(replies.positive_count, "HORizontal:MODE:RECOrdlength?")
        self.horizontal.sample_rate.cache.set(rate)  # for the snapshot
        self.horizontal.record_length.cache.set(length)
        self._points = round(window * rate)
        if not 4 <= self._points <= length:
            raise InputError(
                f"{self.name} takes {length:g} samples at {rate:g} a second, which cannot hold {window:g} s"
            )
        self._max_frames = self._ask_for(replies.positive_count, "HORizontal:FASTframe:MAXFRames?")
        self._window = window

    def _await_frames(self, deadline: float) -> None:
        while self._is_acquiring() and time.monotonic() < deadline:
            time.sleep(0.005)
        if not self._is_acquiring():
            return
        frames = self._ask_for(replies.count, "ACQuire:NUMFRAMESACQuired?")
        self.write("ACQuire:STATE STOP")
        self.raise_on_errors("waiting for the shots")
        if frames == 0:
            raise NoTriggerError(
                f"{self.name} saw no trigger. Connect marker 1 of the AWG's readout channel to the scope's "
                f"auxiliary input, and see that it swings past trigger_level ({self._trigger_level:g} V)."
            )
        if frames != self._frames:
            raise TransientError(
                f"{self.name} recorded {frames} of {self._frames} shots, by ACQuire:NUMFRAMESACQuired?. "
                "It may need a longer arm_time, or a longer reset_time between triggers."
            )

    def _is_acquiring(self) -> bool:
        return bool(self._ask_for(replies.count, "ACQuire:STATE?"))

    def _read_curve(self, size: int) -> NDArray[np.int8]:
        """The manual does not say whether frames come as one block or one each, so both are taken."""
        self.write("CURVe?")
        handle = self.visa_handle
        with self._exchange("CURVe?"):
            termination, handle.read_termination = handle.read_termination, None  # samples can equal "\n"
            try:
                data = replies.blocks(lambda count: handle.read_bytes(count, chunk_size=count), size)
            finally:
                handle.read_termination = termination
        return np.frombuffer(data, dtype=np.int8)
