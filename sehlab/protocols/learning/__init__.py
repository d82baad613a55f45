"""Hamiltonian learning: every coefficient of a many-qubit Hamiltonian, from single-qubit gates.

The terms are covered with small patches of qubits, and patches that do not touch share their shots as one
colour. Pauli pulses isolate each patch. Its energy gaps are then measured like a qubit's detuning, and signed
means of the gaps give the coefficients. docs/learning.md has the details.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

from sehlab.core import (
    Capabilities,
    Clock,
    LearningResult,
    RegisterCapabilities,
    RegisterRequest,
    Round,
    StandardProtocol,
)
from sehlab.model.pauli import Pauli
from sehlab.protocols.learning.design import Design
from sehlab.protocols.learning.run import GapShots, LearningRun
from sehlab.protocols.learning.settings import LearningSettings


@dataclass(frozen=True, eq=False)
class HamiltonianLearner(LearningSettings, StandardProtocol[LearningRun]):
    """Learn the coefficient of each listed Pauli term of a register's Hamiltonian.

    Any number may be given as text, such as "100 kHz".

    Args:
        terms: The Pauli terms, such as "Z0" or "X0 X1".
        max_coefficient: Every coefficient is known to lie within ± this, in Hz.
        precision: The half-width wanted of each interval, in Hz.
        confidence: How often all intervals must hold at once.
        protocol: The estimator of each gap: `adaptive`, `extended-rfe` or `strong-rfe`.
        reshaping: The order of the pulses: a symmetric `cycle`, or the paper's random `qdrift`.
        max_shots: The budget of the whole run.
        max_diffusion: A bound on each entry of the coefficients' diffusion matrix, in Hz/√s.
        noise_sources: The number of columns of that matrix. By default, the number of terms.
        t2: The dephasing time of each qubit, in s, for which the shots are sized.
        readout_error: One rate, or P(read 1 | 0) and P(read 0 | 1). By default, the device's.
        verify: Whether to spend pulses and shots to remove or catch terms that are not listed.
        seed: Fixes the random choices. By default, the run's seed.

    Example:
        >>> learner = sehlab.HamiltonianLearner(["Z0", "Z0 Z1"], "100 kHz", "10 kHz", seed=1)
        >>> learner.ask()[0].kind, learner.result.intervals["Z0"]
        ('evolution', (-100000.0, 100000.0))
    """

    kind: ClassVar[str] = "learn"
    result_type = LearningResult
    sequences_needed = (RegisterRequest.kind,)
    readouts_accepted = ("bits",)

    @property
    def name(self) -> str:  # type: ignore[override]
        return self.protocol

    def tell(
        self, bits: Iterable[Any], *, delays: Iterable[float] | None = None, elapsed: float | None = None
    ) -> None:
        """Take bits[shot, qubit] for each request, the delays played, and the seconds since the last tell."""
        super().tell(bits, delays=delays, elapsed=elapsed)

    @property
    def result(self) -> LearningResult:
        """What is known so far."""
        self._state.pending()  # choosing a round is what finds that the budget is spent
        return self._state.result(self._common_fields())

    @property
    def planned_shots(self) -> int | None:
        """About how many shots the run will take; None if it is refused."""
        design = self._design
        return None if design.refusal else round(design.cost(self.precision, drifting=False).shots)

    @property
    def _design(self) -> Design:
        return self._state.design

    def _gap_shots(self, rounds: Iterable[Round], result: LearningResult) -> Iterator[GapShots]:
        """The shots of these rounds on each gap that the result's coefficients predict, for a report."""
        return self._state.gap_shots(rounds, result)

    def _check_together(self) -> None:
        super()._check_together()
        _ = self._seed  # drawn at once, so that a copy has the same one

    @cached_property
    def _state(self) -> LearningRun:
        qubits = max(Pauli.parse(term).min_qubits for term in self.terms)
        return self._new_state(RegisterCapabilities(qubits=qubits, clock=Clock.RESTART))

    def _new_state(self, device: Capabilities) -> LearningRun:
        is_planned = self._has_state and self._design.device == device  # a large design takes seconds
        return LearningRun(self._design if is_planned else Design(self, device), self._seed)
