"""Which functions of theta the histories can estimate, whatever the values of the parameters.

The likelihood depends on theta only through the probabilities of the observed histories. The rank of their
derivatives at a generic point is the number of estimable parameters (the hybrid method of Choquet and Cole, 2012).
Unlike the rank of the Hessian at the maximum, it does not fall when an estimate happens to lie at 0 or 1.
"""

from dataclasses import replace

import numpy as np

from gibbscr.engine.likelihood import Likelihood
from gibbscr.engine.outputs import evaluate
from gibbscr.program import Floats, Output, Program, Role
from gibbscr.program.links import inverse_link, inverse_link_gradient

_STEP = 1e-4  # of the central differences
_RANK = 1e-7  # differences leave errors of about 1e-9
_MOST_ROWS = 20_000  # of the matrix of derivatives, whose decomposition then takes seconds
_STRAY = 1e-3  # the share of a gradient that may lie along a flat direction


class Estimable:
    """Random effects are held at 0, so the test is of the coefficients."""

    def __init__(self, program: Program) -> None:
        rng, likelihood = np.random.default_rng(0), Likelihood(program)
        free = np.flatnonzero(program.roles == Role.COEFFICIENT)
        self.point = program.origin
        self.point[free] += rng.uniform(-0.5, 0.5, len(free)) / np.sqrt(program.cells.index.shape[1])
        self.point[free] += program.parameters.lower[free] == 0  # so that the classes of a mixture are well apart
        # Random sums of rows have the same rank, and bound the memory.
        count = len(likelihood.rows(self.point))
        bucket, weight = np.arange(count) % _MOST_ROWS, rng.uniform(0.5, 1.5, count)
        slopes = np.zeros((max(len(free), min(count, _MOST_ROWS)), len(free)))
        for k, j in enumerate(free):
            up, down = likelihood.rows(self.point + _STEP * np.outer([1, -1], np.arange(program.size) == j))
            with np.errstate(invalid="ignore"):
                slopes[:, k] = np.bincount(bucket, weight * (up - down) / (2 * _STEP), len(slopes))
        slopes = np.vstack([slopes, *(other[:, free] for other in self._other_slopes(program))])
        self.count, self.flat = len(free), np.zeros((program.size, 0))
        """The number of estimable parameters, and as columns the directions in which no history's chance changes."""
        self.is_conclusive = bool(np.isfinite(slopes).all())
        if self.is_conclusive:
            scale = np.maximum(np.linalg.norm(slopes, axis=0), 1e-2)
            _, values, directions = np.linalg.svd(slopes / scale, full_matrices=False)
            self.count = int((values > _RANK).sum())
            self.flat = np.zeros((program.size, len(free) - self.count))
            self.flat[free] = (directions[self.count :] / scale).T

    def _other_slopes(self, program: Program) -> list[Floats]:
        """The derivatives at `point` of whatever the data estimate besides the chances of their histories."""
        return []

    def __call__(self, output: Output) -> np.ndarray:
        """For each element of the flattened output, whether it is estimable."""
        # Only the parameters in the output matter, and there may be very many others.
        used, index = np.unique(np.r_[output.index.ravel(), np.flatnonzero(self.flat.any(axis=1))], return_inverse=True)
        reduced = replace(output, index=index[: output.index.size].reshape(output.index.shape).astype(np.int32))
        return ~strays(gradient(reduced, self.point[used]), self.flat[used])


def gradient(output: Output, theta: Floats) -> Floats:
    """(elements, parameters) the derivatives of an output: of its logit, if it is a probability."""
    weight = output.weight
    if output.function == "product" or (output.function == "expit" and output.links):
        parts = 1 + (output.function == "product")
        etas = (weight * theta[output.index]).reshape(len(weight), parts, -1).sum(axis=2) + output.offset[:, None]
        rest = np.maximum(1 - evaluate(output, theta[None]).reshape(-1, 1), 1e-12)
        kinds = zip(output.links or (output.link,) * parts, np.clip(etas, -30, 30).T, strict=True)
        rates = np.column_stack([inverse_link_gradient(kind, eta) / inverse_link(kind, eta) for kind, eta in kinds])
        weight = weight * np.repeat(rates, weight.shape[1] // parts, axis=1) / rest
    slopes = np.zeros((len(weight), len(theta)))
    np.add.at(slopes, (np.arange(len(weight))[:, None], output.index), np.nan_to_num(weight))
    return slopes


def strays(slopes: Floats, flat: Floats) -> np.ndarray:
    """Which rows of `slopes` change along any of the directions in the columns of `flat`."""
    along = np.linalg.norm(slopes @ np.linalg.qr(flat)[0], axis=1)
    return np.asarray(along > _STRAY * np.linalg.norm(slopes, axis=1))
