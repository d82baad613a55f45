from .averages import Expectations as Expectations, expectations as expectations
from .channels import Channel as Channel, channel as channel
from .conversions import (
    from_qiskit as from_qiskit,
    from_qutip as from_qutip,
    to_qiskit as to_qiskit,
    to_qutip as to_qutip,
)
from .hamiltonian import Hamiltonian as Hamiltonian
from .paths import NoisePaths as NoisePaths, sample_paths as sample_paths
from .processes import (
    SDE as SDE,
    Brownian as Brownian,
    GeometricBrownian as GeometricBrownian,
    OrnsteinUhlenbeck as OrnsteinUhlenbeck,
    StaticDisorder as StaticDisorder,
)
from .qdrift import QDrift as QDrift
from .qdrift_bounds import (
    ErrorBound as ErrorBound,
    pointwise_bound as pointwise_bound,
    static_bound as static_bound,
    stochastic_bound as stochastic_bound,
    time_dependent_bound as time_dependent_bound,
)
