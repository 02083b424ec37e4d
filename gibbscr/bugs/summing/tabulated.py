"""The density of x ~ dcat(matrix[z, ]), in which a summed-out state chooses the row, as one entry of a table.

Written out, that density takes some tens of nodes: the weights of the row, their sum, and the one that x chooses. But
the rows of a matrix can be checked and scaled once, for all the animals that share it. Each animal's density is then
the single node LOOK_UP(chances, z, x). A multistate model consists of little else.
"""

import numpy as np

from gibbscr.bugs.algebra.arrays import Indices
from gibbscr.bugs.algebra.graph import RowLookUps, Value
from gibbscr.bugs.algebra.simplify import Simplifier
from gibbscr.bugs.collapsing.rewriting import Factor
from gibbscr.bugs.language.distributions.discrete import CATEGORICAL, UNSCALED_CATEGORICAL
from gibbscr.bugs.unrolling.nodes import Batch
from gibbscr.program.circuit import ZERO


def chosen_rows(batch: Batch) -> RowLookUps | None:
    """If the weights of each node are a row of a matrix that an unknown chooses, those matrices and unknowns."""
    if batch.bounds or not any(batch.definition is each for each in (CATEGORICAL, UNSCALED_CATEGORICAL)):
        return None
    return batch.x.graph.as_row_look_ups(batch.parameters[0].nodes)


def tabulated(batch: Batch, states: Indices, simplify: Simplifier) -> Factor | None:
    """A batch with the same densities, or None if these are of another kind. `states` are those that are summed out."""
    graph, rows = simplify.graph, chosen_rows(batch)
    if rows is None or not graph.reads(rows.indices, states).all():
        return None
    row_count, column_count = rows.extents
    is_category = np.isin(batch.x.number, np.arange(1, column_count + 1))
    if not (is_category | np.isin(batch.x.nodes, states)).all():
        return None

    tables, table_of_node = np.unique(rows.tables, return_inverse=True)
    entries = graph.table.arguments_of(tables, row_count * column_count)
    weights = Value(graph, simplify(entries).reshape(-1, column_count))
    scale = 1 / weights.fold() if batch.definition is CATEGORICAL else weights.of(np.ones(len(weights.nodes)))
    if not (simplify.ranges(weights.nodes)[..., 0] >= 0).all():
        for wall in batch.definition.walls([weights]):
            scale = scale * wall
    chances = simplify((weights * Value(graph, simplify(scale.nodes))[:, None]).nodes)

    scaled_tables = graph.tables(chances.reshape(entries.shape))[table_of_node]
    densities = graph.read_table(scaled_tables, [simplify(rows.indices), batch.x.nodes], [row_count, column_count])
    return Factor.beside(batch, Value(graph, densities), Value(graph, ZERO))
