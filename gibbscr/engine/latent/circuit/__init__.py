"""The latent step of a model whose likelihood is a circuit; see `gibbscr.program.circuit`."""

from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from math import prod

import numpy as np

from gibbscr.engine import _kernels
from gibbscr.engine.latent.circuit.batches import Batches
from gibbscr.engine.latent.circuit.blanket import BlanketPlan
from gibbscr.engine.latent.circuit.copying import without_marks
from gibbscr.engine.latent.circuit.indicators import switched
from gibbscr.engine.latent.circuit.layout import Layout, cost
from gibbscr.engine.latent.circuit.probe import CircuitProbe
from gibbscr.engine.latent.circuit.report import Report, UnitPlan
from gibbscr.engine.latent.circuit.roots import Roots, out_of_reach, rough_trials, under_steps
from gibbscr.engine.latent.interface import LatentChain, LatentModel
from gibbscr.engine.layouts import Array, Floats, Mask, starts
from gibbscr.engine.memory import Memory, private
from gibbscr.engine.outputs import Variable
from gibbscr.engine.tables import Tables
from gibbscr.errors import RunError
from gibbscr.program import Program, Role
from gibbscr.program.circuit import CELLS, LEAVES, Circuit, Op
from gibbscr.program.kinds import CellKind
from gibbscr.program.ridges import ridge_warnings

_CALL_COST, _ROOT_COST, _BINOMIAL_COST = 50, 4.0, 25.0  # rough nanoseconds
_STRAY_SHARE = 0.1  # proposals for each draw that may go beyond the largest count, and say nothing of the posterior
_MOST_REFUSING_BLOCKS = 3  # in a row, with more such proposals than that
_GRADIENT_FACTOR = 2.7  # the cost of a forward and a backward pass, over that of the forward one
_MANY_MARKS = 50  # with fewer, they seldom keep many animals apart
_UNMARKED_SHARE = 0.7  # of the cost of a gradient, below which a second circuit is worth its memory
_LEAST_REACHED = 0.2  # the share of the sums that a draw is taken to reach, however few the animals are


