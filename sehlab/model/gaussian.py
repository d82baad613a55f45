"""Gaussian processes: their integrals in closed form, and exact samples over steps of any length.

A step of length h is summed up by its *moments*, an array (steps, parts, rows, paths). The parts are
∫c ds, then ∫(s/h - ½)·c ds, then c at the step's end. A caller that needs fewer asks for the first one or two.
"""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import exprel, gammainc

from sehlab.model.arrays import Integers, Reals

INTEGRAL, MOMENT, VALUE = range(3)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)


class Link(NamedTuple):
    """Adds strength·y to a row, where dy = -rate·y·dt + dW of this source. With no rate, y is a fixed normal."""

    row: int
    source: tuple[int, int]
    strength: float
    rate: float | None


@dataclass(frozen=True)
class _Family:
    """Sources that are filtered at the same rates, and so share a transition matrix."""

    rates: tuple[float, ...]
    is_static: bool
    sources: int
    links: Integers
    strengths: Reals

    def transition(self, step: float, parts: int) -> Reals:
        """Rows are new values, integrals and moments. Column 0 weighs the old value, the others normals."""
        outputs = len(self.rates) * min(parts + 1, 3)
        matrix = _unit_transition(tuple(rate * step for rate in self.rates))[:outputs, : 1 + outputs].copy()
        matrix[len(self.rates) :] *= step
        matrix[:, 1:] *= math.sqrt(step)
        return matrix[:, :1].copy() if self.is_static else matrix


def _responses(decays: Reals, left: Reals | float) -> Reals:
    """What a unit kick adds to the value, integral and moment of a unit step, when `left` of it remains."""
    x = decays * left
    integral = left * exprel(-x)
    tiny = x < 1e-8
    weighted = left**2 * np.where(tiny, 0.5 - x / 3, gammainc(2, x) / np.where(tiny, 1, x) ** 2)
    return np.stack([np.exp(-x), integral, (0.5 - left) * integral + weighted])


