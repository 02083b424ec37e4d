"""Small spatial studies, and their likelihood written out plainly: every cell, detector and occasion, in loops."""

from collections import Counter
from math import lgamma

import numpy as np
import pandas as pd
from scipy.special import logsumexp

import gibbscr as cr
from gibbscr.engine.outputs import evaluate

SHAPES = {
    "HN": lambda d, sigma, z: np.exp(-0.5 * (d / sigma) ** 2),
    "EX": lambda d, sigma, z: np.exp(-d / sigma),
    "HR": lambda d, sigma, z: -np.expm1(-((np.maximum(d, 1e-9) / sigma) ** -z)),
}
SHAPES |= {"HHN": SHAPES["HN"], "HEX": SHAPES["EX"]}


def hazard(curve, distance, intercept, sigma, z=None):
    value = intercept * SHAPES[curve](distance, sigma, z)
    return value if curve in ("HHN", "HEX") else -np.log1p(-value)


def lattice(columns, rows, spacing, corner=0.0):
    return corner + spacing * np.indices((columns, rows), dtype=float).reshape(2, -1).T


def detect(rng, detector, hazards):
    """(animals, detectors) the detections of one occasion."""
    if detector == "count":
        return rng.poisson(hazards)
    waits = rng.exponential(size=hazards.shape) / np.maximum(hazards, 1e-300)
    return 1 * ((waits < 1) & ((waits == waits.min(axis=1, keepdims=True)) | (detector == "proximity")))


def tables(
    seed, detector, *, sessions=1, occasions=4, side=4, effort=False, rotated=False, jitter=0, losses=0, unknown=0
):
    """Detections, detectors and a mask with covariates of every kind. They come from no model in particular."""
    rng = np.random.default_rng(seed)
    xy = lattice(side, side, 40) + jitter * rng.uniform(-1, 1, (side**2, 2))
    used = rng.choice([0, 0.5, 1, 1, 2.5], (occasions, len(xy))) if effort else np.ones((occasions, len(xy)))
    traps = pd.DataFrame({"detector": [f"T{j}" for j in range(len(xy))], "x": xy[:, 0], "y": xy[:, 1]})
    traps = traps.assign(**{f"effort{k + 1}": row for k, row in enumerate(used)})
    traps = traps.assign(bait=np.resize(["fish", "nuts", "nuts"], len(xy)), slope=rng.normal(size=len(xy)).round(2))
    cells = lattice(2 * side + 9, 2 * side + 9, 20, -100)
    cells = cells[np.hypot(*(cells - [-50, 150]).T) > 45]  # a lake
    if rotated:
        cells = (cells - 60) @ np.array([[np.cos(0.3), np.sin(0.3)], [-np.sin(0.3), np.cos(0.3)]]) + 60
    mask = pd.DataFrame({"x": cells[:, 0], "y": cells[:, 1], "forest": np.sin(cells[:, 0] / 50) + cells[:, 1] / 200})
    lines = []
    for session in range(sessions):
        centres = cells[rng.integers(len(cells), size=2 * side**2)]
        distances = np.hypot(*(centres[:, None] - xy).transpose(2, 0, 1))
        sex, age = rng.choice(["f", "m"], len(centres)), rng.choice(["old", "young"], len(centres))
        sex = np.where(rng.random(len(centres)) < unknown, "", sex)
        present = np.ones(len(centres), bool)
        for k in range(occasions):
            found = detect(rng, detector, used[k] * hazard("HHN", distances, 0.4, 28)) * present[:, None]
            present &= ~(found.any(axis=1) & (rng.random(len(centres)) < losses))
            for i, j in np.argwhere(found):
                line = (f"s{session}", f"a{i}", (k + 1) * (1 if present[i] else -1), f"T{j}", sex[i], age[i])
                lines += [line] * found[i, j]
    detections = pd.DataFrame(lines, columns=["session", "animal", "occasion", "detector", "sex", "age"])
    return detections, traps, mask


def read(detections, traps, mask, detector, **options):
    return cr.read(detections, traps=traps, mask=mask, detector=detector, **options)


def reported(program, theta):
    """What a fit would report at theta, by the labels of its summary."""
    values = {}
    for output in program.outputs:
        table = evaluate(output, theta[None])[0]
        for place in np.ndindex(table.shape):
            inner = ",".join(labels[k] for labels, k in zip(output.coords, place, strict=True))
            values[f"{output.name}[{inner}]" if inner else output.name] = table[place]
    return values


def plain_likelihood(detections, traps, mask, detector, curve, density, parameters, groups=({},), area=0.04):
    """The log-likelihood, and for each animal the expected number with its history at each cell.

    `density(at)` is a number or one for each cell. `parameters(at)` gives the intercept, sigma and z. `at` is a dict
    of the session, the group's levels, and for detection the occasion, the detector's columns and the responses.
    """
    effort = traps.filter(like="effort").to_numpy().T
    distances = np.hypot(*(traps[["x", "y"]].to_numpy()[:, None] - mask[["x", "y"]].to_numpy()).transpose(2, 0, 1))
    columns = traps.to_dict("records")

    def log_chance(y, where, end):
        total = np.zeros(len(mask))
        for k in range(end):
            before, last = y[:k].any(axis=0), y[max(k - 1, 0) : k].any(axis=0)
            rates = []
            for j in range(len(traps)):
                past = {"b": before.any(), "B": last.any(), "bk": before[j], "Bk": last[j]}
                at = where | columns[j] | {"time": k + 1} | {name: int(value) for name, value in past.items()}
                rates.append(effort[k, j] * hazard(curve, distances[j], *parameters(at)))
            for j, rate in enumerate(rates):
                if detector == "count":
                    total += (y[k, j] * np.log(rate) if y[k, j] else 0) - rate - lgamma(y[k, j] + 1)
                elif detector == "proximity":
                    total += np.log(-np.expm1(-rate)) if y[k, j] else -rate
                elif y[k, j]:
                    total += np.log(-np.expm1(-sum(rates)) * rate / sum(rates))
            if detector == "multi" and not y[k].any():
                total -= sum(rates)
        return total

    total, animals, alike = 0.0, {}, Counter()
    for session, lines in detections.groupby("session"):
        for group in groups:
            where = {"session": session} | group
            missed = np.exp(log_chance(np.zeros(effort.shape, int), where, len(effort)))
            total -= np.sum(area * density(where) * (1 - missed))
        for animal, rows in lines.groupby("animal"):
            y = np.zeros(effort.shape, int)
            np.add.at(y, (rows["occasion"].abs() - 1, pd.Index(traps["detector"]).get_indexer(rows["detector"])), 1)
            lost = (rows["occasion"] < 0).any()
            end = rows["occasion"].abs().max() if lost else len(effort)
            fits = [g for g in groups if all(rows[key].iloc[0] in ("", level) for key, level in g.items())]
            places = [{"session": session} | group for group in fits]
            with np.errstate(divide="ignore", invalid="ignore"):
                logs = np.array([np.log(area * density(where)) + log_chance(y, where, end) for where in places])
            logs = np.nan_to_num(logs, nan=-np.inf)
            total += logsumexp(logs)
            animals[session, animal] = np.exp(logs).sum(axis=0)
            alike[session, lost, y.tobytes()] += 1
    return total - sum(lgamma(count + 1) for count in alike.values()), animals
