"""Koor and Rebentrost's paper, reproduced from simulated runs. docs/paper.md describes the parts."""

from collections.abc import Callable

from sehlab.studies.paper.disorder import disorder
from sehlab.studies.paper.findings import Findings
from sehlab.studies.paper.lab import Lab
from sehlab.studies.paper.learning import learning
from sehlab.studies.paper.qdrift import qdrift
from sehlab.studies.paper.resources import resources
from sehlab.studies.paper.wall import wall

PARTS: dict[str, Callable[[Lab], Findings]] = {
    part.__name__: part for part in (resources, wall, disorder, qdrift, learning)
}
