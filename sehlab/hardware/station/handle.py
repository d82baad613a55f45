"""What `open_station` returns: a station that connects when it is used, with or without `with`."""

import atexit
import logging
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import replace
from typing import Any, Generic, TypeVar, cast

from qcodes.instrument import Instrument

from sehlab.hardware.instrument import is_in_use
from sehlab.hardware.station.connecting import Opening, opened

D = TypeVar("D")
_log = logging.getLogger(__name__)
_left_open: list["StationHandle[Any]"] = []


class StationHandle(Generic[D]):
    """Stands for a station's device.

    A `with` block or a run connects it for its own time. Reading one of the device's attributes connects it
    until `close()`, or until another station needs its instruments, as when a notebook's cell runs again.
    """

    __slots__ = ("_asked", "_blocks", "_cleanup", "_device", "_names")

    def __init__(self, asked: Opening) -> None:
        self._asked, self._cleanup, self._blocks = asked, ExitStack(), 0
        self._device: D | None = None
        self._names: list[str] = []

    def __enter__(self) -> D:
        device = self._connected()
        self._blocks += 1
        return device

    def __exit__(self, *error: Any) -> None:
        self._blocks -= 1
        if not self._blocks and self not in _left_open:
            self._device = None
            self._cleanup.__exit__(*error)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):  # a notebook looks for such names to display an object
            raise AttributeError(name)
        device = self._connected()
        if not self._blocks and self not in _left_open:
            _left_open.append(self)
        return getattr(device, name)

    def __dir__(self) -> Iterable[str]:
        return ["close", *(() if self._device is None else dir(self._device))]

    def __repr__(self) -> str:
        state = "connects when it is used" if self._device is None else "is connected"
        return f"<station {self._asked.station!s}, which {state}>"

    def close(self) -> None:
        """Close the instruments that this opened. Using it again connects them anew."""
        if self in _left_open:
            _left_open.remove(self)
        self._device = None
        self._cleanup.close()

    def _connected(self) -> D:
        if not self._blocks and not _is_whole(self):  # as after Instrument.close_all()
            self.close()
        if self._device is None:
            self._device = self._cleanup.enter_context(opened(self._asked, self._make_room))
            self._names = [name for name in self._names if Instrument.exist(name)]
        return cast(D, self._device)

    def _make_room(self, names: list[str]) -> None:
        self._names = names
        for other in list(_left_open):
            parts = cast(Any, other._device).station.components if _is_whole(other) else {}
            if not parts:
                other.close()
            elif (
                set(names) & set(other._names)
                and not other._blocks
                and not any(map(is_in_use, parts.values()))
            ):
                _log.warning("Closing the station %s, which was open, to connect anew.", other._asked.station)
                other.close()


def _is_whole(handle: StationHandle[Any]) -> bool:
    """Whether nobody has closed its instruments by other means."""
    return all(map(Instrument.exist, handle._names)) and getattr(handle._device, "station", None) is not None


def unchanged(handle: StationHandle[D]) -> StationHandle[D]:
    """The same station, opened only as far as its device needs and with nothing set, unless it is open."""
    if handle._device is not None:
        return handle
    return StationHandle(replace(handle._asked, only_needed=True, sets_values=False))


@atexit.register
def _close_those_left_open() -> None:
    with ExitStack() as every_one:  # one that fails must not keep the others open
        for handle in _left_open:
            every_one.callback(handle.close)
