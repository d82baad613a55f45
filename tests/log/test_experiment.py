"""`experiment=` takes a QCoDeS Experiment, which brings its database and its sample."""

from contextlib import closing
from functools import partial
from pathlib import Path

import pytest
from qcodes.dataset import connect
from qcodes.dataset.experiment_container import Experiment

import sehlab

sense = partial(sehlab.sense, "sim-qubit", 1e6, 1e5, protocol="rfe", seed=1)


@pytest.fixture
def experiment():
    with closing(connect("lab.db")) as connection:
        older = Experiment(name="cooldown", sample_name="Q2", conn=connection)
        Experiment(name="cooldown", sample_name="Q2", conn=connection)
        yield older


def test_runs_go_into_that_very_experiment(experiment):
    results = [
        sense(experiment=experiment),
        sense(experiment=experiment, db="./lab.db", sample="Q2"),
        sehlab.run(sehlab.RFE(1e6, 1e5), "sim-qubit", experiment=experiment),
    ]
    assert [each.guid for each in experiment.data_sets()] == [each.guid for each in results]
    assert not Path("sehlab.db").exists()
    experiment.conn.close()
    assert sense(experiment=experiment).run_id == 4


@pytest.mark.parametrize("other", [{"db": "sehlab.db"}, {"db": None}, {"sample": "Q3"}])
def test_what_disagrees_with_it_is_refused(experiment, other):
    for measure in sense, partial(sehlab.run, sehlab.RFE(1e6, 1e5), "sim-qubit"):
        with pytest.raises(sehlab.InputError, match=f"Leave {next(iter(other))} out"):
            measure(experiment=experiment, **other)
    assert not experiment.data_sets()


def test_one_in_memory_is_refused():
    with closing(connect(":memory:")) as connection, pytest.raises(sehlab.InputError, match="in memory"):
        sense(experiment=Experiment(name="a", sample_name="b", conn=connection))
