"""Expectation values, averaged over the noise."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np

from sehlab.base import InputError, checked, checked_count, choices_hint
from sehlab.model import closed_form
from sehlab.model.arrays import Reals, State
from sehlab.model.batches import RunningMean, in_order, seed_or_random, spans, stream
from sehlab.model.closed_form import AUTO, CLOSED_FORM, METHODS, TRAJECTORIES
from sehlab.model.coefficients import coefficients_of, observable_terms
from sehlab.model.hamiltonian import Hamiltonian, terms_of
from sehlab.model.pauli import MOST_TERMS, Pauli, parse_within

DEFAULT_SHOTS, DEFAULT_TOLERANCE = 10_000, 1e-4
MOST_TIMES = 1_000_000


def checked_time(time: object) -> float:
    return checked("time", time, "s", low=0, high=1e9)


def checked_tolerance(tolerance: object) -> float:
    return checked("tolerance", tolerance, low=1e-10, high=0.1)


def checked_shots(shots: object) -> int:
    return checked_count("shots", shots, low=2, high=10**12)


def uses_closed_form(method: str, obstacle: Callable[[], str | None]) -> bool:
    if method not in METHODS:
        raise InputError(f"unknown method {method!r}. {choices_hint(method, METHODS)}")
    reason = "not wanted" if method == TRAJECTORIES else obstacle()
    if reason and method == CLOSED_FORM:
        raise InputError(f"there is no closed form: {reason}")
    return reason is None


@dataclass(frozen=True, eq=False)
class Expectations:
    """For each observable, a number if one time was asked for, and otherwise an array over the times."""

    time: Any
    values: dict[str, Any]
    errors: dict[str, Any]
    """One standard error of the mean over paths. It leaves out the time step's error."""
    method: str
    shots: int = 0
    """Paths that were averaged: 1 if nothing is random, and 0 in closed form."""
    steps: int = 0
    seed: int | None = None


def expectations(
    model: Hamiltonian,
    state: Any,
    time: float | str | Iterable[float | str],
    observables: str | Iterable[str],
    *,
    shots: int = DEFAULT_SHOTS,
    tolerance: float = DEFAULT_TOLERANCE,
    method: str = AUTO,
    seed: int | None = None,
    on_progress: Callable[[int], None] | None = None,
) -> Expectations:
    """The means of Pauli strings after `time`, or at each of several times along the same paths.

    `state` is a product state such as "+0", or a vector. Each shot is one noise path, with no measurement
    noise. `on_progress` gets the count of shots so far.
    """
    terms_of(model)
    start = State.parse(state, model.qubits)
    asked = np.array([checked_time(each) for each in _listed(time, MOST_TIMES, "times")])
    is_single, names = not _is_list(time), _listed(observables, MOST_TERMS, "observables")
    strings = [parse_within(name, model.qubits, "observable") for name in names]
    if not (strings and asked.size):
        raise InputError("give at least one time and one observable")
    shots, tolerance, seed = checked_shots(shots), checked_tolerance(tolerance), seed_or_random(seed)
    times, places = np.unique(asked, return_inverse=True)
    exact: list[closed_form.Observable] = []

    def obstacle() -> str | None:
        if reason := closed_form.obstacle(model):
            return reason
        exact.extend(closed_form.Observable(model, start, string) for string in strings)
        costly = (name for name, each in zip(names, exact, strict=True) if not each.is_affordable)
        return next((f"{name} anticommutes with too many terms" for name in costly), None)

    if uses_closed_form(method, obstacle):
        values = np.array([each.at(times) for each in exact])
        errors, result = np.zeros_like(values), Expectations(None, {}, {}, CLOSED_FORM)
    else:
        mean, steps = _sampled(model, start, times, strings, shots, tolerance, seed, on_progress)
        values, errors = mean.mean, mean.error
        result = Expectations(None, {}, {}, TRAJECTORIES, mean.count, steps, seed if mean.count > 1 else None)

    def by_name(rows: Reals) -> dict[str, Any]:
        return {name: float(r[0]) if is_single else r[places] for name, r in zip(names, rows, strict=True)}

    time_asked = float(asked[0]) if is_single else asked
    return replace(result, time=time_asked, values=by_name(values), errors=by_name(errors))


def _is_list(given: object) -> bool:
    return isinstance(given, Iterable) and not isinstance(given, str) and getattr(given, "ndim", 1) > 0


def _listed(given: Any, most: int, noun: str) -> list[Any]:
    if not _is_list(given):
        return [given.item() if isinstance(given, np.ndarray) else given]
    listed = list(islice(given, most + 1))
    if len(listed) > most:
        raise InputError(f"more than the limit of {most:,} {noun}")
    return listed


def _sampled(
    model: Hamiltonian,
    start: State,
    times: Reals,
    strings: list[Pauli],
    shots: int,
    tolerance: float,
    seed: int,
    on_progress: Callable[[int], None] | None,
) -> tuple[RunningMean, int]:
    # These load numba, which a closed form does without.
    from sehlab.model.kernels import observe
    from sehlab.model.propagator import on_register, packed
    from sehlab.model.simd import whole_lanes
    from sehlab.model.trajectories import CoefficientPaths, Evolution

    coefficients = coefficients_of(model, observable_terms(model))
    evolution = Evolution(coefficients, on_register(coefficients.terms, model.qubits))
    vector, end = start.vector(), float(times[-1])
    waits = np.diff(times, prepend=0.0).tolist()
    grid = evolution.choose_grid(vector, end, tolerance, max(1, sum(map(bool, waits))))
    if not coefficients.is_random:  # a single path costs little, and has no sampling error to hide behind
        grid = grid.exactly()
    legs = [
        (wait, replace(grid, steps=max(1, math.ceil(grid.steps * wait / end - 1e-9)) if wait else 0))
        for wait in waits
    ]
    steps = sum(leg.steps for _, leg in legs)
    # The identity comes last: dividing by it removes what the series did to the norm.
    masks = np.array(
        [(*p.index_masks(range(model.qubits)), p.y_count) for p in (*strings, Pauli())], np.int64
    )

    def average(batch: range) -> tuple[int, Reals, Reals]:
        paths = whole_lanes(len(batch))
        states, noise = (
            packed(vector, paths),
            CoefficientPaths(coefficients, paths, stream(seed, batch.start)),
        )
        seen, (means, scatters) = np.empty((len(masks), paths)), np.empty((2, len(strings), len(legs)))
        for index, (wait, leg) in enumerate(legs):
            if wait:
                evolution.advance(states, noise, wait, leg)
            observe(states, masks, seen)
            values = seen[:-1, : len(batch)] / seen[-1, : len(batch)]
            means[:, index] = values.mean(axis=1)
            scatters[:, index] = np.square(values - means[:, index, None]).sum(axis=1)
        return len(batch), means, scatters

    mean = RunningMean()
    batches = spans(shots if coefficients.is_random else 1, evolution.batch_size(grid))
    for summary in in_order(average, batches, evolution.propagator.copies_that_fit):
        mean.add(*summary)
        if on_progress:
            on_progress(mean.count)
    return mean, steps
