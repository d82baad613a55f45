"""The state of a device's instruments, as it is stored with a run."""

import json
from typing import Any

from qcodes.metadatable import Metadatable
from qcodes.station import Station
from qcodes.utils import NumpyJSONEncoder

from sehlab.core import Chip, Device, name_of, parts_of


def snapshot_of(device: Device) -> dict[str, Any]:
    """The station as QCoDeS last saw it, with the device in it, in plain values. No instrument is queried."""
    station = device.station or Station.default
    snapshot = station.snapshot(update=False) if station else {"instruments": {}}
    for part in parts_of(device) if isinstance(device, Chip) else [device]:
        if (
            isinstance(part, Device)
            and isinstance(part, Metadatable)
            and name_of(part) not in snapshot["instruments"]
        ):
            snapshot["instruments"][name_of(part)] = part.snapshot(update=False)
    return dict(json.loads(json.dumps(snapshot, cls=NumpyJSONEncoder)))
