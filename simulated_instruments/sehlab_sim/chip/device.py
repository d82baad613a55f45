"""Simulates a chip of free-running qubits that share shots."""

import math
import time
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from qcodes.parameters import Parameter

from sehlab.base import InputError, checked
from sehlab.base.arrays import Complexes
from sehlab.core import (
    ChipCapabilities,
    ChipOutcome,
    ChipRequest,
    Device,
    Echo,
    Outcome,
    QubitName,
    Relaxation,
    qubit_name,
)
from sehlab.hardware.instrument import SettingEntry
from sehlab_sim.chip.qubit import ChipQubit, Parts, Timetable
from sehlab_sim.chip.settings import ChipSettings
from sehlab_sim.chip.zz import mean_phasor
from sehlab_sim.history import checked_window
from sehlab_sim.qubit import QubitSettings
from sehlab_sim.seeded import SeededInstrument

_HISTORY = 1 << 19  # entries for the true detuning, which the qubits share out
_MOST_HISTORY = 1 << 16  # for one qubit


class SimulatedChip(Device, SeededInstrument[ChipSettings]):
    """A lattice of unequal, free-running qubits with ZZ, which plays a `ChipRequest` with instant pulses.

    Each keyword is also a QCoDeS parameter. docs/simulators.md lists them all. A range is one value for all,
    or [low, high], from which each qubit's value is drawn.

    Args:
        name: The instrument's name in QCoDeS.
        qubits: How many there are, from 1 to 1,000, or a list of their names.
        lattice: `chain`, `grid` or `heavy-hex`.
        detuning: The range of the qubits' frequencies minus their drives', with all others in 0, in Hz.
        t2: The range of the Markovian coherence times, in s.
        zz: The range of the shifts by a linked qubit in 1, in Hz.
        per_qubit: Keywords of `SimulatedQubit` for single qubits, by their names.
        chip_seed: The seed of the draw from the ranges, which makes the chip.
        seed: The seed of the noise and the shots.

    Example:
        >>> from sehlab_sim import SimulatedChip
        >>> with SimulatedChip(qubits=4, lattice="grid", per_qubit={2: {"t2": "5 us"}}) as chip:
        ...     chip.capabilities.links, chip.qubit_settings(2).t2
        (((0, 1), (0, 2), (1, 3), (2, 3)), 5e-06)
    """

    has_many_qubits = True
    settings_model = ChipSettings
    fixed_keys = ("qubits", "lattice")

    def __init__(self, name: str = "chip", **settings: Any) -> None:
        self._time = 0.0
        self._drawn: dict[QubitName, QubitSettings] = {}
        self._drives: dict[QubitName, Parameter] = {}
        super().__init__(name, **settings)
        self.add_parameter("time", label="Time on the chip's clock", unit="s", get_cmd=self.now)

    @property
    def capabilities(self) -> ChipCapabilities:
        return self._capabilities

    def now(self) -> float:
        return self._time

    def drive_parameters(self) -> Mapping[QubitName, Parameter]:
        self._drives = self._drives or {
            name: SettingEntry(
                self,
                ("drive_frequencies", str(name)),
                unit="Hz",
                get_cmd=partial(self._drive_of, name),
                set_cmd=partial(self._set_drive, name),
            )
            for name in self._qubits
        }
        return dict(self._drives)

    def play(self, requests: Sequence[ChipRequest]) -> list[ChipOutcome]:
        delays = [self._capabilities.delays_to_play(request) for request in requests]
        if self.settings.latency and not self.catching_up:
            time.sleep(self.settings.latency)
        table, parts = self._timetable(requests, delays), _parts_by_qubit(requests, delays)
        outcomes: list[dict[QubitName, Any]] = [dict.fromkeys(request.parts) for request in requests]
        for name, qubit in self._qubits.items():
            if (own := parts.get(name)) is None:
                qubit.noise.wait(table.end - table.start, self._generator)
                continue
            bits = qubit.play(own, table, self._by_neighbours(name, parts), self._generator)
            edges = np.append(0, table.shots[own.requests].cumsum())
            columns = [np.add.reduceat(bits, edges[:-1], dtype=np.int64).tolist(), own.delays.tolist()]
            if self.settings.single_shots:
                columns.append([each.tobytes() for each in np.split(bits, edges[1:-1])])
            for index, outcome in zip(own.requests.tolist(), map(Outcome, *columns), strict=True):
                outcomes[index][name] = outcome
        self._time = table.end
        return list(map(ChipOutcome, outcomes))

    def wait(self, seconds: float | str) -> None:
        """Let time pass on the chip's clock, and none on the real one.

        Args:
            seconds: How long the chip is left alone, in s.

        Example:
            >>> from sehlab_sim import SimulatedChip
            >>> with SimulatedChip() as chip:
            ...     chip.wait("10 ms")
            ...     chip.now()
            0.01
        """
        seconds = checked("seconds", seconds, "s", low=0, high=1e9)
        for qubit in self._qubits.values():
            qubit.noise.wait(seconds, self._generator)
        self._time += seconds

    def true_detuning(self, qubit: QubitName) -> float:
        """The detuning of a qubit's main tone now, with all other qubits in 0, in Hz.

        Args:
            qubit: Its name.

        Example:
            >>> from sehlab_sim import SimulatedChip
            >>> with SimulatedChip(detuning="12 kHz", flicker=0) as chip:
            ...     chip.true_detuning(3)
            12000.0
        """
        found = self._qubit(qubit)
        return found.settings.central_detuning + found.noise.shift

    def mean_detuning(
        self, qubit: QubitName, start: float | str = 0.0, end: float | str | None = None
    ) -> float:
        """A qubit's `true_detuning` in Hz, averaged over its shots between two times.

        Args:
            qubit: Its name.
            start: A time on the chip's clock, in s. The clock reads 0 when the instrument is made.
            end: A later one, in s. If None, it is now.

        Example:
            >>> from sehlab_sim import SimulatedChip
            >>> with SimulatedChip(qubits=2, shot_overhead="250 us") as chip:
            ...     result = sehlab.sense(chip, 1e6, 5e3, qubits="all", db=None, seed=1).qubits[1]
            ...     abs(chip.mean_detuning(1, *result.window) - result.detuning) < 5e3
            True
        """
        return self._qubit(qubit).history.mean(*checked_window(start, self._time if end is None else end))

    def qubit_settings(self, qubit: QubitName) -> QubitSettings:
        """What was drawn or set for a qubit, under the keywords of `SimulatedQubit`, in Hz, s and rad.

        Args:
            qubit: Its name.

        Example:
            >>> from sehlab_sim import SimulatedChip
            >>> with SimulatedChip(t2=["40 us", "50 us"]) as chip:
            ...     40e-6 <= chip.qubit_settings(0).t2 <= 50e-6
            True
        """
        return self._qubit(qubit).settings

    @property
    def couplings(self) -> dict[tuple[QubitName, QubitName], float]:
        """The ZZ of each link in Hz, whether or not the links are declared."""
        return self.settings.drawn_couplings()

    def _qubit(self, name: QubitName) -> ChipQubit:
        if (found := self._qubits.get(qubit_name(name))) is None:
            raise InputError(self.settings.no_such_qubit(name))
        return found

    def _before_change(self, key: str, changed: ChipSettings) -> None:
        if key == "seed" and self._drawn:
            return
        drawn, couplings = changed.drawn_qubits(self.name), changed.drawn_couplings()
        self._capabilities = ChipCapabilities.of(
            dict.fromkeys(drawn, next(iter(drawn.values())).capabilities()),
            sharing=changed.sharing,
            links=list(couplings) if changed.declare_links else None,
        )
        self._drawn = drawn
        self._neighbours: dict[QubitName, dict[QubitName, float]] = {name: {} for name in drawn}
        for (first, second), zz in couplings.items():
            self._neighbours[first][second] = self._neighbours[second][first] = zz
        for drive in self._drives.values():
            drive.cache.invalidate()

    def _change_setting(self, key: str, value: Any) -> None:
        super()._change_setting(key, value)
        if key == "seed" or not self._time:
            self._noise_generator = np.random.default_rng([self.settings.seed or 0, 1])
        if not self._time:
            history = min(_HISTORY // len(self._drawn), _MOST_HISTORY)
            self._qubits = {
                name: ChipQubit(own, self._noise_generator, history) for name, own in self._drawn.items()
            }
        for name in self._qubits if self._time else ():  # a chip that is under way goes on from where it is
            self._follow(name)

    def _follow(self, name: QubitName) -> None:
        self._qubits[name].settings = self._drawn[name]
        self._qubits[name].noise.follow(self._drawn[name], self._noise_generator)

    def _drive_of(self, name: QubitName) -> float:
        return self._drawn[name].drive_frequency

    def _set_drive(self, name: QubitName, frequency: object) -> None:
        """It checks this qubit alone, so that an update of all does not draw the chip a thousand times."""
        own = dict(self._drawn[name]) | {"drive_frequency": frequency}
        self._drawn[name] = QubitSettings.parse(own, f"{self.name}: qubit {name}: ")
        drives = self.settings.drive_frequencies | {name: self._drive_of(name)}
        self._settings = self.settings.model_copy(update={"drive_frequencies": drives})
        self._follow(name)

    def _timetable(self, requests: Sequence[ChipRequest], delays: list[dict[QubitName, float]]) -> Timetable:
        chip, shots = self.settings, np.array([request.shots for request in requests], dtype=np.int64)
        longest = np.array([max(each.values()) for each in delays])
        periods = longest + chip.shot_overhead
        edges = self._time + chip.latency + np.append(0.0, (shots * periods + chip.request_overhead).cumsum())
        return Timetable(
            shots, edges[:-1] + chip.request_overhead + longest, periods, self._time, float(edges[-1])
        )

    def _by_neighbours(self, name: QubitName, parts: Mapping[QubitName, Parts]) -> Complexes:
        """The factor that ZZ puts on the fringe of each of this qubit's parts."""
        own = parts[name]
        factors = np.ones(len(own.requests), dtype=complex)
        for neighbour, zz in self._neighbours[name].items():
            if zz and (other := parts.get(neighbour)):
                _, here, there = np.intersect1d(own.requests, other.requests, True, return_indices=True)
                if len(here):
                    t1 = self._drawn[neighbour].t1 or math.inf
                    factors[here] *= mean_phasor(own.timing(here), other.timing(there), zz, t1)
        return factors


def _parts_by_qubit(
    requests: Sequence[ChipRequest], delays: list[dict[QubitName, float]]
) -> dict[QubitName, Parts]:
    rows = defaultdict(list)
    for index, (request, played) in enumerate(zip(requests, delays, strict=True)):
        for name, part in request.parts.items():
            if isinstance(part, Relaxation):
                rows[name].append((index, played[name], 0.0, False, float(part.excited)))
            else:
                rows[name].append((index, played[name], float(part.phase), isinstance(part, Echo), 0.5))
    return {name: Parts(*map(np.array, zip(*own, strict=True))) for name, own in rows.items()}
