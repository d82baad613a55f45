"""Measure a drifting qubit's frequency to a stated precision and confidence.

docs/api.md lists the public names. They are declared in `__init__.pyi`, and each loads on first use, because
QCoDeS and NumPy take seconds to import.
"""

import sys
from typing import Any

import lazy_loader

from sehlab import _moved
from sehlab._version import __version__ as __version__
from sehlab.base.display import DRAWERS
from sehlab.base.encoding import spell_out_on

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def _plot(result: Any) -> Any:
    from sehlab.reporting.notebook import plot

    return plot(result)


def _html(result: Any) -> Any:
    from sehlab.reporting.notebook import as_html

    return as_html(result)


DRAWERS.update(plot=_plot, html=_html)
_moved.install()
spell_out_on(sys.stdout, sys.stderr)  # results, messages and docstrings hold symbols such as √
