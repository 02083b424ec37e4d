"""Finds the nodes that tie animals together, such as a survival probability that depends on N, and cuts them out.

With those nodes held at given values, a change of one animal's states reaches no other animal. The circuit is then a
cheap approximation to the posterior; see csrc/updates/tied_paths.pxi.
"""

import numpy as np

from gibbscr.engine.latent.circuit.blanket import BlanketPlan
from gibbscr.engine.latent.circuit.layout import Layout, cost
from gibbscr.engine.latent.circuit.roots import Roots
from gibbscr.engine.layouts import Indices, Mask
from gibbscr.engine.tables import Tables
from gibbscr.program import Program
from gibbscr.program.circuit import Circuit, Op

MANY_READERS = 60
"""With fewer, it is quicker to recompute all the readers of a shared node whenever it changes."""

_NO_SLOTS = np.zeros(0, np.int64)
_NO_PATH = -1


class SharedSums:
    """Read-only, and shared by all chains."""

    def __init__(self, program: Program, circuit: Circuit, tables: Tables, roots: Roots, held: Indices) -> None:
        self.sums = Layout(circuit, circuit.ancestors(held), _NO_SLOTS)
        """Computes the held nodes from theta."""
        self.sources = self.sums.number[held]
        """Their numbers in that layout."""

        needed = circuit.ancestors(roots.nodes, excluded=held)
        cut = Layout(circuit, needed, _NO_SLOTS, (roots.rows, roots.terms, roots.priors), given=held)
        self.blanket = BlanketPlan(cut, tables, program.parameters)
        """That of the posterior in which the held nodes are constants."""
        self.destinations = cut.number[held]
        """Their numbers in its layout."""
        self.sums_cost = cost(self.sums.layers)
        del self.sums.number, cut.number  # each is as long as the whole circuit


def shared_sums(program: Program, tables: Tables, paths: list[list[int]]) -> SharedSums | None:
    """None unless some node depends on several of these paths of states, and has many readers."""
    circuit = program.circuit
    if circuit is None or len(paths) < MANY_READERS:
        return None
    roots = Roots(circuit, tables)
    needed = circuit.ancestors(roots.nodes)
    has_many_readers = _readers(circuit, needed) >= MANY_READERS
    held = np.flatnonzero(has_many_readers & _reads_several(circuit, program.size, paths))
    return SharedSums(program, circuit, tables, roots, held) if len(held) else None


def _readers(circuit: Circuit, needed: Mask) -> Indices:
    """How many of the needed nodes read each node. The readers of a table count for its entries, and not for itself."""
    readers = np.zeros(circuit.size, np.int64)
    for op, layer, arguments in reversed(list(circuit.walk())):
        if op == Op.TABLE:
            np.add.at(readers, arguments, readers[layer, None])
            readers[layer] = 0
        elif not op.is_leaf:
            np.add.at(readers, arguments[needed[layer]], 1)
    return readers


def _reads_several(circuit: Circuit, parameters: int, paths: list[list[int]]) -> Mask:
    """The nodes that depend on more than one path. Each node learns the first and the last path that it depends on."""
    path_of = np.full(parameters, _NO_PATH, np.int32)
    path_of[np.concatenate(paths)] = np.repeat(np.arange(len(paths)), [len(path) for path in paths])
    first, last = np.full(circuit.size, len(paths), np.int32), np.full(circuit.size, _NO_PATH, np.int32)
    for op, layer, arguments in circuit.walk():
        if op == Op.THETA:
            last[layer] = path_of[arguments[:, 0]]
            first[layer] = np.where(last[layer] == _NO_PATH, len(paths), last[layer])
        elif not op.is_leaf:
            first[layer], last[layer] = first[arguments].min(axis=1), last[arguments].max(axis=1)
    return np.asarray(first < last)
