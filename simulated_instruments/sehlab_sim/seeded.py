"""Gives each simulated instrument a seed, so that any run can be repeated."""

import secrets
from typing import Any, TypeVar

import numpy as np

from sehlab.base.settings import Checked, setting
from sehlab.hardware.instrument import CheckedInstrument

_SEED_LIMIT = 2**32


class SeededSettings(Checked):
    """The station key that every simulated instrument has."""

    seed: int | None = setting(None, "Seed of the random numbers")


S = TypeVar("S", bound=SeededSettings)


class SeededInstrument(CheckedInstrument[S]):
    """An instrument that draws random numbers. If it is given no seed it picks one, for the log to name."""

    catching_up = False
    """Set while a resumed run's logged rounds are played again, which need take no real time."""

    def __init__(self, name: str, **settings: Any) -> None:
        super().__init__(name, **settings)
        self._change_setting("seed", self.settings.seed)

    def use_seed(self, seed: int | None) -> int | None:
        """Start the random numbers from this seed, or from a new one, and return the coming run's seed."""
        if seed is None and self._generator.bit_generator.state != self._fresh_state:
            # Going on with a used stream would leave this run without a seed of its own.
            seed = int(self._generator.integers(_SEED_LIMIT))
        if seed is not None:
            self._change_setting("seed", seed)
        return self.settings.seed

    def _change_setting(self, key: str, value: Any) -> None:
        if key == "seed" and value is None:
            value = secrets.randbelow(_SEED_LIMIT)
        super()._change_setting(key, value)
        if key == "seed":
            self._generator = np.random.default_rng(self.settings.seed)
            self._fresh_state = self._generator.bit_generator.state
