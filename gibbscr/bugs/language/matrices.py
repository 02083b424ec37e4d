"""Matrix algebra on expressions. A matrix has the axes (repeats, rows, columns), and a vector (repeats, elements)."""

import numpy as np

from gibbscr.bugs.algebra.elementary import sqrt
from gibbscr.bugs.algebra.graph import Value
from gibbscr.bugs.language.shapes import Unfit, described, square, squeezed


def transposed(x: Value) -> Value:
    return x[:, None, :] if x.nodes.ndim == 2 else Value(x.graph, x.nodes.swapaxes(1, -1))


def diagonal(x: Value) -> Value:
    return x[:, np.arange(x.shape[1]), np.arange(x.shape[1])]


def product(a: Value, b: Value) -> Value:
    """A vector is a row on the left and a column on the right, unless only the other way fits."""
    a, b = _vector_or_matrix(a), _vector_or_matrix(b)
    if a.nodes.ndim == 2:
        b_is_a_row = b.nodes.ndim == 3 and b.shape[1] == 1
        a = a[:, :, None] if b_is_a_row else a[:, None, :]
    if b.nodes.ndim == 2:
        a_is_a_column = a.shape[-1] == 1
        b = b[:, None, :] if a_is_a_column else b[:, :, None]
    if a.nodes.ndim != 3 or b.nodes.ndim != 3 or a.shape[2] != b.shape[1]:
        raise Unfit(f"%*% cannot multiply {described(a)} by {described(b)}.")
    return (a[:, :, None, :] * transposed(b)[:, None, :, :]).fold()


def _vector_or_matrix(x: Value) -> Value:
    if x.nodes.ndim == 1:
        return x[:, None]
    return squeezed(x) if x.nodes.ndim > 3 else x


def cholesky(x: Value) -> Value:
    """The lower triangle L with L L' = x, a column at a time."""
    lower = x.of(np.zeros(x.shape))
    for j in range(x.shape[1]):
        column = x[:, j:, j] - (lower[:, j:, :j] * lower[:, j : j + 1, :j]).fold()
        root = sqrt(column[:, :1])
        lower.nodes[:, j:, j] = np.concatenate([root.nodes, (column[:, 1:] / root).nodes], axis=1)
    return lower


def inverse(x: Value) -> Value:
    """Gauss-Jordan elimination in place and without pivoting, which serves the positive definite matrices of BUGS."""
    x = square(x)
    if np.isfinite(x.number).all():
        try:
            return x.of(np.linalg.inv(x.number))
        except np.linalg.LinAlgError:
            raise Unfit("this matrix has no inverse.") from None
    for k in range(x.shape[1]):
        reciprocal = 1 / x[:, k, k]
        row, column = x[:, k, :] * reciprocal[:, None], x[:, :, k]
        x = x - column[:, :, None] * row[:, None, :]
        x.nodes[:, k, :] = row.nodes
        x.nodes[:, :, k] = (-(column * reciprocal[:, None])).nodes
        x.nodes[:, k, k] = reciprocal.nodes
    return x
