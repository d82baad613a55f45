"""Starts a run: seeds it, opens its log, and hands it to the loop."""

from collections.abc import Callable
from contextlib import ExitStack
from typing import Any, overload

from sehlab.base import checked_count
from sehlab.core import Device, LearningResult, Protocol, RegisterDevice, Result, name_of, require_suitable
from sehlab.engine.loop import play_out, snapshot_of
from sehlab.hardware.instrument import in_use
from sehlab.log.database import PathLike
from sehlab.log.writer import RunWriter
from sehlab.protocols.learning import HamiltonianLearner


@overload
def run(
    protocol: Protocol,
    device: Device,
    *,
    db: PathLike | None = ...,
    experiment: str = ...,
    sample: str | None = ...,
    name: str | None = ...,
    seed: int | None = ...,
    on_round: Callable[[Result], None] | None = ...,
) -> Result: ...


@overload
def run(
    protocol: HamiltonianLearner,
    device: RegisterDevice,
    *,
    db: PathLike | None = ...,
    experiment: str = ...,
    sample: str | None = ...,
    name: str | None = ...,
    seed: int | None = ...,
    on_round: Callable[[LearningResult], None] | None = ...,
) -> LearningResult: ...


def run(
    protocol: Any,
    device: Any,
    *,
    db: PathLike | None = "sehlab.db",
    experiment: str = "sehlab",
    sample: str | None = None,
    name: str | None = None,
    seed: int | None = None,
    on_round: Callable[[Any], None] | None = None,
) -> Result | LearningResult:
    """Play a protocol on a device, and commit each round to a QCoDeS database before playing the next.

    `db=None` stores nothing. `seed` seeds a simulated device, and a protocol that was given no seed.
    `on_round` gets the result so far, before the first round, after each one, and after Ctrl-C. An interrupt
    or an error is logged as the run's status, then raised.
    """
    with in_use(device), ExitStack() as cleanup:
        capabilities = device.capabilities
        require_suitable(protocol, capabilities, name_of(device))
        protocol.adapt(capabilities)
        seed = seed_simulators(device, seed)
        if seed is not None:
            protocol._offer_seed(seed)
        log = None
        if db is not None:
            names: dict[str, Any] = {"experiment": experiment, "sample": sample, "name": name}
            start = RunWriter.start(
                db, protocol, capabilities, seed=seed, snapshot=snapshot_of(device), **names
            )
            log = cleanup.enter_context(start)
        return play_out(protocol, device, log, on_round)


def simulators_of(device: Device | RegisterDevice) -> list[Any]:
    """Whatever draws random numbers: the device, or a twin in its station."""
    parts = [device, *(device.station.components.values() if device.station else ())]
    return list(dict.fromkeys(part for part in parts if hasattr(type(part), "use_seed")))


def seed_simulators(device: Device | RegisterDevice, seed: int | None) -> int | None:
    """Seed them all, and return the seed in use."""
    seed = None if seed is None else checked_count("seed", seed)
    for part in simulators_of(device):
        seed = part.use_seed(seed)
    return seed
