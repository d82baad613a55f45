"""What devices, protocols and results have in common."""

from sehlab.core.capabilities import Capabilities, Clock, RegisterCapabilities, readout_pair
from sehlab.core.device import Device, RegisterDevice, name_of, off_on_error, play_checked
from sehlab.core.outcomes import AnyOutcome, Outcome, RegisterOutcome, SignalOutcome
from sehlab.core.protocol import Curve, Protocol, result_of
from sehlab.core.register_qubit import RegisterQubit
from sehlab.core.result import Column, Estimate, Interval, Question, RunResult, half_width_of
from sehlab.core.result_views import LearningResult, Result, Tone
from sehlab.core.rounds import Cost, Round, all_pairs
from sehlab.core.sequences import (
    ONE_QUBIT_SEQUENCES,
    SEQUENCES,
    ColourRequest,
    Echo,
    PulseSequence,
    RegisterRequest,
    Relaxation,
    Request,
)
from sehlab.core.standard_protocol import RunState, StandardProtocol, require_suitable
from sehlab.core.status import CUT_OFF, Status, StopShort
