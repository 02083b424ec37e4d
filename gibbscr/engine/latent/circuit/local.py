"""For each parameter that is updated on its own, the nodes that depend on it."""

import numpy as np

from gibbscr.engine import _kernels
from gibbscr.engine.latent.circuit.layout import LAYER, ROOT, Layout, cost
from gibbscr.engine.layouts import Array, Sparse, distinct, starts
from gibbscr.engine.memory import private
from gibbscr.engine.tables import Tables
from gibbscr.errors import ModelError
from gibbscr.program.circuit import Op

_SITE = ("parameter", "discrete", "switched", "silent", "layer_start", "layers", "root_start", "rows", "terms")
SITE = np.dtype([(name, np.int64) for name in _SITE])
CONDITIONAL = np.dtype([(name, np.float64) for name in ("width", "mean", "variance", "last")])
SHIFT_TUNING = np.dtype([(name, np.float64) for name in ("scale", "sweeps", "summed", "stretches")])
MOST_DEPENDENCIES = 30_000_000
"""Pairs of such a parameter and a node that depends on it. A sweep computes each several times."""

_STRETCHES = 12  # whose differences are the directions of the shifts
_SLICE_EVALUATIONS, _FLIP_EVALUATIONS = 5, 1.5


class LocalPlan:
    """`switch` and `silent` are from `indicators.switched`. The parameters of an indicator follow it in `sites`."""

    def __init__(
        self, layout: Layout, tables: Tables, own: Array, discrete: Array, switch: Array, silent: Array
    ) -> None:
        parameters = np.flatnonzero(own)
        leader = np.where(switch >= 0, switch, np.arange(len(own)))[parameters]
        parameters = parameters[np.lexsort((switch[parameters], leader))]
        self.sites = np.zeros(len(parameters), SITE)
        self.sites["parameter"], self.sites["discrete"] = parameters, discrete[parameters]
        self.sites["switched"] = np.bincount(switch[switch >= 0], minlength=len(own))[parameters]
        self.sites["silent"] = silent[parameters]
        self.few = discrete & (tables.priors["upper"] - tables.priors["lower"] <= _kernels.MOST_ENUMERATED)
        stepwise = self.few | (switch >= 0)
        self.shifted = np.flatnonzero(~stepwise & (own & ~stepwise).any()).astype(np.int32)
        self.shifted_discrete = discrete[self.shifted].astype(np.uint8)
        self.layers, self.roots, self.cost = np.zeros(1, LAYER), np.zeros(1, ROOT), 0.0  # the last entries are unused
        if not len(parameters):
            return
        place, followers = np.zeros(len(own), np.int64), np.flatnonzero(switch >= 0)
        place[parameters] = np.arange(len(parameters))
        moved, movers = np.append(parameters, followers), place[np.append(parameters, switch[followers])]
        sites_of = _dependencies(layout, tables, moved, movers)
        site, node = np.divmod(np.sort(sites_of.links["index"] * layout.size + sites_of.owners), layout.size)
        layer = np.searchsorted(layout.layers["first"], node, "right") - 1
        begins = np.flatnonzero(
            (np.diff(node, prepend=-2) != 1) | (np.diff(layer, prepend=-1) != 0) | (np.diff(site, prepend=-1) != 0)
        )
        runs = layout.layers[layer[begins]]
        runs["offset"] += (node[begins] - runs["first"]) * runs["width"]
        runs["first"], runs["count"] = node[begins], np.diff(begins, append=len(node))
        self.layers = np.concatenate([runs, self.layers])
        self.sites["layers"] = np.bincount(site[begins], minlength=len(parameters))
        self.sites["layer_start"] = starts(self.sites["layers"])[:-1]

        root, links = sites_of.gather(layout.roots["node"][:-1])
        site, is_row = links["index"], root < layout.root_counts[0]
        self.roots = np.concatenate([layout.roots[root[np.argsort(site, kind="stable")]], self.roots])
        self.sites["rows"] = np.bincount(site[is_row], minlength=len(parameters))
        self.sites["terms"] = np.bincount(site[~is_row], minlength=len(parameters))
        self.sites["root_start"] = starts(self.sites["rows"] + self.sites["terms"])[:-1]
        sliced = np.repeat(~stepwise[parameters], self.sites["layers"])
        self.cost = _SLICE_EVALUATIONS * cost(runs[sliced]) + _FLIP_EVALUATIONS * cost(runs[~sliced])


class LocalChain:
    """What one chain learns for these updates."""

    def __init__(self, plan: LocalPlan, tape: _kernels.Tape) -> None:
        size = len(plan.shifted)
        self.learnt = private((len(plan.sites), 2), CONDITIONAL, (2, 0, 1, np.nan))
        self.tuning, means, sums = private(1, SHIFT_TUNING, (0.5, 0, 0, 0)), private((_STRETCHES, size)), private(size)
        self.updates = _kernels.LocalUpdates(tape, plan, self.learnt)
        self.shifts = _kernels.DifferentialEvolution(
            tape, plan.shifted, plan.shifted_discrete, means, sums, private(size), self.tuning
        )
        self.checkpointed = [self.learnt, self.tuning, means, sums]

    def is_safe(self) -> bool:
        numbers = np.append(self.learnt["width"], self.tuning.view(float))
        return bool(((numbers >= 0) & (numbers < 2.0**62)).all())


def _dependencies(layout: Layout, tables: Tables, moved: Array, movers: Array) -> Sparse:
    """For each node, the sites that it depends on. The site movers[k] moves the parameter moved[k]."""
    count = int(movers.max()) + 1
    which, links = tables.columns.gather(moved)
    of_cell = Sparse.of(len(tables.offset), links["index"], movers[which])
    of_theta = Sparse.of(tables.parameters, moved, movers)
    start, found = np.zeros(layout.size + 1, np.int64), np.zeros(count, of_cell.links.dtype)
    for op, first, arguments in layout.walk():
        source = {Op.THETA: of_theta, Op.P: of_cell}.get(op, Sparse(start, found))
        read = arguments.ravel()[: 0 if op == Op.MARK else None]
        if start[first] + (source.start[read + 1] - source.start[read]).sum() > MOST_DEPENDENCIES:
            raise ModelError(
                f"This model has {count:,} discrete or rounded parameters, and too much of its likelihood depends on "
                f"each: the limit is {MOST_DEPENDENCIES:,} operations for all of them together. Use continuous "
                "distributions for some of them, or fewer data."
            )
        place, links = source.gather(read)
        node, site = np.divmod(distinct(place // arguments.shape[1] * count + links["index"]), count)
        ends = start[first] + starts(np.bincount(node, minlength=len(arguments)))
        start[first : first + len(ends)] = ends
        if ends[-1] > len(found):
            found = np.resize(found, 2 * ends[-1])
        found["index"][ends[0] : ends[-1]] = site
    return Sparse(start, found[: start[-1]])
