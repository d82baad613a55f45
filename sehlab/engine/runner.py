"""Starts a run: seeds it, opens its log, and hands it to the engine."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, ExitStack, nullcontext
from pathlib import Path
from typing import Any

from qcodes.dataset.experiment_container import Experiment

from sehlab.base import InputError, checked_count
from sehlab.base.defaults import DEFAULT_DB, DEFAULT_EXPERIMENT
from sehlab.base.files import StrPath
from sehlab.core import Device, Protocol, chip_of, links_among, name_of, parts_of, require_suitable
from sehlab.engine.loop import Engine, Subscriber, subscribers_for
from sehlab.hardware.instrument import in_use
from sehlab.hardware.station.handle import StationHandle, unchanged
from sehlab.hardware.station.loader import open_chip, open_station
from sehlab.hardware.station.source import StationSource, is_station
from sehlab.log.database import home_of
from sehlab.log.writer import RunWriter
from sehlab.protocols.chip import ChipProtocol, checked_links

DeviceSource = Device | Sequence[Device] | StationSource | AbstractContextManager[Any]
"""A device, what `open_station(...)` returns, or what that takes: station files, or a live `Station`."""


class _Default(str):
    """Tells a default from the same text given on purpose."""


_USUAL_DB = _Default(DEFAULT_DB)


def run(
    protocol: Protocol,
    device: DeviceSource,
    *,
    qubits: object = None,
    links: object = None,
    joint: bool = False,
    db: StrPath | None = _USUAL_DB,
    experiment: str | Experiment = DEFAULT_EXPERIMENT,
    sample: str | None = None,
    name: str | None = None,
    seed: int | None = None,
    on_round: Callable[[Any], None] | None = None,
    on_event: Subscriber | None = None,
) -> Any:
    """Play a protocol on a device, and commit each round to a QCoDeS database before playing the next.

    A run that stops short raises nothing: its status says why. Ctrl-C or an error is logged as the run's
    status, and then raised.

    Args:
        protocol: What to measure. A protocol can be played once.
        device: What to play it on, or its station. With `qubits` a list of one-qubit devices takes turns.
        qubits: Play it on each of these qubits, in shots that they share: "all", a list of names or numbers,
            or text such as "0,2,5-8". The result is then a `ChipResult`.
        links: The pairs of qubits that shift each other's frequency, and so must not play at once, such as
            [(0, 1), (1, 2)]. "all" plays each qubit alone. By default, those that the device declares.
        joint: Whether the intervals of all qubits must hold at once, at the protocol's confidence.
        db: The database, which is made if need be. With None, nothing is stored.
        experiment: The QCoDeS experiment to add the run to, or its name. An `Experiment` brings its own
            database and sample, so `db` and `sample` must agree with it or be left out.
        sample: The sample of that experiment.
        name: The name of the run. By default, that of the protocol.
        seed: Seeds a simulated device, and a protocol that was given no seed.
        on_round: Gets the result so far before the first round, after each one, and after Ctrl-C.
        on_event: Gets an `Event` at the start, after each round, and at the stop.

    Returns:
        The protocol's result, a `RunResult`.

    Example:
        >>> with sehlab.open_station("sim-qubit") as qubit:
        ...     sehlab.run(sehlab.RFE(max_detuning=1e6, precision=1e3), qubit, db="lab.db").status
        'converged'
    """
    db, sample = destination(db, experiment, sample)
    with ExitStack() as cleanup:
        opened = cleanup.enter_context(connected(device, open_station if qubits is None else open_chip))
        protocol, device = on_qubits(protocol, opened, qubits, links, joint)
        cleanup.enter_context(in_use(device))
        capabilities = device.capabilities
        require_suitable(protocol, capabilities, name_of(device))
        protocol.adapt(capabilities)
        if (seed := seed_simulators(device, seed)) is not None:
            protocol._offer_seed(seed)
        log = None
        if db is not None:
            names = {"experiment": experiment, "sample": sample, "name": name}
            log = cleanup.enter_context(RunWriter.start(db, protocol, device, seed, names))
        return Engine(protocol, device, log, subscribers_for(on_event, on_round)).run()


def destination(
    db: StrPath | None = _USUAL_DB, experiment: object = None, sample: str | None = None
) -> tuple[StrPath | None, str | None]:
    """The database and the sample of a run. Those of an `Experiment` hold, and others are refused."""
    if not isinstance(experiment, Experiment):
        return db, sample
    home, own = home_of(experiment)
    if db is not _USUAL_DB and not (db and (path := Path(db).expanduser()).exists() and path.samefile(home)):
        raise InputError(
            f"the experiment is in {home}, and db is {db}. Leave db out, or name the experiment."
        )
    if sample not in (None, own):
        raise InputError(
            f"the experiment is of the sample {own!r}, and sample is {sample!r}. Leave sample out."
        )
    return home, own


def on_qubits(
    protocol: Protocol, device: Any, qubits: object = None, links: object = None, joint: bool = False
) -> tuple[Protocol, Device]:
    """The protocol and the device for these qubits, or both as they are if no qubits are named."""
    if qubits is None:
        if links is not None or joint or isinstance(device, list | tuple):
            raise InputError('links, joint and several devices need qubits, such as qubits="all"')
        return protocol, device
    chip, listed = chip_of(device, qubits), checked_links(links)
    if isinstance(listed, tuple):  # they may name qubits that were not chosen
        chosen: Any = getattr(chip.capabilities, "of_qubit", ())
        listed = links_among(listed, getattr(chip, "all_qubits", chosen), chosen)
    return ChipProtocol(protocol, listed, joint), chip


def connected(
    source: DeviceSource, opener: Any = open_station, *, to_look: bool = False
) -> AbstractContextManager[Any]:
    """A context that gives the device. It closes the instruments only if it opened them.

    With `to_look` it opens only what the device needs, and sets nothing.
    """
    if is_station(source):
        source = opener(source)
    if to_look and isinstance(source, StationHandle):
        source = unchanged(source)
    return (
        source
        if isinstance(source, AbstractContextManager) and not isinstance(source, Device)
        else nullcontext(source)
    )


def simulators_of(device: Device) -> list[Any]:
    """Whatever draws random numbers: the device, what it plays on, or a twin in its station."""
    parts = [*parts_of(device), *(device.station.components.values() if device.station else ())]
    return list(dict.fromkeys(part for part in parts if hasattr(type(part), "use_seed")))


def seed_simulators(device: Device, seed: int | None) -> int | None:
    """Seed them all, and return the seed in use."""
    seed = None if seed is None else checked_count("seed", seed)
    for part in simulators_of(device):
        seed = part.use_seed(seed)
    return seed
