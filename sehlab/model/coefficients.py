"""Describes how a Hamiltonian's coefficients move in time, in a form from which paths can be drawn.

A Gaussian process, the *driver*, is sampled exactly. Where the coefficients are not that process itself, a
*follower* maps it to them: it adds functions of time, exponentiates it, or solves an SDE along it. Both give
*turns*, the integrals of the coefficients over the pieces of each step, which magnus.py describes. Telegraph
noise is sampled exactly too, and added to the driver.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any

import numpy as np

from sehlab.base import InputError
from sehlab.base.arrays import Floats
from sehlab.model.flicker import flicker_parts
from sehlab.model.gaussian import GaussianProcess, Link
from sehlab.model.hamiltonian import LARGEST_COEFFICIENT, Coefficient, Hamiltonian, terms_of, value_at
from sehlab.model.magnus import as_moments, from_moments, pieces_of
from sehlab.model.pauli import Pauli
from sehlab.model.processes import (
    SDE,
    Brownian,
    Flicker,
    GeometricBrownian,
    OrnsteinUhlenbeck,
    StaticDisorder,
    Telegraph,
)
from sehlab.model.telegraph import Switching

Follower = Callable[[Floats, int, float, float], Floats]
"""From the driver's turns, their count of pieces, the time at their start and their step, the true turns."""

_TRIAL_PATHS = 37  # unlike any count of terms that is likely


class Diverged(InputError):  # noqa: N818
    """A coefficient left every sensible range, perhaps only because the steps were too long."""


@dataclass(frozen=True)
class Coefficients:
    """The law of the coefficients of some terms.

    `given` has each one's starting value or function of time.
    """

    terms: list[Pauli]
    given: list[Coefficient]
    driver: GaussianProcess
    follower: Callable[[], Follower] | None = None
    """Makes the map for one batch of paths. With none, the driver is the coefficients themselves."""
    is_gaussian: bool = True
    """If not, the follower takes and gives two pieces and the value."""
    fluctuators: tuple[tuple[Switching, Floats], ...] = ()
    """Each source of telegraph noise, with the size of its hops in each term."""

    @property
    def is_random(self) -> bool:
        return bool(self.driver.links or self.fluctuators)

    @property
    def is_constant(self) -> bool:
        return self.driver.is_constant and self.follower is None and not self.fluctuators

    @property
    def width(self) -> int:
        """The most numbers of one kind that a step of one path takes."""
        return max(len(self.terms), len(self.driver.start), self.driver.latents, 1)

    def without_hops(self) -> "Coefficients":
        """The same, with Gaussian noise of the same mean and spectrum in place of each fluctuator."""
        offsets, links = np.zeros(len(self.terms)), []
        for source, (switching, sizes) in enumerate(self.fluctuators):
            weight, rate = switching.upper_weight, switching.up + switching.down
            offsets += sizes * (weight - 0.5)
            strengths = sizes * math.sqrt(2 * rate * weight * (1 - weight))
            links += [Link(row, (-1, source), each, rate, True) for row, each in enumerate(strengths) if each]
        return replace(self, driver=self.driver.plus(offsets, links), fluctuators=())

    def sizes(self, time: float) -> Floats:
        """Roughly how large each coefficient gets, in Hz."""
        sizes = self.driver.scales(time)[0] if self.is_gaussian else np.zeros(len(self.terms))
        for _, hops in self.fluctuators:
            sizes += np.abs(hops) / 2
        for row, given in enumerate(self.given):
            if callable(given) or not self.is_gaussian:
                sizes[row] += max(abs(value_at(given, t, self.terms[row])) for t in np.linspace(0, time, 33))
        return sizes


