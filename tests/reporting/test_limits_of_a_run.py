"""The qubit that a report's limits are drawn for."""

import sehlab
from fixtures.lab_qubit import LabQubit, Physics
from sehlab.reporting.limits import StatedQubit


def test_a_fitted_fringe_leaves_the_stated_diffusion_in_place():
    qubit = LabQubit("qubit", Physics(diffusion=300), 0)
    result = sehlab.sense(qubit, 1e6, 3e3, max_diffusion=300, db="lab.db", seed=0)
    stated = StatedQubit.of(sehlab.load_run("lab.db"))
    assert (stated.noise.diffusion, stated.contrast) == (300, result.fringe["contrast"])
