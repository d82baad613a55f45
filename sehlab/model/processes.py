"""The laws by which coefficients evolve, as users state them."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, ClassVar

from sehlab.base import InputError, checked, checked_count
from sehlab.model.pauli import Pauli, keyed_by_term

Quantity = float | str
Rows = Mapping[str, Iterable[Quantity] | Quantity]
_LARGEST = 1e18


def per_term(given: Mapping[str, Quantity] | None, name: str, unit: str) -> dict[Pauli, float]:
    return {
        term: checked(f"{name} of {term}", value, unit, low=-_LARGEST, high=_LARGEST)
        for term, value in keyed_by_term({} if given is None else given, name).items()
    }


class Loadings:
    """How strongly each source of noise moves each term: rows of a matrix, or one source for each term."""

    def __init__(self, given: Rows, name: str, unit: str) -> None:
        rows = keyed_by_term(given, name)
        lists = {
            term: list(row)
            for term, row in rows.items()
            if isinstance(row, Iterable) and not isinstance(row, str | Mapping)
        }
        self.shared = bool(lists)
        self.sources = len(next(iter(lists.values()))) if lists else len(rows)
        self.rows: dict[Pauli, dict[int, float]] = {}
        """For each term, the strength of each source that moves it."""
        for index, (term, row) in enumerate(rows.items()):
            if lists and (term not in lists or len(lists[term]) != self.sources):
                found = f"{len(lists[term])}" if term in lists else "a bare value"
                raise InputError(
                    f"{name}: the rows are ragged. {next(iter(lists))} has {self.sources} "
                    f"column{'s' * (self.sources != 1)}, and {term} has {found}. "
                    "Each row needs one column for each source of noise."
                )
            strengths = {
                source: checked(f"{name} of {term}", value, unit, low=-_LARGEST, high=_LARGEST)
                for source, value in (enumerate(lists[term]) if lists else [(index, row)])
            }
            self.rows[term] = {source: value for source, value in strengths.items() if value}

    def describe(self) -> dict[str, Any]:
        return {
            str(term): [row.get(source, 0.0) for source in range(self.sources)]
            if self.shared
            else sum(row.values(), 0.0)
            for term, row in self.rows.items()
        }


class Process:
    """The base of the laws below. Its attributes are internal."""

    kind: ClassVar[str]
    settings: dict[str, Loadings | dict[Pauli, float]]
    """By the constructor's keyword."""

    def named_terms(self) -> list[tuple[str, Pauli]]:
        return [
            (key, term)
            for key, value in self.settings.items()
            for term in (value.rows if isinstance(value, Loadings) else value)
        ]

    def describe(self) -> dict[str, Any]:
        """Its entry in a model file."""
        return {"kind": self.kind} | {
            key: value.describe() if isinstance(value, Loadings) else {str(t): v for t, v in value.items()}
            for key, value in self.settings.items()
        }

    def __repr__(self) -> str:
        settings = ", ".join(f"{key}={value!r}" for key, value in self.describe().items() if key != "kind")
        return f"{type(self).__name__}({settings})"


class Brownian(Process):
    """dc = drift·dt + diffusion·dW, in Hz/s and Hz/√s.

    `diffusion` gives each term a row, with a column for each shared Wiener process, or else a bare number
    for a Wiener process of its own. A term that is left out does not move.
    """

    kind = "brownian"

    def __init__(self, diffusion: Rows | None = None, *, drift: Mapping[str, Quantity] | None = None) -> None:
        self.loadings = Loadings({} if diffusion is None else diffusion, "diffusion", "Hz/√s")
        self.drift = per_term(drift, "drift", "Hz/s")
        self.settings = {"diffusion": self.loadings, "drift": self.drift}


class OrnsteinUhlenbeck(Process):
    """dc = rate·(mean - c)·dt + diffusion·dW. `rate`, in 1/s, is one for all terms or one for each.

    A term with no `mean` returns to its starting value.
    """

    kind = "ornstein-uhlenbeck"

    def __init__(
        self,
        diffusion: Rows,
        *,
        rate: Quantity | Mapping[str, Quantity],
        mean: Mapping[str, Quantity] | None = None,
    ) -> None:
        self.loadings = Loadings(diffusion, "diffusion", "Hz/√s")
        self.mean = per_term(mean, "mean", "Hz")
        moving = [*self.loadings.rows, *self.mean]
        if isinstance(rate, Mapping):
            self.rate = per_term(rate, "rate", "1/s")
        else:
            self.rate = dict.fromkeys(moving, checked("rate", rate, "1/s", low=0, high=_LARGEST))
        for term in (*moving, *self.rate):
            if term not in self.rate:
                raise InputError(f"rate: {term} has none. Give one rate, or one for each term that moves.")
            checked(f"rate of {term}", self.rate[term], "1/s", low=0, high=_LARGEST)
        self.settings = {"diffusion": self.loadings, "rate": self.rate, "mean": self.mean}


class StaticDisorder(Process):
    """c gains spread·ξ, in Hz, with standard normal ξ that are drawn once for each shot."""

    kind = "static-disorder"

    def __init__(self, spread: Rows) -> None:
        self.loadings = Loadings(spread, "spread", "Hz")
        self.settings = {"spread": self.loadings}


class GeometricBrownian(Process):
    """dc = c·(growth·dt + volatility·dW) in Itô's sense, in 1/s and 1/√s."""

    kind = "geometric-brownian"

    def __init__(self, volatility: Rows, *, growth: Mapping[str, Quantity] | None = None) -> None:
        self.loadings = Loadings(volatility, "volatility", "1/√s")
        self.growth = per_term(growth, "growth", "1/s")
        self.settings = {"volatility": self.loadings, "growth": self.growth}


class SDE(Process):
    """dc = drift(c, t)·dt + diffusion(c, t)·dW in Itô's sense, over `sources` Wiener processes.

    `c` holds many paths at once, with shape (paths, terms) and the terms in the Hamiltonian's order. The
    drift has that shape too, and the diffusion (paths, terms, sources). Either may leave out the paths.
    """

    kind = "python"

    def __init__(
        self, drift: Callable[[Any, float], Any], diffusion: Callable[[Any, float], Any], *, sources: int
    ) -> None:
        for name, function in (("drift", drift), ("diffusion", diffusion)):
            if not callable(function):
                raise InputError(f"{name} must be a function of (c, t), got {function!r}")
        self.drift, self.diffusion = drift, diffusion
        self.sources = checked_count("sources", sources, low=1, high=10**6)
        self.settings = {}
