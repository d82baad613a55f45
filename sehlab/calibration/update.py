"""Moves a station's drive onto the qubit, in its file, and back again."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from decimal import Decimal
from pathlib import Path
from typing import Any

from qcodes.utils import DelayedKeyboardInterrupt

from sehlab.base import InputError, InstrumentError, SehlabError
from sehlab.base.defaults import DEFAULT_DB
from sehlab.base.files import StrPath, storage_errors
from sehlab.base.yaml_text import parse_yaml
from sehlab.calibration.confirmation import Verdict, confirm
from sehlab.calibration.drive_entry import DriveEntry, drive_entries
from sehlab.core import CUT_OFF, ByQubit, Device, QubitName, RunResult, Status, name_of, qubit_name
from sehlab.engine.logged_run import RunSummary, find_run, list_runs
from sehlab.engine.resuming import as_in_the_run, station_changes
from sehlab.engine.runner import DeviceSource, connected
from sehlab.hardware.station.editing import YamlFile
from sehlab.hardware.station.loader import open_chip, open_station
from sehlab.hardware.station.source import files_of, locate, shipped_stations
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
        if (station := device.station) is None or station.config is None:
            name = name_of(device)
            raise InputError(f"an update changes a station file, and {name} was not opened from one")
        shipped = {path.resolve() for path in shipped_stations().values()}
        origin = station.metadata.get("origin")
        paths = [locate(each).absolute() for each in files_of(origin["station"])] if origin else []
        if len(paths) == 1:
            _refuse_shipped(paths[0], shipped)
        files = {path: YamlFile.read(path) for path in paths}
        self._device, self._entries = device, drive_entries(device, station, list(files.values()))
        self._paths = list(dict.fromkeys(entry.path for entry in self._entries.values() if entry.path))
        if self._paths and not all(entry.path for entry in self._entries.values()):
            raise InputError("an update needs the instruments of all drives in the station's files, or none")
        for path in self._paths:
            _refuse_shipped(path, shipped)
            # Each trial value differs, so that two drives which share an anchor show.
            trials = enumerate((entry for entry in self._entries.values() if entry.path == path), 1)
            files[path].with_values(
                {entry.keys: entry.as_written(entry.old + hertz) for hertz, entry in trials}
            )
            with _editing([path]):
                path.open("r+b").close()

    def attempt(self, result: Any) -> dict[str, Any]:
        """Apply the update if the run succeeded, and say what came of it. A failure raises nothing."""
        if not _vouched_for(result):
            return left_alone(result)
        try:
            change = self.apply(result)
        except SehlabError as error:
            message = "\n".join([str(error), *getattr(error, "__notes__", ())])
            return {"applied": False, "message": message, "error": type(error).__name__}
        return {"applied": True, **change} | (
            {"error": InstrumentError.__name__} if "refused" in change else {}
        )

    def apply(self, result: RunResult) -> dict[str, Any]:
        """Raise by its detuning each drive for which a second measurement confirms that, or else none."""
        logged, vouched = find_run(str(result.db), str(result.guid)), _vouched_for(result)
        files = {path: YamlFile.read(path) for path in self._paths}
        entries = {name: self._entries[name] for name in vouched}
        with ExitStack() as on_failure:
            for entry in entries.values():
                entry.require_unedited(files[entry.path] if entry.path else None)
                on_failure.callback(_set_back, entry)
            targets = {name: entries[name].new_drive(own) for name, own in vouched.items()}
            verdicts = confirm(self._device, logged, result, entries, targets)
            refused = {name: each.doubt for name, each in verdicts.items() if each.doubt}
            if len(refused) == len(verdicts):
                raise _logged_refusal(logged, verdicts)
            with DelayedKeyboardInterrupt():
                for name, entry in entries.items():
                    if name in refused:
                        entry.restore()
                    else:
                        entry.set(targets[name])
                confirmed = {name: target for name, target in targets.items() if name not in refused}
                change = self._write(logged, result, confirmed, verdicts)
                on_failure.pop_all()
        return change

    def _write(
        self, logged: RunSummary, result: Any, targets: Mapping[Any, Decimal], verdicts: Mapping[Any, Verdict]
    ) -> dict[str, Any]:
        """Change the files. The log gets the old values first."""
        with _editing(self._paths), RunWriter.reopen(logged.db, logged.guid) as log:
            files = {path: YamlFile.read(path) for path in self._paths}
            entries = {name: self._entries[name] for name in targets}
            first = next(iter(entries.values())).path
            moves: dict[Any, dict[str, Any]] = {}
            literals: dict[Path, dict[tuple[str, ...], str]] = defaultdict(dict)
            for name, entry in entries.items():
                moves[name] = entry.change(targets[name], files[entry.path] if entry.path else None)
                moves[name] |= {} if entry.path == first else {"file": str(entry.path)}
                if entry.path:
                    literals[entry.path][entry.keys] = moves[name]["new_text"]
            edited = [files[path].with_values(own) for path, own in literals.items()]
            new_keys = [
                keys for path, own in literals.items() for keys in own if files[path].value(keys) is None
            ]
            change: dict[str, Any] = {"file": first and str(first)}
            change |= _of_chip(result, moves, verdicts) if isinstance(result, ChipResult) else moves[None]
            change["confirmation"] = _facts(verdicts)
            added = {"keys": new_keys, "text": [piece for file in edited for piece in file.added]}
            log.note("update", **change, added=added)
            try:
                _save_all(edited)
            except OSError as error:
                log.note("undo", message=f"The file could not be written: {error.strerror}")
                raise
        return change


def _refuse_shipped(path: Path, shipped: set[Path]) -> None:
    if path.resolve() in shipped:
        raise InputError(
            f"--update cannot change a shipped station. `sehlab station {path.stem}` makes a copy."
        )


def _set_back(entry: DriveEntry) -> None:
    with DelayedKeyboardInterrupt():
        entry.restore()


def _of_chip(result: ChipResult, moves: Mapping[Any, Any], verdicts: Mapping[Any, Verdict]) -> dict[str, Any]:
    refused = {name: each.doubt for name, each in verdicts.items() if each.doubt}
    skipped = {
        name: "not_confirmed" if name in refused else _why_not(own)
        for name, own in result.qubits.items()
        if name not in moves
    }
    change = {"qubits": ByQubit(moves), "skipped": ByQubit(skipped)}
    return change | ({"refused": ByQubit(refused)} if refused else {})


def _facts(verdicts: Mapping[Any, Verdict]) -> Mapping[Any, Any]:
    facts = {name: each.facts for name, each in verdicts.items()}
    return facts[None] if None in facts else ByQubit(facts)


def _logged_refusal(logged: RunSummary, verdicts: Mapping[Any, Verdict]) -> InstrumentError:
    name, first = next(iter(verdicts.items()))
    message = f"the result was not confirmed. {first.doubt}"
    if name is not None:
        message = f"no qubit's result was confirmed. Qubit {name}: {first.doubt}"
    with RunWriter.reopen(logged.db, logged.guid) as log:
        log.note("refused update", message=message, confirmation=_facts(verdicts))
    return InstrumentError(message)


def _by_file(usual: str, moves: Iterable[Mapping[str, Any]]) -> dict[Any, list[Mapping[str, Any]]]:
    """A qubit's move names its file only if that is not the one that the whole change names."""
    found = defaultdict(list)
    for move in moves:
        found[move.get("file", usual)].append(move)
    return found


