"""The latent step of a model whose likelihood is a circuit; see `gibbscr.program.circuit`."""

from functools import cached_property

import numpy as np

from gibbscr.engine import _kernels
from gibbscr.engine.latent.circuit.batches import Batches
from gibbscr.engine.latent.circuit.blanket import BlanketPlan
from gibbscr.engine.latent.circuit.indicators import switched
from gibbscr.engine.latent.circuit.layout import Layout, cost
from gibbscr.engine.latent.circuit.report import Report, UnitPlan
from gibbscr.engine.latent.circuit.ridges import ridges_by_derivatives
from gibbscr.engine.latent.circuit.roots import Roots, out_of_reach, rough_trials, under_steps
from gibbscr.engine.latent.interface import LatentChain, LatentModel
from gibbscr.engine.layouts import Array
from gibbscr.engine.memory import Memory, private
from gibbscr.engine.outputs import Variable
from gibbscr.engine.tables import Tables
from gibbscr.errors import RunError
from gibbscr.program import Program, Role
from gibbscr.program.circuit import CELLS, LEAVES, Circuit, Op
from gibbscr.program.kinds import CellKind
from gibbscr.program.ridges import Ridge, ridge_warning

_ROOT_COST, _SPLIT_COST = 4.0, 25.0  # rough nanoseconds
_GRADIENT = 2.7  # its cost, with that of the value, over that of the value


class CircuitModel(LatentModel):
    def __init__(self, program: Program, circuit: Circuit, form: str | None, monitor: tuple[str, ...]) -> None:
        self.program, self.circuit = program, circuit
        self.quantities = [each for each in circuit.quantities if not each.optional or each.name in monitor]
        self._check(form, monitor)
        self.variables = tuple(Variable(each.name, each.dims, each.coords, each.kind) for each in self.quantities)
        self.report = Report(circuit, self.quantities)
        self.form = form or ("individual" if self.report.paths else "counts")
        self.rows = len(program.rows.freq) or circuit.units

        tables = Tables(program)
        roots = Roots(circuit, tables)
        needed, discrete = circuit.ancestors(roots.nodes), program.roles == Role.DISCRETE
        theta_leaves, theta_read = circuit.nodes_of([Op.THETA], needed)
        cell_leaves, cells_read = circuit.nodes_of(CELLS, needed)

        def parameters_under(mask: Array) -> Array:
            found, cells = np.zeros(program.size, bool), cells_read[mask[cell_leaves]]
            found[theta_read[mask[theta_leaves]]] = found[tables.index[cells][tables.weight[cells] != 0]] = True
            return found

        opaque = out_of_reach(circuit, needed, roots.undrawn)
        opaque[theta_leaves] = opaque[cell_leaves[tables.kind[cells_read] == CellKind.LOG]] = True
        opaque[cell_leaves] |= not tables.kept
        self.direct = parameters_under(opaque)
        plain = form == "single-site"
        self.switch = np.full(program.size, -1) if plain else switched(program, circuit, parameters_under)
        stepped = parameters_under(under_steps(circuit, needed)) & (program.roles <= Role.EFFECT)
        self.nonsmooth = plain | discrete | stepped | (self.switch >= 0)
        self.direct |= self.nonsmooth
        self.trials = rough_trials(circuit, roots.rows, len(tables.offset))

        # Animals are drawn only as far as a Gibbs step or a report can use them.
        self.counted = bool(len(self.report.marks)) and not self.report.paths
        useful = (~self.direct[tables.index] & (tables.weight != 0)).any(axis=1)
        ends = np.concatenate([cell_leaves[useful[cells_read]], self.report.marks[: None if self.counted else 0]])
        passing = circuit.descendants(ends, by_animals=True)
        fixed = ~circuit.descendants(np.concatenate([cell_leaves, theta_leaves[~discrete[theta_read]]]))
        densities = (roots.rows, roots.terms, roots.priors)
        self.layout = Layout(circuit, needed, self.report.slots, densities, fixed, passing)
        self.animals = self.layout.roots_of(roots.animals.where(passing))
        del self.layout.number
        self.refreshes = self.counted or bool(len(roots.priors.nodes))
        self._count_costs(cost(self.layout.layers[self.layout.varying :]) + _ROOT_COST * len(self.layout.roots))
        batches = Batches(circuit, tables, roots, passing)
        self.batches = batches if batches.lay_out(program.cells, self.report.slots, fixed, self.value_cost) else None
        if self.batches:
            self._count_costs(batches.cost())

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

    def _count_costs(self, upward: float) -> None:
        layers = self.layout.layers
        splits = layers[(layers["op"] == Op.MIX) & (layers["passes"] > 0)]
        crowding = min(1.0, self.animals["weight"].sum() / max(splits["count"].sum(), 1) + 0.2)
        self.value_cost, self.gradient_cost = 50 + upward, 50 + _GRADIENT * upward
        self.draw_cost = 50 + 2 * upward + _SPLIT_COST * crowding * float(splits["count"] @ (splits["width"] // 2 - 1))
        self.refresh_cost = self.draw_cost if self.counted else upward

    @cached_property
    def blanket(self) -> BlanketPlan:
        return BlanketPlan(self.layout, Tables(self.program), self.program.parameters)

    @cached_property
    def unit_plan(self) -> UnitPlan:
        return UnitPlan(self.circuit, self.program.rows.freq if len(self.program.rows.freq) else np.ones(self.rows))

    @cached_property
    def ridges(self) -> list[Ridge]:
        return ridges_by_derivatives(self.program, Tables(self.program), self.layout, self.starting_values)

    def warnings(self) -> tuple[str, ...]:
        return (ridge_warning(self.program, self.ridges),) if self.ridges else ()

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
        scratch, totals = private(int(model.circuit.layers[:, 1].max()) + 1), private(len(report.slots) + 1)
        batches = model.batches.kernel(state) if model.batches else None
        self.kernel = _kernels.CircuitLatent(self.tape, batches, model.animals, scratch, totals)
        if report.paths:
            stack = private(len(report.paths.layout.layers) + 2, np.int32)
            paths = _kernels.Paths(report.paths.layout.tape(state), report.paths, stack)
        self.kernel.set_report(report.layout.tape(state), paths, report.numbers, report.states, model.counted)
        self._has_units = False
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

    def collect(self, theta: Array) -> dict[str, Array]:
        values, used = {}, [0, 0]
        for variable in self.model.variables:
            which, size = int(variable.kind == "state"), int(np.prod(variable.shape))
            values[variable.name] = self.kept[which][:, used[which] : used[which] + size].reshape(
                len(theta), *variable.shape
            )
            used[which] += size
        return values
