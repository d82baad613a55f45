"""Decides when a twin suffers an instrument fault on purpose, to test how the drivers recover."""

import random
from collections.abc import Mapping
from typing import Any, ClassVar, TypeVar

from pydantic import field_validator

from sehlab.base import choices_hint
from sehlab.base.settings import setting
from sehlab_sim.seeded import SeededInstrument, SeededSettings

_LINK_FAULTS = "timeout", "dropped_connection", "late_reply", "short_block"
_INSTRUMENT_FAULTS = "error_queue", "nan_samples", "wrong_shots", "restart"


class InjectionSettings(SeededSettings):
    """Which faults to inject, and how often."""

    injectable: ClassVar[tuple[str, ...]] = _LINK_FAULTS + _INSTRUMENT_FAULTS

    inject: tuple[str, ...] = setting((), "Kinds of instrument fault to inject")
    inject_rate: float = setting(0.1, "Faults in an acquisition, on average", ge=0, le=100)
    inject_at: str | None = setting(None, "Only commands that hold this text can fail")
    inject_after: int = setting(1, "Acquisitions that are left alone first")
    inject_limit: int | None = setting(None, "Most faults in all")
    inject_seed: int | None = setting(None, "Seed of the faults, if not `seed`")

    @field_validator("inject", mode="before")
    @classmethod
    def _known_kinds(cls, given: object) -> tuple[str, ...]:
        listed = given if isinstance(given, list | tuple) else str(given).split(",")
        kinds = [str(kind).strip().lower() for kind in listed]
        for kind in kinds:
            if kind not in (choices := (*cls.injectable, "all", "none")):
                raise ValueError(f"this twin has no fault {kind!r}. {choices_hint(kind, choices)}")
        return tuple(kind for kind in cls.injectable if kind in kinds or "all" in kinds)


S = TypeVar("S", bound=InjectionSettings)


class InjectingInstrument(SeededInstrument[S]):
    """A twin that picks the commands that fail, by random numbers apart from those of its shots."""

    def __init__(self, name: str, **settings: Any) -> None:
        self.injected: list[tuple[str, str]] = []
        """The kind and the command of each fault so far."""
        self._acquisitions = 0
        self._fault_generators: dict[str, random.Random] = {}
        super().__init__(name, **settings)

    def count_acquisition(self) -> None:
        self._acquisitions += 1

    def strike(self, site: str, command: str, occasions: Mapping[str, float]) -> str | None:
        """Draw the fault that this command suffers, if any.

        `occasions` has each possible kind, with about how many commands of an acquisition it can hit.
        Each `site` has its own random numbers, so that the order of the threads changes nothing.
        """
        # At exit, the qubit is closed before the outputs go off.
        plan: InjectionSettings | None = getattr(self, "_settings", None)
        if (
            plan is None
            or not plan.inject
            or self.catching_up
            or self._acquisitions < plan.inject_after
            or (plan.inject_limit is not None and len(self.injected) >= plan.inject_limit)
            or (plan.inject_at or "").lower() not in command.lower()
        ):
            return None
        if site not in self._fault_generators:
            seed = plan.seed if plan.inject_seed is None else plan.inject_seed
            self._fault_generators[site] = random.Random(f"{seed} {site}")
        draw = self._fault_generators[site].random()
        for kind in (kind for kind in plan.inject if kind in occasions):
            draw -= plan.inject_rate / len(plan.inject) / (1 if plan.inject_at else occasions[kind])
            if draw < 0:
                self.injected.append((kind, command))
                return kind
        return None

    def _before_change(self, key: str, changed: S) -> None:
        if key in ("seed", "inject_seed"):
            self._fault_generators = {}


def link_occasions(header: str, commands: int, queries: int, writes: int) -> dict[str, float]:
    """The faults that a command can suffer on its way, given about how many of each an acquisition sends."""
    own = {"timeout": queries, "late_reply": queries} if header.endswith("?") else {"error_queue": writes}
    return {"dropped_connection": commands, "restart": commands, **own}
