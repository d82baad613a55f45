"""Lets a protocol that learns from counts run on an averaged signal, or on faint photon counts.

The run first finds the signal's scale at the shortest delay (reference.py). From then on each request is
played at two opposite phases, and the protocol is told the count that has the same likelihood as their
difference (equivalent_shots.py). run.py joins the two, and docs/signals.md explains the method.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, ClassVar, Self

from sehlab.base import InputError
from sehlab.core import Capabilities, Clock, PulseSequence, Round, RunState, StandardProtocol, Status
from sehlab.core.flexible_round import FlexibleRound
from sehlab.core.standard_protocol import State
from sehlab.protocols.signal.equivalent_shots import EquivalentCapabilities, as_counts
from sehlab.protocols.signal.reference import Reference
from sehlab.protocols.signal.run import SignalRun

FAINT_CONTRAST = 0.05  # counts of a lower contrast are treated as a signal
LEAST_CONTRAST = 0.002  # that may be stated
_FAINTEST_UNSTATED = 0.004  # so that 0.005 is found
_DARK, _SHOTS_TO_TELL = 0.2, 500  # photon counts read so seldom as 1, or as 0, at all phases
_REFERENCE_SHARE, _USUAL_BUDGET = 1 / 20, 10**7


class AnyReadoutProtocol(StandardProtocol[State]):
    """Its `_state` works on counts. If the device gives none that will do, a `SignalRun` stands between."""

    readouts_accepted: ClassVar[tuple[str, ...]] = ("counts", "signal")
    _signal: SignalRun | None = None
    _first_counts: tuple[int, int] | None = None
    """The shots and the ones so far, until they have shown whether the device counts photons."""

    def _begin(self, device: Capabilities) -> None:
        is_signal = device.readout == "signal" or (self._stated("contrast") or 1) < FAINT_CONTRAST
        if is_signal and device.record is not None:
            raise InputError(f"recorded counts need a contrast of at least {FAINT_CONTRAST:g}")
        is_classified = device.readout_error or self._stated("readout_error")
        is_live = device.record is None and device.clock == Clock.FREE_RUNNING
        self._set(
            _signal=None, _first_counts=(0, 0) if is_live and not (is_signal or is_classified) else None
        )
        if is_signal:
            # This state plays nothing. It refuses a plan that no readout could meet.
            self._set(_state=self._with(contrast=None)._new_state(as_counts(device)))
            self._set(_signal=self._signal_run(device))
        else:
            super()._begin(device)

    @property
    def _run(self) -> RunState:
        return self._signal or self._state

    def _take(self, played: Round) -> None:
        super()._take(played)
        if self._first_counts is None:
            return
        phased = [(request, outcome) for request, outcome in played.pairs if hasattr(request, "phase")]
        shots = self._first_counts[0] + sum(request.shots for request, _ in phased)
        ones = self._first_counts[1] + sum(outcome.ones for _, outcome in phased)
        self._set(_first_counts=(shots, ones) if shots < _SHOTS_TO_TELL else None)
        stop = self._state.stop
        may_go_on = (
            stop.status in (Status.NO_CONTRAST, Status.LOW_CONTRAST) if stop else not self._state.finished
        )
        if shots >= _SHOTS_TO_TELL and 0 < min(ones, shots - ones) < _DARK * shots and may_go_on:
            self._set(_signal=self._signal_run(self._state.device, took_over=True))

    def _follow(self, requests: Sequence[PulseSequence]) -> bool:
        signal = self._signal
        if signal and signal.took_over and not signal.reference.shots and not signal.follow(requests):
            self._set(_signal=None)  # a logged run that went on with its counts as they were
        return super()._follow(requests)

    @property
    def _is_flexible(self) -> bool:
        return self._signal is None and super()._is_flexible

    def _flexible_round(self) -> FlexibleRound | None:
        return None if self._signal else super()._flexible_round()

    def _join_chip(self, shares_delays: bool) -> None:
        self._set(_first_counts=None)  # a long search for a faint fringe would hold all qubits up
        super()._join_chip(shares_delays)

    @property
    def _converts_outcomes(self) -> bool | None:
        return True if self._signal else None if self._first_counts else False

    def _last_counts(self) -> tuple[Capabilities, Round | None]:
        assert self._signal
        return self._state.device, self._signal.last_counts

    @property
    def _readout_notes(self) -> tuple[str, ...]:
        return self._signal.assumptions if self._signal else ()

    def _stated(self, name: str) -> Any:
        return getattr(self, name, None)

    def _set(self, **values: Any) -> None:
        for name, value in values.items():
            object.__setattr__(self, name, value)

    def _with(self, **changes: Any) -> Self:
        """A copy with the same seed, and with those of these settings that the protocol has."""
        changes = {
            key: value for key, value in (changes | {"seed": self._seed}).items() if hasattr(self, key)
        }
        return replace(self, **changes)  # type: ignore[type-var]

    def _signal_run(self, device: Capabilities, took_over: bool = False) -> SignalRun:
        budget, contrast = self._stated("max_shots"), self._stated("contrast")
        least = self._stated("min_contrast") or min(_FAINTEST_UNSTATED, (contrast or 1) / 2)
        reference = Reference(
            device,
            most_shots=self._reference_shots(budget or _USUAL_BUDGET),
            least_contrast=least if device.readout == "counts" else None,
        )
        return SignalRun(reference, self._state, self._on_equivalent_shots, budget, took_over)

    def _reference_shots(self, budget: int) -> float:
        """A fringe that does not show in so many shots could not be measured with the rest."""
        return _REFERENCE_SHARE * budget

    def _on_equivalent_shots(self, device: EquivalentCapabilities, contrast: float, budget: int) -> RunState:
        """Start again with what the reference has shown. Raises InputError if that rules the run out."""
        overhead = (self._stated("shot_overhead") or 0.0) * device.repetitions
        changes = {"readout_error": None, "min_contrast": None, "shot_overhead": overhead}
        self._set(_state=self._with(contrast=contrast, max_shots=budget, **changes)._new_state(device))
        return self._state
