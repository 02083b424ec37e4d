"""A categorical whose weights are a row of a matrix, against a sum over all paths that is written out here."""

import itertools

import numpy as np
import pytest

import gibbscr as cr
from gibbscr.bugs import compiler
from gibbscr.program.circuit_values import evaluate

CODE = """model {
  a ~ dnorm(0, 1)
  for (class in 1:2) {
    move[class, 1, 1] <- exp(a); move[class, 1, 2] <- class; move[class, 1, 3] <- 0.5
    move[class, 2, 1] <- 1; move[class, 2, 2] <- 1 + a; move[class, 2, 3] <- 2
    move[class, 3, 1] <- 0; move[class, 3, 2] <- 0; move[class, 3, 3] <- 1
  }
  seen[1, 1] <- ilogit(a); seen[2, 1] <- 1 - ilogit(a)
  seen[1, 2] <- 1; seen[2, 2] <- 3
  seen[1, 3] <- 0; seen[2, 3] <- 1
  for (i in 1:n) {
    u[i] ~ dbern(0.4)
    z[i, 1] ~ dcat(first[])
    for (t in 2:3) {
      %s
      y[i, t] ~ dcat(seen[, z[i, t]])
    }
  }
}"""
SPELLINGS = {
    "a row": "z[i, t] ~ dcat(move[sex[i], z[i, t - 1], ])",
    "a copy of a row": "w[i, t, 1:3] <- move[sex[i], z[i, t - 1], 1:3]\n z[i, t] ~ dcat(w[i, t, ])",
    "a computed index": "z[i, t] ~ dcat(move[sex[i], min(z[i, t - 1], 3), ])",
    "a matrix that reads a state": """for (r in 1:3) { m[i, t, r, 1:3] <- move[u[i] + 1, r, 1:3] }
        z[i, t] ~ dcat(m[i, t, z[i, t - 1], ])""",
}
DATA = {
    "n": 6,
    "first": [1, 2, 0],
    "sex": [1, 2, 2, 1, 1, 2],
    "y": np.array([[0, 1, 1], [0, 2, 1], [0, 1, 2], [0, np.nan, 1], [0, 2, 2], [0, 2, 1]]),
}


def by_enumeration(a, classes_are_hidden):
    """A row with a negative weight is no distribution, and so gives no probability to any state."""
    p = 1 / (1 + np.exp(-a))
    seen = np.array([[p, 1 - p], [0.25, 0.75], [0, 1]])
    total = 0
    for y, sex in zip(DATA["y"], DATA["sex"], strict=True):
        likelihood = 0
        for group, chance_of_group in {1: 0.6, 2: 0.4}.items() if classes_are_hidden else [(sex, 1)]:
            move = np.array([[np.exp(a), group, 0.5], [1, 1 + a, 2], [0, 0, 1]])
            move = move / move.sum(axis=1, keepdims=True) * (move >= 0).all(axis=1, keepdims=True)
            for z in itertools.product(range(3), repeat=3):
                chance = chance_of_group * DATA["first"][z[0]] / 3
                for t in (1, 2):
                    chance *= move[z[t - 1], z[t]] * (1 if np.isnan(y[t]) else seen[z[t], int(y[t]) - 1])
                likelihood += chance
        total += np.log(likelihood)
    return total


@pytest.mark.filterwarnings("ignore::gibbscr.GibbscrWarning")
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_the_likelihood_is_the_sum_over_all_paths(monkeypatch, spelling):
    served, tabulated = [], compiler.tabulated
    monkeypatch.setattr(compiler, "tabulated", lambda *given: served.append(tabulated(*given)) or served[-1])
    program = cr.BUGS(CODE % SPELLINGS[spelling]).compile(DATA, ["a"])
    assert {batch.variable.name for batch in served if batch} == {"y", "z"}
    circuit = program.circuit
    for a in (0.7, -1.5):
        p = 1 / (1 + np.exp(-program.cells.offset - a * program.cells.weight[:, 0]))
        values = evaluate(circuit, np.array([a]), p)
        found = circuit.row_frequency @ np.log(values[circuit.row_node]) + values[circuit.term_node].sum()
        assert found == pytest.approx(by_enumeration(a, "u[i]" in SPELLINGS[spelling]))
