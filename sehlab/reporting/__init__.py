"""Pages, figures and exports of runs.

The modules that draw are declared in `__init__.pyi`. Each loads on first use, as in `reporting.style`,
because Matplotlib takes longer to load than most runs take.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
