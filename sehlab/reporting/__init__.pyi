from . import chip_map as chip_map
from . import convergence as convergence, coupling as coupling, estimates as estimates, folding as folding
from . import expectations as expectations, noise as noise, spectrum as spectrum, style as style
from . import tracking as tracking
