"""Makes fixtures/ with sehlab 0.1.0, which is commit 6a059fd. Later code must never make them.

It needs Linux and every extra. From the root of the checkout:

    old=$(mktemp -d)
    git archive 6a059fd | tar -x -C "$old"
    PYTHONPATH=$old:$old/drivers:$old/simulated_instruments:$old/tests:tests \\
        python tests/released/make_fixtures.py
"""

import enum
import hashlib
import importlib
import inspect
import json
import lzma
import os
import shutil
import signal
import sqlite3
import sys
from collections import defaultdict
from contextlib import chdir, closing
from dataclasses import replace
from pathlib import Path

import sehlab
from released import facts, lab, recipes, surface
from support import cli_json

# Runs store the folder that they began in. It is removed afterwards, or resume would go back there.
FOLDER = Path("/tmp/lab-0.1.0")
RELEASED_SOURCE = "e2645ccc7898489a"
SENSE = ["--max-detuning", "1MHz", "--precision", "5kHz", "--seed", 1, "--db", "finished.db"]


def source_digest():
    files = sorted(Path(sehlab.__file__).parent.rglob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:16]


def play_and_die(recipe, db, name):
    def die(result):
        if result.rounds == recipe.cut_after:
            os.kill(os.getpid(), signal.SIGKILL)

    if not (child := os.fork()):
        try:
            recipe.play(db, name, die)
        finally:
            os._exit(1)
    assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == -signal.SIGKILL, name


def play_recipes():
    for name, recipe in recipes.CUT_OFF.items():
        if recipe.status is None:
            play_and_die(recipe, "cut-off.db", name)
        else:
            recipe.play_until_cut("cut-off.db", name)
    for name, recipe in recipes.FINISHED.items():
        recipe.play("finished.db", name)


def play_runs_with_a_history():
    for name, rounds in (("rfe", 4), ("learn-adaptive", 3), ("twin", 2)):
        cut = replace(recipes.FINISHED[name], status="interrupted", cut_after=rounds)
        cut.play_until_cut("finished.db", f"resumed-{name}")
        sehlab.resume("finished.db")
    Path("rack.yaml").write_text("instruments: {rack: {type: lab-rack, init: {spoilt_play: 2}}}")
    cli_json("sense", "--station", "rack.yaml", "--protocol", "rfe", "--name", "retried", *SENSE)
    Path("lab.yaml").write_text(
        "instruments:\n  qubit:\n    type: sehlab_sim.SimulatedQubit\n"
        "    init: {detuning: 310 kHz, drive_frequency: 5 GHz, shot_overhead: 200 us, latency: 10 ms}\n"
    )
    labels = ["--experiment", "cooldown 7", "--sample", "Q2 (µ-metal)"]
    cli_json(
        "sense",
        "--station",
        "lab.yaml",
        "--update",
        "--no-verify",
        "--name",
        "updated-and-undone",
        *labels,
        *SENSE,
    )
    cli_json("undo", "--db", "finished.db")
    return cli_json("check", "--station", "sim-qubit", "--seed", 1, "--db", "finished.db")


def describe_run(db, guid, keys):
    logged = sehlab.load_run(db, guid)
    kind, recipe = logged.kind, (recipes.FINISHED | recipes.CUT_OFF).get(logged.name)
    assert not recipe or recipe.status == (logged.result and logged.result.status), logged.name
    for out in ("run.csv", "run.json"):
        cli_json("export", guid, "--db", db, "--out", out)
    shown = cli_json("show", guid, "--db", db, "--replay")
    exported = json.loads(Path("run.json").read_text())
    keys[kind]["show"] |= facts.keys_of(shown)
    keys[kind]["export"] |= facts.keys_of(exported)
    found = {
        "db": db,
        "header": facts.header(logged),
        "capabilities": facts.capabilities(logged, vars(logged.capabilities)),
        "events": logged.events,
        "contents": facts.contents(logged),
        "has_result": logged.result is not None,
        "numbers": facts.numbers(shown, kind),
        "csv": facts.csv_digest("run.csv", kind),
    }
    if db == "cut-off.db":
        shutil.copy(db, "copy.db")
        found["resumed"] = facts.numbers(recipes.resume("copy.db", guid), kind)
    return found


