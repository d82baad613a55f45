"""Reads the columns of a run in a QCoDeS database, which is opened read-only."""

from collections.abc import Collection
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from qcodes.dataset import AtomicConnection, load_by_id

from sehlab.analysis.series import Series
from sehlab.base import InputError, StorageError, cause_of, is_unit
from sehlab.base.command_line import command_line
from sehlab.base.files import storage_errors
from sehlab.base.text_table import MAX_ROWS
from sehlab.core import Outcome, Request, all_pairs
from sehlab.engine.logged_run import load_run
from sehlab.log.database import open_database
from sehlab.log.layout import METADATA_TAG
from sehlab.log.reading import runs_named

Tree = dict[str, NDArray[Any]]
"""A measured parameter and its setpoints, by name."""


def read_run(db: Path, run: str | int | None, wanted: Collection[str]) -> tuple[list[Series], float | None]:
    """The columns, and for a run of sehlab's own its bound on the detuning. `wanted` are columns' names."""
    with closing(open_database(db, write=False)) as connection, storage_errors(f"read {db}"):
        run_id, guid = _pick(connection, run, db)
        source = f"run {run_id} in {db}"
        try:
            dataset = load_by_id(run_id, conn=connection)
            if METADATA_TAG in dataset.metadata:
                return _own_run(db, guid, source)
            if dataset.number_of_results > 4 * MAX_ROWS:
                raise InputError(f"{source}: more than the limit of {MAX_ROWS:,} points")
            trees = {name: _flat(tree) for name, tree in dataset.get_parameter_data().items() if tree}
        except InputError:
            raise
        except (ValueError, KeyError, TypeError, IndexError) as error:
            raise StorageError(f"{source} is damaged. {cause_of(error)}") from error
        specs = {spec.name: spec for spec in dataset.description.interdeps.paramspecs}
        swept = {each.name for group in dataset.description.interdeps.dependencies.values() for each in group}
    times = {name for name in swept if is_unit(specs[name].unit, "s")}
    columns = _joined(trees, swept, times, wanted, source)
    return [
        Series(name, values, source, specs[name].unit, _spellings(name, specs[name].label), name in swept)
        for name, values in columns.items()
    ], None


def _pick(connection: AtomicConnection, run: str | int | None, db: Path) -> tuple[int, str]:
    """The ID and GUID of the run that the user named, or of the only one."""
    runs = [tuple(row) for row in connection.execute("SELECT run_id, guid FROM runs ORDER BY run_id")]
    if not runs:
        raise InputError(f"{db} holds no runs")
    held = f"Its runs are {runs[0][0]} to {runs[-1][0]}."
    if run is None and len(runs) > 1:
        raise InputError(f"{db} is a database: choose a run with --run N, a GUID or last. {held}")
    name = "last" if run is None else str(run)
    matches = runs_named(name, runs)
    if len(matches) != 1:
        raise InputError(f"{len(matches) or 'no'} runs match {name!r} in {db}. {held}")
    return matches[0][0], matches[0][1]


def _own_run(db: Path, guid: str, source: str) -> tuple[list[Series], float | None]:
    run = load_run(db, guid)._as_counts()
    pairs = all_pairs(run._rounds())
    if not all(isinstance(request, Request) and isinstance(outcome, Outcome) for request, outcome in pairs):
        show = command_line("show", run.run_id, db=db)
        raise InputError(f"{source} is not a Ramsey record of one qubit. `{show}` gives its result.")
    if not pairs:
        raise InputError(f"{source} holds no data")
    return [
        Series("delay", np.array([outcome.delay for _, outcome in pairs]), source, "s", swept=True),
        Series("phase", np.array([request.phase for request, _ in pairs]), source, "rad", swept=True),
        Series("ones", np.array([outcome.ones for _, outcome in pairs]), source),
        Series("shots", np.array([request.shots for request, _ in pairs]), source),
    ], run.settings.get("max_detuning")


def _flat(tree: Tree) -> Tree:
    """Array-valued results come with their setpoints expanded, in rows that may differ in length."""
    return {
        name: np.concatenate([np.ravel(row) for row in values.ravel()])
        if values.dtype == object and values.size
        else values.ravel()
        for name, values in tree.items()
    }


def _joined(
    trees: dict[str, Tree], swept: set[str], times: set[str], wanted: Collection[str], source: str
) -> Tree:
    """The parameters that were measured at the same setpoints as the most promising one."""
    filled = [tree for tree in trees.values() if min(map(len, tree.values()))]
    if not filled:
        raise InputError(f"{source} holds no data")
    if any(len(values) > MAX_ROWS for tree in filled for values in tree.values()):
        raise InputError(f"{source}: more than the limit of {MAX_ROWS:,} points")

    def promise(tree: Tree) -> tuple[int, bool, int]:
        return len(tree.keys() & set(wanted)), bool(tree.keys() & times), len(next(iter(tree.values())))

    joined = dict(max(filled, key=promise))
    for tree in filled:
        # A run that is still going may have written one parameter of a point and not yet the next.
        count = min(len(values) for values in (*tree.values(), *joined.values()))
        axes = tree.keys() & swept
        is_alike = axes == joined.keys() & swept and 2 * count > promise(joined)[2]
        if is_alike and all(_same(tree[name][:count], joined[name][:count]) for name in axes):
            joined = {name: values[:count] for name, values in (joined | tree).items()}
    return dict(sorted(joined.items(), key=lambda item: item[0] not in swept))


def _same(first: NDArray[Any], second: NDArray[Any]) -> bool:
    return np.array_equal(first, second, equal_nan=first.dtype.kind == "f")


def _spellings(name: str, label: str) -> tuple[str, ...]:
    """Other names that may tell a parameter's role. QCoDeS puts the instrument's name before its own."""
    words = name.split("_")
    return (label, *("_".join(words[start:]) for start in range(1, len(words))))
