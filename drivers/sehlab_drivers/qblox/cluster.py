"""The vendor's driver, fitted to station files."""

import warnings
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

from sehlab.importing import needs_extra

with needs_extra("qblox"), warnings.catch_warnings():
    # The pinned release uses names that newer QCoDeS deprecates, which no user can mend.
    warnings.filterwarnings("ignore", "Importing .* from the top level 'qcodes' namespace")
    from qblox_instruments import Cluster  # type: ignore[import-untyped]


class QbloxCluster(Cluster):  # type: ignore[misc]
    """The vendor's `Cluster`, which here takes an `address`, and shuts its devices down before it closes."""

    def __init__(
        self, name: str, address: str, port: int | None = None, dummy_cfg: dict[int, Any] | None = None
    ) -> None:
        self.before_close: list[Callable[[], None]] = []
        super().__init__(name, address, port, dummy_cfg=dummy_cfg)

    def get_idn(self) -> dict[str, str | None]:
        return identity(super().get_idn())

    def close(self) -> None:
        # At exit QCoDeS closes instruments oldest first, which would leave a device no way to its outputs.
        with ExitStack() as steps:
            steps.callback(super().close)
            for step in vars(self).get("before_close", ()):
                steps.callback(step)


def identity(idn: dict[str, Any]) -> dict[str, str | None]:
    """A cluster's identity under the four keys that QCoDeS uses."""
    if "vendor" in idn:
        return idn
    return {
        "vendor": idn["manufacturer"],
        "model": idn["model"],
        "serial": idn.get("serial_number"),
        "firmware": idn["firmware"]["application"]["version"],
    }
