"""The builds of the kernels for each set of vector instructions give the same bits."""

import os
import subprocess
import sys

import pytest

from gibbscr.engine import processor

# Spells in batches with correlated and crossed effects, other links, and a circuit in batches.
DIGEST = """
import hashlib, warnings
import numpy as np, pandas as pd
import gibbscr as cr
from gibbscr.engine import Engine, _kernels

warnings.simplefilter("ignore")
rng = np.random.default_rng(1)
y = (rng.random((200, 6)) < 0.35) * rng.integers(1, 3, (200, 6))
y[:, 0] += ~y.any(axis=1)
def table(y):
    histories = ["".join(map(str, row)) for row in y]
    return pd.DataFrame({"ch": histories, "mass": np.sin(np.arange(200)), "site": [f"s{k % 11}" for k in range(200)]})
seen, states = cr.read(table(np.minimum(y, 1)), intervals=[1, 2, 1, 0.5, 1]), cr.read(table(y), states=["1", "2"])
digest = hashlib.sha256()
for model, data in [
    (cr.CJS(phi="~ (1|time) + (1 + mass|site)", p="~ (1|time) + (1|id)"), seen),
    (cr.CJS(phi="cloglog(phi) ~ mass", p="probit(p) ~ mass"), seen),
    (cr.Multistate(phi="~ state + mass + (1|time)", p="~ state"), states),
]:
    engine = Engine(model.compile(data))
    assert engine.model.batches
    digest.update(engine.chain(np.random.SeedSequence(1), 100, 1).advance(130)["theta"].tobytes())
print(_kernels.__file__, digest.hexdigest(), sep="\\n")
"""


def run_with(build, code):
    env = os.environ | {processor.CHOICE: build}
    return subprocess.run([sys.executable, "-c", code], env=env, capture_output=True, text=True, check=False)


def test_every_build_gives_the_same_draws():
    builds = processor.available_builds()
    if len(builds) < 2:
        pytest.skip("only one build of the kernels is installed and can run")
    digests = set()
    for build in builds:
        done = run_with(build, DIGEST)
        assert done.returncode == 0, done.stderr
        file, digest = done.stdout.splitlines()
        assert f"_kernels_{build}" in file
        digests.add(digest)
    assert len(digests) == 1


def test_an_unknown_build_is_refused():
    assert "GIBBSCR_KERNELS is 'avx9', but the builds that can run" in run_with("avx9", "import gibbscr.engine").stderr


@pytest.mark.parametrize(
    ("features", "expected"),
    [
        ({}, ["portable"]),
        ({"AVX2": True, "AVX512F": True, "AVX512VL": False}, ["avx2", "portable"]),
        (dict.fromkeys(["AVX2", "AVX512F", "AVX512VL", "AVX512DQ", "AVX512BW"], True), ["avx512", "avx2", "portable"]),
    ],
)
def test_a_build_runs_only_with_all_its_features(monkeypatch, features, expected):
    monkeypatch.setattr("numpy._core._multiarray_umath.__cpu_features__", features)
    assert processor.runnable_builds() == expected
