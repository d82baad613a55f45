"""What each protocol would cost on a device. No shot is played."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import fields
from typing import Any

from sehlab.base import InputError, checked
from sehlab.base.files import StrPath
from sehlab.base.unit_hints import with_unit_hints
from sehlab.core import ChipCapabilities, name_of
from sehlab.engine.runner import DeviceSource, connected, on_qubits
from sehlab.hardware.station.loader import open_chip, open_register, open_station
from sehlab.model_files.terms_file import load_terms
from sehlab.protocols import PROTOCOLS, keywords_of
from sehlab.protocols.chip import ChipProtocol, checked_links
from sehlab.protocols.learning import HamiltonianLearner
from sehlab.studies.plan.chip import ChipPlanner
from sehlab.studies.plan.learning import plan_learning
from sehlab.studies.plan.outlook import Plan
from sehlab.studies.plan.sensing import Planner


@with_unit_hints
def plan(
    device: DeviceSource | None = None,
    *,
    precision: float | str,
    terms: Iterable[str] | StrPath | None = None,
    time_budget: float | str | None = None,
    qubits: object = None,
    links: object = None,
    joint: bool = False,
    **settings: Any,
) -> Plan:
    """Compare what the protocols would cost on a device, without playing a shot. This is `sehlab plan`.

    Args:
        device: A device or a station, as for `sehlab.sense`. Learning can be planned without one.
        precision: The half-width of the interval that is wanted, in Hz.
        terms: Plan to learn these Pauli terms, or those of this file. Without them the plan is for `sense`.
        time_budget: Also find the best precision that this wall time buys, in s.
        qubits: Plan one run on these qubits of a chip: "all", a list, or text such as "0,2,5-8".
        links: The pairs of qubits that must not play at once, as for `sehlab.run`.
        joint: Whether the intervals of all qubits must hold at once.
        **settings: `max_detuning` in Hz, or with terms `max_coefficient`, and any other keywords of the
            protocols. Each protocol gets those that it takes.

    Returns:
        The `recommendation`, and in `protocols` each one's `status`, `shots`, `wall_time` and more.

    Example:
        >>> plan = sehlab.plan("sim-qubit", max_detuning=1e6, precision=1e5)
        >>> plan.protocols[plan.recommendation].status
        'converged'
        >>> sehlab.plan("sim-chip", qubits=[0, 1], max_detuning=1e6, precision=1e5).figures["qubits"]
        2
    """
    seconds = None if time_budget is None else checked("time_budget", time_budget, "s", low=1e-9, high=1e9)
    settings["precision"] = precision
    for_sensing = set().union(*map(keywords_of, PROTOCOLS))
    for_learning = {spec.name for spec in fields(HamiltonianLearner)}
    if terms is None:
        advice = "name a file of terms, as in `plan terms.yaml`"
        _refuse(settings, for_learning - for_sensing, f"is for learning: {advice}")
        _refuse(settings, settings.keys() - for_sensing, "is no keyword of any protocol")
        if device is None or "max_detuning" not in settings:
            missing = "station" if device is None else "max-detuning"
            raise InputError(f"--{missing} is required, unless a file of terms is named")
        planner = Planner(settings)
        checked_links(links)
        with connected(device, open_station if qubits is None else open_chip, to_look=True) as opened:
            protocol, chosen = on_qubits(planner.adaptive, opened, qubits, links, joint)
            capabilities = chosen.capabilities
        if isinstance(protocol, ChipProtocol):
            planner = ChipPlanner(settings, protocol)
        elif isinstance(capabilities, ChipCapabilities):
            raise InputError(
                f"{name_of(chosen)} is a chip. Name the qubits to plan for, as with --qubits all."
            )
        return planner.plan(capabilities, seconds)
    if qubits is not None or links is not None or joint:
        raise InputError("--qubits, --links and --joint are not for learning: the terms name the qubits")
    _refuse(settings, settings.keys() - for_learning, "is for sensing one qubit, and not for learning")
    if "max_coefficient" not in settings:
        raise InputError("--max-coefficient is required for a file of terms")
    terms = load_terms(terms) if isinstance(terms, str | os.PathLike) else list(terms)
    learner = HamiltonianLearner(terms, **settings)
    if device is not None:
        with connected(device, open_register, to_look=True) as register:
            learner.adapt(register.capabilities)
    return plan_learning(learner, seconds)


def _refuse(settings: Mapping[str, Any], keys: set[str], reason: str) -> None:
    if given := [key for key in settings if key in keys]:
        raise InputError(f"--{given[0].replace('_', '-')} {reason}")
