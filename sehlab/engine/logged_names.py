"""The names that the log gives to a run's qubits, such as "q1" or "chip[2]"."""

import re
from collections.abc import Sequence
from itertools import groupby

from sehlab.base.keys import known_as
from sehlab.core import QubitName, qubit_name

_MOST_LISTED = 6


def place_of(qubit: QubitName, logged: Sequence[str]) -> int | None:
    """Where the qubit that a user names is among these. A number finds the qubit of any device."""
    name = qubit_name(qubit)
    spelt, ending = known_as(str(name), logged), f"[{name}]"
    matches = (at for at, each in enumerate(logged) if each == spelt or each.endswith(ending))
    return next(matches, None)


def names_text(logged: Sequence[str]) -> str:
    """Such as "q1, q2" or "chip[0-3,7]". Of a long list it gives the start, the end and the count."""
    numbered = [re.fullmatch(r"(.*)\[([0-9]+)\]", name) for name in logged]
    devices = {match and match[1] for match in numbered}
    if len(devices) != 1 or None in devices:
        return _shortened(logged, ", ", len(logged))
    numbers = sorted(int(match[2]) for match in numbered if match)
    runs = [[number for _, number in run] for _, run in groupby(enumerate(numbers), lambda at: at[1] - at[0])]
    spans = [f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs]
    return f"{devices.pop()}[{_shortened(spans, ',', len(logged))}]"


def _shortened(names: Sequence[str], comma: str, count: int) -> str:
    if len(names) <= _MOST_LISTED:
        return comma.join(names)
    return f"{comma.join([*names[:2], '…', names[-1]])} ({count:,} in all)"