class CircuitModel(LatentModel):
    def __init__(
        self, program: Program, circuit: Circuit, form: str | None, monitor: tuple[str, ...], tables: Tables
    ) -> None:
        self.program, self.circuit, self._tables = program, circuit, tables
        self.quantities = [each for each in circuit.quantities if not each.optional or each.name in monitor]
        self._check(form, monitor)
        self.variables = tuple(Variable(each.name, each.dims, each.coords, each.kind) for each in self.quantities)
        self.report = Report(circuit, self.quantities)
        self.form = form or ("individual" if self.report.paths else "counts")
        self.rows = len(program.rows.freq) or circuit.units
        self.counted = bool(len(self.report.marks)) and not self.report.paths
        """Whether the report reads totals from the draw of the counts. Paths are drawn apart from that."""

        roots = Roots(circuit, tables)
        needed = circuit.ancestors(roots.nodes)
        leaves = _Leaves(circuit, tables, needed)
        self._classify_parameters(roots, needed, leaves)
        self._lay_out(roots, needed, leaves)
        self.unmarked = self._unmarked(needed)
        if self.unmarked:
            self.value_cost, self.gradient_cost = self.unmarked.value_cost, self.unmarked.gradient_cost
        self.trials = rough_trials(circuit, roots.rows, len(tables.offset))
        self.refreshes = self.counted or bool(len(roots.priors.nodes))  # `evaluate` would put priors in the deviance

    def _classify_parameters(self, roots: Roots, needed: Mask, leaves: "_Leaves") -> None:
        """Find those that no Gibbs step can serve, and those that no gradient can. The plain sampler takes all."""
        program, circuit, tables = self.program, self.circuit, self._tables
        if self.form == "single-site":
            self.switch, self.nonsmooth = np.full(program.size, -1), np.ones(program.size, bool)
        else:
            self.switch = switched(program, circuit, leaves.parameters_among)
            is_stepped = leaves.parameters_among(under_steps(circuit, needed))
            is_stepped &= np.isin(program.roles, (Role.COEFFICIENT, Role.EFFECT))
            self.nonsmooth = (program.roles == Role.DISCRETE) | is_stepped | (self.switch >= 0)

        # Only a probability that drawn animals pass through has counts, and only if the chain keeps its cells.
        uncounted = out_of_reach(circuit, needed, roots.undrawn)
        uncounted[leaves.theta_nodes] = True
        uncounted[leaves.cell_nodes] |= (tables.kind[leaves.cells] == CellKind.LOG) | (tables.kept == 0)
        self.direct = leaves.parameters_among(uncounted) | self.nonsmooth

    def _lay_out(self, roots: Roots, needed: Mask, leaves: "_Leaves") -> None:
        """Make the tape, and batches too if they are quicker."""
        circuit, tables, slots = self.circuit, self._tables, self.report.slots
        # Animals are drawn only as far as a Gibbs step or a report can use them.
        has_gibbs_step = (~self.direct[tables.index] & (tables.weight != 0)).any(axis=1)
        destinations = leaves.cell_nodes[has_gibbs_step[leaves.cells]]
        if self.counted:
            destinations = np.append(destinations, self.report.marks)
        passing = circuit.descendants(destinations, by_animals=True)
        # What depends on discrete parameters alone needs no derivative, and stays fixed along a trajectory.
        continuous = leaves.theta_nodes[self.program.roles[leaves.parameters] != Role.DISCRETE]
        fixed = ~circuit.descendants(np.append(leaves.cell_nodes, continuous))

        self.layout = layout = Layout(circuit, needed, slots, (roots.rows, roots.terms, roots.priors), fixed, passing)
        self.animals = layout.roots_of(roots.animals.where(passing))
        del layout.number  # it is as long as the whole circuit
        self._count_costs(cost(layout.layers[layout.varying :]) + _ROOT_COST * len(layout.roots))
        batches = Batches(circuit, tables, roots, passing, fixed)
        self.batches = batches if batches.lay_out(self.program.cells, slots, self.value_cost) else None
        if self.batches:
            self._count_costs(batches.cost())

    def _unmarked(self, needed: Mask) -> "CircuitModel | None":
        """The density without its marks, if that is far quicker, as where a community is summed by site and species."""
        marks = len(self.circuit.nodes_of([Op.MARK], needed)[0])
        if self.program.traits.declared or marks < _MANY_MARKS:
            return None
        circuit = without_marks(self.circuit, self.program.size)
        model = CircuitModel(replace(self.program, circuit=circuit), circuit, None, (), self._tables)
        return model if model.gradient_cost < _UNMARKED_SHARE * self.gradient_cost else None

    def _check(self, form: str | None, monitor: tuple[str, ...]) -> None:
        as_written = not self.program.traits.declared and not len(self.circuit.row_node)
        if form == "single-site" and not as_written:
            raise RunError(
                "single-site updates exist only for CJS, Jolly-Seber and occupancy models, and for BUGS code: this "
                "model draws each animal's states all at once, so leave out --latent"
            )
        known = {each.name for each in self.circuit.quantities}
        for name in monitor:
            if name not in known and not (name == "w" and "z" in monitor):
                extra = [each.name for each in self.circuit.quantities if each.optional]
                extra += [each.name for each in self.program.outputs if each.optional]
                raise RunError(f"cannot monitor {name!r}: this model can add {', '.join(extra) or 'nothing'}")

    def _count_costs(self, forward_pass: float) -> None:
        layers = self.layout.layers
        sums = layers[(layers["op"] == Op.MIX) & (layers["passes"] > 0)]
        binomials = float(sums["count"] @ (sums["width"] // 2 - 1))  # one for each branch but the last
        share_reached = min(1.0, self.animals["weight"].sum() / max(sums["count"].sum(), 1) + _LEAST_REACHED)
        self.value_cost = _CALL_COST + forward_pass
        self.gradient_cost = _CALL_COST + _GRADIENT_FACTOR * forward_pass
        self.draw_cost = _CALL_COST + 2 * forward_pass + _BINOMIAL_COST * share_reached * binomials
        self.refresh_cost = self.draw_cost if self.counted else forward_pass

    @cached_property
    def blanket(self) -> BlanketPlan:
        return BlanketPlan(self.layout, self._tables, self.program.parameters)

    @cached_property
    def unit_plan(self) -> UnitPlan:
        return UnitPlan(self.circuit, self.program.rows.freq if len(self.program.rows.freq) else np.ones(self.rows))

    def probe(self) -> CircuitProbe:
        return CircuitProbe(self.program, self.circuit, self.layout, self._tables)

    def warnings(self) -> tuple[str, ...]:
        return ridge_warnings(self.program, self.ridges)

    def chain(self, state: _kernels.State, memory: Memory) -> "CircuitChain":
        return CircuitChain(self, state)

    def describe(self) -> list[str]:
        circuit, layers = self.circuit, self.layout.layers
        sums = int(layers["count"][layers["op"] == Op.MIX].sum())
        operations = int(layers["count"][~np.isin(layers["op"], LEAVES)].sum())
        distinct = len(np.unique(circuit.row_node[circuit.is_drawn]))
        return [
            f"latent states: {f'summed out exactly, and drawn as {self.form}' if sums else 'none to sum out'}",
            f"likelihood: {distinct:,} distinct probabilities in {operations:,} operations, "
            f"of which {sums:,} sum over a state",
        ]


class CircuitChain(LatentChain):
    kernel: _kernels.CircuitLatent

    def __init__(self, model: CircuitModel, state: _kernels.State) -> None:
        self.model, self.state, report = model, state, model.report
        self.tape, paths = model.layout.tape(state), None
        scratch = private(max(arguments.shape[1] for _, _, arguments in model.circuit.walk()) + 1)
        totals = private(len(report.slots) + 1)  # the last gathers the slots that nothing reads
        batches = model.batches.kernel(state) if model.batches else None
        self.kernel = _kernels.CircuitLatent(self.tape, batches, model.animals, scratch, totals)
        if model.unmarked:
            self.kernel.set_unmarked(CircuitChain(model.unmarked, state).kernel)
        if report.paths:
            stack = private(len(report.paths.layout.layers) + 2, np.int32)
            paths = _kernels.Paths(report.paths.layout.tape(state), report.paths, stack)
        self.kernel.set_report(report.layout.tape(state), paths, report.numbers, report.states, model.counted)
        self._has_units, self._refusals = False, 0
        self.reserve(0)

    @cached_property
    def blanket(self) -> _kernels.Blanket:
        """One serves all of the chain's updates."""
        return self.model.blanket.kernel(self.tape)

    def prepare_rows(self) -> None:
        if not self._has_units:
            plan, self._has_units = self.model.unit_plan, True
            self.kernel.set_units(plan.layout.tape(self.state), plan.rows, plan.terms, self.model.rows)

    def reserve(self, draws: int) -> None:
        report = self.model.report
        self.kept = np.empty((draws, len(report.numbers))), np.empty((draws, len(report.states)), np.int8)
        self.kernel.reserve(*self.kept)

    def collect(self, theta: Floats) -> dict[str, Array]:
        """The kernel keeps numbers and states apart, each in the order of the variables."""
        self._require_summable_counts(len(theta))
        values = {}
        for kept, is_state in zip(self.kept, (False, True), strict=True):
            variables = [variable for variable in self.model.variables if (variable.kind == "state") == is_state]
            bounds = starts([prod(variable.shape) for variable in variables])
            for variable, (start, stop) in zip(variables, pairwise(bounds), strict=True):
                values[variable.name] = np.asarray(kept)[:, start:stop].reshape(len(theta), *variable.shape)
        return values

    def _require_summable_counts(self, draws: int) -> None:
        """A proposal whose counts are beyond the kernel's limit is rejected, so the posterior must stay clear of it."""
        refused, self.state.counts_too_large = self.state.counts_too_large, 0
        self._refusals = self._refusals + 1 if refused > _STRAY_SHARE * draws > 0 else 0
        if self._refusals >= _MOST_REFUSING_BLOCKS:
            raise RunError(
                f"The posterior allows a site to hold over {_kernels.MOST_IN_CHAIN:,} animals, more than can be "
                "summed out. The data may not tell many animals that are seldom seen from a few that are often seen: "
                "give the detection probability or the abundance a prior that does, or use --latent single-site."
            )


class _Leaves:
    """The nodes through which the density reads theta: directly, or by way of a cell."""

    def __init__(self, circuit: Circuit, tables: Tables, needed: Mask) -> None:
        self._tables = tables
        self.theta_nodes, self.parameters = circuit.nodes_of([Op.THETA], needed)
        self.cell_nodes, self.cells = circuit.nodes_of(CELLS, needed)

    def parameters_among(self, nodes: Mask) -> Mask:
        """The parameters that the leaves among these nodes read."""
        tables, cells = self._tables, self.cells[nodes[self.cell_nodes]]
        found = np.zeros(tables.parameters, bool)
        found[self.parameters[nodes[self.theta_nodes]]] = True
        found[tables.index[cells][tables.weight[cells] != 0]] = True
        return found
