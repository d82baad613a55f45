"""What many qubits have to say, with each sentence said once."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

from sehlab.core import QubitName
from sehlab.protocols.chip.result import listed

_FIGURE = re.compile(r"-?\d[\d,.]*(?:e[-+]?\d+)?(?: ?[pnumkMG]?(?:Hz|s)\b)?")


def _named(qubits: Sequence[QubitName]) -> str:
    """Such as "Qubits 1, 4 and 7"."""
    return "Q" + listed(qubits)[1:]


def said_once(
    said: Mapping[QubitName, Iterable[str]], qubits: int, tag: str = "", most_apart: int = 1
) -> list[str]:
    """A line for each sentence, which names the qubits that it is true of, out of so many `qubits`.

    Sentences that differ only in their figures share a line, if there are more than `most_apart` of them.
    """
    alike: dict[str, dict[QubitName, str]] = defaultdict(dict)
    for name, sentences in said.items():
        for sentence in filter(None, sentences):
            alike[_FIGURE.sub("#", sentence)][name] = sentence

    def line(names: Sequence[QubitName], sentence: str, note: str = "") -> str:
        subject = "Each qubit" if len(names) == qubits > 1 else _named(names)
        aside = "; ".join(filter(None, (tag, note)))
        return f"{subject} ({aside}): {sentence}" if aside else f"{subject}: {sentence}"

    lines = []
    for group in alike.values():
        saying: dict[str, list[QubitName]] = defaultdict(list)
        for name, sentence in group.items():
            saying[sentence].append(name)
        if len(saying) <= most_apart:
            lines += [line(names, sentence) for sentence, names in saying.items()]
        else:
            first = next(iter(group))
            lines.append(line(list(group), group[first], f"figures of qubit {first}"))
    return lines
