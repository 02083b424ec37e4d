"""The worked example of the course notes: 500 animals and three occasions."""

from argparse import Namespace
from collections.abc import Iterator

import pandas as pd

import gibbscr as cr
from reproductions.common import fit, interval, table

HISTORIES = {"100": 176, "110": 11, "101": 239, "111": 74}
THEIRS = {"phi[1]": 0.719054, "p[2]": 0.236421}


def run(args: Namespace) -> Iterator[str]:
    data = cr.read(pd.DataFrame({"ch": list(HISTORIES), "freq": list(HISTORIES.values())}))
    model = cr.CJS(phi="~ time", p="~ time")
    best, posterior = cr.mle(model, data), fit(model, data, args).summary()
    rows = [
        [name, f"{theirs:.6f}", f"{best.estimates['estimate'][name]:.6f}", interval(posterior, name)]
        for name, theirs in THEIRS.items()
    ]
    rows.append(["estimable parameters", "3", str(best.n_parameters), ""])
    yield table(["", "the notes", "maximum likelihood", "posterior mean (95% interval)"], rows)
