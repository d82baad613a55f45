"""The state of a device's instruments, as it is stored with a run."""

import json
from typing import Any

from qcodes.metadatable import Metadatable
from qcodes.station import Station
from qcodes.utils import NumpyJSONEncoder

from sehlab.core import Device, name_of


def snapshot_of(device: Device) -> dict[str, Any]:
    """The station as QCoDeS last saw it, with the device in it, in plain values. No instrument is queried."""
    station = device.station or Station.default
    snapshot = station.snapshot(update=False) if station else {"instruments": {}}
    name = name_of(device)
    if isinstance(device, Metadatable) and name not in snapshot["instruments"]:
        snapshot["instruments"][name] = device.snapshot(update=False)
    return dict(json.loads(json.dumps(snapshot, cls=NumpyJSONEncoder)))