def coefficients_of(model: Hamiltonian, terms: Sequence[Pauli] | None = None) -> Coefficients:
    """Those of all terms, or of the ones listed."""
    every = terms_of(model)
    rows = {term: row for row, term in enumerate(every if terms is None else terms)}
    given = [every[term] for term in rows]
    start = np.array([0.0 if callable(value) else value for value in given])
    drift, links, relaxations = np.zeros(len(rows)), [], []
    fluctuators: list[tuple[Switching, Floats]] = []
    for index, process in enumerate(model.noise if rows else ()):
        if isinstance(process, SDE):
            wiener = [Link(source, (0, source), 1.0, 0.0) for source in range(process.sources)]
            driver = GaussianProcess(np.zeros(process.sources), np.zeros(process.sources), wiener)
            kept = [list(every).index(term) for term in rows]
            follower = partial(_Milstein, process, np.array(list(every.values())), kept)
            return Coefficients(list(rows), given, driver, follower, is_gaussian=False)
        if isinstance(process, Flicker):
            links += _flicker_links(process, index, rows)
            continue
        if isinstance(process, Telegraph):
            fluctuators += _fluctuators(process, rows)
            continue
        assert isinstance(process, Brownian | OrnsteinUhlenbeck | StaticDisorder | GeometricBrownian)
        for term, row in rows.items():
            rate: float | None = None if isinstance(process, StaticDisorder) else 0.0
            if isinstance(process, Brownian):
                drift[row] += process.drift.get(term, 0.0)
            elif isinstance(process, GeometricBrownian):
                drift[row] = process.growth.get(term, 0.0)
            elif isinstance(process, OrnsteinUhlenbeck):
                rate = process.rate.get(term, 0.0)
                if term in process.mean:
                    relaxations.append((row, process.mean[term] - value_at(given[row], 0.0, term), rate))
            strengths = process.loadings.rows.get(term, {})
            links += [Link(row, (index, source), strength, rate) for source, strength in strengths.items()]
        if isinstance(process, GeometricBrownian):
            variances = np.array([sum(g**2 for g in process.loadings.rows.get(t, {}).values()) for t in rows])
            logarithm = GaussianProcess(np.zeros(len(rows)), drift - variances / 2, links)
            exponential = partial(_Exponential, start, variances)
            return Coefficients(list(rows), given, logarithm, exponential, is_gaussian=False)
    gaussian = with_functions(list(rows), given, GaussianProcess(start, drift, links, relaxations))
    return replace(gaussian, fluctuators=tuple(fluctuators))


def _flicker_links(process: Flicker, index: int, rows: dict[Pauli, int]) -> list[Link]:
    rates, variance = flicker_parts(process.low, process.high)
    return [
        Link(row, (index, source, part), amplitude * math.sqrt(2 * rate * variance), rate, is_stationary=True)
        for term, row in rows.items()
        for source, amplitude in process.loadings.rows.get(term, {}).items()
        for part, rate in enumerate(rates)
    ]


def _fluctuators(process: Telegraph, rows: dict[Pauli, int]) -> list[tuple[Switching, Floats]]:
    sizes = np.zeros((process.loadings.sources, len(rows)))
    for term, row in rows.items():
        for source, size in process.loadings.rows.get(term, {}).items():
            sizes[source, row] = size
    return [(Switching(*process.rate), each) for each in sizes if each.any()]


def observable_terms(model: Hamiltonian) -> list[Pauli]:
    """All but the identity, which only turns the global phase, however fast."""
    terms = list(terms_of(model))
    return [term for term in terms if term.factors] or terms


def with_functions(terms: list[Pauli], given: list[Coefficient], driver: GaussianProcess) -> Coefficients:
    """The driver, plus each of `given` that is a function of time."""

    def at(row: int) -> Callable[[Floats], Floats]:
        return np.vectorize(partial(value_at, given[row], term=terms[row]), otypes=[float])

    @lru_cache(maxsize=32)  # each batch of paths asks for the same steps
    def integrated(row: int, pieces: int, time: float, step: float, steps: int) -> Floats:
        return pieces_of(at(row), pieces, time, step, steps)

    def add(turns: Floats, pieces: int, time: float, step: float) -> Floats:
        for row, function in enumerate(given):
            if callable(function):
                turns[:, :pieces, row] += integrated(row, pieces, time, step, len(turns))[:, :, None]
                if turns.shape[1] > pieces:
                    turns[:, pieces, row] += at(row)(time + step * np.arange(1.0, len(turns) + 1))[:, None]
        return turns

    return Coefficients(terms, given, driver, (lambda: add) if any(map(callable, given)) else None)


@dataclass(frozen=True)
class _Exponential:
    """The follower for geometric Brownian motion, whose logarithm is the driver.

    Values are exact. Within a step, the logarithm is taken as a straight line with its mean square roughness.
    """

    start: Floats
    variances: Floats

    def __call__(self, logarithm: Floats, _: int, time: float, step: float) -> Floats:
        level, tilt = (moment / step for moment in as_moments(logarithm))
        with np.errstate(over="ignore", invalid="ignore"):
            area = np.exp(level) * (self.start * step * (1 + self.variances * step / 30))[:, None]
            value = self.start[:, None] * np.exp(logarithm[:, -1])
            turns = from_moments(area * (1 + 6 * tilt**2), area * tilt, value)
        return _bounded(turns, time + step * len(logarithm))


