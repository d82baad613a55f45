"""Stochastically evolving Hamiltonians: their noise paths, unitaries and channels, and qDRIFT.

The public names are declared in `__init__.pyi`. Each loads on first use, because NumPy, SciPy and numba take
seconds to import. Nothing here reads or writes a file.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
