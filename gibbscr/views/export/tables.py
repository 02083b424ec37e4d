"""Tables of probabilities and other outputs in BUGS code, and where each animal finds its own in them."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from gibbscr.views.export.forms import Forms, Table, link_name
from gibbscr.views.export.nodes import Nodes
from gibbscr.views.export.script import Array, Grid, Mask, collapse, product, total

_OWN_AXES = ("stratum", "time", "trap")


@dataclass(frozen=True)
class Lookup:
    """The element of a table for each animal and occasion."""

    table: Table
    flat: Array
    care: Mask

    def at(self, grid: Grid) -> str:
        return grid.element(self.table.name, self.table.dims, self.table.shape, self.flat, self.care)


class Tables:
    def __init__(self, nodes: Nodes, monitored: Collection[str]) -> None:
        self.nodes, self.script = nodes, nodes.script
        self._defined = {block.name for block in nodes.blocks}
        self._monitored = [table for name, table in nodes.tables.items() if name in monitored]

    def find(self, probability: str, cells: Array, stratum: Array, care: Mask, trap: Array | int = 0) -> Lookup:
        """`cells` has the axes stratum, time and trap; `care` has animal and time. Defines what it refers to."""
        where = np.broadcast_arrays(stratum[:, None], np.arange(cells.shape[1]), np.asarray(trap, np.intp))
        own = cells[where]
        used = np.unique(own[care])
        source, kind = self.nodes.on_one_link(used)
        wanted = source.take(used)
        for table in self._monitored:
            suits = (table.probability, table.function) == (probability, "expit")
            if suits and (flat := _places(table, wanted, np.searchsorted(used, own), care)) is not None:
                self.define(table)
                return Lookup(table, flat, care)

        # No output holds them all, as with individual covariates, so the likelihood gets a table of its own.
        needed = np.zeros(cells.shape, bool)
        needed[tuple(part[care] for part in where)] = True
        first: dict[object, int] = {}
        twin = np.zeros(len(self.nodes.cells.offset), int)  # cells that differ only in their interval's length
        twin[used] = [first.setdefault(k, c) for k, c in zip(wanted.identities(), used, strict=True)]
        cells, axes = collapse(twin[cells], needed)
        cells = np.nan_to_num(cells, nan=-1).astype(int)
        if 0 in axes:
            _, leaders, group = np.unique(cells, axis=0, return_index=True, return_inverse=True)
            where = (np.argsort(np.argsort(leaders))[group.ravel()][where[0]], *where[1:])
            cells = cells[np.sort(leaders)]
        forms, shape = source.take(np.maximum(cells, 0)), tuple(cells.shape[axis] for axis in axes)
        forms = Forms(forms.matrix, np.where(cells.ravel() < 0, np.nan, forms.offset))
        name = self.script.name(probability if probability not in self.script.taken else f"{probability}.each")
        table = Table(name, tuple(_OWN_AXES[axis] for axis in axes), shape, "expit", (forms,), links=(kind,))
        self.define(table, reported=False)
        flat = np.ravel_multi_index([where[axis] for axis in axes], shape) if axes else np.zeros(own.shape, int)
        return Lookup(table, flat, care)

    def define_the_rest(self) -> None:
        for table in self._monitored:
            self.define(table)

    def define(self, table: Table, *, reported: bool = True) -> None:
        """In a reported table, a combination that does not occur is 0."""
        if table.name in self._defined:
            return
        self._defined.add(table.name)
        if len(table.dims) == 1 and table.dims[0].startswith("term.") and table.function == "identity":
            for row in range(table.shape[0]):
                value = self.nodes.linear(Grid(self.script, (), ()), table.forms.take(np.array(row)), np.ones(1, bool))
                self.script.say(f"{table.name}[{row + 1}] <- {value}")
            return
        free = np.any([part.free for part in table.parts], axis=0)
        fixed = ~free & (reported | ~np.isnan(table.forms.offset))
        with self.script.over(table.dims, table.shape) as grid:
            node = grid.at(table.name)
            if not fixed.any():
                self._assign(grid, node, table, free)
                return
            value = "0"
            if free.any():
                self._assign(grid, f"free.{node}", table, free)
                value = product(f"free.{node}", grid.value(f"is.free.{table.name}", free))
            constant = grid.value(f"fixed.{table.name}", np.where(free, 0, table.constants))
            self.script.say(f"{node} <- {total([value, constant])}")

    def _assign(self, grid: Grid, node: str, table: Table, care: Mask) -> None:
        nodes, say = self.nodes, self.script.say
        if table.function == "share":
            parts = [nodes.linear(grid, part, care, "pow({}, 2)") for part in table.parts]
            say(f"{node} <- {parts[0]} / ({total(parts)})")
        elif table.function == "correlation":
            # The product of two rows of the Cholesky factor, each made from its partial correlations.
            partial, half, summands = (
                [f"({nodes.linear(grid, part, care)})" for part in table.parts],
                len(table.parts) // 2,
                [],
            )
            for j in range(half):
                left = [f"sqrt(1 - pow({partial[start + m]}, 2))" for start in (0, half) for m in range(j)]
                summands.append(product(partial[j], partial[half + j], *left))
            say(f"{node} <- {total(summands)}")
        elif table.function == "shares":
            logits = [nodes.linear(grid, part, care) for part in table.parts]
            powers = [grid.value("is.broken", part.free) for part in table.parts]
            pieces = (f"pow(1 + exp(-({logit})), -{power})" for logit, power in zip(logits, powers, strict=True))
            say(f"{node} <- {product(*pieces)}")
        elif table.function == "product":
            halves = [f"{side}.{node}" for side in ("left", "right")]
            for name, part, link in zip(halves, table.parts, table.links, strict=True):
                self._probability(grid, name, part, care, link_name(link))
            say(f"{node} <- {product(*halves)}")
        elif table.function == "expit":
            self._probability(grid, node, table.forms, care, link_name(table.links[0]))
        else:
            pattern = {"identity": "{} <- {}", "square": "{} <- pow({}, 2)", "exp": "log({}) <- {}"}[table.function]
            say(pattern.format(node, nodes.linear(grid, table.forms, care)))

    def _probability(self, grid: Grid, node: str, forms: Forms, care: Mask, link: str) -> None:
        value = self.nodes.linear(grid, forms, care)
        if value.startswith(f"{link}(") and value.index(")") == len(value) - 1:
            self.script.say(f"{node} <- {value[len(link) + 1 : -1]}")
        else:
            self.script.say(f"{link}({node}) <- {value}")


def _places(table: Table, wanted: Forms, which: Array, care: Mask) -> Array | None:
    """Where the table holds the form `which` of those wanted, or None if it lacks any."""
    holders: dict[object, list[int]] = {}
    keys = list(table.forms.identities())
    for place, key in enumerate(keys):
        holders.setdefault(key, []).append(place)
    if not care.any() or not all(key in holders for key in wanted.identities()):
        return None
    choices = [holders[key] for key in wanted.identities()]
    which = np.where(care, which, 0)
    flat = np.array([places[0] for places in choices])[which]
    if not table.shape or max(map(len, choices)) == 1:
        return flat
    # A fixed value may stand in several places. Prefer the one that keeps the subscripts as simple as the others'.
    indices = []
    for axis, index in enumerate(np.unravel_index(flat, table.shape)):
        settled = np.array([np.ptp(np.unravel_index(places, table.shape)[axis]) == 0 for places in choices])
        simple = collapse(index, care & settled[which])[0]
        indices.append(np.where(np.isnan(simple), index, simple).astype(int))
    simpler = np.ravel_multi_index(indices, table.shape)
    kinds = np.array([holders[key][0] for key in keys])
    return simpler if (kinds[simpler] == flat)[care].all() else flat
