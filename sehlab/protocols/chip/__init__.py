"""Plays one protocol on every qubit of a chip, in shots that they share.

Each qubit has a protocol of its own, which is told only its own shots. `ChipRun` packs what they ask for into
rounds for the chip, in which no two linked qubits play at once.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from sehlab.base import InputError, checked, level
from sehlab.core import (
    Capabilities,
    ChipCapabilities,
    ChipRequest,
    Link,
    Protocol,
    QubitName,
    Question,
    Round,
    Status,
    link_pairs,
    links_among,
    qubit_name,
    require_suitable,
)
from sehlab.core.outcomes import checked_outcomes
from sehlab.core.qubit_names import ALL
from sehlab.protocols.chip.crosstalk import CrosstalkCheck
from sehlab.protocols.chip.qubit_run import unplayed_result
from sehlab.protocols.chip.result import ChipResult, overall
from sehlab.protocols.chip.run import ChipRun

MIN_CONTRAST_ON_A_CHIP = 0.15  # the others wait while a dead qubit is searched
_FEWEST_TO_ASSUME = 4  # fewer qubits with unknown links take turns, which is no slower than a check
_USUAL_DELAY = 30e-6  # in s: about half of a transmon's T2
_DELAY_IN_PRECISIONS = 0.03


class ChipProtocol(Protocol):
    """`each` is the protocol of one qubit. It is copied for every qubit, and is not played itself.

    Args:
        each: The protocol.
        links: The pairs of qubits that must not play at once, or "all". By default, those of the device.
        joint: Whether all intervals must hold at once at the protocol's confidence.
        of_qubit: Settings that differ from those of `each`, by the name of the qubit.
    """

    result_type = ChipResult
    sequences_needed = (ChipRequest.kind,)
    readouts_accepted = ("counts_by_qubit",)

    def __init__(
        self,
        each: Protocol,
        links: object = None,
        joint: bool = False,
        of_qubit: Mapping[Any, Mapping[str, Any]] | None = None,
    ) -> None:
        if not isinstance(joint, bool):
            raise InputError(f"joint must be True or False, got {joint!r}")
        if joint and "confidence" not in each.settings:
            raise InputError(f"joint needs a confidence, and {each.name} has none")
        self.each, self.joint = each, joint
        self.name, self.kind, self.revision = each.name, each.kind, each.revision  # type: ignore[misc]
        self.links = checked_links(links)
        self.of_qubit = {qubit_name(name): dict(own) for name, own in (of_qubit or {}).items()}
        self._run: ChipRun | None = None

    @classmethod
    def from_settings(cls, each: type[Protocol], settings: Mapping[str, Any]) -> "ChipProtocol":
        """The inverse of `settings`."""
        own = {key: value for key, value in settings.items() if key != "chip"}
        return cls(each(**own), **settings["chip"])

    @property
    def settings(self) -> dict[str, Any]:
        """Those of `each`, and under `chip` the other keywords."""
        of_qubit = {str(name): own for name, own in self.of_qubit.items()}
        links = list(map(list, self.links)) if isinstance(self.links, tuple) else self.links
        return self.each.settings | {"chip": {"links": links, "joint": self.joint, "of_qubit": of_qubit}}

    def settings_of(self, name: QubitName, qubits: int) -> dict[str, Any]:
        """Those of one among this many qubits. A joint confidence is shared out as Bonferroni does."""
        settings = self.each.settings | self.of_qubit.get(name, {})
        if self.joint:
            settings["confidence"] = 1 - (1 - settings["confidence"]) / qubits
        return settings

    def adapt(self, capabilities: Capabilities) -> None:
        if self._run and self._run.cost.rounds:
            raise InputError("this protocol has already been played; make a new one for each run")
        if not isinstance(capabilities, ChipCapabilities):
            raise InputError("the device is no chip. sehlab.chip.chip_of makes one of it.")
        protocols = {name: self._protocol_of(name, capabilities) for name in capabilities.of_qubit}
        links: Any = capabilities.links if self.links is None else self.links
        is_assumed = links is None and capabilities.qubits >= _FEWEST_TO_ASSUME
        check = None
        if capabilities.sharing == "in_turn" or links == ALL or (links is None and not is_assumed):
            links = None
        elif is_assumed:
            links, check = (), CrosstalkCheck(capabilities, self._delay_of_check)
        else:
            links = links_among(links, capabilities.of_qubit, capabilities.of_qubit)
        for protocol in protocols.values() if capabilities.qubits > 1 else ():
            protocol._join_chip(shares_delays=links is not None and capabilities.sharing == "one_delay")
        self._run = ChipRun(capabilities, protocols, links, check, self.each.settings.get("seed") or 0)

    def ask(self) -> list[Any]:
        return list(self._state.pending())

    def tell(
        self, counts: Iterable[Any], *, delays: Iterable[float] | None = None, elapsed: float | None = None
    ) -> None:
        """For each request, take each qubit's `Outcome` or count by its name. `delays` is not used."""
        device, requests = self._state.device, tuple(self._state.pending())
        if not requests:
            raise InputError("the protocol has finished, so there is nothing to tell it")
        played = Round(requests, checked_outcomes(device.readout, requests, counts), 0.0)
        if elapsed is None:
            elapsed = played.evolution_time + device.duration(0.0, played.shots)
        self._tell_round(Round(requests, played.outcomes, checked("elapsed", elapsed, "s", low=0, high=1e30)))

    @property
    def result(self) -> ChipResult:
        run = self._state
        if stop := run.stop:
            qubits = dict.fromkeys(run.qubits, unplayed_result(self.each, stop.status, stop.message))
            status, message = stop.status, stop.message
        else:
            qubits = run.results()
            is_running = any(own.status == Status.RUNNING for own in qubits.values())
            status, message = (Status.RUNNING, "") if is_running else overall(qubits)
        return ChipResult(
            **vars(run.cost),
            status=status,
            message=message,
            question=Question.of(self.each.settings),
            assumptions=self._assumptions,
            qubits=qubits,
            protocol=self.name,
            kind=self.kind,
            links=None if run.links is None else tuple(run.links),
            joint=self.joint,
        )

    @property
    def _state(self) -> ChipRun:
        if self._run is None:
            raise InputError("call adapt first, with the capabilities of the chip")
        return self._run

    @property
    def _assumptions(self) -> tuple[str, ...]:
        run, notes = self._state, []
        if confidence := self.each.settings.get("confidence"):
            notes.append((_JOINTLY if self.joint else _SEPARATELY).format(level(confidence)))
        notes.append(_ALONE if run.links is None else _ASSUMED if run.check else _LINKED)
        notes += [f"Qubit {name} was left out: {why}." for name, why in (run.device.left_out or {}).items()]
        return tuple(notes)

    @property
    def _delay_of_check(self) -> float:
        """One at which a shift of a few precisions shows, and the fringe should still last."""
        question, t2 = Question.of(self.each.settings), self.each.settings.get("t2")
        in_hertz = question.precision if question.range else None
        delay = _DELAY_IN_PRECISIONS / in_hertz if in_hertz else _USUAL_DELAY
        return min(delay, 0.7 * t2) if isinstance(t2, float) else delay

    def _protocol_of(self, name: QubitName, chip: ChipCapabilities) -> Protocol:
        try:
            protocol = type(self.each)(**self.settings_of(name, chip.qubits))
        except InputError as error:
            cause = (
                f"joint shares the confidence out among {chip.qubits} qubits"
                if self.joint
                else f"qubit {name}"
            )
            raise InputError(f"{cause}: {error}") from None
        if (readout := chip.of_qubit[name].readout) != "counts":
            raise InputError(f"the qubits of a chip must give counts, and qubit {name} gives {readout}")
        require_suitable(protocol, chip.of_qubit[name], f"qubit {name}")
        try:
            protocol.adapt(chip.of_qubit[name])
        except InputError as error:
            raise InputError(f"qubit {name}: {error}") from None
        return protocol

    @property
    def _runs_until_stopped(self) -> bool:
        return self.each._runs_until_stopped

    def _offer_seed(self, seed: int) -> None:
        before = self.each.settings
        self.each._offer_seed(seed)
        if self._run and self.each.settings != before:
            self.adapt(self._run.device)

    def _follow(self, requests: Sequence[Any]) -> bool:
        return self._state.follow(requests)

    def _tell_round(self, played: Round) -> None:
        self._state.take(played)

    def _idle(self, seconds: float) -> bool:
        return self._state.idle(seconds)


def checked_links(links: object) -> tuple[Link, ...] | str | None:
    """Pairs of qubits, or "all", or None if they are left to the device."""
    if isinstance(links, str) and links.strip().lower() == ALL:
        return ALL
    return None if links is None else link_pairs(links)


_SEPARATELY = "Each qubit's interval has {} by itself, not jointly with the others."
_JOINTLY = "The intervals of all qubits hold at once, at {}."
_ALONE = "Each qubit was measured with all others in 0."
_LINKED = (
    "Each qubit was measured with the qubits that are linked to it in 0. Qubits that no link joins are taken "
    "not to shift each other."
)
_ASSUMED = (
    "No links are known, so all qubits were measured at once, and are taken not to shift each other. Some "
    "shots test that. They can miss a weak coupling, which moves a detuning by half of its ZZ."
)
