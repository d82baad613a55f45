"""Koor and Rebentrost's paper, reproduced from simulated runs. docs/paper.md describes the parts."""

import json
from collections.abc import Callable, Iterable
from dataclasses import asdict
from pathlib import Path
from typing import Any

from sehlab._version import __version__
from sehlab.base import InputError, checked_count, choices_hint, quoted
from sehlab.base.files import StrPath, storage_errors
from sehlab.reporting.style import save_picture
from sehlab.studies.paper.disorder import disorder
from sehlab.studies.paper.figure import draw
from sehlab.studies.paper.learning import learning
from sehlab.studies.paper.qdrift import qdrift
from sehlab.studies.paper.resources import resources
from sehlab.studies.paper.runs import Runner
from sehlab.studies.paper.wall import wall

PARTS = {part.__name__: part for part in (resources, wall, disorder, qdrift, learning)}


def paper(
    out: StrPath = "sehlab-paper",
    only: Iterable[str] | None = None,
    *,
    quick: bool = False,
    seed: int = 1,
    on_part: Callable[[dict[str, Any]], None] = lambda part: None,
) -> dict[str, Any]:
    """Reproduce the results of Koor and Rebentrost's paper from simulated runs. This is `sehlab paper`.

    Args:
        out: The folder for a figure and a JSON file of each part.
        only: Some of `resources`, `wall`, `disorder`, `qdrift` and `learning`. By default, all.
        quick: Play fewer and smaller runs, which gives wider errors.
        seed: The seed of all runs.
        on_part: Gets each part's findings as soon as they are saved.

    Returns:
        What `--json` prints: in `parts`, the tables and curves of each.

    Example:
        >>> list(sehlab.paper(only=["disorder"], quick=True)["parts"])
        ['disorder']
    """
    folder, names = Path(out), list(dict.fromkeys(only or PARTS))
    seed = checked_count("seed", seed)
    origin = {"version": __version__, "seed": seed, "quick": quick}
    for name in names:
        if name not in PARTS:
            raise InputError(f"--only: unknown part {quoted(name)}. {choices_hint(name, PARTS)}")
    with storage_errors(f"write {folder}"):
        folder.mkdir(parents=True, exist_ok=True)
    parts: dict[str, Any] = {}
    for name in names:
        runner = Runner(seed, quick)  # a new one, so that no part depends on those before it
        findings, picture, numbers = PARTS[name](runner), folder / f"{name}.png", folder / f"{name}.json"
        parts[name] = asdict(findings) | asdict(runner.counts) | {"figure": str(picture)}
        with storage_errors(f"write {numbers}"):
            numbers.write_text(json.dumps(origin | parts[name], indent=1), encoding="utf-8")
        command = f"sehlab paper --only {name} --seed {seed}{' --quick' if quick else ''}"
        save_picture(draw(findings, command), picture)
        on_part(parts[name])
    return origin | {"parts": parts}
