"""Keeps the module paths of earlier releases importable, for programs and pickles that name them."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "sehlab.checked": "sehlab.base.settings",
    "sehlab.device": "sehlab.core",
    "sehlab.errors": "sehlab.base.errors",
    "sehlab.instrument": "sehlab.hardware.instrument",
    "sehlab.pulsed": "sehlab.hardware.pulsed",
    "sehlab.pulsed_settings": "sehlab.hardware.pulsed_settings",
    "sehlab.pulses": "sehlab.hardware.pulses",
    "sehlab.readout": "sehlab.hardware.readout",
    "sehlab.recovery": "sehlab.commands.measure",
    "sehlab.runner": "sehlab.engine.runner",
    "sehlab.units": "sehlab.base.units",
    "sehlab.analysis.noise.allan": "sehlab.inference.noise.allan",
    "sehlab.analysis.noise.results": "sehlab.inference.noise.results",
    "sehlab.log.reader": "sehlab.engine.logged_run",
    "sehlab.protocols.base": "sehlab.core.protocol",
    "sehlab.protocols.learning.result": "sehlab.core.result_views",
    "sehlab.protocols.result": "sehlab.core",
    "sehlab.station": "sehlab.hardware.station",
    "sehlab.station.loader": "sehlab.hardware.station.loader",
    "sehlab.station.model_file": "sehlab.model_files.model_file",
    "sehlab.station.terms_file": "sehlab.model_files.terms_file",
}


class _Importer:
    """Answers the import of an old path with the module that now holds its names."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """Python's own empty module will do, since `exec_module` replaces it."""

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(MOVED[module.__name__])


def install() -> None:
    sys.meta_path.insert(0, _Importer())
