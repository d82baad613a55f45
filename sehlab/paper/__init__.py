"""Koor and Rebentrost's paper, reproduced from simulated runs. docs/paper.md describes the parts."""

from collections.abc import Callable

from sehlab.paper.disorder import disorder
from sehlab.paper.findings import Findings
from sehlab.paper.lab import Lab
from sehlab.paper.learning import learning
from sehlab.paper.qdrift import qdrift
from sehlab.paper.resources import resources
from sehlab.paper.wall import wall

PARTS: dict[str, Callable[[Lab], Findings]] = {
    part.__name__: part for part in (resources, wall, disorder, qdrift, learning)
}
