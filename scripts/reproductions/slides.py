"""The random-time example of the slides. Their data set is not published, so ours is another draw of its design."""

from argparse import Namespace
from collections.abc import Iterator

import gibbscr as cr
from reproductions.common import SEED, fit, interval, length, table

THEIRS = {"beta0": "1.402 (0.68, 2.6)", "sigma2": "0.867 (0.068, 5.94)", "mean.p": "0.467 (0.42, 0.51)"}


def run(args: Namespace) -> Iterator[str]:
    simulation = cr.simulate("random-time", seed=SEED)
    result = fit(simulation.model, simulation.data, args)
    summary = result.summary(THEIRS)
    rows = [
        [name, simulation.truth[name], theirs, interval(summary, name, "q50"), f"{summary['mean'][name]:.3f}"]
        for name, theirs in THEIRS.items()
    ]
    yield table(["", "truth", "the slides", "our median (95% interval)", "our mean"], rows)
    yield f"Draws: {length(result)}."
