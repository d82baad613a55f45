"""Measures T1, T2* and the echo's T2, each with an interval, to a stated relative precision.

Inference goes from counts to contrasts (contrast.py), to a fitted decay (decay.py), to a status
(measurement.py). The policy picks delays (policy.py) and packs them into a round (batch.py). state.py joins
the two, and docs/coherence.md explains the method.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import ClassVar

from sehlab.base import InputError, level, parse_quantity, quoted, render
from sehlab.base.settings import keyword
from sehlab.core import ONE_QUBIT_SEQUENCES, Capabilities, Curve, Question, RunResult
from sehlab.protocols.coherence.decay import EXPONENTS
from sehlab.protocols.coherence.measurement import Measurement
from sehlab.protocols.coherence.quantities import QUANTITIES, quantity_names
from sehlab.protocols.coherence.state import CoherenceState
from sehlab.protocols.signal import AnyReadoutProtocol

_LONGEST_DELAY = 10.0  # in s; without a limit, the search for a decay that never comes would not end


def _fraction(given: object) -> float:
    precision = parse_quantity(given)
    if not 0.005 <= precision <= 0.5:
        raise InputError(
            "precision is a fraction of each time, from 0.5% to 50%, such as 0.1 or '10%'; "
            f"got {quoted(given)}"
        )
    return precision


@dataclass(frozen=True, eq=False)
class Coherence(AnyReadoutProtocol[CoherenceState]):
    """Measure a qubit's T1, T2* and echo T2, choosing each round's delays from the results so far.

    Each is the delay at which its contrast has fallen to 1/e. The time scales, the detuning, the readout
    errors and the shape of the decay need not be known.

    Args:
        precision: The half-width wanted of each interval, as a fraction of its value: 0.1 or "10%".
        confidence: How often each interval must hold, taken by itself.
        quantities: Some of `t1`, `t2_star` and `t2_echo`, as a list or as text such as "t1,t2_echo". By
            default, all those whose sequences the device can play.
        max_shots: The most shots to play, over all quantities.
        max_delay: The longest delay to play, in s. By default 10 s. The device's own limit holds too.
        seed: Fixes the random order of each round's sequences.

    Example:
        >>> protocol, rng = sehlab.Coherence("10%", quantities="t1", seed=1), np.random.default_rng(1)
        >>> while sequences := protocol.ask():
        ...     excited = [each.excited * np.exp(-each.delay / 80e-6) for each in sequences]
        ...     protocol.tell(rng.binomial([each.shots for each in sequences], excited))
        >>> t1 = protocol.result.estimate("t1")
        >>> t1.status, t1.interval[0] < 80e-6 < t1.interval[1]
        ('converged', True)
    """

    name: ClassVar[str] = "coherence"
    kind: ClassVar[str] = "coherence"
    result_type = RunResult

    precision: float = keyword(0.1, parse=_fraction)
    confidence: float = keyword(0.99, ge=0.5, le=1 - 1e-6)
    _: KW_ONLY
    quantities: Sequence[str] | None = keyword(None, parse=quantity_names)
    max_shots: int = keyword(10_000_000, ge=1)
    max_delay: float | None = keyword(None, "s", ge=1e-9, le=1e6)
    seed: int | None = keyword(None, ge=0)

    @property
    def sequences_needed(self) -> tuple[str, ...]:  # type: ignore[override]
        """Those of the quantities that were asked for by name."""
        return tuple(QUANTITIES[name].kind for name in self.quantities or ())

    @property
    def result(self) -> RunResult:
        """What is known so far, with one estimate for each quantity."""
        self._run.pending()  # choosing a round is what finds that the budget is spent
        estimates = tuple(each.estimate for each in self._state.measurements)
        result = RunResult(
            **self._common_fields(), estimates=estimates, assumptions=tuple(self._assumptions())
        )
        return result._cut_short(result.status, result.message) if self._signal else result

    @property
    def planned_shots(self) -> int:
        """About how many shots the run will take. The figure improves with each round."""
        return min(round(self._state.planned_shots * self._state.device._repetitions), self.max_shots)

    def _curves(self) -> list[Curve]:
        return [each.curve for each in self._state.measurements if each.contrasts]

    @cached_property
    def _question(self) -> Question:
        return Question(precision=self.precision, relative=True, confidence=self.confidence)

    @cached_property
    def _state(self) -> CoherenceState:
        return self._new_state(Capabilities(sequences=ONE_QUBIT_SEQUENCES))

    def _new_state(self, device: Capabilities) -> CoherenceState:
        if device.record is not None:
            raise InputError("coherence chooses its delays as it goes, so it cannot run on recorded counts")
        playable = [name for name, each in QUANTITIES.items() if each.kind in device.sequences]
        if not playable:
            raise InputError("coherence needs a device that plays ramsey, echo or relaxation sequences")
        longest = min(self.max_delay or _LONGEST_DELAY, device.max_delay or math.inf)
        if (device.delay_at_most(longest) or 0.0) <= device.min_delay:
            raise InputError(
                f"a decay needs more than one delay, and max_delay ({render(longest, 's')}) leaves none "
                f"above the device's min_delay ({render(device.min_delay, 's')})"
            )
        device = replace(device, max_delay=longest)
        measurements = [
            Measurement(QUANTITIES[name], device, self.precision, self.confidence)
            for name in self.quantities or playable
        ]
        return CoherenceState(device, measurements, self.max_shots, self._seed)

    def _assumptions(self) -> Iterator[str]:
        measured = [each.quantity for each in self._state.measurements]
        if self.quantities is None:
            for each in QUANTITIES.values():
                if each not in measured:
                    yield f"{each.label} is not measured, because the device plays no {each.kind} sequence."
        yield f"Each interval has {level(self.confidence)} by itself, not jointly with the others."
        yield (
            "Each time is the delay at which the contrast has fallen to 1/e. The decay is close to "
            f"exp(-(delay/time)^n), for some n from {EXPONENTS[0]:g} to {EXPONENTS[-1]:g}."
        )
        yield "The times and the readout's contrast stay the same during the run."
        yield from self._readout_notes
        yield "The qubit is reset between shots, so that no shot depends on the one before."
        if any(each.precesses for each in measured):
            yield (
                "T2* includes the frequency noise within some hundreds or thousands of consecutive shots. "
                "Slower wander does not count, so a Ramsey sweep that averages for longer may give less."
            )
