import gc
import sys

import pytest


@pytest.fixture(autouse=True, scope="module")
def _quick_collections():
    """Each station makes thousands of objects, and each collection would go through all of Qiskit's too."""
    thresholds = gc.get_threshold()
    gc.freeze()
    gc.set_threshold(50_000)
    yield
    gc.set_threshold(*thresholds)
    gc.unfreeze()


@pytest.fixture
def uninstall(monkeypatch):
    """Makes a package absent, and has the driver and the twin of an extra imported anew."""

    def without(package, extra):
        for name in list(sys.modules):
            if f"{name}.".startswith((f"{package}.", f"sehlab_drivers.{extra}.", f"sehlab_sim.{extra}.")):
                monkeypatch.delitem(sys.modules, name)
        for parent in ("sehlab_drivers", "sehlab_sim"):
            if hasattr(sys.modules.get(parent), extra):
                monkeypatch.delattr(sys.modules[parent], extra)
        monkeypatch.setitem(sys.modules, package, None)

    return without
