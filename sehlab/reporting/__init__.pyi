from . import convergence as convergence, coupling as coupling, estimates as estimates, folding as folding
from . import expectations as expectations, noise as noise, style as style, tracking as tracking
