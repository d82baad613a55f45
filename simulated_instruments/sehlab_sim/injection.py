"""Faults of instruments and their links, for a twin to suffer on purpose."""

import random
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, TypeVar

from pydantic import field_validator

from sehlab.base import choices_hint
from sehlab.base.settings import WHOLE_NUMBER, Count, Number, setting
from sehlab_sim.seeded import SeededInstrument, SeededSettings


class InjectionSettings(SeededSettings):
    injectable: ClassVar[tuple[str, ...]] = (
        "timeout",
        "dropped_connection",
        "late_reply",
        "short_block",
        "error_queue",
        "nan_samples",
        "wrong_shots",
        "restart",
    )

    inject: tuple[str, ...] = setting((), "Kinds of instrument fault to inject")
    inject_rate: Number = setting(0.1, "Faults in an acquisition, on average", ge=0, le=100)
    inject_at: str | None = setting(None, "Only commands that hold this text are struck")
    inject_after: Count = setting(1, "Acquisitions that are left alone first")
    inject_limit: Annotated[int | None, WHOLE_NUMBER] = setting(None, "Most faults in all")
    inject_seed: Annotated[int | None, WHOLE_NUMBER] = setting(None, "Seed of the faults, if not `seed`")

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
    """Decides which commands are struck, by random numbers apart from those of the shots."""

    def __init__(self, name: str, **settings: Any) -> None:
        self.injected: list[tuple[str, str]] = []
        """The kind and the command of each fault so far."""
        self._acquisitions = 0
        self._lots: dict[str, random.Random] = {}
        super().__init__(name, **settings)

    def count_acquisition(self) -> None:
        self._acquisitions += 1

    def strike(self, site: str, command: str, occasions: Mapping[str, float]) -> str | None:
        """The fault that befalls this command, if any.

        `occasions` has the kinds that can, each with about how many such commands an acquisition has.
        Each `site` draws its own lots, so that the order in which threads arrive changes nothing.
        """
        # At exit, the qubit is closed before the outputs go off.
        plan: InjectionSettings | None = vars(self).get("_settings")
        if (
            plan is None
            or not plan.inject
            or self.catching_up
            or self._acquisitions < plan.inject_after
            or (plan.inject_limit is not None and len(self.injected) >= plan.inject_limit)
            or (plan.inject_at or "").lower() not in command.lower()
        ):
            return None
        if site not in self._lots:
            seed = plan.seed if plan.inject_seed is None else plan.inject_seed
            self._lots[site] = random.Random(f"{seed} {site}")
        lot = self._lots[site].random()
        for kind in (kind for kind in plan.inject if kind in occasions):
            lot -= plan.inject_rate / len(plan.inject) / (1 if plan.inject_at else occasions[kind])
            if lot < 0:
                self.injected.append((kind, command))
                return kind
        return None

    def _change_setting(self, key: str, value: Any) -> None:
        super()._change_setting(key, value)
        if key in ("seed", "inject_seed"):
            self._lots = {}
