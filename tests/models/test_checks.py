"""A damaged program is refused before it can reach the kernels."""

import json

import numpy as np
import pytest
from model_cases import study

import gibbscr as cr
from gibbscr.program.codec import from_arrays, to_arrays

MODEL = cr.JS(phi="~ sex + (1|c|time)", p="~ trap + (1|c|time)", entry="~ Time", augment=5)
PROGRAM = MODEL.compile(study(recovery=True, losses=True))
META, ARRAYS = to_arrays(PROGRAM)
LABELS = PROGRAM.parameters.labels
EFFECT, SD = LABELS.index("effect.phi.time[2001]"), LABELS.index("sd.phi.time")


@pytest.mark.parametrize("name", ARRAYS)
def test_every_array_is_checked(name):
    array = ARRAYS[name]
    damaged = [np.concatenate([array, array[:1]]), array.astype(np.float32), array[None], array[:0]]
    if array.dtype == np.int32:
        damaged += [np.full_like(array, 10**6), np.full_like(array, -2)]
    if array.dtype == np.float64 and not (name.startswith("outputs") and name.endswith("offset")):
        damaged.append(np.full_like(array, np.nan))
    for other in damaged:
        with pytest.raises(cr.ModelError, match="damaged"):
            from_arrays(META, ARRAYS | {name: other})
    if name in ("parameters.df", "parameters.link"):  # released files lack these
        return
    with pytest.raises(cr.ModelError, match="damaged"):
        from_arrays(META, {key: value for key, value in ARRAYS.items() if key != name})


@pytest.mark.parametrize(
    ("name", "place", "value", "message"),
    [
        ("parameters.sd", EFFECT, 0, "sds"),
        ("parameters.partner", EFFECT, EFFECT + 1, "mutual"),
        ("parameters.lower", SD, -1, "negative"),
        ("parameters.density", 0, 4, "suit"),
        ("cells.index", (2, 0), SD, "holds an sd"),
        ("cells.index", (2, 0), EFFECT + 1, "two effects"),
        ("cells.offset", 2, np.inf, "offset"),
        ("cells.power", 2, 0, "power"),
        ("strata.p", (0, 0), 2, "two kinds"),
        ("strata.effort", (0, 5), 1, "closing"),
        ("rows.y", (0, 0), 2, "more often"),
        ("rows.freq", 0, 0, "freq"),
        ("rows.lost", -1, 1, "never caught"),
        ("rows.recovered", int(np.argmax(PROGRAM.rows.y[:, 4])), 0, "recovery"),
        ("rows.source", 0, 5, "order"),
    ],
)
def test_invariants(name, place, value, message):
    array = ARRAYS[name].copy()
    array[place] = value
    with pytest.raises(cr.ModelError, match=message):
        from_arrays(META, ARRAYS | {name: array})


def places(value, path=()):
    children = value.items() if isinstance(value, dict) else enumerate(value[:2]) if isinstance(value, list) else ()
    for key, child in children:
        if key not in ("declaration", "circuit") and child is not None:  # A part that is absent may be None.
            yield (*path, key)
            yield from places(child, (*path, key))


@pytest.mark.parametrize("value", [None, 1.5, {"a": 1}, [[]]])
def test_every_setting_is_checked(value):
    for path in places(META):
        meta = parent = json.loads(json.dumps(META))
        for key in path[:-1]:
            parent = parent[key]
        parent[path[-1]] = value
        with pytest.raises(cr.ModelError, match="damaged"):
            from_arrays(meta, ARRAYS)
