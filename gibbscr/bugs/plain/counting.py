"""Count the animals in each class, so that a state which changes a shared sum does not revisit every animal.

Where survival depends on N, each animal's factor is f(N, its own few states). Animals whose states agree have equal
factors, so that

    sum over animals of log f(N, states of the animal) = sum over classes of count[class] * log f(N, class).

A change of one state then changes two counts and a few classes' factors. Nothing is approximated.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from gibbscr.bugs.algebra.arrays import Indices, Mask, by_value, ranks
from gibbscr.bugs.algebra.graph import Graph, Rewriter
from gibbscr.bugs.algebra.ranges import Ranges
from gibbscr.program.circuit import COMPARISONS, ONE, ZERO, Op

_MANY_CHILDREN = 24  # a node with so many is shared by the animals, and belongs to none of them
_MOST_CLASSES = 150  # combinations of the states that one factor reads; a change of state compares itself with each
_FEWEST_ALIKE = 12  # factors of one form, below which it is quicker to revisit them all
_MOST_PAIRS = 20_000_000  # of a factor and a node of its own, which bounds the memory
_FAN_IN = 16  # terms in each partial sum of a count
_KEEP_WHOLE = (Op.ADD, Op.SUBTRACT, Op.MULTIPLY, Op.MINIMUM, Op.MAXIMUM, Op.ABS)
_NO_STATE, _SEVERAL = -1, -2


def by_counts(graph: Graph, ranges: Ranges, logs: Indices, states: Indices) -> tuple[Mask, Indices]:
    """Which of these log densities are replaced, and the terms that have the same sum as those.

    The counts are DOT nodes that look up no table, so nothing may simplify the terms afterwards.
    """
    replaced = np.zeros(len(logs), bool)
    terms: list[Indices] = [np.zeros(0, np.int32)]
    forms = _Anatomy(graph, ranges, logs, states).forms()
    for form in forms:
        replaced[form.factors] = True
        terms.append(_counted(graph, form))
    return replaced, np.concatenate(terms)


@dataclass(frozen=True)
class _Form:
    """Factors that are one expression, but for the animal's own states, which are called its arguments here."""

    factors: Indices
    template: int
    placeholders: Indices  # the leaves that stand for the arguments in the template
    arguments: Indices  # (factors, placeholders)
    values: list[range]  # that each argument can take


