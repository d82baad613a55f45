"""Hamiltonian learning: every coefficient of a many-qubit Hamiltonian, from single-qubit gates."""

import secrets
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any

from sehlab.base.errors import InputError
from sehlab.base.units import checked
from sehlab.core.device import Clock
from sehlab.core.protocol import already_played
from sehlab.core.register import RegisterCapabilities, RegisterRequest, checked_outcomes
from sehlab.model.pauli import Pauli
from sehlab.protocols.learning.result import LearningResult
from sehlab.protocols.learning.settings import LearningSettings

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from sehlab.protocols.learning.design import Design
    from sehlab.protocols.learning.study import Study


@dataclass(frozen=True, eq=False)
class HamiltonianLearner(LearningSettings):
    """A state machine that asks for shots on a register and is told their bits. It does no I/O."""

    @property
    def name(self) -> str:
        return self.protocol

    @property
    def settings(self) -> dict[str, Any]:
        """The keywords that build this learner again, ready for JSON."""
        return {spec.name: getattr(self, spec.name) for spec in fields(self)} | {"seed": self._seed}

    def adapt(self, capabilities: RegisterCapabilities) -> None:
        """Plan for this register. Call it before the first `tell`."""
        from sehlab.protocols.learning.design import Design  # it imports NumPy

        if not isinstance(capabilities, RegisterCapabilities):
            raise InputError(f"learning needs the capabilities of a register, got {capabilities!r}")
        if "_study" in vars(self) and self._study.rounds:
            raise already_played()
        if "_design" not in vars(self) or self._design.device != capabilities:
            vars(self)["_design"] = Design(self, capabilities)
        vars(self).pop("_study", None)

    def ask(self) -> list[RegisterRequest]:
        """The next round, the same until it is told; empty once finished."""
        return list(self._study.pending())

    def tell(
        self,
        bits: "Iterable[ArrayLike]",
        *,
        delays: Iterable[float] | None = None,
        elapsed: float | None = None,
    ) -> None:
        """Take bits[shot, qubit] for each request, the delays played, and the seconds since the last tell."""
        if not (requests := self._study.pending()):
            raise InputError("the protocol has finished, so there is nothing to tell it")
        outcomes = checked_outcomes(requests, bits, delays)
        elapsed = None if elapsed is None else checked("elapsed", elapsed, "s", low=0, high=1e30)
        self._study.take([each.bits for each in outcomes], [each.delay for each in outcomes], elapsed)

    @property
    def result(self) -> LearningResult:
        """What is known so far."""
        return self._study.result()

    @property
    def planned_shots(self) -> int | None:
        """About how many shots the run will take; None if it is refused."""
        design = self._design
        return None if design.refusal else round(design.cost(self.precision, drifting=False).shots)

    def _offer_seed(self, seed: int) -> None:
        if self.seed is None:
            vars(self)["_seed"] = seed
            self.adapt(self._design.device)

    def _follow(self, requests: Sequence[RegisterRequest]) -> bool:
        return self._study.follow(requests)

    @cached_property
    def _seed(self) -> int:
        return secrets.randbits(32) if self.seed is None else self.seed

    @cached_property
    def _design(self) -> "Design":
        from sehlab.protocols.learning.design import Design

        qubits = max(Pauli.parse(term).reach for term in self.terms)
        return Design(self, RegisterCapabilities(qubits=qubits, clock=Clock.RESTART))

    @cached_property
    def _study(self) -> "Study":
        from sehlab.protocols.learning.study import Study

        return Study(self._design, self._seed)
