"""A Qblox Cluster with QCM-RFs for the drives and QRM-RFs for the readout. It needs the extra `qblox`."""

from sehlab_drivers.qblox.cluster import QbloxCluster
from sehlab_drivers.qblox.device import QbloxDevice

__all__ = ["QbloxCluster", "QbloxDevice"]
