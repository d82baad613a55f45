"""The flags that several commands share, and how their text becomes keywords."""

from functools import partial
from inspect import Parameter
from pathlib import Path
from typing import Any

import sehlab
from sehlab.base import InputError
from sehlab.base.defaults import DEFAULT_DB, DEFAULT_EXPERIMENT
from sehlab.cli.command import argument, assignments, flag, switch


def verify(text: str, panel: str | None = None) -> Parameter:
    """The pair of flags that turn a protocol's checks on and off."""
    return switch("verify", text, "--verify/--no-verify", default="verify", panel=panel)


DB = flag("db", "FILE", "QCoDeS database.", kind=Path, default=DEFAULT_DB)
RUN = argument("run", "RUN", "A GUID or its start, a run ID, or `last`.", default="last")
SEED = flag("seed", "N", "Seed for a simulated or recorded qubit.", kind=int)
station = partial(flag, "station", "FILE", kind=list[str])
STATION = station("Station file, or a shipped name: `sim-qubit`... Several are merged.", required=True)
ONLY_NEEDED = switch("only_needed", "Open only the instruments that the device needs.")
OVERRIDES = flag("overrides", "NAME.KEY=VALUE", "Override a station value.", "--set", kind=list[str])
DEVICE = flag("device", "NAME", "Which device, if the station has several.", kind=list[str])
_chip = partial(flag, kind=list[str], panel="For a chip")
QUBITS = _chip("qubits", "all|LIST", "Measure these qubits in one run: `all`, `0,2,5-8` or `q1,q2`.")
_LINKED = "Qubits that must not play at once: `0:1,1:2`, `all` or `none`."
LINKS = _chip("links", "LIST", _LINKED, default="the device's")
JOINT = switch("joint", "The intervals of all qubits must hold at once.", panel="For a chip")
CHIP = (QUBITS, LINKS, JOINT)
UPDATE = switch("update", "On success, move the drive onto the qubit in the station file.")
PLOT = flag("plot", "FILE", "Draw the result: .png, .svg or .pdf.", kind=Path)
_name = partial(flag, metavar="TEXT", panel="Names in the database")
LOGGED_RUN = (
    *(OVERRIDES, DEVICE, ONLY_NEEDED, DB, SEED),
    _name("experiment", text="Experiment to add the run to; made if need be.", default=DEFAULT_EXPERIMENT),
    _name("sample", text="Sample of that experiment."),
    _name("name", text="Name of the run."),
)

PRECISION = flag("precision", "HZ", "Half-width of the interval wanted.", required=True)
CONFIDENCE = flag("confidence", "P", "How often the interval must hold.", default="0.99")
MAX_SHOTS = flag("max_shots", "N", "Shot budget.", default="1e7")
_known = partial(flag, panel="What you know of the qubit")
T2 = _known("t2", "S", "Coherence time, or `inf`.")
READOUT_ERROR = _known("readout_error", "P[,P]", "One rate, or P(read 1 | 0),P(read 0 | 1).")
_adaptive = partial(flag, panel="For the adaptive protocol")
_extended = partial(flag, panel="For the extended protocols")
_VERIFY_SENSING = "Spend shots to catch two tones, a jump, or a T2 shorter than stated."
# The flags of `sehlab sense` and `sehlab plan` that become keywords of the protocol.
SENSING = (
    *(PRECISION, CONFIDENCE, MAX_SHOTS, T2, READOUT_ERROR),
    switch("median_of_means", "RFE variant that tolerates a burst of bad shots."),
    _known("max_diffusion", "HZ/SQRT(S)", "Bound on Brownian wander."),
    verify(_VERIFY_SENSING, panel="For the adaptive protocol"),
    _adaptive("contrast", "C", "Of the fringe at the shortest delay, readout included."),
    _adaptive("diffusion", "HZ/SQRT(S)", "Brownian wander, if it is known."),
    _adaptive("shot_overhead", "S", "Time per shot besides the delay, if not the device's."),
    _adaptive("round_latency", "S", "Time per round besides the shots, if not the device's."),
    _extended("ou_diffusion", "HZ/SQRT(S)", "Ornstein-Uhlenbeck noise: strength."),
    _extended("ou_rate", "1/S", "Ornstein-Uhlenbeck noise: rate of return."),
    _extended("static_disorder", "HZ", "Shot-to-shot spread of the detuning."),
    _extended("phase_jitter", "RAD", "Shot-to-shot spread of the phase."),
    flag("delays", "LIST", "`1us,2us,5us,9us`, or START:STOP:COUNT.", panel="For the sweep"),
    flag("shots_per_point", "N", "For each delay and quadrature.", panel="For the sweep"),
)
DRIFT_RATE = _extended("drift_rate", "HZ/S", "Linear drift.")
_learning = partial(flag, panel="For learning")
_RESHAPING = "`cycle`, or the paper's random `qdrift`, which needs more pulses."
_SOURCES = "Wiener processes that move the coefficients."
LEARNING = (
    _learning("reshaping", "NAME", _RESHAPING, default="cycle"),
    _learning("noise_sources", "N", _SOURCES, default="the number of terms"),
)


def yaml_values(given: list[str], usage: str = "--set takes NAME.KEY=VALUE") -> dict[str, Any]:
    """Assignments whose values are read as YAML reads them."""
    from sehlab.base.yaml_text import parse_value

    return {key: parse_value(value) for key, value in assignments(given, usage).items()}


def column_roles(given: list[str]) -> dict[str, str]:
    """The column that each `--column ROLE=NAME` names, by role."""
    usage = "--column takes ROLE=NAME, once for each role"
    roles = {role.lower(): name for each in given for role, name in assignments([each], usage).items()}
    if len(roles) < len(given):
        raise InputError(f"{usage}, got {given!r}")
    return roles


def with_station(given: dict[str, Any], opener: Any = None) -> dict[str, Any]:
    """The keywords, with the station's flags made into a `device` that is opened when it is needed.

    Several `--device` stand for `--qubits` with their names.
    """
    of_station = {"station", "overrides", "device", "only_needed"}
    keywords = {key: value for key, value in given.items() if key not in of_station}
    if "," in keywords.get("readout_error", ""):
        keywords["readout_error"] = keywords["readout_error"].split(",")
    keywords |= {key: ",".join(dict.fromkeys(given[key])) for key in ("qubits", "links") if key in given}
    if "station" not in given:
        if given.keys() & {"overrides", "device"}:
            raise InputError("--set and --device need --station")
        if "only_needed" in given:
            raise InputError("--only-needed needs --station")
        return keywords
    overrides, devices = yaml_values(given.get("overrides", [])), given.get("device")
    only_needed = given.get("only_needed", False)
    if opener is None and ("qubits" in given or len(set(devices or ())) > 1):
        return {
            "qubits": "all",
            **keywords,
            "device": sehlab.open_chip(given["station"], overrides, device=devices, only_needed=only_needed),
        }
    opener = opener or sehlab.open_station
    device = opener(given["station"], overrides, device=one_device(given), only_needed=only_needed)
    return keywords | {"device": device}


def one_device(given: dict[str, Any]) -> str | None:
    """The name that `--device` gives, for a command that cannot use several."""
    names = list(dict.fromkeys(given.get("device", ())))
    if len(names) > 1:
        raise InputError(f"--device takes one name here, and got {' and '.join(names)}")
    return names[0] if names else None
