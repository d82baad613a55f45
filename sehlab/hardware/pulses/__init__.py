"""Turns a sequence into timed π/2 pulses, in whole samples of an instrument's clock."""

from sehlab.hardware.pulses.schedule import Schedule, Timing, split_batch
from sehlab.hardware.pulses.shapes import Pulse

__all__ = ["Pulse", "Schedule", "Timing", "split_batch"]
