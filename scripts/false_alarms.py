"""Measure how often `verify` rejects a right run: python scripts/false_alarms.py [RUNS]

Each run has new seeds for the fit and for the check. Few runs fail at the level that `verify` uses, so the shares that
would fail at looser levels are printed too. None should exceed its level by more than chance.
"""

import sys
import warnings
from itertools import cycle
from typing import Any

import numpy as np

import gibbscr as cr
from gibbscr.verification.result import FALSE_ALARMS

LEVELS = (0.2, 0.05, 0.01, FALSE_ALARMS)
EFFECTS = """model {
  mu ~ dnorm(0, 0.1)  sd ~ dunif(0, 3)
  for (i in 1:6) { e[i] ~ dnorm(mu, pow(sd, -2))  y[i] ~ dbin(ilogit(e[i]), 20)  high[i] ~ dbern(0.3 + step(e[i]) / 3) }
}"""
OCCUPANCY = """model {
  psi ~ dbeta(0.5, 0.5)  p ~ dunif(0, 1)
  for (i in 1:20) { z[i] ~ dbern(psi)  y[i] ~ dbin(p * z[i], 4) }
  occupied <- sum(z)
  all <- equals(occupied, 20)
}"""
CENSORED = """model {
  rate ~ dgamma(0.01, 0.01)  shape ~ dunif(0.5, 3)
  for (i in 1:6) { time[i] ~ dweib(shape, rate)  late[i] ~ dinterval(time[i], 2) }
  median <- pow(log(2) / rate, 1 / shape)
}"""


def studies() -> list[tuple[Any, Any]]:
    histories = cr.read(["1010", "0110", "0011", "1101", "0100", "1001", "0010", "1111"] * 2)
    return [
        (cr.BUGS(EFFECTS), {"y": [3, 9, 12, 7, 15, 10], "high": [0, 1, 1, 0, 1, 0]}),
        (cr.BUGS(OCCUPANCY), {"y": [0, 0, 1, 2, 0, 3, 0, 0, 2, 0] * 2}),
        (cr.BUGS(CENSORED), {"time": [0.3, np.nan, 1.2, 0.8, np.nan, 1.7], "late": [0, 1, 0, 0, 1, 0]}),
        (cr.CJS(phi="~ time"), histories),
        (cr.Closed(p="~ recaptured", augment=20), histories),
    ]


def main(runs: int) -> None:
    warnings.simplefilter("ignore", cr.GibbscrWarning)
    least = []
    for seed, (model, data) in zip(range(runs), cycle(studies()), strict=False):
        fit = cr.sample(model, data, draws=1000, seed=seed, jobs=1, progress=False)
        result = cr.verify(fit, seed=seed, progress=False)
        least.append(0 if result.impossible else result.table["p"].min())
        if len(least) % 50 == 0 or len(least) == runs:
            counts = ", ".join(f"{np.count_nonzero(np.array(least) < level)} at {level}" for level in LEVELS)
            print(f"of {len(least)} runs, these would fail: {counts}", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 1000)
