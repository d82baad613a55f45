"""A bench of three SCPI instruments: a microwave source, a waveform generator and a digitizer."""

from sehlab_drivers.bench.awg5208 import Awg5208
from sehlab_drivers.bench.device import BenchDevice
from sehlab_drivers.bench.dpo7000 import Dpo7000
from sehlab_drivers.bench.roles import ControlRole, ReadoutRole, Shot, TimingRole
from sehlab_drivers.bench.sgs100a import Sgs100a

__all__ = ["Awg5208", "BenchDevice", "ControlRole", "Dpo7000", "ReadoutRole", "Sgs100a", "Shot", "TimingRole"]
