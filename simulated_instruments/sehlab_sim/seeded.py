"""Seeding for instruments that draw random numbers."""

import secrets
from typing import Annotated, Any, TypeVar

import numpy as np

from sehlab.base.settings import WHOLE_NUMBER, Checked, setting
from sehlab.hardware.instrument import CheckedInstrument

_SEED_LIMIT = 2**32


class SeededSettings(Checked):
    seed: Annotated[int | None, WHOLE_NUMBER] = setting(None, "Seed of the random numbers")


S = TypeVar("S", bound=SeededSettings)


class SeededInstrument(CheckedInstrument[S]):
    """Always has a seed, drawn at random if none is given, so that the log can name it."""

    catching_up = False
    """Set while a resumed run's logged rounds are played again, which need take no real time."""

    def __init__(self, name: str, **settings: Any) -> None:
        super().__init__(name, **settings)
        self._change_setting("seed", self._settings.seed)

    def use_seed(self, seed: int | None) -> int | None:
        """The runner calls this on each instrument that has it. Returns the seed of the coming run."""
        if seed is None and self._generator.bit_generator.state != self._fresh_state:
            # Going on with a used stream would leave this run without a seed of its own.
            seed = int(self._generator.integers(_SEED_LIMIT))
        if seed is not None:
            self._change_setting("seed", seed)
        return self._settings.seed

    def _change_setting(self, key: str, value: Any) -> None:
        if key == "seed" and value is None:
            value = secrets.randbelow(_SEED_LIMIT)
        super()._change_setting(key, value)
        if key == "seed":
            self._generator = np.random.default_rng(self._settings.seed)
            self._fresh_state = self._generator.bit_generator.state
