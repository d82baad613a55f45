from .averages import Expectations, expectations
from .channels import Channel, channel
from .conversions import from_qiskit, from_qutip, to_qiskit, to_qutip
from .hamiltonian import Hamiltonian
from .paths import NoisePaths, sample_paths
from .processes import SDE, Brownian, GeometricBrownian, OrnsteinUhlenbeck, StaticDisorder
from .qdrift import QDrift
from .qdrift_bounds import ErrorBound, pointwise_bound, static_bound, stochastic_bound, time_dependent_bound
