"""Small studies with every kind of variable, and a likelihood worked out from the raw data alone."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
from scipy.special import expit

from gibbscr.data.histories import Data

TIMES = ("2001", "2002", "2003", "2004", "2005")


def study(*, rows=90, seed=1, dots=False, losses=False, recovery=False, intervals=None, secondary=None, zeros=False):
    rng, count = np.random.default_rng(seed), len(TIMES)
    effort = np.tile(np.array(secondary or [1] * count, np.uint8), (rows, 1))
    if dots:
        effort[rng.random(effort.shape) < 0.15] = 0
        effort[~effort.any(axis=1), 0] = 1
    y = rng.binomial(effort, 0.45).astype(np.uint8)
    if not zeros:
        empty = np.flatnonzero(~y.any(axis=1))
        y[empty, effort[empty].argmax(axis=1)] = 1
    last, seen = count - 1 - y[:, ::-1].astype(bool).argmax(axis=1), y.any(axis=1)
    lost = (rng.random(rows) < 0.2 * losses) & seen
    dead = (rng.random(rows) < 0.4) & ~lost & seen
    species = rng.choice(["auk", "gull", "tern"], rows)
    covariates = {
        "sex": pd.Categorical(rng.choice(["f", "m"], rows)),
        "species": pd.Categorical(species),
        "group": pd.Categorical(np.where(species == "auk", "diver", "flier")),
        "site": rng.choice([3.0, 7.0, 12.0], rows),
        "mass": rng.normal(90, 4, rows).round(1),
    }
    table = {
        "time": pd.Categorical(np.repeat(TIMES, 3)),
        "species": pd.Categorical(["auk", "gull", "tern"] * count),
        "rain": np.repeat(rng.normal(600, 80, count), 3),
        "food": rng.gamma(4, 1, 3 * count),
    }
    return Data(
        y=y,
        effort=effort,
        freq=rng.integers(1, 3, rows),
        lost=lost,
        recovered=np.where(dead, rng.integers(last, count), -1).astype(np.int32) if recovery else None,
        times=TIMES,
        intervals=np.array(intervals or [1.0] * (count - 1 + recovery), float),
        ids=np.array([f"A{k}" for k in range(rows)]),
        covariates=pd.DataFrame(covariates),
        varying={"fat": rng.normal(5, 1, (rows, count))},
        conflicts={},
        time_covariates=pd.DataFrame(table),
    )


def draw_theta(program, seed=0):
    rng = np.random.default_rng(seed)
    return np.where(program.roles >= 2, rng.uniform(0.2, 0.8, program.size), rng.normal(0, 0.6, program.size))


def evaluate(output, theta):
    terms = output.weight * theta[output.index]
    eta, half = output.offset + terms.sum(axis=1), terms.shape[1] // 2
    if output.function == "share":
        squares = terms * theta[output.index]
        with np.errstate(invalid="ignore"):
            return output.offset + squares[:, 0] / squares.sum(axis=1)
    if output.function == "product":
        return output.offset + expit(terms[:, :half].sum(axis=1)) * expit(terms[:, half:].sum(axis=1))
    return {"identity": eta, "expit": expit(eta), "square": eta**2}[output.function]


def reported(program, theta):
    """Each output as a user sees it: a number, or a Series by its labels."""
    found = {}
    for output in program.outputs:
        values, coords = evaluate(output, theta), output.coords
        index = None if not coords else coords[0] if len(coords) == 1 else pd.MultiIndex.from_product(coords)
        found[output.name] = pd.Series(values, index) if coords else values[0]
    return found


def circumstances(data, row, t, name):
    """All that a formula may know of one animal on one occasion."""
    own, first = data.covariates.iloc[row].to_dict(), int(data.y[row].astype(bool).argmax())
    clock, table = np.append(0, np.cumsum(data.intervals)), data.time_covariates
    own |= table[(table.time == TIMES[t]) & (table.species == own["species"])].iloc[0].to_dict()
    own |= {"site": f"{own['site']:g}", "id": name, "fat": data.varying["fat"][row, t], "clock": clock[t]}
    own |= {"Age": clock[t] - clock[first], "age": f"{clock[t] - clock[first]:g}", "cohort": TIMES[first]}
    return SimpleNamespace(**own, Cohort=clock[first], t=t)


def history_chance(data, row, y, chances, *, name="", entry=None):
    """A sum over every occasion of entry and of death. `chances` gives phi, p and r from the circumstances."""
    count, seen = len(y), np.flatnonzero(y)
    lost = len(seen) and data.lost[row]
    dead = data.recovered[row] if len(seen) and data.recovered is not None else -1
    at = [circumstances(data, row, t, name) for t in range(count)]
    for t, own in enumerate(at):
        own.trap = int(t > 0 and y[t - 1] > 0)
    total = 0.0 if len(seen) or entry is None else 1 - sum(entry)
    for start in [seen[0]] if entry is None else range(seen[0] + 1 if len(seen) else count):
        chance = 1.0 if entry is None else entry[start]
        for t in range(start, count):
            if data.effort[row, t] and (entry is not None or t > start):
                p = chances["p"](at[t])
                chance *= p ** int(y[t]) * (1 - p) ** int(data.effort[row, t] - y[t])
            done = not len(seen) or t >= seen[-1]
            if (lost and done) or t == len(data.intervals):
                total += chance * (dead < 0)
                break
            phi = chances["phi"](at[t]) ** data.intervals[t]
            if done:
                r = chances["r"](at[t]) if data.recovered is not None and len(seen) else 0
                total += chance * (1 - phi) * (r if dead == t else (1 - r) * (dead < 0))
            chance *= phi
        else:
            total += chance * (dead < 0)
    return total
