"""Brownian, Ornstein-Uhlenbeck, flicker and static noise as one Gaussian process, a row for each coefficient.

It has closed forms for its integrals, and is sampled exactly over steps of any length. Samples are *turns*,
the integrals over the pieces of each step, which magnus.py describes.
"""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sehlab.base.arrays import Floats, Integers
from sehlab.model.magnus import of_line, quadrature, shares
from sehlab.model.noise import mean_decay

_FORGOTTEN = 40.0  # after this many decay times, a kick is below rounding error


class Link(NamedTuple):
    """Adds strength·y to a row, where dy = -rate·y·dt + dW of this source. With no rate, y is one normal.

    y starts at zero, unless it is stationary. A stationary source has one rate.
    """

    row: int
    source: tuple[int, ...]
    strength: float
    rate: float | None
    is_stationary: bool = False


@dataclass(frozen=True)
class _Family:
    """Sources that are filtered at the same rates, and so share a transition matrix."""

    rates: tuple[float, ...]
    is_static: bool
    first_spread: float
    """The standard deviation of each source's value at the start."""
    sources: int
    links: Integers
    strengths: Floats

    def transition(self, step: float, pieces: int) -> Floats:
        """Rows are new values, then each piece. Column 0 weighs the old value, and the others normals."""
        matrix = _unit_transition(tuple(rate * step for rate in self.rates), pieces).copy()
        matrix[len(self.rates) :] *= step
        matrix[:, 1:] *= math.sqrt(step)
        return matrix[:, :1].copy() if self.is_static else matrix


def _responses(decay: float, left: Floats, pieces: int) -> Floats:
    """What a unit kick adds to the last value and to each piece of a unit step, when `left` of it remains."""
    nodes, weights = quadrature(32)
    felt = np.minimum(left, _FORGOTTEN / max(decay, 1))[:, None]
    impulses = np.exp(-decay * felt * nodes) * felt * weights
    spread = np.einsum("kn,knp->pk", impulses, shares(1 - left[:, None] + felt * nodes, pieces))
    return np.vstack([np.exp(-decay * left), spread])


