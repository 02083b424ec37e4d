"""The joint density just as the code wrote it, for the plain sampler.

Each unknown is an element of theta on its own scale, and each stochastic node's density is a term of the circuit.
Nothing is summed out, simplified or recognised. So this program shares only the parser and the densities with that of
the main compiler, and can serve as a second opinion on it.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from gibbscr.bugs.algebra.arrays import Floats, Indices
from gibbscr.bugs.algebra.graph import Rewriter
from gibbscr.bugs.lowering.compilation import Compilation
from gibbscr.bugs.lowering.initial_values import with_initial_values
from gibbscr.bugs.lowering.starts import ceilings, find_starts
from gibbscr.bugs.plain.states import possible_states, with_starts
from gibbscr.bugs.structure.dependence import leaves_of
from gibbscr.bugs.structure.factors import as_logs
from gibbscr.bugs.structure.roles import MOST_VALUES
from gibbscr.bugs.structure.theta import MOST_STORED, Theta
from gibbscr.bugs.unrolling.nodes import Batch, Unrolled
from gibbscr.program import Cells, Density, Parameters, Program, Role, Term
from gibbscr.program.circuit import Op
from gibbscr.program.circuit_builder import CircuitBuilder

_NO_CELLS = Cells(np.zeros((2, 1), np.int32), np.zeros((2, 1)), np.array([-np.inf, np.inf]), np.ones(2))
"""Only the two that every program has."""


class PlainCompiler(Compilation):
    """`theta.leaves` are the model's unknowns, in the order of theta."""

    def __init__(self, model: Unrolled, names: tuple[str, ...]) -> None:
        super().__init__(model, names, frozenset(batch.variable.name for batch in model.batches))
        self.rewrite = Rewriter(self.graph)
        self.theta = self._theta()
        for batch in self.roles.observed:
            self.joint.add_density(batch)
        for batch in self.roles.sampled:  # Fixed bounds are those of theta, and so need no factor.
            self.joint.add_density(batch, inside=bool(self.graph.fixed([end.nodes for end in batch.support()]).all()))
        factors = self.joint.take()
        self.factors = as_logs(self.graph, factors, np.ones(len(factors.nodes), bool))
        self.require_possible(self.factors)
        self.add_predictions()

    def density(self) -> Program:
        """The program, without starting values."""
        builder, factors = CircuitBuilder(), self.factors
        copy = self._copier(builder)
        units = self.joint.units(factors, np.full(len(factors.nodes), -1), 0)[0]
        builder.add_terms(copy(factors.nodes), self.is_prior(factors), units)
        quantities = self.quantities(copy(self.monitored()), self._states())
        circuit = builder.finish(len(self.theta.leaves), quantities)
        return self.program(self.theta, _NO_CELLS, circuit, ["summed out: nothing"])

    def run(self, inits: Sequence[Mapping[str, Floats]]) -> Program:
        """The program, ready for chains to start."""
        program, guesses = with_initial_values(self.density(), inits, self.roles.sampled, self.theta, self.rewrite)
        guesses = np.vstack([possible_states(program, of_chain) for of_chain in guesses])
        limited = ceilings(self.roles.sampled, self.rewrite)
        return with_starts(
            program, find_starts(self.joint, self.theta, guesses, self.factors, np.zeros(0, int), limited)
        )

    def values_of(self, arrays: Mapping[str, Floats]) -> Floats:
        """theta as far as these arrays of the code's variables give it, and otherwise NaN."""
        values = np.full(self.graph.table.size, np.nan)
        for name, given in arrays.items():
            variable = self.model.variables.get(name)
            if variable is not None and variable.stochastic and variable.nodes.size == given.size:
                usable = (variable.nodes.ravel() >= 0) & np.isfinite(given.ravel())
                values[variable.nodes.ravel()[usable]] = given.ravel()[usable]
        return np.asarray(values[self.theta.leaves])

    def _theta(self) -> Theta:
        """A term for each variable, whose flat priors reach as far as its nodes' supports."""
        variables: dict[tuple[str, bool], list[Batch]] = {}
        for batch in self.roles.sampled:
            variables.setdefault((batch.variable.name, batch.discrete), []).append(batch)
        terms, labels = list[Term](), list[str]()
        leaves: list[Indices] = []
        for (name, discrete), batches in variables.items():
            members = leaves_of(batches)
            named = [batch.label(k) for batch in batches for k in range(len(batch))]
            order = np.argsort(np.concatenate([batch.positions for batch in batches]), kind="stable")
            role = Role.DISCRETE if discrete else Role.COEFFICIENT
            terms.append(Term(name, "", int(role), len(labels), len(labels) + len(members), len(members) > MOST_STORED))
            labels += [named[k] for k in order]
            leaves.append(members[order])
        if not terms:  # The engine needs a parameter.
            terms, labels, leaves = [Term("(none)", "", 0, 0, 1)], ["(none)"], [self.graph.new_unknowns(1)]
            self.ranges.set(leaves[0], 0, 1)

        unknowns, size = np.concatenate(leaves), len(labels)
        is_discrete = np.repeat([term.role == Role.DISCRETE for term in terms], list(map(len, leaves)))
        margin = 0.5 * is_discrete  # The bounds of a whole number lie half way between two.
        least, most = self.ranges(unknowns).T
        lower, upper = least - margin, most + margin
        if (empty := lower >= upper).any():
            fault = "has no values between its bounds. Check these numbers."
            raise self.model.error(*self.model.owner(unknowns[np.argmax(empty)]), fault)
        flat, none = np.full(size, Density.UNIFORM, np.int32), np.full(size, -1, np.int32)
        parameters = Parameters(tuple(labels), flat, np.zeros(size), np.ones(size), lower, upper, none, none, none)
        return Theta(tuple(terms), parameters, unknowns, np.full(size, np.nan))

    def _states(self) -> Indices:
        """The unknowns with few values, of the variables that are too large to be reported one by one."""
        theta = self.theta
        individual = [theta.leaves[t.start : t.stop] for t in theta.terms if t.role == Role.DISCRETE and t.individual]
        leaves = np.concatenate([theta.leaves[:0], *individual])
        return np.asarray(leaves[np.diff(self.ranges(leaves))[:, 0] < MOST_VALUES])

    def _copier(self, builder: CircuitBuilder) -> Rewriter:
        """Copies nodes of the model's graph into a circuit, operation for operation."""

        def copy(op: Op, nodes: Indices, arguments: Indices) -> Indices:
            if op == Op.CONSTANT:
                return builder.constant(self.graph.value(nodes))
            if op == Op.DOT:
                return builder.dot(arguments[:, ::2], arguments[:, 1::2])
            return builder.apply(op, *arguments.T)

        copier = Rewriter(self.graph, copy)
        copier.replace(self.theta.leaves, builder.theta(np.arange(len(self.theta.leaves))))
        return copier
