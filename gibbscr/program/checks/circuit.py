"""Every invariant of a Circuit, on which the kernel relies."""

from math import prod

import numpy as np

from gibbscr.program import Ints
from gibbscr.program.checks.outputs import OUTPUT_KINDS
from gibbscr.program.checks.requiring import MOST_ANIMALS, require, require_array
from gibbscr.program.circuit import DRAWN, ONE, PASSING, Circuit, Op, Quantity, arity
from gibbscr.program.circuit_nodes import MOST_ARGUMENTS, MOST_NODES
from gibbscr.program.tabled import DETECTOR_COLUMNS, RECORD_HEAD, SURVEY_HEAD, WEIGHT_COLUMN, Response

_MOST_SLOTS = 10_000_000  # each chain keeps a total for each
_MOST_TRIALS = 1e8  # in the path of an animal whose states are reported, since the kernel visits them one by one
_CEILING = 1e30  # on a number of trials, which is far beyond every limit and keeps sums finite in single precision
_KINDS = (*OUTPUT_KINDS, "count", "state", "population", "entry", "ratio")


def check_circuit(circuit: Circuit, parameters: int, cells: int) -> None:
    require(isinstance(circuit, Circuit) and isinstance(circuit.quantities, tuple), "its circuit is unreadable")
    _check_layers(circuit)
    _check_roots(circuit)
    require_array(circuit.starts, "the starting values", np.float64, None, parameters)
    require(~np.isinf(circuit.starts), "a starting value is infinite")
    _check_arguments(circuit, parameters, cells)
    _check_draws(circuit)
    _check_tables(circuit)
    for quantity in circuit.quantities:
        _check_quantity(quantity, circuit.size)


def _check_layers(circuit: Circuit) -> None:
    require_array(circuit.layers, "the layers", np.int32, None, 3, within=range(2 * MOST_NODES))
    op, width, count = circuit.layers.astype(np.int64).T
    require(len(op) > 0, "a layer is impossible")
    require(np.isin(op, list(Op)) & (width > 0) & (count > 0), "a layer is impossible")
    require(count.sum() <= MOST_NODES and width @ count.astype(float) <= MOST_ARGUMENTS, "the circuit is too large")
    require_array(circuit.arguments, "the arguments", np.int32, int(width @ count))

    constants = int(count[0])
    require_array(circuit.constants, "the constants", np.float64, constants)
    require(op[0] == Op.CONSTANT and (op[1:] != Op.CONSTANT).all(), "the constants do not come first")
    require(np.array_equal(circuit.arguments[:constants], np.arange(constants)), "the constants are out of order")
    require(circuit.constants[:2].tolist() == [0, 1], "nodes 0 and 1 are wrong")


def _check_roots(circuit: Circuit) -> None:
    nodes, units = range(circuit.size), range(-1, MOST_NODES)
    (rows,) = require_array(circuit.row_node, "the rows", np.int32, None, within=nodes)
    require_array(circuit.row_frequency, "the rows' frequency", np.float64, rows)
    require(np.abs(circuit.row_frequency).sum() < MOST_ANIMALS, "it has too many animals")
    require_array(circuit.row_unit, "the rows' unit", np.int32, rows, within=units)
    (terms,) = require_array(circuit.term_node, "the terms", np.int32, None, within=nodes)
    require_array(circuit.term_prior, "the terms' kind", np.uint8, terms, within=range(2))
    require_array(circuit.term_unit, "the terms' unit", np.int32, terms, within=units)


def _check_arguments(circuit: Circuit, parameters: int, cells: int) -> None:
    """A leaf's argument is an index into some array. Any other node's arguments are earlier nodes."""
    limits = {Op.CONSTANT: len(circuit.constants), Op.THETA: parameters, Op.P: cells, Op.Q: cells}
    for op, layer, arguments in circuit.walk():
        width = arguments.shape[1]
        require(arity(op) in (width, None) and not (op.sums_products and width % 2), "a layer has the wrong width")
        if op == Op.STATE:
            row, animal, slot = arguments.T
            require((row >= 0) & (row < len(circuit.row_node)), "a state belongs to no row")
            has_animal = circuit.is_drawn[row] & (animal >= 0) & (animal < circuit.row_frequency[row])
            require(has_animal, "a state has no animal")
            _check_slots(slot)
        elif op in (Op.MARK, Op.TOTAL):
            _check_slots(arguments[:, 0])
        else:
            limit = limits.get(op, layer.start)
            require(arguments.min() >= 0 and arguments.max() < limit, "an argument is out of range")