class _Anatomy:
    """Splits each factor into what the animals share and its arguments.

    An argument is a state, or a small whole number that several of the animal's states settle, such as "has not yet
    entered".
    """

    def __init__(self, graph: Graph, ranges: Ranges, logs: Indices, states: Indices) -> None:
        self.graph, self.ranges, self.logs, self.size = graph, ranges, logs, graph.table.size
        nodes = graph.ancestors(logs)
        self.reads_states = graph.descendants(states, among=nodes)
        parents = np.unique(np.stack(graph.edges(nodes)), axis=1)[1]
        self.shared = self.reads_states & (np.bincount(parents, minlength=self.size) >= _MANY_CHILDREN)
        self.shared[states] = False
        self.tied = graph.descendants(np.flatnonzero(self.shared), among=nodes)
        self.is_argument = self._summaries(nodes, states) & ~self.tied
        self.is_argument[states] = True

    def _summaries(self, nodes: Indices, states: Indices) -> Indices:
        """A mask of the whole numbers that depend on several states, and on nothing else."""
        graph = self.graph
        whole, sole_state = np.zeros(self.size, bool), np.full(self.size, _NO_STATE)
        whole[states], sole_state[states] = True, states
        for op, layer, arguments in graph.layers(nodes):
            if op == Op.CONSTANT:
                whole[layer] = graph.value(layer) % 1 == 0
            elif not op.is_leaf:
                whole[layer] = whole[arguments].all(axis=1) & (op in (*_KEEP_WHOLE, *COMPARISONS))
                read = sole_state[arguments]
                latest = read.max(axis=1)
                alone = ((read == latest[:, None]) | (read == _NO_STATE)).all(axis=1)
                sole_state[layer] = np.where(alone, latest, _SEVERAL)
        return np.asarray(whole & (sole_state == _SEVERAL))

    def forms(self) -> list[_Form]:
        """Those that are worth counting."""
        graph, pairs = self.graph, self._pairs()
        factor, node = np.divmod(pairs, self.size)
        is_argument = self.is_argument[node]
        place = ranks(factor[is_argument])
        if not len(place):
            return []
        placeholders = graph.new_unknowns(int(place.max()) + 1)
        template = node.astype(np.int32)
        template[is_argument] = placeholders[place]
        self._rebuild(pairs, template)

        factors = np.unique(factor)
        templates = template[np.searchsorted(pairs, factors * self.size + self.logs[factors])]
        argument_nodes, first_argument = node[is_argument], np.searchsorted(factor[is_argument], factors)
        widths = np.bincount(factor[is_argument], minlength=len(self.logs))[factors]
        found = []
        for alike in by_value(templates.astype(np.int64) * (len(placeholders) + 1) + widths):
            width = widths[alike[0]]
            if len(alike) < _FEWEST_ALIKE or not width:
                continue
            arguments = argument_nodes[first_argument[alike][:, None] + np.arange(width)]
            ends = self.ranges(arguments)
            least, most = ends[..., 0].min(axis=0), ends[..., 1].max(axis=0)
            if np.prod(most - least + 1) <= _MOST_CLASSES:
                values = [range(int(first), int(last) + 1) for first, last in zip(least, most, strict=True)]
                found.append(_Form(factors[alike], templates[alike[0]], placeholders[:width], arguments, values))
        return found

    def _is_inner(self, nodes: Indices) -> Mask:
        """Whether these lie between a factor and its arguments."""
        return np.asarray(self.reads_states[nodes] & ~self.shared[nodes] & ~self.is_argument[nodes])

    def _pairs(self) -> Indices:
        """Each tied factor beside each of its nodes, down to the arguments, as sorted keys factor * size + node."""
        factor = np.flatnonzero(self.tied[self.logs])
        found = front = factor * self.size + self.logs[factor]
        while len(front):
            factor, node = np.divmod(front[self._is_inner(front % self.size)], self.size)
            widths = self.graph.table.start[node + 1] - self.graph.table.start[node]
            if len(found) + widths.sum() > _MOST_PAIRS:
                return found[:0]
            front = np.setdiff1d(np.repeat(factor, widths) * self.size + self.graph.edges(node)[1], found)
            found = np.concatenate([found, front])
        return np.sort(found)

    def _rebuild(self, pairs: Indices, template: Indices) -> None:
        """Fill in the templates of the inner nodes, from the arguments up."""
        graph, table = self.graph, self.graph.table
        inner = np.flatnonzero(self._is_inner(pairs % self.size))
        factor, node = np.divmod(pairs[inner], self.size)
        kinds = np.column_stack([table.level[node], table.op[node], table.start[node + 1] - table.start[node]])
        for layer in by_value(np.unique(kinds, axis=0, return_inverse=True)[1].ravel()):
            _, op, width = kinds[layer[0]].tolist()
            keys = factor[layer, None] * self.size + table.arguments_of(node[layer], width)
            template[inner[layer]] = graph.remake(Op(op), template[np.searchsorted(pairs, keys)])


def _counted(graph: Graph, form: _Form) -> Indices:
    """The terms that replace the factors of one form."""
    classes = np.array(list(product(*form.values)), float)
    log_factors = np.zeros(len(classes), np.int32)
    for number, values in enumerate(classes):
        given = Rewriter(graph)
        given.replace(form.placeholders, graph.constant(values))
        log_factors[number] = given(form.template)

    # An animal's code is its class, written with a digit for each argument.
    digits = np.cumprod([1, *(len(values) for values in form.values[:0:-1])])[::-1]
    code = graph.dot(graph.constant(digits), form.arguments)
    belongs = graph.apply(Op.EQUAL, code[None, :], graph.constant(classes @ digits)[:, None])

    # A class that can never occur stays a factor of each animal, so that a proposal of it is rejected at once.
    never = graph.fixed(log_factors) & ~np.isfinite(graph.value(log_factors))
    walls = graph.apply(Op.SELECT, graph.sum(belongs[never].T), graph.impossible, ZERO) if never.any() else code[:0]
    counted = ~never & (log_factors != ZERO)
    counts = _sums(graph, belongs[counted])
    terms = graph.apply(Op.SELECT, counts, graph.multiply(counts, log_factors[counted]), ZERO)
    return np.concatenate([walls, terms])


def _sums(graph: Graph, nodes: Indices) -> Indices:
    """The sum of each row, as a shallow tree, so that a change of one term recomputes few nodes."""
    while nodes.shape[1] > 1:
        padded = np.pad(nodes, ((0, 0), (0, -nodes.shape[1] % _FAN_IN)), constant_values=ZERO)
        nodes = graph.dot(ONE, padded.reshape(len(nodes), padded.shape[1] // _FAN_IN, _FAN_IN))
    return nodes[:, 0]
