"""What each protocol would cost on a device. No shot is played."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import fields
from typing import Any

from sehlab.base import InputError, checked
from sehlab.base.files import StrPath
from sehlab.engine.runner import DeviceSource, connected
from sehlab.hardware.station.loader import open_register
from sehlab.model_files.terms_file import load_terms
from sehlab.protocols import PROTOCOLS, keywords_of
from sehlab.protocols.learning import HamiltonianLearner
from sehlab.studies.plan.learning import plan_learning
from sehlab.studies.plan.outlook import Plan
from sehlab.studies.plan.sensing import Planner


def plan(
    device: DeviceSource | None = None,
    *,
    precision: float | str,
    terms: Iterable[str] | StrPath | None = None,
    time_budget: float | str | None = None,
    **settings: Any,
) -> Plan:
    """Compare what the protocols would cost on a device, without playing a shot. This is `sehlab plan`.

    Args:
        device: A device or a station, as for `sehlab.sense`. Learning can be planned without one.
        precision: The half-width of the interval that is wanted, in Hz.
        terms: Plan to learn these Pauli terms, or those of this file. Without them the plan is for `sense`.
        time_budget: Also find the best precision that this wall time buys, in s.
        **settings: `max_detuning` in Hz, or with terms `max_coefficient`, and any other keywords of the
            protocols. Each protocol gets those that it takes.

    Returns:
        The `recommendation`, and in `protocols` each one's `status`, `shots`, `wall_time` and more.

    Example:
        >>> plan = sehlab.plan("sim-qubit", max_detuning=1e6, precision=1e5)
        >>> plan.protocols[plan.recommendation].status
        'converged'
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
        with connected(device) as qubit:
            capabilities = qubit.capabilities
        return planner.plan(capabilities, seconds)
    _refuse(settings, settings.keys() - for_learning, "is for sensing one qubit, and not for learning")
    if "max_coefficient" not in settings:
        raise InputError("--max-coefficient is required for a file of terms")
    terms = load_terms(terms) if isinstance(terms, str | os.PathLike) else list(terms)
    learner = HamiltonianLearner(terms, **settings)
    if device is not None:
        with connected(device, open_register) as register:
            learner.adapt(register.capabilities)
    return plan_learning(learner, seconds)


def _refuse(settings: Mapping[str, Any], keys: set[str], reason: str) -> None:
    if given := [key for key in settings if key in keys]:
        raise InputError(f"--{given[0].replace('_', '-')} {reason}")
