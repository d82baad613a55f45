"""Every public name has a docstring with an example, and every example in the source runs."""

import doctest
import inspect
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from qcodes.instrument import Instrument

import sehlab
from sehlab_sim import SimulatedQubit, SimulatedRegister

PUBLIC_MODULES = [
    *(
        f"sehlab{name}"
        for name in ("", ".analysis.noise", ".chip", ".conformance", ".hardware", ".model", ".register")
    ),
    *(f"sehlab_{name}{part}" for name in ("drivers", "sim") for part in ("", ".bench", ".qblox", ".qiskit")),
]
NAMES = {"sehlab": sehlab, "np": np, "SimulatedQubit": SimulatedQubit, "SimulatedRegister": SimulatedRegister}
EXTRAS = {"qblox": "qblox_instruments", "qiskit": "qiskit_aer"}


def imported(name):
    for extra, package in EXTRAS.items():
        if extra in name:
            pytest.importorskip(package)
    return import_module(name)


def modules_with_examples():
    for package in ("sehlab", "sehlab_drivers", "sehlab_sim"):
        for root in map(Path, import_module(package).__path__):
            for path in sorted(root.rglob("*.py")):
                if ">>> " in path.read_text(encoding="utf-8"):
                    yield ".".join([package, *path.relative_to(root).with_suffix("").parts]).removesuffix(
                        ".__init__"
                    )


@pytest.mark.parametrize("name", PUBLIC_MODULES)
def test_every_public_name_has_an_example(name):
    module = imported(name)
    public = {key: getattr(module, key) for key in module.__all__}
    lacking = [
        key
        for key, each in public.items()
        if callable(each)
        and not (inspect.isclass(each) and issubclass(each, Exception))
        and ">>> " not in (each.__doc__ or "")
    ]
    assert lacking == []


@pytest.mark.parametrize("name", list(modules_with_examples()))
@pytest.mark.slow
def test_the_examples_run(name, tmp_path, monkeypatch):
    for index, test in enumerate(doctest.DocTestFinder().find(imported(name), globs=dict(NAMES))):
        if test.examples:
            for extra in ("qutip", "qiskit"):
                if extra in test.name:
                    pytest.importorskip(extra)
            (folder := tmp_path / str(index)).mkdir()
            monkeypatch.chdir(folder)
            assert not doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(test).failed
            Instrument.close_all()