def _check_slots(slots: Ints) -> None:
    require((slots >= 0) & (slots < _MOST_SLOTS), "a slot is out of range")


def _check_draws(circuit: Circuit) -> None:
    """The likelihood must read no drawn value, and the counts of a draw of the states must stay exact."""
    reads_draw = np.zeros(circuit.size, bool)
    trials = np.ones(circuit.size, np.float32)  # the most leaves that one animal reaches from each node
    is_followed = np.zeros(len(circuit.row_node), bool)
    for op, layer, arguments in circuit.walk():
        if op == Op.STATE:
            is_followed[arguments[:, 0]] = True
        elif op in (Op.MIX, Op.MULTIPLY):  # an animal takes one product, and goes to both of its factors
            of_products = trials[arguments[:, ::2]] + trials[arguments[:, 1::2]]
            trials[layer] = np.minimum(of_products.max(axis=1), _CEILING)
        elif op in PASSING:
            trials[layer] = trials[arguments[:, PASSING[op]]].max(axis=1)
        reads_draw[layer] = op in DRAWN or (not op.is_leaf and reads_draw[arguments].any(axis=1))
    for roots in (circuit.row_node, circuit.term_node):
        require(~reads_draw[roots], "the likelihood depends on a draw")
    of_rows = trials[circuit.row_node]
    require(np.abs(circuit.row_frequency) @ of_rows < MOST_ANIMALS, "its animals make too many trials")
    require(of_rows[is_followed] < _MOST_TRIALS, "an animal makes too many trials")


def _check_tables(circuit: Circuit) -> None:
    """Each reader of a table must find one of the shape that it expects; see `gibbscr.program.tabled`."""
    entries: dict[int, Ints] = {}
    for op, layer, arguments in circuit.walk():
        if op == Op.TABLE:
            entries.update(enumerate(arguments, layer.start))
        elif op == Op.LOOK_UP:
            for table, *extents in np.unique(arguments[:, [0, 3, 4]], axis=0).tolist():
                require(table in entries and max(extents) < len(circuit.constants), "a look-up has no table")
                rows, columns = circuit.constants[extents]
                are_whole = rows % 1 == columns % 1 == 0
                require(are_whole and rows * columns == len(entries[table]), "a table has the wrong size")
        elif op == Op.DETECTIONS:
            surveys, records = (np.unique(tables).tolist() for tables in arguments[:, :2].T)
            require([table in entries for table in surveys + records], "detections have no table")
            for table in surveys:
                response, power = _checked_head(circuit, entries[table], SURVEY_HEAD)
                require(response in list(Response) and power in (1, 2), "a curve is unknown")
            for table in records:
                _checked_head(circuit, entries[table], RECORD_HEAD)


def _checked_head(circuit: Circuit, entries: Ints, head: int) -> list[float]:
    """Check a table of detectors, and return the numbers that stand before them."""
    nodes, constants = entries.copy(), len(circuit.constants)
    weights = nodes[head + WEIGHT_COLUMN :: DETECTOR_COLUMNS]
    weights[weights >= constants] = ONE  # only these may be unknown
    require(nodes < constants, "a detector has no place")
    numbers = circuit.constants[nodes]
    is_whole = len(numbers) % DETECTOR_COLUMNS == head
    require(is_whole and np.isfinite(numbers).all(), "a table of detectors is unreadable")
    return list(numbers[:head])


def _check_quantity(quantity: Quantity, nodes: int) -> None:
    name, dims, coords = quantity.name, quantity.dims, quantity.coords
    texts = (name, quantity.probability, *dims, *(label for labels in coords for label in labels))
    has_types = all(isinstance(text, str) for text in texts) and isinstance(quantity.optional, bool)
    require(has_types and quantity.kind in _KINDS, "a quantity is unreadable")
    require(len(coords) == len(set(dims)) == len(dims) and all(coords), f"{name} lacks labels")
    require_array(quantity.nodes, f"the nodes of {name}", np.int32, prod(map(len, coords)), within=range(nodes))
