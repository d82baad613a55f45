"""What the Bayesian estimator is asked, and what it may assume."""

from dataclasses import dataclass

from sehlab.base.arrays import Floats
from sehlab.inference.bayesian.envelopes import UnknownDecay


@dataclass(frozen=True, kw_only=True)
class Problem:
    """The estimation of one detuning.

    Args:
        max_detuning: The detuning is said to lie within ± this, in Hz.
        precision: The half-width wanted of the interval, in Hz.
        alpha: The probability with which the interval may miss.
        search_range: The prior is flat within ± this, in Hz, so that a qubit out of range is found too.
        delays: The delays at which the contrast is tabulated, in s.
        unknowns: The laws of decay that the shots must decide between.
        phase_error: The most that the pulses can shift the phase, in rad.
        verify: Whether a finished estimate waits for one more round, which may show a beat.
        test_jumps: Whether it then also waits for a `JumpTest`.
        has_opposites: Whether the shots at the shortest delay come with their opposite phases.
    """

    max_detuning: float
    precision: float
    alpha: float
    search_range: float
    delays: Floats
    unknowns: UnknownDecay
    phase_error: float
    verify: bool
    test_jumps: bool
    has_opposites: bool
