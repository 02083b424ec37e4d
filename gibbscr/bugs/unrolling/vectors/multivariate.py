"""The multinomial, Dirichlet, multivariate normal and t, and Wishart distributions, as chains of conditional ones."""

from collections.abc import Callable
from dataclasses import replace
from math import isqrt

import numpy as np

from gibbscr.bugs.algebra.elementary import maximum, minimum, select, sqrt
from gibbscr.bugs.algebra.graph import Value, stack
from gibbscr.bugs.language.distributions.definition import ROUNDING, not_negative
from gibbscr.bugs.language.matrices import cholesky, inverse, product, transposed
from gibbscr.bugs.language.shapes import Unfit
from gibbscr.bugs.unrolling.nodes import Batch
from gibbscr.bugs.unrolling.vectors.expansion import Expansion
from gibbscr.program.circuit import Op

_ASYMMETRY = 1e-6  # relative to a matrix's largest element: printed and inverted matrices have been rounded


def require_valid(whole: Batch) -> None:
    """The faults of size and of constants that the expansion would hide, or would report in its own terms."""
    name, parameters, size = whole.distribution, whole.parameters, whole.positions.shape[1]
    rows = isqrt(size) if name == "dwish" else size
    for parameter in parameters:
        if set(parameter.shape[1:]) - {rows} or (name == "dwish" and rows**2 != size):
            raise Unfit(
                f"{name} gives {size} values here, but one of its parameters has "
                f"{' x '.join(map(str, parameter.shape[1:]))}. Make the indices on both sides agree."
            )
    if name in ("dmulti", "ddirch"):
        weights = parameters[0].number
        needs_a_weight = True if name == "ddirch" else parameters[1].number > 0
        if (weights < -ROUNDING).any() or ((weights.sum(axis=1) <= 0) & needs_a_weight).any():
            raise Unfit(f"{name} needs weights of 0 or more, of which one at least is above 0.")
    for matrices in (parameter.number for parameter in parameters if parameter.nodes.ndim == 3):
        known = matrices[np.isfinite(matrices).all(axis=(1, 2))]
        tolerance = _ASYMMETRY * np.abs(known).max(axis=(1, 2), keepdims=True)
        if (np.abs(known - known.swapaxes(1, 2)) > tolerance).any() or (np.linalg.eigvalsh(known) <= 0).any():
            raise Unfit(f"the matrix of {name} must be symmetric and positive definite, and is not.")


def _sums_from_each_on(x: Value) -> list[Value]:
    """x[k] + x[k + 1] + ..., for each k."""
    sums: list[Value] = []
    for k in reversed(range(x.shape[1])):
        sums.append(x[:, k] + sums[-1] if sums else x[:, k])
    return sums[::-1]


def _multinomial(expansion: Expansion, weights: Value, n: Value) -> Value:
    """Each count is binomial, given those before it. The observed ones come first, and the last is what is left."""
    x, is_given = expansion.x, expansion.is_given
    if is_given.all():
        expansion.batches.append(replace(expansion.whole, positions=expansion.whole.positions[:, 0]))
        return x
    order = np.argsort(~is_given, kind="stable").tolist()
    counts, left = {}, n
    for k, remaining_weight in zip(order[:-1], _sums_from_each_on(weights[:, order]), strict=False):
        chance = select(remaining_weight, minimum(maximum(weights[:, k] / remaining_weight, 0), 1), 0)
        if k == order[0]:
            # This chance alone is invalid where a weight is. So the replicate of an m-array adds one constraint to the
            # posterior for each row, and not one for each cell.
            chance = select(not_negative(weights).fold(Op.MULTIPLY), chance, -1)
        counts[k] = expansion.add(
            x[:, k] if is_given[k] else expansion.new_unknowns(), "dbin", chance, left, elements=k
        )
        left = left - counts[k]
    return stack([counts.get(k, left) for k in range(expansion.size)])


def _dirichlet(expansion: Expansion, alpha: Value) -> Value:
    """Stick-breaking: each element's share of what is left is a Beta. A weight of 0 makes an element 0."""
    x, is_given = expansion.x, expansion.is_given
    if is_given.any() and not is_given.all():
        raise Unfit("ddirch is observed in part. Give all of its elements as data, or none.")
    weighted = np.flatnonzero(alpha.number[0] != 0).tolist()
    later_weights = _sums_from_each_on(alpha[:, weighted])[1:]
    elements, left = {}, alpha.of(np.ones(expansion.repeats))
    for k, later_weight in zip(weighted[:-1], later_weights, strict=True):
        share = x[:, k] / left if is_given[k] else expansion.new_unknowns()
        expansion.add(share, "dbeta", alpha[:, k], later_weight, elements=k, part="share")
        elements[k], left = left * share, left * (1 - share)
    return x if is_given.all() else stack([elements.get(k, left * float(k in weighted)) for k in range(expansion.size)])


def _normal(expansion: Expansion, mean: Value, precision: Value) -> Value:
    """Each element is normal, given those after it. With precision = L L',

    x[k] ~ dnorm(mean[k] - sum over j > k of L[j, k] (x[j] - mean[j]) / L[k, k],  L[k, k] ** 2).
    """
    x, lower = expansion.x, cholesky(precision)
    for k in range(expansion.size):
        shift = (lower[:, k + 1 :, k] * (x[:, k + 1 :] - mean[:, k + 1 :])).fold() / lower[:, k, k]
        expansion.add(x[:, k], "dnorm", mean[:, k] - shift, lower[:, k, k] ** 2, elements=k)
    return x


def _student(expansion: Expansion, mean: Value, precision: Value, df: Value) -> Value:
    """A normal whose precision is multiplied by a gamma of mean 1."""
    shape = df / 2
    scale = expansion.add(expansion.new_unknowns(), "dgamma", shape, shape, part="scale")
    return _normal(expansion, mean, precision * scale[:, None, None])


def _wishart(expansion: Expansion, rate: Value, df: Value) -> Value:
    """Bartlett's decomposition: W = (L A)(L A)', where L L' is the inverse of `rate`.

    A is a lower triangle, with standard normals below its diagonal, and the roots of chi-squares on it.
    """
    if expansion.is_given.any():
        raise Unfit("an observed dwish is not supported.")
    rows = rate.shape[1]
    triangle = rate.of(np.zeros(rate.shape))
    for i, j in np.transpose(np.tril_indices(rows)).tolist():
        distribution, parameters = ("dgamma", [(df - float(i)) / 2, df.of(0.5)]) if i == j else ("dnorm", [0.0, 1.0])
        entry = expansion.add(expansion.new_unknowns(), distribution, *parameters, elements=i * rows + j, part="factor")
        triangle.nodes[:, i, j] = (sqrt(entry) if i == j else entry).nodes
    factor = product(cholesky(inverse(rate)), triangle)
    return product(factor, transposed(factor))


EXPANSIONS: dict[str, Callable[..., Value]] = {
    "dmulti": _multinomial,
    "ddirch": _dirichlet,
    "dmnorm": _normal,
    "dmt": _student,
    "dwish": _wishart,
}
