"""Correlations among any number of effects, held as the partial correlations of a C-vine.

Each partial correlation is free to lie anywhere in (-1, 1), and independent symmetric beta priors on them give the
LKJ prior on the correlation matrix (Lewandowski, Kurowicka and Joe 2009). That of effects k and j, given the
effects before j, stands at k (k - 1) / 2 + j, for j < k. For two effects it is their correlation.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from gibbscr.program import Floats, Ints, Parameters

MOST_CORRELATED = 12
"""Effects in one ring. The kernels keep its Cholesky factor on the stack."""


def rings(parameters: Parameters) -> Iterator[Ints]:
    """For each size K that occurs, the (rings, K) places in theta of correlated effects, each ring in order."""
    partner = parameters.partner
    last = np.flatnonzero((partner >= 0) & (partner < np.arange(len(partner))))
    members = partner[last][:, None]
    while len(members) and members.shape[1] < MOST_CORRELATED:
        members = np.column_stack([members, partner[members[:, -1]]])
        closed = partner[members[:, -1]] == members[:, 0]
        if closed.any():
            yield members[closed]
        members = members[~closed]


def partials(parameters: Parameters, members: Ints) -> Ints:
    """(rings, K (K - 1) / 2) the places in theta of these rings' partial correlations."""
    size = members.shape[1]
    return parameters.correlation[members[:, :1]] + np.arange(size * (size - 1) // 2, dtype=np.int32)


def prior_children(parameters: Parameters, block: NDArray[np.integer]) -> NDArray[np.int64]:
    """The effects outside a block of parameters whose prior depends on one inside it.

    An effect's prior depends on its sd, and on the effects, sds and correlations of its ring. Whatever moves the
    block must count the priors of these children, or it samples from another posterior.
    """
    inside = np.zeros(len(parameters.labels), bool)
    inside[block] = True
    depends = (parameters.sd >= 0) & inside[parameters.sd]
    for ring in rings(parameters):
        parents = np.hstack([ring, parameters.sd[ring], partials(parameters, ring)])
        depends[ring[inside[parents].any(axis=1)]] = True
    return np.flatnonzero(depends & ~inside).astype(np.int64)


def factor_rows(partial: Floats) -> Floats:
    """Rows of the Cholesky factor, from each effect's partial correlations with the earlier ones, followed by 1s."""
    left = np.cumprod(np.maximum(1 - partial[..., :-1] ** 2, 0), axis=-1)
    return partial * np.sqrt(np.concatenate([np.ones_like(partial[..., :1]), left], axis=-1))


def cholesky(partial: Floats, size: int) -> Floats:
    """(..., K, K) the lower Cholesky factor of the correlation matrix, from (..., K (K - 1) / 2) partial ones."""
    square = np.ones((*partial.shape[:-1], size, size))
    square[(..., *np.tril_indices(size, -1))] = partial
    return factor_rows(square)


def lkj_shapes(eta: float, size: int) -> Floats:
    """The shape of each partial correlation's symmetric beta prior. With eta = 1 all matrices are equally likely."""
    return np.asarray(eta + (size - 2 - np.tril_indices(size, -1)[1]) / 2)
