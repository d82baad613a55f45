"""A Qblox Cluster with a QCM-RF for the drive and a QRM-RF for the readout. It needs the extra `qblox`."""

from sehlab_drivers.qblox.cluster import QbloxCluster
from sehlab_drivers.qblox.device import QbloxDevice

__all__ = ["QbloxCluster", "QbloxDevice"]
