"""The prior sensitivity check of Lahoz-Monfort et al., on simulated auks. The paper does not name its priors."""

from argparse import Namespace
from collections.abc import Iterator

import gibbscr as cr
from reproductions.common import SEED, fit, interval, table

SMALL = (0.001, 0.01, 0.1)  # the shape and scale of each inverse-gamma
THEIRS = {  # table 3 of the paper, under uniform priors on the sds
    "sigma2.delta": "0.288 (0.091, 0.711)",
    "sigma2.s[guillemot]": "0.079 (0.001, 0.377)",
    "sigma2.s[puffin]": "0.036 (0.000, 0.346)",
    "sigma2.s[razorbill]": "0.082 (0.001, 0.660)",
    "ICC[guillemot]": "0.787 (0.350, 0.996)",
    "ICC[puffin]": "0.894 (0.304, 0.999)",
    "ICC[razorbill]": "0.785 (0.205, 0.998)",
}


def run(args: Namespace) -> Iterator[str]:
    data = cr.simulate("auks", seed=SEED).data
    priors = {"uniform sd": None} | {f"IG({x}, {x})": f"sigma2=inverse-gamma({x}, {x})" for x in SMALL}
    summaries = [
        fit(cr.published("synchrony", priors=prior), data, args, draws=6000).summary(THEIRS)
        for prior in priors.values()
    ]
    rows = [[name, theirs, *(interval(own, name, "q50") for own in summaries)] for name, theirs in THEIRS.items()]
    rows.append(["largest R-hat", "", *(f"{own['rhat'].max():.3f}" for own in summaries)])
    rows.append(["smallest ESS", "", *(f"{own[['ess_bulk', 'ess_tail']].to_numpy().min():.0f}" for own in summaries)])
    yield "Medians and 95% intervals for one simulated data set, whose true variances are the paper's estimates:"
    yield table(["", "the paper", *priors], rows)