def _save_all(files: Sequence[YamlFile]) -> None:
    """If one cannot be written, those before it are put back."""
    with ExitStack() as on_failure:
        for file in files:
            before = YamlFile.read(file.path)
            file.save()
            on_failure.callback(before.save)
        on_failure.pop_all()


def update(device: DeviceSource, result: RunResult) -> dict[str, Any]:
    """Move the drive onto the qubit, in the station file. This is what `--update` does after a run.

    A short measurement with the drive moved must confirm the result first, or InstrumentError is raised.
    On a chip it moves the drives of all qubits that converged, or that a tracker holds, in one change.

    Args:
        device: The run's station, or a device that `open_station` or `open_chip` gave from it.
        result: The result of a logged run that measured the detuning, and succeeded.

    Returns:
        The `file`, the `keys` in it, and the `old` and `new` drive frequency in Hz. For a chip, `qubits` has
        the last three by the name of each qubit, and `skipped` the status of each that was left alone.
        On a live `Station` whose drive is in no file, only the instrument is set, and `file` is None.
        `confirmation` has what the second measurement found.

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
    """What came of an update that was asked for, if the run did not succeed or Ctrl-C came before its end."""
    if _vouched_for(result):
        return {
            "applied": False,
            "message": "Ctrl-C came before it was confirmed",
            "error": "KeyboardInterrupt",
        }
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
    moves = _by_file(change["file"], change["qubits"].values() if "qubits" in change else [change])
    if change["file"] is None:
        old = ", ".join(f"{'.'.join(move['keys'])} to {move['old_text']}" for move in moves[change["file"]])
        raise InputError(f"run {logged.run_id} updated a live Station, and no file. To go back, set {old}.")
    added = change.get("added", {"keys": [], "text": []})  # earlier releases did not log it
    with (
        RunWriter.reopen(db, logged.guid) as log,
        DelayedKeyboardInterrupt(),
        _editing(list(map(Path, moves))),
    ):
        _save_all([_restored(YamlFile.read(Path(path)), moves[path], added, logged.run_id) for path in moves])
        log.note("undo")
    undone = {key: change[key] for key in _OF_A_CHANGE if key in change}
    if "qubits" in undone:
        undone["qubits"] = ByQubit({qubit_name(name): move for name, move in change["qubits"].items()})
    return undone | {"run_id": logged.run_id, "guid": logged.guid}


def _restored(
    file: YamlFile, moves: Sequence[Mapping[str, Any]], added: Mapping[str, Any], run_id: int
) -> YamlFile:
    """The file with the values from before an update. A crash may have left it so already."""
    new_keys, old_texts = set(map(tuple, added["keys"])) & {tuple(move["keys"]) for move in moves}, {}
    # Without its key a setting of our devices has its default again, but an instrument stays where it is.
    kept = {keys for keys in new_keys if keys[-1] == "initial_value"}
    for move in moves:
        keys, value = tuple(move["keys"]), file.value(move["keys"])
        if value is None and keys in new_keys:
            if keys in kept and file.has(keys[:2]):
                old_texts[keys] = move["old_text"]
            continue
        if value != parse_yaml(move["new_text"], "") and value != parse_yaml(move["old_text"], ""):
            raise InputError(
                f"{file.path}: {'.'.join(keys)} is {value}, not the {move['new_text']} that run "
                f"{run_id} wrote. Undo later updates first, or write {move['old_text']} there yourself."
            )
        old_texts[keys] = move["old_text"]
    # If the lines that were added have been edited since, they stay, and get the old values.
    if new_keys and not kept and (shorter := file.without(added["text"], new_keys)):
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
def _editing(paths: Sequence[Path]) -> Iterator[None]:
    """Lock the files, since two runs may update two qubits of one at once."""
    with storage_errors(f"change {' and '.join(map(str, paths))}"), ExitStack() as locks:
        for path in sorted({each.resolve() for each in paths}):
            locks.enter_context(held(Path(f"{path}.lock"), PATIENCE))
        yield
