"""Moves a station's drive onto the qubit, in its file, and back again."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from qcodes.utils import DelayedKeyboardInterrupt

from sehlab.base import InputError, SehlabError
from sehlab.base.defaults import DEFAULT_DB
from sehlab.base.files import StrPath, storage_errors
from sehlab.base.yaml_text import parse_yaml
from sehlab.calibration.drive_entry import drive_entries
from sehlab.core import CUT_OFF, ByQubit, Device, QubitName, RunResult, Status, name_of, qubit_name
from sehlab.engine.logged_run import find_run, list_runs
from sehlab.engine.resuming import as_in_the_run, station_changes
from sehlab.engine.runner import DeviceSource, connected
from sehlab.hardware.station.editing import YamlFile
from sehlab.hardware.station.loader import open_chip, open_station
from sehlab.hardware.station.source import locate, shipped_stations
from sehlab.log.database import PATIENCE
from sehlab.log.liveness import held
from sehlab.log.writer import RunWriter
from sehlab.protocols.chip.result import ChipResult

_OF_A_CHANGE = ("file", "keys", "old", "new", "old_text", "new_text", "qubits")


class DriveUpdate:
    """An update of the drive frequency in a device's station file or, on a chip, of each qubit's.

    It is made before the run, so that a station which cannot be updated is refused before any shot.
    """

    def __init__(self, device: Device) -> None:
        if (station := device.station) is None or "origin" not in station.metadata:
            name = name_of(device)
            raise InputError(f"an update changes a station file, and {name} was not opened from one")
        self._path = locate(station.metadata["origin"]["station"]).absolute()
        if self._path.resolve() in {path.resolve() for path in shipped_stations().values()}:
            advice = f"`sehlab station {self._path.stem}` makes a copy."
            raise InputError(f"--update cannot change a shipped station. {advice}")
        file = YamlFile.read(self._path)
        self._entries = drive_entries(device, station, file)
        # Each trial value differs, so that two drives which share an anchor show.
        trials = enumerate(self._entries.values(), 1)
        file.with_values({entry.keys: entry.as_written(entry.old + hertz) for hertz, entry in trials})
        with _editing(self._path):
            self._path.open("r+b").close()

    def attempt(self, result: Any) -> dict[str, Any]:
        """Apply the update if the run succeeded, and say what came of it. A failure raises nothing."""
        if not _vouched_for(result):
            return left_alone(result)
        try:
            return {"applied": True, **self.apply(result)}
        except SehlabError as error:
            return {"applied": False, "message": str(error), "error": type(error).__name__}

    def apply(self, result: RunResult) -> dict[str, Any]:
        """Raise each drive by its detuning, or else none. The log gets the old values first."""
        with DelayedKeyboardInterrupt(), _editing(self._path), ExitStack() as on_failure:
            file = YamlFile.read(self._path)
            moves: dict[Any, dict[str, Any]] = {
                name: self._entries[name].moved(own, file, on_failure)
                for name, own in _vouched_for(result).items()
            }
            edited = file.with_values({tuple(move["keys"]): move["new_text"] for move in moves.values()})
            change: dict[str, Any] = {"file": str(self._path)}
            if isinstance(result, ChipResult):
                skipped = {name: _why_not(own) for name, own in result.qubits.items() if name not in moves}
                change |= {"qubits": ByQubit(moves), "skipped": ByQubit(skipped)}
            else:
                change |= moves[None]
            new_keys = [move["keys"] for move in moves.values() if file.value(move["keys"]) is None]
            with RunWriter.reopen(str(result.db), str(result.guid)) as log:
                log.note("update", **change, added={"keys": new_keys, "text": edited.added})
                try:
                    edited.save()
                except OSError as error:
                    log.note("undo", message=f"The file could not be written: {error.strerror}")
                    raise
            on_failure.pop_all()
        return change


def update(device: DeviceSource, result: RunResult) -> dict[str, Any]:
    """Move the drive onto the qubit, in the station file. This is what `--update` does after a run.

    On a chip it moves the drives of all qubits that converged, or that a tracker holds, in one change.

    Args:
        device: The run's station file, or a device that `open_station` or `open_chip` gave from it.
        result: The result of a logged run that measured the detuning, and succeeded.

    Returns:
        The `file`, the `keys` in it, and the `old` and `new` drive frequency in Hz. For a chip, `qubits` has
        the last three by the name of each qubit, and `skipped` the status of each that was left alone.

    Example:
        >>> station = sehlab.copy_station("sim-qubit", "testbed.yaml")
        >>> change = sehlab.update(station, sehlab.sense(station, 1e6, 1e3, db="lab.db", seed=1))
        >>> round(change["new"] - change["old"], -4)
        310000.0
    """
    if not (result.db and result.guid):
        raise InputError("only a logged run can update the drive, since the log keeps the old value for undo")
    if not _vouched_for(result):
        raise InputError(f"the drive is not changed: run {result.run_id} has no detuning that it vouches for")
    logged = find_run(result.db, result.guid)
    if _last_update(logged.events):
        raise InputError(f"run {result.run_id} has already updated the drive")
    if logged.qubits and not isinstance(result, ChipResult):
        raise InputError(f"run {result.run_id} is of a chip: give its whole result, and not one qubit's")
    with connected(device, open_chip if logged.qubits else open_station) as whole:
        opened = as_in_the_run(logged, whole)
        if found := station_changes(logged, opened):
            raise InputError("\n  ".join([f"the station has changed since run {result.run_id}:", *found]))
        return DriveUpdate(opened).apply(result)


def left_alone(result: Any) -> dict[str, Any]:
    """What came of an update that was asked for, if the run did not succeed."""
    return {"applied": False, "message": f"the run ended as {result.status}"}


def _vouched_for(result: Any) -> dict[QubitName | None, Any]:
    """The results that may move a drive, by qubit. That of a run on one qubit goes by None.

    A qubit must have converged in a run that was played to its end, or be held by a tracker.
    """
    results: Mapping[Any, Any] = result.qubits if isinstance(result, ChipResult) else {None: result}
    return {
        name: own
        for name, own in results.items()
        if getattr(own, "detuning", None) is not None
        and (
            (own.status == Status.CONVERGED and result.status not in CUT_OFF)
            or (own.succeeded and getattr(own, "locked", False))
        )
    }


def _why_not(result: RunResult) -> str:
    """A qubit's status. Ctrl-C gives all tracked qubits the same one, so the missing lock says more."""
    return str(Status.NO_LOCK if getattr(result, "locked", None) is False else result.status)


