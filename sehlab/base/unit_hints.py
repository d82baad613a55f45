"""Warns of a bare number that is absurd in seconds or hertz, such as t2=30.

Only what a user wrote is judged. Once it is parsed, "30 s" is a bare number too.
"""

import inspect
import math
import sys
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import wraps
from types import FrameType
from typing import ParamSpec, TypeVar

from sehlab.base.errors import InputError
from sehlab.base.units import parse_quantity
from sehlab.base.warning import warn

P = ParamSpec("P")
R = TypeVar("R")

# The keys, their unit, the sizes that are believed without a unit, and the unit that was likely meant.
_KINDS = (
    ("t1 t2 delays min_delay reset_time shot_overhead readout_length", "s", 0, 1, "us"),
    ("max_delay", "s", 0, 20, "us"),
    ("round_latency request_overhead latency", "s", 0, 20, "ms"),
    ("delay_step delay_offset pulse_length pulse_duration min_pulse_spacing", "s", 0, 0.1, "ns"),
    ("readout_wait time_of_flight dt", "s", 0, 0.1, "ns"),
    ("max_detuning near", "Hz", 100, math.inf, "MHz"),
    ("max_coefficient", "Hz", 100, math.inf, "kHz"),
    ("intermediate_frequency readout_if anharmonicity", "Hz", 1e3, math.inf, "MHz"),
    ("drive_frequency nominal_frequency min_frequency max_frequency", "Hz", 1e4, math.inf, "GHz"),
    ("readout_frequency resonator_frequency", "Hz", 1e4, math.inf, "GHz"),
    ("drive_lo_frequency readout_lo_frequency", "Hz", 1e4, math.inf, "GHz"),
)
_BELIEVED = {key: kind[1:] for kind in _KINDS for key in kind[0].split()}


def hint_units(values: Mapping[str, object], where: str = "") -> None:
    """Warn of each such number among these keywords, or in mappings within them. `where` precedes a key."""
    for key, value in values.items():
        if isinstance(value, Mapping):
            hint_units(value, f"{where}{key}.")
        elif key in _BELIEVED:
            unit, low, high, likely = _BELIEVED[key]
            absurd = [each for each in _bare_numbers(value) if not low <= abs(each) < high]
            if absurd:
                number = f"{absurd[0]:.12g}"
                likely = "MHz" if likely == "GHz" and abs(absurd[0]) >= 100 else likely
                warn(
                    f"{where}{key} has no unit, so {number} is read as {number} {unit}. "
                    f"Write the unit that you mean, such as {number}{likely} or {number}{unit}."
                )


def _bare_numbers(value: object) -> list[float]:
    """Those in a value or a list, but for zero and infinity, which need no unit."""
    value = value.tolist() if hasattr(value, "tolist") else value  # of NumPy
    parts = value if isinstance(value, list | tuple) else [value]
    if isinstance(value, str):
        parts = value.split(":")[:2] if ":" in value else value.split(",")  # START:STOP:COUNT, or a list
    numbers = []
    for part in parts:
        with suppress(InputError):
            numbers.append(parse_quantity(part))
    return [each for each in numbers if 0 < abs(each) < math.inf]


def with_unit_hints(function: Callable[P, R]) -> Callable[P, R]:
    """Judge the arguments of a public function."""
    names = list(inspect.signature(function).parameters)

    @wraps(function)
    def hinting(*arguments: P.args, **keywords: P.kwargs) -> R:
        given = dict(zip(names, arguments, strict=False)) | keywords
        hint_units({key: value for key, value in given.items() if key != "overrides"})
        return function(*arguments, **keywords)

    return hinting


def hint_units_of_new(made: object, values: Mapping[str, object], where: str = "") -> None:
    """Judge a constructor's arguments, unless sehlab called it, which it does with parsed values."""
    frame: FrameType | None = sys._getframe(1)
    while frame and frame.f_code.co_name in ("__init__", "__post_init__", "__call__"):
        if frame.f_code.co_name != "__call__" and frame.f_locals.get("self") is not made:
            break
        frame = frame.f_back
    package = str(frame.f_globals.get("__name__")).partition(".")[0] if frame else ""
    if package not in ("sehlab", "sehlab_drivers", "sehlab_sim", "dataclasses"):
        hint_units(values, where)
