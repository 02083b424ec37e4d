"""Small runs for tests/released/faults-0.2.0.tar.xz. To write it again, run this file with release 0.2.0 installed.

Each faulty run has a sound twin, which uses the same feature in a way that the fault did not touch.
"""

import contextlib
import io
import tarfile
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import gibbscr as cr
from gibbscr.cli import main

ARCHIVE = Path(__file__).resolve().parent / "released" / "faults-0.2.0.tar.xz"

_EFFECTS = """model { mu ~ dnorm(0, 0.1)  sigma ~ dunif(0, 2)
for (i in 1:6) { size[i] ~ dnorm(mu, pow(sigma, -2))  y[i] ~ dnorm(round(size[i]), 4) } }"""
_ON_THE_LOGIT = """model { mu ~ dnorm(0, 0.1)  sigma ~ dunif(0, 2)  high <- step(mu)
for (i in 1:6) { size[i] ~ dnorm(0, pow(sigma, -2))  y[i] ~ dbin(ilogit(mu + size[i]), 5) } }"""
_TRUNCATED = "model { rate ~ dgamma(1, 0.01)  for (i in 1:5) { wait[i] ~ dexp(rate) T(4,) } }"
_SEEN = """model { psi ~ dunif(0, 1)  p ~ dunif(0, 1)
for (i in 1:4) { z[i] ~ dbern(psi)  y[i] ~ dbin(p * z[i], 3)  again[i] ~ dbin(p * z[i], 3) } }"""
_CLASSES = """model { for (j in 1:2) { q[j] ~ dunif(0, 1) }
for (t in 1:4) { k[t] ~ dbern(0.5)  for (i in 1:100) { y[i, t] ~ dbern(q[k[t] + 1]) } } }"""
_CERTAIN = """model { k ~ dbern(0.5)  a ~ dnorm(0, 1)  b ~ dnorm(0, 1)
for (i in 1:100) { y[i] ~ dnorm(a + k * b * x[i], 1) } }"""
_LINE = np.linspace(-2, 2, 100)
_Y = [0.2, 1.1, -0.7, 0.4, 1.9, -0.2]
_MOVES = ["JP", "JP", "JB", "PP", "PB", "BB", "BP"]


def _runs():
    def deaths(time):
        rows = {"id": list("aabbcd"), "time": time, "fate": ["ok", "dead", "ok", "dead", "ok", "ok"]}
        return cr.Recovery(), cr.read(pd.DataFrame(rows), id="id", time="time", dead="fate == 'dead'")

    def seasons(**options):
        histories = ["110100", "000011", "101001", "000000"]
        return cr.DynamicOccupancy(), cr.read(histories, secondary=[2, 2, 2], zeros="keep", **options)

    moves = cr.read(_MOVES, states=list("JPB"))
    no_staying = "move[state=J,to=J]=0"
    dates = ["2001-06-01", "2002-09-01", "2002-06-01", "2003-08-01", "2003-06-01", "2001-06-02"]
    return {
        "step": (cr.BUGS(_EFFECTS), {"y": _Y}),
        "step-sound": (cr.BUGS(_ON_THE_LOGIT), {"y": [1, 4, 2, 5, 0, 3]}),
        "tail": (cr.BUGS(_TRUNCATED), {"wait": [4.02, 4.05, 4.01, 4.1, 4.03]}),
        "tail-sound": (cr.BUGS(_TRUNCATED), {"wait": [6, 9, 5, 12, 7]}),
        "dropped": (cr.BUGS(_SEEN), {"Y.obs": [0, 2, 0, 1], "z": [np.nan, 1, np.nan, 1]}),
        "dropped-sound": (cr.BUGS(_SEEN), {"y": [0, 2, 0, 1]}),
        "stuck": (cr.BUGS(_CLASSES), {"y": 1.0 * (np.arange(100)[:, None] < [15, 85, 20, 80])}),
        "stuck-sound": (cr.BUGS(_CERTAIN), {"y": _LINE, "x": _LINE}),
        "deaths": deaths(dates),
        "deaths-sound": deaths([2001, 2002, 2002, 2003, 2003, 2001]),
        "seasons": seasons(intervals=[1, 3]),
        "seasons-sound": seasons(),
        "diagonal": (cr.Multistate(fix="move[to=J]=0"), moves),
        "diagonal-sound": (cr.Multistate(fix=["move[state=P,B,to=J]=0", no_staying]), moves),
        "destination": (cr.Multistate(move='~ I(to == "P")', fix=no_staying), moves),
        "destination-sound": (cr.Multistate(move="~ state:to", fix=no_staying), moves),
    }


def write():
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for name, (model, data) in _runs().items():
            cr.sample(model, data, chains=2, burnin=300, draws=60, seed=1, out=f"{name}.h5", progress=False)
        Path("y.txt").write_text("1101\n1010\n0111\n")
        words = ["fit", "y.txt", "--chains", "1", "--burnin", "10", "--draws", "10", "--seed", "1", "--quiet"]
        with contextlib.redirect_stderr(io.StringIO()):
            main([*words, "--link", "phi=probit", "--link", "p=probit", "--out", "repeated.h5"])
            main([*words, "--fix", "p[time=2]=0.5", "--fix", "p[time=3]=0.5", "--out", "repeated-sound.h5"])
        with tarfile.open(ARCHIVE, "w:xz") as archive:
            for path in sorted(Path().glob("*.h5")):
                member = tarfile.TarInfo(path.name)
                member.size = path.stat().st_size
                archive.addfile(member, io.BytesIO(path.read_bytes()))


if __name__ == "__main__":
    assert cr.__version__ == "0.2.0"
    write()
