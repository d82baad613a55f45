"""What devices, protocols and results have in common."""

from sehlab.core.capabilities import Capabilities, ChipCapabilities, Clock, RegisterCapabilities, readout_pair
from sehlab.core.chip import Chip, parts_of, simulated_clocks
from sehlab.core.chip_adapters import QubitsInTurn, chip_of
from sehlab.core.device import Device, RegisterDevice, name_of, off_on_error, play_checked
from sehlab.core.outcomes import AnyOutcome, ChipOutcome, Outcome, RegisterOutcome, SignalOutcome
from sehlab.core.protocol import Curve, Protocol, result_of
from sehlab.core.qubit_names import (
    ByQubit,
    Link,
    QubitName,
    chosen_qubits,
    link_pairs,
    links_among,
    qubit_name,
)
from sehlab.core.register_qubit import RegisterQubit
from sehlab.core.result import Column, Estimate, Interval, Question, RunResult, half_width_of
from sehlab.core.result_views import LearningResult, Result, Tone
from sehlab.core.rounds import Cost, Round, all_pairs
from sehlab.core.sequences import (
    ONE_QUBIT_SEQUENCES,
    SEQUENCES,
    ChipRequest,
    ColourRequest,
    Echo,
    PulseSequence,
    QubitSequence,
    RegisterRequest,
    Relaxation,
    Request,
)
from sehlab.core.standard_protocol import RunState, StandardProtocol, require_suitable
from sehlab.core.status import CUT_OFF, Status, StopShort