@lru_cache(maxsize=4096)
def _unit_transition(decays: tuple[float, ...]) -> Reals:
    # The covariance is the integral of the responses' products. Taking its root by QR of the quadrature's
    # samples keeps every digit, where the closed form cancels at small rates or close ones.
    halvings = max(math.ceil(math.log2(max(*decays, 1))), len(decays) // 4)
    edges = np.array([0, *0.5 ** np.arange(halvings, -1, -1)])
    half_widths = np.diff(edges)[:, None] / 2
    left = (edges[:-1, None] + half_widths * (1 + _NODES)).ravel()
    samples = _responses(np.array(decays)[:, None], left) * np.sqrt(half_widths * _WEIGHTS).ravel()
    root = np.linalg.qr(samples.reshape(3 * len(decays), -1).T, mode="r").T
    return np.column_stack([_responses(np.array(decays), 1.0).ravel(), root])


class GaussianProcess:
    """Row i has the mean start + drift·t + Σ gap·(1 - exp(-rate·t)), over its relaxations, plus its links."""

    def __init__(
        self,
        start: Reals,
        drift: Reals,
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
            by_rates[rates, group[0].rate is None].append(group)
        self._families = []
        for (rates, is_static), groups in by_rates.items():
            listed = [(source, link) for source, group in enumerate(groups) for link in group]
            places = [(link.row, source, rates.index(link.rate or 0.0)) for source, link in listed]
            strengths = np.array([link.strength for _, link in listed])
            self._families.append(_Family(rates, is_static, len(groups), np.array(places, np.int64), strengths))
        self.latents = sum(family.sources * len(family.rates) for family in self._families)
        wanders = not all(family.is_static for family in self._families)
        self.is_constant = not (wanders or drift.any() or self._relaxations)
        """Whether each path keeps its first value."""

    def mean(self, time: float, step: float, steps: int) -> Reals:
        """The mean moments (steps, 3, rows) of the steps from `time` on."""
        starts = time + step * np.arange(steps)
        moments = np.empty((steps, 3, len(self.start)))
        before = self.start + np.outer(starts, self.drift)
        moments[:, INTEGRAL] = step * (before + self.drift * (step / 2))
        moments[:, MOMENT] = self.drift * (step**2 / 12)
        moments[:, VALUE] = before + self.drift * step
        for row, gap, rate in self._relaxations:
            value, integral, moment = _responses(np.array(rate * step), 1.0)
            decaying = np.outer(np.exp(-rate * starts), [step * integral, step * moment, value])
            moments[:, :, row] += gap * (np.array([step, 0, 1]) - decaying)
        return moments

    def integral_covariance(self, time: float) -> Reals:
        covariance = np.zeros((len(self.start), len(self.start)))
        for family in self._families:
            root = family.transition(time, 1)[len(family.rates) :, 0 if family.is_static else 1 :]
            rows, sources, rates = family.links.T
            factor = np.zeros((len(self.start), family.sources, root.shape[1]))
            factor[rows, sources] = family.strengths[:, None] * root[rates]
            covariance += np.tensordot(factor, factor, axes=([1, 2], [1, 2]))
        return covariance

    def scales(self, time: float) -> tuple[Reals, Reals, Reals]:
        """For each row up to `time`: bounds on the root mean square of c, of its drift, and its diffusion."""
        size, slope = np.abs(self.start) + np.abs(self.drift) * time, np.abs(self.drift)
        for row, gap, rate in self._relaxations:
            size[row] += abs(gap)
            slope[row] += abs(gap) * rate
        variance, pull, roughness = np.zeros((3, len(size)))
        for family in self._families:
            rows, rates = family.links[:, 0], np.array(family.rates)[family.links[:, 2]]
            each = family.strengths**2 * (1 if family.is_static else time * exprel(-2 * rates * time))
            variance += np.bincount(rows, each, len(size))
            pull += np.bincount(rows, each * rates**2, len(size))
            roughness += np.bincount(rows, family.strengths**2 * (not family.is_static), len(size))
        return size + np.sqrt(variance), slope + np.sqrt(pull), np.sqrt(roughness)


class GaussianPaths:
    """Some paths of a process, drawn step after step. Their count must fill the kernel's lanes."""

    def __init__(self, process: GaussianProcess, paths: int, rng: np.random.Generator) -> None:
        self._process, self._paths, self._rng, self._time = process, paths, rng, 0.0
        self._latent = [
            (rng.standard_normal if family.is_static else np.zeros)((family.sources, len(family.rates), paths))
            for family in process._families
        ]

    def first_values(self) -> Reals:
        """(rows, paths), before any step."""
        values = np.repeat(self._process.start[:, None], self._paths, axis=1)
        for family, latent in zip(self._process._families, self._latent, strict=True):
            rows, sources, rates = family.links.T
            np.add.at(values, rows, family.strengths[:, None] * latent[sources, rates])
        return values

    def advance(self, step: float, steps: int, parts: int) -> Reals:
        from sehlab.model.kernels import add_gaussian_steps  # closed forms need no compiler
        from sehlab.model.lanes import LANES, aligned

        assert self._paths % LANES == 0
        moments = aligned(steps, parts, len(self._process.start), self._paths)
        moments[:] = self._process.mean(self._time, step, steps)[:, :parts, :, None]
        self._time += step * steps
        for family, latent in zip(self._process._families, self._latent, strict=True):
            transition = family.transition(step, parts)
            normals = self._rng.standard_normal((steps, family.sources, transition.shape[1] - 1, self._paths))
            work = aligned(family.sources * len(transition) * LANES)
            add_gaussian_steps(moments, latent, normals, transition, family.links, family.strengths, work)
        return moments


def merged(moments: Reals) -> Reals:
    """The moments of the same paths over steps that are twice as long."""
    early, late = moments[0::2], moments[1::2]
    whole = late.copy()
    whole[:, INTEGRAL] += early[:, INTEGRAL]
    if moments.shape[1] > MOMENT:
        tilt = (late[:, INTEGRAL] - early[:, INTEGRAL]) / 4
        whole[:, MOMENT] = (early[:, MOMENT] + late[:, MOMENT]) / 2 + tilt
    return whole
