"""The parts that drivers are built from: checked settings, pulse timing and readout.

docs/pulsed-drivers.md shows how to use it.
The public names are declared in `__init__.pyi`. Each loads on first use, because QCoDeS is slow to import.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
