"""A twin of the Tektronix DPO7000 in FastFrame mode."""

import time
from collections.abc import Callable
from typing import ClassVar

import numpy as np

from sehlab.base.arrays import Floats
from sehlab_sim.bench.scpi import ScpiError, ScpiTwin, Settings, choice, command, number, switch

_INPUTS = "CH1", "CH2", "CH3", "CH4"
_LEVELS_PER_DIVISION = 25
_REARM_TIME = 4e-6
_MARKER_HIGH = 1.0
Signal = Callable[[Floats, int], Floats]
"""Volts at channel 1 at these times after a trigger, for each of so many shots."""


class ScopeTwin(ScpiTwin):
    """An oscilloscope that records a frame of channel 1 after each trigger."""

    identity = "TEKTRONIX,DPO7254C,sehlab twin,0"
    channels = 4
    settings: ClassVar[Settings] = {
        "header": ("HEADer", switch, 0),
        "acquisition": ("ACQuire:MODe", choice("SAMple"), "SAM"),
        "stop_after": ("ACQuire:STOPAfter", choice("RUNSTop", "SEQuence"), "RUNST"),
        "shown": ("SELect:CH#", switch, 0),
        "termination": ("CH#:TERmination", number(50, 1e6), 1e6),
        "scale": ("CH#:SCAle", number(1e-3, 1), 0.1),
        "horizontal": ("HORizontal:MODE", choice("AUTO", "CONStant", "MANual"), "AUTO"),
        "unit": ("HORizontal:MAIn:UNIts", str, '"s"'),
        "rate": ("HORizontal:MODE:SAMPLERate", number(1, 4e10), 1e10),
        "length": ("HORizontal:MODE:RECOrdlength", number(500, 1e8, int), 1000),
        "delayed": ("HORizontal:MAIn:DELay:MODe", switch, 0),
        "position": ("HORizontal:POSition", number(0, 100), 50.0),
        "fast_frame": ("HORizontal:FASTframe:STATE", switch, 0),
        "summary": ("HORizontal:FASTframe:SUMFrame", choice("NONe"), "NON"),
        "stop_at": ("HORizontal:FASTframe:SEQuence", choice("FIRst"), "FIR"),
        "count": ("HORizontal:FASTframe:COUNt", number(1, 1e9, int), 2),
        "trigger": ("TRIGger:A:TYPe", choice("EDGE"), "EDGE"),
        "trigger_mode": ("TRIGger:A:MODe", choice("AUTO", "NORMal"), "AUTO"),
        "trigger_source": ("TRIGger:A:EDGE:SOUrce", choice("AUXiliary", "LINE", *_INPUTS), "CH1"),
        "slope": ("TRIGger:A:EDGE:SLOpe", choice("RISe"), "RIS"),
        "level": ("TRIGger:A:LEVel", number(-5, 5), 0.0),
        "second_trigger": ("TRIGger:B:STATE", switch, 0),
        "source": ("DATa:SOUrce", choice(*_INPUTS), "CH1"),
        "encoding": ("DATa:ENCdg", choice("RIBinary"), "RIB"),
        "start": ("DATa:STARt", number(1, 1e9, int), 1),
        "stop": ("DATa:STOP", number(1, 1e9, int), 1000),
        "first_frame": ("DATa:FRAMESTARt", number(1, 1e9, int), 1),
        "last_frame": ("DATa:FRAMESTOP", number(1, 1e9, int), 1),
        "width": ("WFMOutpre:BYT_Nr", number(1, 1, int), 1),
        "x_unit": ("WFMOutpre:XUNit", str, '"s"'),
        "y_unit": ("WFMOutpre:YUNit", str, '"V"'),
    }

    def __init__(self, memory: int, arm_time: float) -> None:
        super().__init__()
        self.block_per_frame = False
        self._memory, self._arm_time = memory, arm_time
        self._ready_at: float | None = None
        self._frames: list[Floats] = []
        self._events: list[str] = []

    def restart(self) -> None:
        super().restart()
        self._ready_at, self._frames = None, []

    def trigger(self, signal: Signal, shots: int, period: float) -> None:
        """A burst of marker edges, `period` apart, arrives at the auxiliary input."""
        listening = self.value("trigger_source") == "AUX" and 0 < self.value("level") < _MARKER_HIGH
        if self._ready_at is None or not listening or self.value("second_trigger"):
            return
        length, rate = self.value("length"), self.value("rate")
        missed = int(np.ceil(max(self._ready_at - time.monotonic(), 0) / period))
        wanted = self.value("count") if self.value("fast_frame") else 1
        stride = int(np.ceil((length / rate + _REARM_TIME) / period))  # edges while it is busy are lost
        taken = min(len(range(missed, shots, stride)), wanted - len(self._frames))
        times = (np.arange(length) - length * self.value("position") / 100) / rate
        self._frames += list(signal(times, taken))
        if len(self._frames) == wanted and self.value("stop_after") == "SEQ":
            self._ready_at = None

    def queries(self) -> dict[str, Callable[[], object]]:
        return {
            "ACQuire:STATE?": lambda: int(self._ready_at is not None),
            "ACQuire:NUMFRAMESACQuired?": lambda: len(self._frames),
            "WFMOutpre:NR_FR?": lambda: len(self._chosen_frames()),
            "WFMOutpre:YZEro?": lambda: 0.0,
            "WFMOutpre:XINcr?": lambda: 1 / self.value("rate"),
        }

    @command("*ESR?")
    def _event_status(self) -> int:
        status = super()._event_status()
        self._events, self.errors = self.errors, []
        return status

    @command("ALLEv?")
    def _all_events(self) -> str:
        events, self._events = self._events, []
        return ",".join(events) or '0,"No events to report - queue empty"'

    @command("HORizontal:FASTframe:MAXFRames?")
    def _max_frames(self) -> int:
        return int(self._memory // self.value("length"))

    @command("ACQuire:STATE")
    def _acquire(self, state: str) -> None:
        self._ready_at = None
        if choice("RUN", "STOP", "ON", "OFF", "1", "0")(state) in ("RUN", "ON", "1"):
            if self.value("fast_frame") and self.value("count") > self._max_frames():
                raise ScpiError(222, "Data out of range; more frames than the memory holds")
            self._frames, self._ready_at = [], time.monotonic() + self._arm_time

    @command("WFMOutpre:YMUlt?")
    def _volts_per_level(self) -> float:
        return float(self.value("scale", self._source_channel())) / _LEVELS_PER_DIVISION

    @command("CURVe?")
    def _curve(self) -> bytes:
        if not self.value("shown", self._source_channel()) or not self._chosen_frames():
            raise ScpiError(2244, "Source waveform is not active")
        span = slice(self.value("start") - 1, self.value("stop"))
        levels = np.array([frame[span] for frame in self._chosen_frames()])
        levels *= (self._source_channel() == 1) / self._volts_per_level()  # only channel 1 has a cable
        frames = levels.round(out=levels).clip(-128, 127, out=levels).astype(np.int8)
        blocks = [frame.tobytes() for frame in frames] if self.block_per_frame else [frames.tobytes()]
        return b";".join(b"#%d%d%b" % (len(str(len(block))), len(block), block) for block in blocks)

    def _source_channel(self) -> int:
        return int(self.value("source")[-1])

    def _chosen_frames(self) -> list[Floats]:
        return self._frames[self.value("first_frame") - 1 : self.value("last_frame")]
