"""A circuit's likelihood, for the search for ridges."""

from functools import cached_property

import numpy as np

from gibbscr.engine import _kernels
from gibbscr.engine.latent.circuit.layout import NO_ROOTS, Layout, cost
from gibbscr.engine.latent.circuit.roots import Weighted
from gibbscr.engine.latent.ridges import Probe
from gibbscr.engine.layouts import Floats
from gibbscr.engine.tables import Tables
from gibbscr.program import Program
from gibbscr.program.circuit import Circuit, Op

_NODE_COST = 2.0  # rough nanoseconds for each node of the circuit, of which the sampler's layout leaves many out


class CircuitProbe(Probe):
    """`layout` is the sampler's. Priors that the circuit holds count as likelihood here, since effects need theirs."""

    def __init__(self, program: Program, circuit: Circuit, layout: Layout, tables: Tables) -> None:
        super().__init__(program, tables)
        self._circuit, self._layout, self.starts = circuit, layout, circuit.starts
        self.cost = cost(layout.layers) + _NODE_COST * circuit.size
        read = [arguments[:, 0] for op, _, arguments in layout.walk() if op == Op.THETA]
        self.read_directly = np.concatenate([np.zeros(0, np.int32), *read])

    def slopes(self) -> Floats | None:
        slopes, unused_gradient = np.zeros(len(self.tables.offset)), np.zeros(self.program.size)
        return slopes if _kernels.slopes_in_log_cells(self._tape, unused_gradient, slopes) else None

    def factors(self) -> Floats:
        tape, count = self._tape_of_factors
        logs = np.empty(count)
        _kernels.logs_of_roots(tape, logs)
        return logs

    @cached_property
    def _tape(self) -> _kernels.Tape:
        return self._layout.tape(self.state)

    @cached_property
    def _tape_of_factors(self) -> tuple[_kernels.Tape, int]:
        """A tape whose roots are the circuit's distinct rows and terms, and their number.

        The sampler's roots will not do, because they split each history into pieces, which do change along a ridge.
        """
        circuit = self._circuit
        rows, terms = Weighted.summed(circuit.row_node[circuit.row_frequency != 0]), Weighted.summed(circuit.term_node)
        needed = circuit.ancestors(np.append(rows.nodes, terms.nodes))
        layout = Layout(circuit, needed, np.zeros(0, np.int64), (rows, terms, NO_ROOTS))
        return layout.tape(self.state), sum(layout.root_counts)
