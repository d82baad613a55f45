from .averages import Expectations as Expectations, expectations as expectations
from .channels import Channel as Channel, channel as channel
from .conversions import from_qiskit as from_qiskit, to_qiskit as to_qiskit
from .conversions import from_qutip as from_qutip, to_qutip as to_qutip
from .hamiltonian import Hamiltonian as Hamiltonian
from .paths import NoisePaths as NoisePaths, sample_paths as sample_paths
from .processes import Brownian as Brownian, GeometricBrownian as GeometricBrownian, SDE as SDE
from .processes import OrnsteinUhlenbeck as OrnsteinUhlenbeck, StaticDisorder as StaticDisorder
from .processes import Flicker as Flicker, Telegraph as Telegraph
from .qdrift import QDrift as QDrift
from .qdrift_bounds import ErrorBound as ErrorBound
from .qdrift_bounds import static_bound as static_bound, time_dependent_bound as time_dependent_bound
from .qdrift_bounds import stochastic_bound as stochastic_bound, pointwise_bound as pointwise_bound