@lru_cache(maxsize=4096)
def _unit_transition(decays: tuple[float, ...], pieces: int) -> Floats:
    """The transition matrix of a step of length 1, for one source that is filtered at these rates."""
    # The covariance is the integral of the responses' products. Taking its root by QR of the quadrature's
    # samples keeps every digit, where the closed form cancels at small rates or close ones.
    halvings = max(math.ceil(math.log2(max(*decays, 1))), len(decays) // 2)
    edges, (nodes, weights) = np.array([0, *0.5 ** np.arange(halvings, -1, -1)]), quadrature(16)
    left = np.append(edges[:-1, None] + np.outer(np.diff(edges), nodes), 1.0)
    responses = np.stack([_responses(decay, left, pieces) for decay in decays], axis=1).reshape(-1, len(left))
    samples = responses[:, :-1] * np.sqrt(np.outer(np.diff(edges), weights)).ravel()
    return np.column_stack([responses[:, -1], np.transpose(np.linalg.qr(samples.T, mode="r"))])


class GaussianProcess:
    """Row i has the mean start + drift·t + Σ gap·(1 - exp(-rate·t)), over its relaxations, plus its links."""

    def __init__(
        self,
        start: Floats,
        drift: Floats,
        links: Iterable[Link],
        relaxations: Iterable[tuple[int, float, float]] = (),
    ) -> None:
        self.start, self.drift, self.links = start, drift, list(links)
        self._relaxations = [(row, gap, rate) for row, gap, rate in relaxations if gap and rate]
        by_source, by_rates = defaultdict(list), defaultdict(list)
        for link in self.links:
            by_source[link.source].append(link)
        for group in by_source.values():
            rates = tuple(sorted({link.rate or 0.0 for link in group}))
            is_static = group[0].rate is None
            spread = 1 / math.sqrt(2 * rates[0]) if group[0].is_stationary else float(is_static)
            by_rates[rates, is_static, spread].append(group)
        self._families = []
        for (rates, is_static, spread), groups in by_rates.items():
            listed = [(source, link) for source, group in enumerate(groups) for link in group]
            places = [(link.row, source, rates.index(link.rate or 0.0)) for source, link in listed]
            table, strengths = np.array(places, np.int64), np.array([link.strength for _, link in listed])
            self._families.append(_Family(rates, is_static, spread, len(groups), table, strengths))
        self.latents = sum(family.sources * len(family.rates) for family in self._families)
        wanders = not all(family.is_static for family in self._families)
        self.is_constant = not (wanders or drift.any() or self._relaxations)
        """Whether each path keeps its first value."""

    def plus(self, offsets: Floats, links: Iterable[Link]) -> "GaussianProcess":
        """This process with a constant added to each row, and with further links."""
        return GaussianProcess(self.start + offsets, self.drift, [*self.links, *links], self._relaxations)

    def mean(self, time: float, step: float, steps: int, pieces: int) -> Floats:
        """The mean turns (steps, pieces + 1, rows) of the steps from `time` on."""
        starts, (flat, ramp) = time + step * np.arange(steps), of_line(pieces)
        flat, ramp = np.append(flat * step, 1.0)[:, None], np.append(ramp * step**2, step)[:, None]
        turns: Floats = (self.start + starts[:, None, None] * self.drift) * flat + self.drift * ramp
        for row, gap, rate in self._relaxations:
            value, *areas = _unit_transition((rate * step,), pieces)[:, 0]
            decaying = np.outer(np.exp(-rate * starts), np.append(np.multiply(areas, step), value))
            turns[:, :, row] += gap * (flat[:, 0] - decaying)
        return turns

    def integral_covariance(self, time: float) -> Floats:
        """The covariance between the rows' integrals from 0 to `time`, in (Hz·s)²."""
        covariance = np.zeros((len(self.start), len(self.start)))
        for family in self._families:
            root = family.transition(time, 1)[len(family.rates) :]
            root[:, 0] *= family.first_spread
            rows, sources, rates = family.links.T
            factor = np.zeros((len(self.start), family.sources, root.shape[1]))
            factor[rows, sources] = family.strengths[:, None] * root[rates]
            covariance += np.tensordot(factor, factor, axes=([1, 2], [1, 2]))
        return covariance

    def scales(self, time: float) -> tuple[Floats, Floats, Floats]:
        """For each row up to `time`: bounds on the root mean square of c, of its drift, and its diffusion."""
        size, slope = np.abs(self.start) + np.abs(self.drift) * time, np.abs(self.drift)
        for row, gap, rate in self._relaxations:
            size[row] += abs(gap)
            slope[row] += abs(gap) * rate
        variance, pull, roughness = np.zeros((3, len(size)))
        for family in self._families:
            rows, rates = family.links[:, 0], np.array(family.rates)[family.links[:, 2]]
            memories = np.array([time * mean_decay(2 * rate * time) for rate in family.rates])
            each = family.strengths**2 * (family.first_spread**2 or memories[family.links[:, 2]])
            variance += np.bincount(rows, each, len(size))
            pull += np.bincount(rows, each * rates**2, len(size))
            roughness += np.bincount(rows, family.strengths**2 * (not family.is_static), len(size))
        return size + np.sqrt(variance), slope + np.sqrt(pull), np.sqrt(roughness)


class GaussianPaths:
    """Some paths of a process, drawn step after step. Their count must fill the kernel's lanes."""

    def __init__(self, process: GaussianProcess, paths: int, rng: np.random.Generator) -> None:
        self._process, self._paths, self._rng, self._time = process, paths, rng, 0.0
        self._latent = []
        for family in process._families:
            shape = family.sources, len(family.rates), paths
            spread = family.first_spread
            self._latent.append(spread * rng.standard_normal(shape) if spread else np.zeros(shape))

    def first_values(self) -> Floats:
        """(rows, paths), before any step."""
        values = np.repeat(self._process.start[:, None], self._paths, axis=1)
        for family, latent in zip(self._process._families, self._latent, strict=True):
            rows, sources, rates = family.links.T
            np.add.at(values, rows, family.strengths[:, None] * latent[sources, rates])
        return values

    def advance(self, step: float, steps: int, pieces: int, with_values: bool) -> Floats:
        """Draw the turns of the next `steps` steps, each `step` seconds long."""
        from sehlab.model.kernels import add_gaussian_steps  # closed forms need no compiler
        from sehlab.model.simd import LANES, aligned

        assert self._paths % LANES == 0
        turns = aligned(steps, pieces + with_values, len(self._process.start), self._paths)
        turns[:] = self._process.mean(self._time, step, steps, pieces)[:, : pieces + with_values, :, None]
        self._time += step * steps
        for family, latent in zip(self._process._families, self._latent, strict=True):
            transition = family.transition(step, pieces)
            work = aligned(2 * len(transition), self._paths)
            add_gaussian_steps(turns, latent, transition, family.links, family.strengths, self._rng, work)
        return turns
