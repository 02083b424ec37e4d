"""What the coefficients of a multinomial logit can do, where its formula also gives the weight of the reference.

Only differences of the formula within a set of shares matter. So some coefficients cancel, and must be left out.
"""

from typing import Any

import numpy as np

from gibbscr.families.compiling.hidden.division import Division
from gibbscr.formulas.columns import Mask
from gibbscr.formulas.design import independent_columns
from gibbscr.formulas.predictor import Predictor

_CANCELLED = 1e-9  # a column whose differences are this small, beside its own size, is the same for every share
_MOST_COMPARED = 1000  # coefficients; a saturated formula with more has one for each move, and needs no comparing


class Contrasts:
    """The design of the log odds against the reference: a row for each other open share."""

    def __init__(self, predictor: Predictor, division: Division) -> None:
        self._is_large = predictor.design.saturated and len(predictor.coefficients) > _MOST_COMPARED
        weighted, others = (division.weighted(references_too=choice) for choice in (True, False))
        # The row of each share in the design. The row after the last is all zeros, and stands for staying.
        row = np.full(weighted.shape, weighted.sum())
        row[weighted] = np.arange(weighted.sum())
        reference = np.broadcast_to(row[division.reference][:, None], row.shape)
        design, defined = _design(predictor)
        self._known = defined[row[others]] & defined[reference[others]]
        self._sizes = _norms(design)
        self._only_of_references = _norms(design[row[others]]) == 0
        self.matrix = (design[row[others]] - design[reference[others]])[self._known]

    def independent(self) -> Mask:
        """The coefficients to keep. Of those that repeat each other, the ones for the reference are left out."""
        order = np.argsort(self._only_of_references, kind="stable")
        order = order[_norms(self.matrix)[order] > _CANCELLED * self._sizes[order]]
        kept = np.zeros(self.matrix.shape[1], bool)
        kept[order] = _independent(self.matrix[:, order])
        return kept

    def are_spanned_by(self, predictor: Predictor, *, exactly: bool) -> bool:
        """Whether a predictor of the log odds themselves can give all of these; with `exactly`, and no others."""
        from scipy.sparse import hstack

        if self._is_large:
            return True
        direct, kept = _design(predictor)[0][:-1][self._known], self.independent()
        together = _independent(hstack([direct, self.matrix[:, np.flatnonzero(kept)]], format="csr"))
        adds_nothing = not together[direct.shape[1] :].any()
        return adds_nothing and (not exactly or together.sum() == kept.sum())


def _design(predictor: Predictor) -> tuple[Any, Mask]:
    """A sparse row for each point, and then a row of zeros; and which rows have a value."""
    from scipy.sparse import csr_array

    points = predictor.points
    rows = predictor.design.rows(predictor.frame.columns(predictor.formula.variables, points), points.size)
    places = np.repeat(np.arange(points.size), rows.index.shape[1]), rows.index.ravel()
    shape = points.size + 1, max(len(predictor.design.coefficients), 1)
    matrix = csr_array((np.nan_to_num(rows.weight).ravel(), places), shape=shape)
    return matrix[:, : len(predictor.design.coefficients)], np.append(~rows.undefined, True)


def _norms(matrix: Any) -> np.ndarray:
    return np.sqrt(np.asarray(matrix.multiply(matrix).sum(axis=0)).ravel())


def _independent(matrix: Any) -> Mask:
    norms = _norms(matrix)
    norms[norms == 0] = 1
    return independent_columns((matrix.T @ matrix).toarray() / np.outer(norms, norms))
