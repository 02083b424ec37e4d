"""Every invariant of a Circuit, on which the kernel relies."""

from collections.abc import Callable
from math import prod
from typing import Any

import numpy as np

from gibbscr.program.circuit import DRAWN, ONE, PASSING, Circuit, Op, arity
from gibbscr.program.circuit_nodes import MOST_ARGUMENTS, MOST_NODES
from gibbscr.program.tabled import DETECTOR_COLUMNS, RECORD_HEAD, SURVEY_HEAD, WEIGHT_COLUMN, Response

MOST_SLOTS = 10_000_000
MOST_FACTORS = 1e8  # in the path of an animal whose states are drawn
KINDS = (
    "probability",
    "coefficient",
    "effect",
    "variance",
    "derived",
    "count",
    "state",
    "population",
    "entry",
    "ratio",
)


def check_circuit(
    circuit: Circuit, parameters: int, cells: int, need: Callable[[Any, str], None], array: Callable[..., Any]
) -> None:
    """`need` and `array` are the tests of `gibbscr.program.checks`, which raise its error."""
    need(isinstance(circuit, Circuit) and isinstance(circuit.quantities, tuple), "its circuit is unreadable")
    array(circuit.layers, "the layers", np.int32, None, 3, within=range(2 * MOST_NODES))
    op, width, count = circuit.layers.astype(np.int64).T
    need(len(op) and np.isin(op, list(Op)).all() and (width > 0).all() and (count > 0).all(), "a layer is impossible")
    need(count.sum() <= MOST_NODES and width @ count.astype(float) <= MOST_ARGUMENTS, "the circuit is too large")
    array(circuit.arguments, "the arguments", np.int32, int(width @ count))
    array(circuit.constants, "the constants", np.float64, int(count[0]))
    need(op[0] == Op.CONSTANT and (op[1:] != Op.CONSTANT).all(), "the constants do not come first")
    need(np.array_equal(circuit.arguments[: count[0]], np.arange(count[0])), "the constants are out of order")
    need(circuit.constants[:2].tolist() == [0, 1], "nodes 0 and 1 are wrong")

    nodes = range(circuit.size)
    (rows,) = array(circuit.row_node, "the rows", np.int32, None, within=nodes)
    (terms,) = array(circuit.term_node, "the terms", np.int32, None, within=nodes)
    array(circuit.row_frequency, "the rows' frequency", np.float64, rows)
    need(np.abs(circuit.row_frequency).sum() < 2**53, "it has too many animals")
    array(circuit.term_prior, "the terms' kind", np.uint8, terms, within=range(2))
    array(circuit.row_unit, "the rows' unit", np.int32, rows, within=range(-1, MOST_NODES))
    array(circuit.term_unit, "the terms' unit", np.int32, terms, within=range(-1, MOST_NODES))
    array(circuit.starts, "the starting values", np.float64, None, parameters)
    need(~np.isinf(circuit.starts), "a starting value is infinite")
    _arguments(circuit, parameters, cells, need)
    _tables(circuit, need)
    for each in circuit.quantities:
        texts = (each.name, each.probability, *each.dims, *(label for coords in each.coords for label in coords))
        sound = all(isinstance(text, str) for text in texts) and isinstance(each.optional, bool)
        need(sound and each.kind in KINDS, "a quantity is unreadable")
        need(
            len(each.coords) == len(set(each.dims)) == len(each.dims) and all(each.coords), f"{each.name} lacks labels"
        )
        array(each.nodes, f"the nodes of {each.name}", np.int32, prod(map(len, each.coords)), within=nodes)


def _arguments(circuit: Circuit, parameters: int, cells: int, need: Callable[[Any, str], None]) -> None:
    limits = {Op.CONSTANT: len(circuit.constants), Op.THETA: parameters, Op.P: cells, Op.Q: cells}
    drawn, factors = np.zeros(circuit.size, bool), np.ones(circuit.size, np.float32)  # the most in any path
    followed = np.zeros(len(circuit.row_node), bool)
    for op, layer, arguments in circuit.walk():
        width = arguments.shape[1]
        need(arity(op) in (width, None) and not (op.sums_products and width % 2), "a layer has the wrong width")
        if op in (Op.MARK, Op.TOTAL, Op.STATE):
            slots = arguments[:, 2 if op == Op.STATE else 0]
            need((slots >= 0) & (slots < MOST_SLOTS), "a slot is out of range")
        else:
            need(arguments.min() >= 0 and arguments.max() < limits.get(op, layer.start), "an argument is out of range")
        if op == Op.STATE:
            row, animal = arguments[:, 0], arguments[:, 1]
            need((row >= 0) & (row < len(circuit.row_node)), "a state belongs to no row")
            need(circuit.is_drawn[row] & (animal >= 0) & (animal < circuit.row_frequency[row]), "a state has no animal")
            followed[row] = True
        elif op in (Op.MIX, Op.MULTIPLY):
            factors[layer] = np.minimum((factors[arguments[:, ::2]] + factors[arguments[:, 1::2]]).max(axis=1), 1e30)
        elif op in PASSING:
            factors[layer] = factors[arguments[:, PASSING[op]]].max(axis=1)
        drawn[layer] = op in DRAWN or (not op.is_leaf and drawn[arguments].any(axis=1))
    need(not drawn[circuit.row_node].any() and not drawn[circuit.term_node].any(), "the likelihood depends on a draw")
    lengths = factors[circuit.row_node]
    need(np.abs(circuit.row_frequency) @ lengths < 2**53, "its animals make too many trials")
    need(lengths[followed] < MOST_FACTORS, "an animal makes too many trials")


def _tables(circuit: Circuit, need: Callable[[Any, str], None]) -> None:
    """Each reader of a table must find one of the shape that it expects."""
    entries: dict[int, Any] = {}
    constants = len(circuit.constants)
    for op, layer, arguments in circuit.walk():
        if op == Op.TABLE:
            entries.update(enumerate(arguments, layer.start))
        elif op == Op.LOOK_UP:
            for table, *extents in np.unique(arguments[:, [0, 3, 4]], axis=0).tolist():
                need(table in entries and max(extents) < constants, "a look-up has no table")
                rows, columns = circuit.constants[extents]
                need(
                    rows % 1 == columns % 1 == 0 and rows * columns == len(entries[table]), "a table has the wrong size"
                )
        elif op == Op.DETECTIONS:
            for column, head in enumerate((SURVEY_HEAD, RECORD_HEAD)):
                for table in np.unique(arguments[:, column]).tolist():
                    need(table in entries, "detections have no table")
                    nodes = entries[table].copy()
                    weights = nodes[head + WEIGHT_COLUMN :: DETECTOR_COLUMNS]
                    weights[weights >= constants] = ONE  # only these may be unknown
                    need(nodes < constants, "a detector has no place")
                    numbers = circuit.constants[nodes]
                    is_whole = len(numbers) % DETECTOR_COLUMNS == head and np.isfinite(numbers).all()
                    need(is_whole, "a table of detectors is unreadable")
                    need(column or (numbers[0] in list(Response) and numbers[1] in (1, 2)), "a curve is unknown")