def pack(db):
    with closing(sqlite3.connect(db)) as connection:
        connection.execute("VACUUM")
    data = Path(db).read_bytes()
    for private in (Path(sehlab.__file__).parents[1], facts.FIXTURES.parents[2], sys.prefix, Path.home()):
        assert os.fsencode(private) not in data, f"{db} holds {private}"
    (facts.FIXTURES / f"{db}.xz").write_bytes(lzma.compress(data, preset=9 | lzma.PRESET_EXTREME))


def make_runs():
    recipes.write_files()
    lab.install("site")
    sys.path.append(str(FOLDER / "site"))
    play_recipes()
    check = play_runs_with_a_history()
    runs, keys = {}, defaultdict(lambda: defaultdict(set))
    for db in ("finished.db", "cut-off.db"):
        pack(db)
        for listed in cli_json("runs", "--db", db)["runs"]:
            assert listed["name"] not in runs
            runs[listed["name"]] = describe_run(db, listed["guid"], keys)
            keys[listed["kind"]]["runs"] |= facts.keys_of(listed)
    write("runs", runs)
    write("keys", {kind: {key: sorted(each) for key, each in found.items()} for kind, found in keys.items()})
    write("check", {key: check[key] for key in ("guid", "seed", "findings")})


def is_ours(kind, member):
    """What a class inherits from QCoDeS or a vendor changes with their releases."""
    owner = next(base for base in kind.__mro__ if member in vars(base))
    return owner.__module__.startswith("sehlab")


def describe_name(thing, public):
    if not inspect.isclass(thing):
        return {"call": surface.parameters(thing)} if callable(thing) else {}
    if issubclass(thing, enum.Enum):
        return {"bases": ["builtins:str"], "constants": {member.name: member.value for member in thing}}
    fields = surface.fields(thing)
    members = [name for name in dir(thing) if name[0] != "_" and name not in fields and is_ours(thing, name)]
    methods = [name for name in members if inspect.isroutine(getattr(thing, name))]
    methods = [name for name in methods if callable(getattr(thing, name))]  # not a cached property
    found = {
        "call": surface.parameters(thing) if is_ours(thing, "__init__") else None,
        "bases": [public[base] for base in thing.__mro__[1:] if base in public],
        "fields": fields,
        "attributes": [name for name in members if name not in methods],
        "methods": {name: surface.parameters(getattr(thing, name)) for name in methods},
        "constants": {key: getattr(thing, key) for key in ("name", "kind") if key in members},
        "station_keys": surface.station_keys(thing) if hasattr(thing, "settings_model") else None,
    }
    found["constants"] = {key: value for key, value in found["constants"].items() if isinstance(value, str)}
    abstract = sorted(getattr(thing, "__abstractmethods__", ()))
    return {key: value for key, value in found.items() if value} | {"abstract": abstract}


def make_surface():
    modules = [importlib.import_module(name) for name in surface.MODULES]
    things = {f"{each.__name__}:{name}": getattr(each, name) for each in modules for name in each.__all__}
    public = {thing: name for name, thing in things.items() if inspect.isclass(thing)}
    public |= {ValueError: "builtins:ValueError", Exception: "builtins:Exception"}
    public[importlib.import_module("qcodes.instrument").Instrument] = "qcodes.instrument:Instrument"
    write("names", {name: describe_name(thing, public) for name, thing in things.items()})
    write("commands", surface.commands())


def write(name, entries):
    """One entry a line."""
    lines = ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
    (facts.FIXTURES / f"{name}.json").write_text(f"{{\n{lines}\n}}\n", encoding="utf-8")


if __name__ == "__main__":
    if source_digest() != RELEASED_SOURCE:
        sys.exit(f"{sehlab.__file__} is not that of commit 6a059fd")
    facts.FIXTURES.mkdir(exist_ok=True)
    FOLDER.mkdir()
    try:
        with chdir(FOLDER):
            make_runs()
    finally:
        shutil.rmtree(FOLDER)
    make_surface()