def undo(db: StrPath = DEFAULT_DB, run: str | int | None = None) -> dict[str, Any]:
    """Put back the drive frequency that an update replaced, or all those of a chip. This is `sehlab undo`.

    Args:
        db: The QCoDeS database.
        run: The run whose update is undone. By default, the newest update that has not been undone.

    Returns:
        The `file`, the `keys` in it, and the `old` drive frequency in Hz, which it has again. For a chip,
        `qubits` has the last two by the name of each qubit.

    Example:
        >>> station = sehlab.copy_station("sim-qubit", "testbed.yaml")
        >>> result = sehlab.sense(station, 1e6, 1e3, db="lab.db", update=True)
        >>> sehlab.undo("lab.db")["old"]
        5000000000.0
    """
    runs = list_runs(db) if run is None else [find_run(db, run)]
    updates = [(each, event) for each in runs if (event := _last_update(each.events))]
    if not updates:
        raise InputError(f"there is no update to undo in {'' if run is None else f'run {run} of '}{db}")
    logged, change = max(updates, key=lambda pair: pair[1]["time"])
    path = Path(change["file"])
    with RunWriter.reopen(db, logged.guid) as log, DelayedKeyboardInterrupt(), _editing(path):
        _restored(YamlFile.read(path), change, logged.run_id).save()
        log.note("undo")
    undone = {key: change[key] for key in _OF_A_CHANGE if key in change}
    if "qubits" in undone:
        undone["qubits"] = ByQubit({qubit_name(name): move for name, move in change["qubits"].items()})
    return undone | {"run_id": logged.run_id, "guid": logged.guid}


def _restored(file: YamlFile, change: Mapping[str, Any], run_id: int) -> YamlFile:
    """The file as it was before an update. A crash may have left it so already."""
    added = change.get("added", {"keys": [], "text": []})  # earlier releases did not log it
    new_keys, old_texts = set(map(tuple, added["keys"])), {}
    for move in change["qubits"].values() if "qubits" in change else [change]:
        keys, value = tuple(move["keys"]), file.value(move["keys"])
        if value is None and keys in new_keys:
            continue
        if value != parse_yaml(move["new_text"], "") and value != parse_yaml(move["old_text"], ""):
            raise InputError(
                f"{file.path}: {'.'.join(keys)} is {value}, not the {move['new_text']} that run "
                f"{run_id} wrote. Undo later updates first, or write {move['old_text']} there yourself."
            )
        old_texts[keys] = move["old_text"]
    # If the lines that were added have been edited since, they stay, and get the old values.
    if new_keys and (shorter := file.without(added["text"], new_keys)):
        file, old_texts = shorter, {keys: text for keys, text in old_texts.items() if keys not in new_keys}
    return file.with_values(old_texts)


def _last_update(events: list[dict[str, Any]]) -> dict[str, Any] | None:
    """The newest of a run's updates that has not been undone."""
    stack = []
    for event in events:
        if event["kind"] == "update":
            stack.append(event)
        elif event["kind"] == "undo":
            stack.pop()
    return stack[-1] if stack else None


@contextmanager
def _editing(path: Path) -> Iterator[None]:
    """Lock the file, since two runs may update two of its qubits at once."""
    with storage_errors(f"change {path}"), held(Path(f"{path.resolve()}.lock"), PATIENCE):
        yield
