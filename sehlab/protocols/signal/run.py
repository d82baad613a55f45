"""One run on a signal: the reference, and then a protocol's own run in equivalent shots."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from sehlab.base import InputError
from sehlab.core import PulseSequence, QubitSequence, Round, RunState, Status, StopShort
from sehlab.protocols.scripted import ScriptedState
from sehlab.protocols.signal.equivalent_shots import EquivalentCapabilities, EquivalentShots
from sehlab.protocols.signal.pairing import places_of_pairs
from sehlab.protocols.signal.reference import Reference

Restart = Callable[[EquivalentCapabilities, float, int], RunState]
"""Gives the protocol's run on this device, for this contrast and this budget of shots."""


class SignalRun(RunState):
    """Its cost is in real shots. If it `took_over` from the `inner` run, that run's cost counts too."""

    def __init__(
        self, reference: Reference, inner: RunState, restart: Restart, budget: int | None, took_over: bool
    ) -> None:
        super().__init__(reference.device, None if took_over else inner.stop)
        if (self.device.max_round_requests or 2) < 2:
            raise InputError("a signal is measured in pairs of requests, and max_round_requests is below two")
        self.cost = replace(inner.cost)
        self.reference, self.took_over = reference, took_over
        self.last_counts: Round | None = None
        """The last round as the inner run was told it. None for a round of the reference."""
        self._inner, self._restart, self._budget = inner, restart, budget
        self._equivalent: EquivalentShots | None = None
        self._inner_budget = 0

    @property
    def finished(self) -> bool:
        return bool(self._equivalent) and self._inner.finished

    @property
    def assumptions(self) -> tuple[str, ...]:
        if not self._equivalent:
            return ()
        return (
            "The readout is taken as an average with Gaussian noise, and with a gain that stays the same. "
            f"In one shot its two states lie {self._equivalent.signal_to_noise:.2g} times the noise apart.",
        )

    def choose(self) -> list[QubitSequence]:
        if not self._equivalent:
            return self.reference.requests()
        asked = self._inner.pending()
        self._end_with_the_inner_run()
        return self._equivalent.requests(asked)

    def follow(self, requests: Sequence[PulseSequence]) -> bool:
        try:
            list(places_of_pairs(requests))
        except ValueError:
            return False
        is_usable = self._equivalent or all(each.delay == self.device.min_delay for each in requests)
        return bool(is_usable) and super().follow(requests)

    def infer(self, played: Round) -> None:
        inner, equivalent = self._inner, self._equivalent
        if not equivalent:
            inner.cost.elapsed += played.elapsed
            self.reference.take(played)
            if self.reference.is_done:
                self._begin()
            return
        asked = inner.pending() if self._is_scripted else []
        is_as_asked = bool(asked) and equivalent.requests(asked) == list(played.requests)
        self.last_counts = counts = equivalent.counts(played, asked if is_as_asked else None)
        if self._is_scripted and self._budget:
            # It spends all that it has, and what a shot is worth changes with the noise.
            inner.cost.shots = self._inner_budget - self._shots_left - counts.shots
        if inner.follow(counts.requests):
            inner.take(counts)
        self._end_with_the_inner_run()
        if self._budget and self.cost.shots >= self._budget and not (self.finished or self._is_scripted):
            raise self._over_budget()

    @property
    def _is_scripted(self) -> bool:
        """Such a run goes on only from the very shots that it asked for."""
        return isinstance(self._inner, ScriptedState)

    @property
    def _shots_left(self) -> int:
        """In equivalent shots."""
        assert self._equivalent
        return int(((self._budget or 0) - self.cost.shots) / self._equivalent.repetitions)

    def _begin(self) -> None:
        reference, elapsed = self.reference, self._inner.cost.elapsed
        assert reference.scale
        self._equivalent = equivalent = EquivalentShots(
            self.device, reference.scale, reference.shots_worth_a_call
        )
        self._inner_budget = max(self._shots_left, 1)
        try:
            inner = self._restart(equivalent.device, equivalent.contrast, self._inner_budget)
        except InputError as error:
            self._equivalent = None
            raise StopShort(
                Status.OVER_BUDGET,
                f"With this readout {equivalent.repetitions:,.0f} shots count as one. Counted so, {error}",
            ) from None
        self._inner, inner.cost.elapsed = inner, elapsed
        inner.start_at(elapsed)
        self._end_with_the_inner_run()

    def _end_with_the_inner_run(self) -> None:
        if stop := self._inner.stop:
            raise self._over_budget() if stop.status == Status.OVER_BUDGET else stop

    def _over_budget(self) -> StopShort:
        """The inner run's own message would count equivalent shots."""
        assert self._equivalent
        return StopShort(
            Status.OVER_BUDGET,
            f"max_shots ({self._budget:,}) is too few for this precision, since this readout needs "
            f"{(2 / self._equivalent.signal_to_noise) ** 2:,.1f} times the shots of a perfect one. Raise it, "
            "or ask for a coarser precision.",
        )
