"""The plain sampler on its own, outside any chain: for a second opinion, and for the search for possible states."""

import numpy as np

from gibbscr.engine import _kernels
from gibbscr.engine.latent.circuit.blanket import BlanketPlan
from gibbscr.engine.latent.circuit.layout import NO_ROOTS, Layout
from gibbscr.engine.latent.circuit.roots import Weighted
from gibbscr.engine.layouts import Floats, Indices
from gibbscr.engine.memory import Memory
from gibbscr.engine.tables import Tables
from gibbscr.engine.updates.single_site import SingleSite
from gibbscr.program import Program, Role
from gibbscr.program.checks import check
from gibbscr.program.circuit import Circuit

_NO_SLOTS = np.zeros(0, np.int64)
_TUNING_SWEEPS, _TUNING_RATE = 24, 0.5  # enough to shrink a slice's width a millionfold


class _Joint:
    """The joint density of a program with a circuit, at the point `theta`, which the caller may write to."""

    def __init__(self, program: Program, seed: np.random.SeedSequence) -> None:
        check(program)
        assert program.circuit is not None
        self.circuit: Circuit = program.circuit
        self.tables = Tables(program)
        self.lower, self.upper = program.parameters.lower, program.parameters.upper
        self.discrete = program.roles == Role.DISCRETE
        memory = Memory(self.tables)
        self.theta = memory.theta
        self.state = _kernels.State(self.tables, memory, np.random.SFC64(seed))

        rows = Weighted.summed(self.circuit.row_node, self.circuit.row_frequency)
        terms = Weighted.summed(self.circuit.term_node)
        needed = self.circuit.ancestors(np.concatenate([rows.nodes, terms.nodes]))
        self.layout = Layout(self.circuit, needed, _NO_SLOTS, (rows, terms, NO_ROOTS))
        self.tape = self.layout.tape(self.state)
        self.blanket = BlanketPlan(self.layout, self.tables, program.parameters)


class PlainSampler(_Joint):
    """Updates every element of theta in turn. It is meant for a program whose circuit holds the whole density."""

    def __init__(self, program: Program, seed: np.random.SeedSequence) -> None:
        super().__init__(program, seed)
        update = SingleSite(program, self.blanket, np.ones(program.size, bool), np.full(program.size, -1))
        self.cost = update.cost()
        """Rough nanoseconds for a sweep."""
        self._updates = update.on(self.blanket.kernel(self.tape))

        reported = np.concatenate([_NO_SLOTS, *(quantity.nodes for quantity in self.circuit.quantities)])
        report = Layout(self.circuit, self.circuit.ancestors(reported), _NO_SLOTS)
        self._report, self._reported = report.tape(self.state), report.number[reported]

    def move_to(self, theta: Floats) -> None:
        """A value that rounding has put on a bound of its support, as a vague gamma does, goes just inside it."""
        inside = np.where(theta == self.lower, np.nextafter(self.lower, np.inf), theta)
        self.theta[:] = np.where(theta == self.upper, np.nextafter(self.upper, -np.inf), inside)

    def log_density(self) -> float:
        """It is -inf where theta is impossible."""
        whole = self.theta[self.discrete] % 1 == 0
        if not (whole.all() and ((self.lower < self.theta) & (self.theta < self.upper)).all()):
            return -np.inf
        return self.tape.evaluate()[0]

    def quantities(self) -> Floats:
        """The elements of the circuit's quantities, one after another. Predictions are drawn anew in each call."""
        return np.asarray(self._report.evaluate()[1])[self._reported]

    def tune(self) -> None:
        """Learn the widths of the slices, in sweeps from theta, which must be possible."""
        self._updates.sweep(_TUNING_SWEEPS, False, _TUNING_RATE)

    def sweep(self, sweeps: int, backwards: bool = False) -> None:
        """Sweeps backwards are the time reversal of sweeps forwards. theta must be possible."""
        self._updates.sweep(sweeps, backwards, 0)


class Repairer(_Joint):
    """Looks for a point at which every factor is possible; see csrc/latent/circuit/repair.pxi."""

    def __init__(self, program: Program, seed: np.random.SeedSequence) -> None:
        super().__init__(program, seed)
        self._repair = _kernels.Repair(self.blanket.kernel(self.tape), self.discrete.view(np.uint8))

    def impossible(self) -> Indices:
        """The factors that are impossible at theta, as nodes of the tape."""
        nodes = self.blanket.factor_nodes
        values = np.asarray(self.tape.evaluate()[1])[nodes]
        possible = np.isfinite(values) & ((values > 0) | (self.blanket.factors["row_weight"] == 0))
        return np.asarray(nodes[~possible])

    def mend(self, nodes: Indices, attempts: int, reach: float) -> None:
        """Make so many attempts on each of these factors. No number moves by much more than `reach` in one."""
        self._repair.mend(np.ascontiguousarray(nodes, np.int32), attempts, reach)
