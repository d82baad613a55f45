"""Hamiltonian learning: every coefficient of a many-qubit Hamiltonian, from single-qubit gates."""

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
from sehlab.protocols.learning.settings import LearningSettings
from sehlab.protocols.learning.study import GapShots, Study


@dataclass(frozen=True, eq=False)
class HamiltonianLearner(LearningSettings, StandardProtocol[Study]):
    """A state machine that asks for shots on a register and is told their bits. It does no I/O."""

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
    def _state(self) -> Study:
        qubits = max(Pauli.parse(term).min_qubits for term in self.terms)
        return self._new_state(RegisterCapabilities(qubits=qubits, clock=Clock.RESTART))

    def _new_state(self, device: Capabilities) -> Study:
        is_planned = self._has_state and self._design.device == device  # a large design takes seconds
        return Study(self._design if is_planned else Design(self, device), self._seed)
