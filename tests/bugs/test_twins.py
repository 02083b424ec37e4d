"""Animals that repeat an earlier one share its densities. That must change no result."""

import numpy as np
import pytest

import gibbscr as cr
from gibbscr.bugs.summing import twins
from gibbscr.program.circuit_values import evaluate

STATES = """model {
  for (g in 1:2) { phi[g] ~ dunif(0, 1) }
  p ~ dunif(0, 1)
  for (g in 1:2) {
    move[g, 1, 1] <- phi[g] * 0.7; move[g, 1, 2] <- phi[g] * 0.3; move[g, 1, 3] <- 1 - phi[g]
    move[g, 2, 1] <- phi[g] * 0.4; move[g, 2, 2] <- phi[g] * 0.6; move[g, 2, 3] <- 1 - phi[g]
    move[g, 3, 1] <- 0; move[g, 3, 2] <- 0; move[g, 3, 3] <- 1
  }
  seen[1] <- p; seen[2] <- p / 2; seen[3] <- 0
  for (i in 1:n) {
    z[i, 1] <- 1
    for (t in 2:4) {
      z[i, t] ~ dcat(move[sex[i], z[i, t - 1], ])
      y[i, t] ~ dbern(seen[z[i, t]])
      alive[i, t] <- 1 - equals(z[i, t], 3)
    }
  }
  N <- sum(alive[, 4])
  early <- sum(alive[1:20, 4])
}"""


def study(animals=90):
    rng = np.random.default_rng(5)
    y = (rng.random((animals, 4)) < 0.3).astype(float)
    y[rng.random(y.shape) < 0.05] = np.nan
    return {"n": animals, "y": y, "sex": rng.integers(1, 3, animals)}


def by_forward_algorithm(data, phi, p):
    """Each animal's likelihood, and its chance of being alive at the end."""
    likelihoods, alive = [], []
    for y, sex in zip(data["y"], data["sex"], strict=True):
        s = phi[sex - 1]
        move, seen = (
            np.array([[s * 0.7, s * 0.3, 1 - s], [s * 0.4, s * 0.6, 1 - s], [0, 0, 1]]),
            np.array([p, p / 2, 0]),
        )
        chances = np.array([1.0, 0, 0])
        for value in y[1:]:
            chances = chances @ move * (1 if np.isnan(value) else seen if value else 1 - seen)
        likelihoods.append(chances.sum())
        alive.append(1 - chances[2] / chances.sum())
    return np.array(likelihoods), np.array(alive)


@pytest.fixture
def searches(monkeypatch):
    """The searches for twins that were made, in models of any size."""
    made, search = [], twins.Twins
    monkeypatch.setattr(twins, "FEWEST_STATES", 1)
    monkeypatch.setattr(twins, "Twins", lambda *arguments: made.append(search(*arguments)) or made[-1])
    return made


@pytest.mark.parametrize("monitor", [["phi", "p"], ["N"], ["z"], ["early"], ["z[7,]"]])
def test_each_animal_keeps_its_likelihood(searches, monitor):
    data = study()
    program = cr.BUGS(STATES).compile(data, monitor)
    circuit, cells = program.circuit, program.cells
    original = searches[0].original_of_state
    assert (original != np.arange(len(original))).mean() > 0.5

    theta = np.array([0.9, 0.2, -0.3])
    values = evaluate(circuit, theta, 1 / (1 + np.exp(-cells.offset - (cells.weight * theta[cells.index]).sum(axis=1))))
    of_animals = np.zeros(data["n"])
    np.add.at(of_animals, circuit.row_unit, circuit.row_frequency * np.log(values[circuit.row_node]))
    chances = 1 / (1 + np.exp(-theta))
    assert of_animals == pytest.approx(np.log(by_forward_algorithm(data, chances[:2], chances[2])[0]))


@pytest.mark.parametrize("monitor", ["N", "early", "alive"])
def test_twins_are_counted_and_drawn_each_for_itself(searches, monitor):
    data = study()
    fit = cr.sample(cr.BUGS(STATES), data, monitor=["phi", "p", monitor], chains=1, draws=600, seed=1, progress=False)
    draws = zip(fit["phi"][0, ::6], fit["p"][0, ::6], strict=True)
    chances = np.array([by_forward_algorithm(data, phi, p)[1] for phi, p in draws])
    drawn = fit[monitor][0, ::6]
    if monitor == "alive":
        drawn = drawn[..., -1]
        assert (drawn[chances == 1] == 1).all()
        drawn = drawn.sum(axis=1)
    chances = chances[:, :20] if monitor == "early" else chances
    scores = (drawn - chances.sum(axis=1)) / np.sqrt((chances * (1 - chances)).sum(axis=1))
    assert abs(scores.mean()) < 4 / np.sqrt(len(scores)) and 0.7 < scores.std() < 1.3
