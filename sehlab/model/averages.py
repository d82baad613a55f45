"""Expectation values of Pauli strings under a stochastic Hamiltonian, averaged over its noise."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from sehlab.base import InputError
from sehlab.base.arrays import Floats
from sehlab.model import closed_form
from sehlab.model.arguments import SHOTS, TOLERANCE, checked_sampling, checked_time
from sehlab.model.arrays import State
from sehlab.model.closed_form import AUTO, CLOSED_FORM, TRAJECTORIES
from sehlab.model.hamiltonian import Hamiltonian, terms_of
from sehlab.model.pauli import MOST_TERMS, parse_within

MOST_TIMES = 1_000_000


@dataclass(frozen=True, eq=False)
class Expectations:
    """The noise-averaged expectation values that `expectations` gives.

    Each value and error is a number if one time was asked for, and otherwise an array over the times.

    Args:
        time: The time or times, in s.
        values: The mean of each observable, by its spelling.
        errors: One standard error of each mean over paths. It leaves out the time step's error.
        method: `closed-form` or `trajectories`.
        shots: How many paths were averaged: 1 if nothing is random, and 0 in closed form.
        steps: The time steps along each path.
        seed: The seed that gives these paths again, if any were drawn.

    Example:
        >>> result = sehlab.model.expectations(sehlab.model.Hamiltonian({"Z0": 1e3}), "0", [0, 1e-3], "Z0")
        >>> result.method, result.values["Z0"].round(6).tolist()
        ('closed-form', [1.0, 1.0])
    """

    time: Any
    values: dict[str, Any]
    errors: dict[str, Any]
    method: str
    shots: int = 0
    steps: int = 0
    seed: int | None = None


def expectations(
    model: Hamiltonian,
    state: Any,
    time: float | str | Iterable[float | str],
    observables: str | Iterable[str],
    *,
    shots: int = SHOTS,
    tolerance: float = TOLERANCE,
    method: str = AUTO,
    seed: int | None = None,
    on_progress: Callable[[int], None] | None = None,
) -> Expectations:
    """The expectation values of Pauli strings after a time, averaged over the model's noise.

    Args:
        model: The Hamiltonian and its noise.
        state: The initial state: labels such as "+0", a label or (polar, azimuth) in rad for each qubit, a
            vector, or a QuTiP ket.
        time: In s. Several times are all taken along the same paths.
        observables: A Pauli string such as "Y0 Z1", or several.
        shots: How many noise paths to average. Each gives its exact expectation, with no measurement noise.
        tolerance: The root mean square error allowed in the final state, from the time step.
        method: `closed-form`, `trajectories`, or `auto` for the closed form wherever there is one.
        seed: Makes the paths repeatable.
        on_progress: Is called with the count of shots so far.

    Example:
        >>> from sehlab.model import Brownian, Hamiltonian, expectations
        >>> model = Hamiltonian({"Z0": 0}, Brownian({"Z0": 1e6}))
        >>> round(expectations(model, "+", "30 us", "X0").values["X0"], 3)
        0.491
    """
    terms_of(model)
    start = State.parse(state, model.qubits)
    asked = np.array([checked_time(each) for each in _listed(time, MOST_TIMES, "times")])
    is_single, names = not _is_list(time), _listed(observables, MOST_TERMS, "observables")
    strings = [parse_within(name, model.qubits, "observable") for name in names]
    if not (strings and asked.size):
        raise InputError("give at least one time and one observable")
    sampling = checked_sampling(shots, tolerance, seed)
    times, places = np.unique(asked, return_inverse=True)
    exact: list[closed_form.Observable] = []

    def obstacle() -> str | None:
        if reason := closed_form.obstacle(model):
            return reason
        exact.extend(closed_form.Observable(model, start, string) for string in strings)
        costly = (name for name, each in zip(names, exact, strict=True) if not each.is_affordable)
        return next((f"{name} anticommutes with too many terms" for name in costly), None)

    def by_name(rows: Floats) -> dict[str, Any]:
        return {name: float(r[0]) if is_single else r[places] for name, r in zip(names, rows, strict=True)}

    when = float(asked[0]) if is_single else asked
    if closed_form.is_chosen(method, obstacle):
        values = np.array([each.at(times) for each in exact])
        return Expectations(when, by_name(values), by_name(np.zeros_like(values)), CLOSED_FORM)

    from sehlab.model.monte_carlo import mean_observables  # loads numba, which a closed form does without

    mean, steps = mean_observables(model, start, times, strings, sampling, on_progress)
    seed = sampling.seed if mean.count > 1 else None
    return Expectations(when, by_name(mean.mean), by_name(mean.error), TRAJECTORIES, mean.count, steps, seed)


def _is_list(given: object) -> bool:
    return isinstance(given, Iterable) and not isinstance(given, str) and getattr(given, "ndim", 1) > 0


def _listed(given: Any, most: int, noun: str) -> list[Any]:
    if not _is_list(given):
        return [given.item() if isinstance(given, np.ndarray) else given]
    listed = list(islice(given, most + 1))
    if len(listed) > most:
        raise InputError(f"more than the limit of {most:,} {noun}")
    return listed
