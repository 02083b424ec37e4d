"""Complete draws: a value for every unknown of a model as it is written, latent states included.

A run stores only some nodes, and its sampler never holds the states that it sums out. So new chains make these draws,
with the sampler that a run gets by default.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from gibbscr.bugs import BUGS
from gibbscr.bugs.compiler import compile_model
from gibbscr.bugs.plain.compiler import PlainCompiler
from gibbscr.bugs.unrolling.nodes import NodeArray
from gibbscr.engine import Chain, Engine
from gibbscr.engine.layouts import Floats
from gibbscr.errors import RunError
from gibbscr.program import Program
from gibbscr.views.export.model import BugsModel

_UNKNOWNS = "_unknowns"  # No name in BUGS code begins with an underscore.
_MOST_RECORDED = 2_000_000  # numbers that one call of a chain may return


class Source(ABC):
    """The fast sampler of a model, beside the same model as a plain joint density."""

    engine: Engine
    plain: Program
    """Its theta is a complete draw, and its quantities are the nodes to be tested."""
    names: Mapping[str, str]
    """For each of those nodes, the name of its quantity."""

    def chain(self, seed: np.random.SeedSequence, burnin: int, thin: int, theta: Floats | None = None) -> Chain:
        """A new chain of the fast sampler, which starts from `theta` if that suits it."""
        chain = self.engine.chain(seed, burnin, thin)
        if theta is not None:
            start = chain.theta
            with suppress(RunError):
                chain.move_to(theta)
                start = theta
            chain.move_to(start)
        return chain

    def draw(self, chain: Chain, spacing: int, rng: np.random.Generator) -> Floats:
        """Advance a chain that has burnt in by so many kept draws, and complete the last of them."""
        longest = max(_MOST_RECORDED // self.plain.size, 1)
        for done in range(0, spacing, longest):
            block = chain.advance(min(longest, spacing - done) * chain.thin)
        return self._complete(chain, block, rng)

    @abstractmethod
    def _complete(self, chain: Chain, block: Mapping[str, Floats], rng: np.random.Generator) -> Floats: ...


class CodeSource(Source):
    """BUGS code, compiled so that the fast sampler reports every unknown. `inits` only help it to start."""

    def __init__(self, model: BUGS, data: Any, names: Iterable[str], inits: Mapping[str, Floats] | None = None) -> None:
        self.names = {name: name for name in names}
        with np.errstate(all="ignore"):
            unrolled = model._unrolled(data)
            compiler = PlainCompiler(unrolled, tuple(self.names))
            self.plain = compiler.density()
            self._sampled = bool(compiler.roles.sampled)
            if self._sampled:
                unknowns = NodeArray(_UNKNOWNS, compiler.theta.leaves.copy())
                unrolled = replace(unrolled, variables=unrolled.variables | {_UNKNOWNS: unknowns})
            self.engine = Engine(compile_model(unrolled, (_UNKNOWNS,) * self._sampled, [inits or {}]))

    def _complete(self, chain: Chain, block: Mapping[str, Floats], rng: np.random.Generator) -> Floats:
        if not self._sampled:  # Every node is a prediction, and theta is a spare number between 0 and 1.
            return rng.random(1)
        return block[_UNKNOWNS][-1].astype(float)


class FamilySource(Source):
    """A family's own sampler, beside its BUGS export. The export draws the latent states, given the parameters."""

    def __init__(self, program: Program, export: BugsModel) -> None:
        self.engine, self._export, self.names = Engine(program), export, export.names
        with np.errstate(all="ignore"):
            unrolled = BUGS(export.code)._unrolled(export.data)
            self._compiler = PlainCompiler(unrolled, tuple(self.names.values()))
            self.plain = self._compiler.density()

    def _complete(self, chain: Chain, block: Mapping[str, Floats], rng: np.random.Generator) -> Floats:
        theta = self._compiler.values_of(self._export.initial_values(chain.theta, rng))
        if not self._compiler.roles.sampled:
            return rng.random(1)
        if np.isnan(theta).any():
            label = self.plain.parameters.labels[int(np.argmax(np.isnan(theta)))]
            raise RunError(f"This run cannot be verified, because its BUGS export gives no value for {label}.")
        return np.asarray(theta, np.float64)
