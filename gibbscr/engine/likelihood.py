"""The likelihood with the latent states summed out, by the kernels that the sampler uses."""

import numpy as np
from numpy.typing import ArrayLike

from gibbscr.engine import _kernels
from gibbscr.engine.latent import latent_model
from gibbscr.engine.layouts import Floats
from gibbscr.engine.memory import Memory
from gibbscr.engine.tables import Tables
from gibbscr.errors import ModelError
from gibbscr.program import Program
from gibbscr.program.checks import check


class Likelihood:
    """Of the histories, without binomial coefficients; in CJS, given the first captures. For one thread at a time."""

    def __init__(self, program: Program) -> None:
        check(program)
        tables, model = Tables(program), latent_model(program)
        memory = Memory(tables)
        self._size, self._rows = program.size, model.rows
        self._latent = model.chain(_kernels.State(tables, memory, np.random.SFC64(0)), memory)
        self._kernel = self._latent.kernel

    def total(self, theta: ArrayLike) -> Floats:
        """The log-likelihood of all the data, for each vector along the last axis of theta."""
        thetas, shape = self._flatten(theta)
        out = np.empty(len(thetas))
        _kernels.log_likelihoods(self._kernel, thetas, out)
        return out.reshape(shape)

    def gradient(self, theta: ArrayLike) -> tuple[Floats, Floats]:
        """`total`, and its exact gradient in the shape of theta."""
        thetas, shape = self._flatten(theta)
        out, gradients = np.empty(len(thetas)), np.zeros(thetas.shape)
        _kernels.log_likelihoods(self._kernel, thetas, out, gradients)
        return out.reshape(shape), gradients.reshape(*shape, self._size)

    def rows(self, theta: ArrayLike) -> Floats:
        """The log-likelihood of one animal of each row, along a new last axis."""
        thetas, shape = self._flatten(theta)
        out = np.empty((len(thetas), self._rows))
        self._latent.prepare_rows()
        _kernels.row_log_likelihoods(self._kernel, thetas, out)
        return out.reshape(*shape, self._rows)

    def _flatten(self, theta: ArrayLike) -> tuple[Floats, tuple[int, ...]]:
        values = np.asarray(theta, np.float64)
        if values.shape[-1:] != (self._size,):
            raise ModelError(f"this model has {self._size} parameters, but theta has the shape {values.shape}")
        shape = values.shape[:-1]
        return np.ascontiguousarray(values.reshape(int(np.prod(shape)), self._size)), shape
