"""Simulates a model file, with the command line's ways to write times."""

from collections.abc import Iterable
from typing import Any

from sehlab.base import InputError, checked, checked_count, evenly_spaced
from sehlab.base.files import StrPath
from sehlab.model.averages import Expectations, expectations
from sehlab.model.hamiltonian import Hamiltonian
from sehlab.model_files.model_file import load_model

_MOST_TIMES = 10_000


def simulate(
    model: Hamiltonian | StrPath,
    time: float | str | Iterable[float],
    state: str | None = None,
    observe: Iterable[str] | None = None,
    **keywords: Any,
) -> Expectations:
    """Average Pauli observables over the noise of a Hamiltonian. This is `sehlab simulate`.

    Args:
        model: A Hamiltonian, or the path of a model file.
        time: One time or several in s, or text: "20us", a list "1us,5us", or a range "START:STOP:COUNT".
        state: One of `0 1 + - r l` for each qubit, from qubit 0. By default all are 0.
        observe: Pauli terms such as "X0" or "Y0 Z1". By default, Z on each qubit.
        **keywords: Those of `sehlab.model.expectations`, such as `shots` and `seed`.

    Example:
        >>> model = sehlab.model.Hamiltonian({"Z0": 25e3})
        >>> round(sehlab.simulate(model, "10us", state="+", observe=["X0"]).values["X0"], 6)
        -1.0
    """
    hamiltonian = model if isinstance(model, Hamiltonian) else load_model(model)
    return expectations(
        hamiltonian,
        "0" * hamiltonian.qubits if state is None else state.strip(),
        parse_times(time) if isinstance(time, str) else time,
        observe or [f"Z{qubit}" for qubit in range(hamiltonian.qubits)],
        **keywords,
    )


def parse_times(text: str) -> float | list[float]:
    """One time, a list with commas, or the evenly spaced times of START:STOP:COUNT, in s."""
    is_range = ":" in text
    parts = text.split(":" if is_range else ",")
    if is_range and len(parts) > 3:
        raise InputError(f"time: a range is START:STOP or START:STOP:COUNT, got {text!r}")
    count = parts.pop() if is_range and len(parts) == 3 else 101
    if len(parts) > _MOST_TIMES:
        raise InputError(f"time: more than the limit of {_MOST_TIMES:,} times")
    times = [checked("time", part, "s", low=0, high=1e9) for part in parts]
    # "2,5us" and "2:5us" would otherwise start at two seconds.
    if len({part.strip()[-1].isalpha() for part, time in zip(parts, times, strict=True) if time}) > 1:
        raise InputError(f"time: {text!r} is ambiguous. Use decimal points, and a unit on each time.")
    if is_range:
        return evenly_spaced(
            times[0], times[1], checked_count("the count of times", count, low=2, high=_MOST_TIMES)
        )
    return times if len(times) > 1 else times[0]
