from .instrument import InstrumentDevice
from .pulsed import PulsedDevice
from .pulses import Pulse, Schedule, Timing
from .pulsed_settings import Checked, PulsedSettings, WaveformSettings, setting

__all__ = [
    "Checked",
    "InstrumentDevice",
    "Pulse",
    "PulsedDevice",
    "PulsedSettings",
    "Schedule",
    "Timing",
    "WaveformSettings",
    "setting",
]
