"""The twin of a Qblox Cluster. It needs the extra `qblox`."""

from sehlab_sim.qblox.chip import TwinChip
from sehlab_sim.qblox.cluster import ClusterTwin

__all__ = ["ClusterTwin", "TwinChip"]
