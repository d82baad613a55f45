"""The table of a chip, with a row for each qubit: as text, and with exact values for an export."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from sehlab.core import Estimate, QubitName, half_width_of
from sehlab.reporting.presenters.plain import Presenter, with_unit
from sehlab.reporting.quantities import Quantity, Scale

_Presenters = Mapping[QubitName, Presenter]


def quantities_of(qubits: _Presenters, main_only: bool = False) -> list[Quantity]:
    """In the order of the estimates. A plugin's several estimates of one quantity are numbered."""
    found: dict[str, Quantity] = {}
    for name, own in qubits.items():
        for index, each in enumerate(own.result.estimates):
            if not main_only or own.main_quantities is None or each.quantity in own.main_quantities:
                is_repeat = each.quantity in found and name in found[each.quantity].estimates
                key = f"{each.quantity}_{index}" if is_repeat else each.quantity
                found.setdefault(key, Quantity(key, each.label, each.unit, {})).estimates[name] = each
    return list(found.values())


def text_rows(
    qubits: _Presenters, troubles: Mapping[QubitName, str], last: Mapping[str, Mapping[QubitName, str]]
) -> list[list[str]]:
    """The headings, and then a row for each qubit. `last` has further columns. Empty ones are left out."""
    columns: dict[str, Mapping[QubitName, str]] = {
        "Qubit": {name: str(name) for name in qubits},
        "Status": {name: troubles.get(name, str(own.result.status)) for name, own in qubits.items()},
    }
    for quantity in quantities_of(qubits, main_only=True):
        scale = quantity.scale
        if quantity.name == "detuning":
            columns |= _detuning_columns(quantity, qubits)
        else:
            texts = {name: _with_interval(each, scale) for name, each in quantity.estimates.items()}
            columns[scale.heading(quantity.label)] = texts
    cells = {name: own.cells() for name, own in qubits.items()}
    for heading in _all_keys(cells.values()):
        columns[heading] = {name: own.get(heading, "") for name, own in cells.items()}
    columns = {heading: texts for heading, texts in (columns | dict(last)).items() if any(texts.values())}
    return [list(columns), *([texts.get(name, "") for texts in columns.values()] for name in qubits)]


def exact_rows(qubits: _Presenters) -> list[dict[str, Any]]:
    """A row for each qubit, with the same keys. None stands for what is unknown or has no bound."""
    quantities, rows = quantities_of(qubits), []
    for name, own in qubits.items():
        result = own.result
        row: dict[str, Any] = {"qubit": name, "status": str(result.status)}
        for quantity in quantities:
            each = quantity.estimates.get(name)
            numbers = (each.value, *each.to_dict()["interval"]) if each else (None, None, None)
            if quantity.name == "detuning" and numbers[0] is None:
                numbers = (None, None, None)  # its interval is only the range that was searched
            ends = ("interval_low", "interval_high")  # as in the export of one qubit's rounds
            if quantity.name != "detuning":
                ends = (f"{quantity.name}_low", f"{quantity.name}_high")
            keys = (with_unit(key, quantity.unit) for key in (quantity.name, *ends))
            row |= dict(zip(keys, numbers, strict=True))
        row |= own.fields() | {"confidence": result.question.confidence, "shots": result.shots}
        rows.append(row | {"message": " ".join(filter(None, (result.message, *warnings_of(result))))})
    every = _all_keys(rows)
    return [{key: row.get(key) for key in every} for row in rows]


def warnings_of(result: Any) -> Sequence[str]:
    return getattr(result, "warnings", ())


def _all_keys(mappings: Iterable[Mapping[str, Any]]) -> list[str]:
    return list(dict.fromkeys(key for each in mappings for key in each))


def _detuning_columns(detuning: Quantity, qubits: _Presenters) -> dict[str, Mapping[QubitName, str]]:
    known, scale = detuning.known, detuning.scale
    widths = {name: half_width_of(detuning.estimates[name].interval) for name in known}
    frequencies = {name: at for name in known if (at := getattr(qubits[name].result, "frequency", None))}
    fine = Scale.of("Hz", known.values(), (width / 4 for width in widths.values()))
    absolute = Scale.of("Hz", frequencies.values(), widths.values())
    values = {name: scale.text(known.get(name)) or "unknown" for name in detuning.estimates}
    return {
        scale.heading(detuning.label) if known else detuning.label: values,
        fine.heading("Half-width"): {name: fine.text(each) for name, each in widths.items()},
        absolute.heading("Frequency"): {name: absolute.text(each) for name, each in frequencies.items()},
    }


def _with_interval(estimate: Estimate, scale: Scale) -> str:
    """Such as "81 (76 to 87)", since the value need not lie midway, or a bound such as "< 12"."""
    low, high = estimate.interval
    if math.isfinite(high - low) and (estimate.value is not None or low):
        span = f"{scale.text(low)} to {scale.text(high)}"
        return span if estimate.value is None else f"{scale.text(estimate.value)} ({span})"
    if math.isfinite(high):
        return f"< {scale.text(high)}"
    return f"> {scale.text(low)}" if math.isfinite(low) and low else "unknown"