def _bounded(values: Floats, time: float) -> Floats:
    if not (np.abs(values) <= LARGEST_COEFFICIENT).all():
        raise Diverged(f"by {time:g} s a coefficient is undefined, or beyond {LARGEST_COEFFICIENT:g} Hz")
    return values


class _Milstein:
    """The follower for any SDE: Milstein's scheme with no derivatives and no Lévy areas.

    The drift is taken at each step's mean.
    """

    def __init__(self, process: SDE, start: Floats, kept: list[int]) -> None:
        self._process, self._values, self._kept = process, start, kept
        self._wiener: Floats | float = 0.0
        self._require_paths_apart(start)

    def _require_paths_apart(self, start: Floats) -> None:
        """`c[0]` is the first path, and not the first term. Broadcast, it would pass for an answer."""
        trial = start + np.outer(np.arange(_TRIAL_PATHS), 1e-3 * np.abs(start) + 1e-3)
        for name in ("drift", "diffusion"):
            with np.errstate(all="ignore"):
                forward, backward = (self._evaluate(name, each, 0.0) for each in (trial, trial[::-1]))
            if not np.allclose(forward, backward[::-1], rtol=1e-9, atol=0, equal_nan=True):
                raise InputError(
                    f"{name}(c, t) mixes the paths: c is (paths, terms), so the first term is c[:, 0]"
                )

    def __call__(self, wiener: Floats, _: int, time: float, step: float) -> Floats:
        steps, paths = len(wiener), wiener.shape[-1]
        moments, (integrals, tilts) = np.empty((3, steps, len(self._kept), paths)), as_moments(wiener)
        values = np.broadcast_to(self._values, (paths, self._values.shape[-1])).copy()
        for index in range(steps):
            now, end, average = time + index * step, wiener[index, -1].T, integrals[index].T / step
            change, mean_change = end - self._wiener, average - self._wiener
            with np.errstate(over="ignore", invalid="ignore"):
                parts = self._step(values, now, step, change, mean_change, tilts[index].T)
            values, self._wiener = _bounded(parts[-1], now + step), end
            moments[:, index] = np.transpose(parts, (0, 2, 1))[:, self._kept]
        self._values = values
        return from_moments(*moments)

    def _step(
        self, values: Floats, now: float, step: float, change: Floats, average: Floats, moment: Floats
    ) -> list[Floats]:
        """One step's integral, first moment and end value, from the change, mean and moment of W over it."""
        middle = now + step / 2
        strengths = self._evaluate("diffusion", values, middle)
        kick, mean_kick = _times(strengths, change), _times(strengths, average)
        halfway = values + mean_kick + self._evaluate("drift", values, now) * (step / 2)
        rest = self._evaluate("drift", halfway, middle) * step
        if strengths.strides[0]:  # it differs between paths, so it depends on the coefficients
            rest += (_times(self._evaluate("diffusion", values + kick, middle), change) - kick) / 2
            for source in range(self._process.sources):
                nudge = strengths[:, :, source] * math.sqrt(step)
                up, down = (self._evaluate("diffusion", values + d, middle) for d in (nudge, -nudge))
                rest -= (up[:, :, source] - down[:, :, source]) * (math.sqrt(step) / 4)
        integral = step * (values + mean_kick + rest / 2)
        return [integral, _times(strengths, moment) + rest * (step / 12), values + kick + rest]

    def _evaluate(self, name: str, values: Floats, time: float) -> Floats:
        """Call the user's `drift` or `diffusion`, and check the shape of what it gives."""
        shape = values.shape if name == "drift" else (*values.shape, self._process.sources)
        result: Any = np.asarray(getattr(self._process, name)(values.copy(), time))
        # One number for each term says nothing of the sources, yet would broadcast if the counts agreed.
        is_ambiguous = name == "diffusion" and result.ndim in (1, 2) and result.shape != shape[1:]
        try:
            if result.dtype.kind in "fiu" and not is_ambiguous:
                return np.broadcast_to(result.astype(float), shape)
        except ValueError:
            pass
        axes = "(paths, terms)" if name == "drift" else "(paths, terms, sources)"
        raise InputError(
            f"{name}(c, t) must give real numbers of shape {axes} = {shape}, "
            f"and gave {result.dtype} of shape {result.shape}"
        )


def _times(strengths: Floats, wiener: Floats) -> Floats:
    product: Floats = np.einsum("pij,pj->pi", strengths, wiener)
    return product
