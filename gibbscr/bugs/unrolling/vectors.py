"""Distributions of vectors and matrices, written exactly as distributions of single numbers."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gibbscr.bugs.algebra.graph import Array, Operand, Value, stack
from gibbscr.bugs.language.distributions.definition import ROUNDING
from gibbscr.bugs.language.functions import Unfit, cholesky, inverse, minimum, product, select, sqrt, transposed
from gibbscr.bugs.unrolling.nodes import Batch

CONSTRUCTED = ("dmulti", "ddirch", "dwish")
"""Where these are not observed, their elements are expressions in other unknowns."""


class Expansion:
    """`whole` has the positions and values as (repeats, elements). A value below 0 is one that is to be made."""

    def __init__(self, whole: Batch) -> None:
        self.whole, self.graph = whole, whole.x.graph
        self.size = whole.positions.shape[1]
        self.batches: list[Batch] = []

    def run(self) -> Array:
        """Fills `batches`, and returns the nodes of the elements."""
        whole = self.whole
        rows = int(np.sqrt(self.size)) if whole.distribution == "dwish" else self.size
        for parameter in whole.parameters:
            if set(parameter.shape[1:]) - {rows} or (whole.distribution == "dwish" and rows**2 != self.size):
                raise Unfit(
                    f"{whole.distribution} gives {self.size} values here, but one of its parameters has "
                    f"{' x '.join(map(str, parameter.shape[1:]))}. Make the indices on both sides agree."
                )
        if whole.bounds:
            raise Unfit(f"bounds on {whole.distribution} are not supported.")
        self._require_valid_constants()
        expand: Callable[..., Value] = getattr(self, f"_{whole.distribution}")
        return expand(*whole.parameters).nodes.reshape(len(whole), -1)

    def _require_valid_constants(self) -> None:
        """The faults that the expansion would hide, or would report in its own terms."""
        name, parameters = self.whole.distribution, self.whole.parameters
        if name in ("dmulti", "ddirch"):
            weights = parameters[0].number
            is_empty = (weights.sum(axis=1) <= 0) & (True if name == "ddirch" else parameters[1].number > 0)
            if (weights < -ROUNDING).any() or is_empty.any():
                raise Unfit(f"{name} needs weights of 0 or more, of which one at least is above 0.")
        for matrix in (parameter.number for parameter in parameters if parameter.nodes.ndim == 3):
            known = matrix[np.isfinite(matrix).all(axis=(1, 2))]
            # Printed matrices are rounded, and inverted ones are symmetric only to rounding.
            tolerance = 1e-6 * np.abs(known).max(axis=(1, 2), keepdims=True)
            if (np.abs(known - known.swapaxes(1, 2)) > tolerance).any() or (np.linalg.eigvalsh(known) <= 0).any():
                raise Unfit(f"the matrix of {name} must be symmetric and positive definite, and is not.")

    def _add(self, k: int, distribution: str, *parameters: Operand, x: Value | None = None, part: str = "") -> Value:
        whole = self.whole
        x = x or Value(self.graph, self.graph.new_unknowns(len(whole)))
        given = [Value(self.graph, np.broadcast_to(x.of(each).nodes, len(whole))) for each in parameters]
        self.batches.append(
            replace(whole, distribution=distribution, positions=whole.positions[:, k], x=x, parameters=given, part=part)
        )
        return x

    def _known(self) -> Array:
        return np.asarray(self.whole.x.nodes[0] >= 0)

    def _dmulti(self, weights: Value, n: Value) -> Value:
        """Each count is binomial, given those before it."""
        x, known = self.whole.x, self._known()
        if known.all():
            self.batches.append(replace(self.whole, positions=self.whole.positions[:, 0]))
            return x
        order = np.argsort(~known, kind="stable").tolist()
        rest = _tails(weights[:, order])
        counts = {}
        for k, remaining in zip(order[:-1], rest, strict=False):
            chance = select(remaining, minimum(weights[:, k] / remaining, 1), 0)
            counts[k] = self._add(k, "dbin", chance, n, x=x[:, k] if known[k] else None)
            n = n - counts[k]
        return stack([counts.get(k, n) for k in range(self.size)])

    def _ddirch(self, alpha: Value) -> Value:
        """Stick-breaking: each element's share of what is left is a Beta. A weight of 0 makes an element 0."""
        x, known = self.whole.x, self._known()
        if known.any() and not known.all():
            raise Unfit("ddirch is observed in part. Give all of its elements as data, or none.")
        live = np.flatnonzero(alpha.number[0] != 0).tolist()
        rest, left = _tails(alpha[:, live]), alpha.of(np.ones(len(self.whole)))
        elements = {}
        for k, later in zip(live[:-1], rest[1:], strict=True):
            share = self._add(k, "dbeta", alpha[:, k], later, x=x[:, k] / left if known[k] else None, part="share")
            elements[k], left = left * share, left * (1 - share)
        return x if known.all() else stack([elements.get(k, left * float(k in live)) for k in range(self.size)])

    def _dmnorm(self, mean: Value, precision: Value) -> Value:
        """Each element is normal, given those after it."""
        x, lower = self.whole.x, cholesky(precision)
        for k in range(self.size):
            shift = (lower[:, k + 1 :, k] * (x[:, k + 1 :] - mean[:, k + 1 :])).fold() / lower[:, k, k]
            self._add(k, "dnorm", mean[:, k] - shift, lower[:, k, k] ** 2, x=x[:, k])
        return x

    def _dmt(self, mean: Value, precision: Value, df: Value) -> Value:
        return self._dmnorm(mean, precision * self._add(0, "dgamma", df / 2, df / 2, part="scale")[:, None, None])

    def _dwish(self, rate: Value, df: Value) -> Value:
        """Bartlett's decomposition."""
        if self._known().any():
            raise Unfit("an observed dwish is not supported.")
        size = rate.shape[1]
        triangle = rate.of(np.zeros(rate.shape))
        for i, j in np.transpose(np.tril_indices(size)).tolist():
            if i == j:
                entry = sqrt(self._add(i * size + j, "dgamma", (df - float(i)) / 2, 0.5, part="factor"))
            else:
                entry = self._add(i * size + j, "dnorm", 0, 1, part="factor")
            triangle.nodes[:, i, j] = entry.nodes
        factor = product(cholesky(inverse(rate)), triangle)
        return product(factor, transposed(factor))


def _tails(x: Value) -> list[Value]:
    """The sum of each element and those after it."""
    sums: list[Value] = []
    for k in reversed(range(x.shape[1])):
        sums.append(x[:, k] + sums[-1] if sums else x[:, k])
    return sums[::-1]
