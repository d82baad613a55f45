"""From a request to a timed schedule, in whole samples of an instrument's clock."""

from sehlab.pulses.schedule import Schedule, Timing, split_batch
from sehlab.pulses.shapes import Pulse

__all__ = ["Pulse", "Schedule", "Timing", "split_batch"]
