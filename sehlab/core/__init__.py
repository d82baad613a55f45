"""What devices, protocols and results have in common."""

from sehlab.core.capabilities import Capabilities, Clock, RegisterCapabilities, readout_pair
from sehlab.core.device import Device, RegisterDevice, name_of, off_on_error, play_checked
from sehlab.core.outcomes import Outcome, RegisterOutcome, SignalOutcome, checked_outcomes
from sehlab.core.protocol import Protocol
from sehlab.core.register_qubit import RegisterQubit
from sehlab.core.result import Estimate, Interval, Question, RunResult, half_width_of
from sehlab.core.result_views import LearningResult, Result
from sehlab.core.rounds import Round
from sehlab.core.sequences import (
    ONE_QUBIT_SEQUENCES,
    ColourRequest,
    Echo,
    PulseSequence,
    RegisterRequest,
    Relaxation,
    Request,
)
from sehlab.core.standard_protocol import RunState, StandardProtocol, require_suitable
from sehlab.core.status import Status, StopShort
