"""The coefficients whose coordinates are functions of their class's logit; see csrc/updates/logits.pxi.

A *class* is the set of cells that a coefficient of a factor enters, such as all survival probabilities of one year.
"""

import numpy as np

from gibbscr.engine.layouts import CLASS_LOGIT, Indices, Mask, Sparse
from gibbscr.engine.tables import Tables
from gibbscr.program import Density, Program, Role
from gibbscr.program.ridges import Ridge

_TIGHT_PRIOR = 1  # a prior with a smaller scale ties a logit to the other coefficients, and leaves it no long tail


class ClassLogits:
    """The logit of a class is the mean of its cells' logits, without their random effects.

    It is the class's coefficient times a weight, plus an offset, plus the `others`: the mean part of the other
    coefficients. The first `single` classes stand alone, and the rest are pairs on a ridge. A class may contain later
    ones, as a year contains the males of that year. Its mean then leaves out their cells and their coefficients, which
    keeps the map triangular.
    """

    def __init__(self, program: Program, tables: Tables, ridges: list[Ridge], members: Indices, usable: Mask) -> None:
        """`members` are the parameters in the order of the coordinates, and `usable` those that may be chosen."""
        columns = tables.columns
        is_class = usable & tables.marks_class
        # A ridge is straightened between its first two factors, and only as far as their classes pair off.
        pairs = [list(pair) for ridge in ridges for pair in zip(*ridge.factors[:2], strict=False)]
        pairs = [pair for pair in pairs if is_class[pair].all()]
        pairs.sort(key=lambda pair: -columns.lengths[pair].sum())  # the widest first
        on_ridges = [j for pair in pairs for j in pair]
        alone = [j for j in _finest_classes(tables, is_class) if j not in on_ridges]
        chosen = [*alone, *on_ridges]
        self.single, self.logits = len(alone), np.zeros(len(chosen), CLASS_LOGIT)

        in_later_class = np.zeros(len(tables.offset), bool)
        may_be_other = (program.roles == Role.COEFFICIENT) & (tables.priors["density"] != Density.EFFECT)
        owners, others, weights = [np.zeros(0, int)], [np.zeros(0, int)], [np.zeros(0)]
        for k, j in reversed(list(enumerate(chosen))):
            cells = columns[j]["index"]
            if not in_later_class[cells].all():
                cells = cells[~in_later_class[cells]]
            in_later_class[cells], may_be_other[j] = True, False
            logit = self.logits[k]
            logit["member"], logit["weight"] = np.argmax(members == j), columns[j]["weight"][0]
            logit["offset"], logit["log_power"] = tables.offset[cells].mean(), np.log(tables.power[cells]).mean()

            totals = np.bincount(tables.index[cells].ravel(), tables.weight[cells].ravel(), program.size)
            present = np.flatnonzero(totals * may_be_other)
            owners.append(np.full(len(present), k))
            others.append(present)
            weights.append(totals[present] / len(cells))
        self.others = Sparse.of(len(chosen), np.concatenate(owners), np.concatenate(others), np.concatenate(weights))


def _finest_classes(tables: Tables, candidates: Mask) -> list[int]:
    """Classes that share no cell, the smallest first, if their logits may have long tails.

    A logit with a Beta prior is left out, because it has a transform already.
    """
    columns, priors = tables.columns, tables.priors
    is_taken, found = np.zeros(len(tables.offset), bool), []
    for j in sorted(np.flatnonzero(candidates).tolist(), key=columns.lengths.__getitem__):
        cells = columns[j]["index"]
        if is_taken[cells].any():
            continue
        is_taken[cells] = True
        prior_scale = priors["b"][j] * abs(columns[j]["weight"][0])
        if priors["density"][j] != Density.BETA and prior_scale >= _TIGHT_PRIOR:
            found.append(j)
    return found
