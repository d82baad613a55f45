"""Ways to try sehlab with no hardware: a demonstration, the shipped station files, and served twins."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple, cast

from sehlab.base import InputError, choices_hint
from sehlab.base.files import StrPath, storage_errors
from sehlab.commands.measure import sense
from sehlab.core import Result
from sehlab.engine.loop import Event, Subscriber
from sehlab.hardware.station.loader import open_station
from sehlab.hardware.station.source import shipped_stations
from sehlab.reporting.presenters.detuning import DetuningPresenter
from sehlab_sim import SimulatedQubit, TwinQubit


class Demo(NamedTuple):
    """A demonstration's result, the true mean detuning over its window in Hz, and the picture's path."""

    result: Result
    true_detuning: float
    picture: Path


def demo(db: StrPath = "sehlab-demo.db", seed: int | None = None, on_event: Subscriber | None = None) -> Demo:
    """Sense a simulated transmon that flickers, and save the run and a picture of it. This is `sehlab demo`.

    Args:
        db: The QCoDeS database. The picture is saved beside it.
        seed: Seeds the qubit and the protocol.
        on_event: As for `sehlab.run`.

    Returns:
        The `result`, the `true_detuning` as a mean over its window in Hz, and the path of the `picture`.

    Example:
        >>> result, true_detuning, picture = sehlab.demo(seed=1)
        >>> result.interval[0] < true_detuning < result.interval[1]
        True
    """
    from sehlab.reporting.style import save_picture

    truth: list[float] = []

    def follow(event: Event) -> None:
        if event.name == "round":
            start, end = event.result.window or (0.0, event.result.elapsed)
            truth.append(qubit.mean_detuning(began + start, began + end))
        if on_event:
            on_event(event)

    with open_station("sim-transmon") as opened:
        qubit = cast(SimulatedQubit, opened)
        began = qubit.now()
        result = sense(qubit, 1e6, 1e3, db=db, seed=seed, name="demo", on_event=follow)
    picture = Path(db).with_suffix(".png")
    save_picture(DetuningPresenter(result).picture(truth), picture)
    return Demo(result, truth[-1], picture)


def copy_station(name: str, out: StrPath | None = None) -> Path:
    """Copy a shipped station file, to make it your own. This is `sehlab station`.

    Args:
        name: A shipped station, such as `bench`, `qblox`, `qiskit` or `sim-qubit`.
        out: The file to write, which must not exist yet. By default `NAME.yaml`.

    Example:
        >>> sehlab.copy_station("sim-qubit", "testbed.yaml").name
        'testbed.yaml'
    """
    if name not in (shipped := shipped_stations()):
        raise InputError(f"no station {name!r} is shipped. {choices_hint(name, shipped)}")
    if (path := Path(out or f"{name}.yaml")).exists():
        raise InputError(f"{path} exists. Name another file with --out.")
    with storage_errors(f"write {path}"), path.open("xb") as file:
        file.write(shipped[name].read_bytes())
    return path


@contextmanager
def serve(
    port: int = 5025, overrides: Mapping[str, object] | None = None, seed: int | None = None
) -> Iterator[dict[str, str]]:
    """Serve twins of the SCPI bench on loopback, for as long as the context lasts. This is `sehlab serve`.

    Args:
        port: The first of three ports. With 0, any that are free are taken.
        overrides: Settings of the `qubit` and the `twins`, by "NAME.KEY".
        seed: Seeds the qubit.

    Returns:
        A context that gives the VISA address of the `source`, the `awg` and the `scope`.

    Example:
        >>> with sehlab.serve(port=0) as addresses:
        ...     "127.0.0.1" in addresses["awg"]
        True
    """
    from sehlab_sim.bench import BenchTwins

    settings: dict[str, dict[str, object]] = {
        "qubit": {"detuning": 310e3, "seed": seed},
        "twins": {"port": port},
    }
    for target, value in (overrides or {}).items():
        name, _, key = target.partition(".")
        if name not in settings:
            raise InputError(f"cannot set {target!r}: expected NAME.KEY. {choices_hint(name, settings)}")
        settings[name][key] = value
    with TwinQubit("qubit", **settings["qubit"]), BenchTwins("twins", **settings["twins"]) as twins:
        yield {role: twins.parameters[f"{role}_address"].get() for role in ("source", "awg", "scope")}
