"""What is compared of a run: numbers and status, never prose."""

import csv
import hashlib
import io
import json
from pathlib import Path

import numpy as np
import pytest

FIXTURES = Path(__file__).parent / "fixtures"
_HEADER = ("format_version", "sehlab_version", "kind", "protocol", "settings", "seed", "calibration")
_NAMES = ("run_id", "guid", "name", "experiment", "sample", "started", "raw_iq_guid")
_ESTIMATES = ("detuning_Hz", "interval_low_Hz", "interval_high_Hz")


def stored(name):
    return json.loads((FIXTURES / f"{name}.json").read_text(encoding="utf-8"))


def plain(value):
    return json.loads(json.dumps(value, default=lambda each: np.asarray(each).tolist()))


def digest(value):
    data = value if isinstance(value, bytes) else json.dumps(plain(value), sort_keys=True).encode()
    return hashlib.sha256(data).hexdigest()[:16]


def numbers(result, kind):
    """Of a result, or of the JSON that a command prints for it."""
    get = result.__getitem__ if isinstance(result, dict) else lambda key: getattr(result, key)
    found = {"status": str(get("status"))}
    found |= {key: get(key) for key in ("shots", "rounds", "evolution_time", "best_precision")}
    if kind == "learn":
        found["pulses"] = get("pulses")
        for term, value in get("coefficients").items():
            low, high = get("intervals")[term]
            found |= {term: value, f"{term} low": low, f"{term} high": high}
        found |= {f"{term} unlisted": value for term, value in get("unlisted").items()}
    elif kind != "noise":  # a scan measures no detuning, and 0.1.0 made one up
        found["detuning"] = get("detuning")
        found["low"], found["high"] = get("interval")
    return found


def close_to(expected, protocol):
    """Another platform may change the last digit, and another SciPy the last few of a sweep's fit."""
    rel = 1e-6 if protocol == "sweep" else 1e-9
    return {
        key: pytest.approx(value, rel=rel) if isinstance(value, float) else value
        for key, value in expected.items()
    }


def assert_agrees(found, expected, header, wander=0.0):
    """Tracks and adaptive free-running runs are of a later revision, so the intervals need only overlap.

    A run that is played anew meets another random walk, which may end `wander` Hz away.
    """
    protocol = header["protocol"]
    if protocol != "tracker" and not header["name"].startswith("adaptive-free-running"):
        assert found == close_to(expected, protocol)
    else:
        assert max(found["low"], expected["low"]) <= min(found["high"], expected["high"]) + wander


def header(logged):
    return plain({key: getattr(logged, key) for key in (*_HEADER, *_NAMES)})


def capabilities(logged, keys):
    found = {key: getattr(logged.capabilities, key) for key in keys}
    if found.get("record"):
        found["record"] = digest([(each.delay, each.phase, each.shots) for each in found["record"]])
    return plain(found)


def _learning_request(request):
    layers = request.layers
    spec = [layers.frames, layers.repeats] if hasattr(layers, "frames") else [layers.generators, layers.seed]
    return request.state, request.delay, request.basis, request.shots, layers.steps, spec


def contents(logged):
    """Digests of what the run stored."""
    rounds, learns = logged.rounds, logged.kind == "learn"
    if learns:
        requests = [[_learning_request(each) for each in played.requests] for played in rounds]
        outcomes = [[(each.bits, each.delay) for each in played.outcomes] for played in rounds]
    else:
        requests = [[(each.delay, each.phase, each.shots) for each in played.requests] for played in rounds]
        outcomes = [
            [
                (each.ones, each.delay, each.single_shots and each.single_shots.hex())
                for each in played.outcomes
            ]
            for played in rounds
        ]
    found = {"requests": requests, "outcomes": outcomes, "elapsed": [played.elapsed for played in rounds]}
    if logged.kind != "noise":
        found["estimates"] = [
            each.half_width if learns else (each.detuning, each.interval) for each in rounds
        ]
    return {key: digest(value) for key, value in (found | {"snapshot": logged.snapshot}).items()}


def csv_digest(path, kind):
    data = Path(path).read_bytes()
    if kind != "noise":
        return digest(data)
    rows = csv.DictReader(io.StringIO(data.decode()))
    return digest([[(key, text) for key, text in row.items() if key not in _ESTIMATES] for row in rows])


def keys_of(document):
    """The keys of a command's JSON, with those of the objects in it that the manual describes."""
    keys = set(document)
    for outer in ("result", "capabilities"):
        keys |= {f"{outer}.{key}" for key in document.get(outer) or ()}
    return keys | {f"requests.{key}" for request in document.get("requests", ()) for key in request}


def only(found, expected):
    """Without the keys that a later release has added."""
    if isinstance(found, dict) and isinstance(expected, dict):
        return {key: only(value, expected[key]) for key, value in found.items() if key in expected}
    if isinstance(found, list) and isinstance(expected, list) and len(found) == len(expected):
        return [only(*pair) for pair in zip(found, expected, strict=True)]
    return found
