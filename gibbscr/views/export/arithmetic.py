"""Nodes of a circuit as BUGS expressions: shares, and whatever a family derives from its probabilities."""

from collections.abc import Callable, Sequence

import numpy as np

from gibbscr.program.circuit import LEAVES, Circuit, Op
from gibbscr.program.circuit_builder import CircuitBuilder
from gibbscr.program.kinds import CellKind
from gibbscr.views.export.script import Array, Grid, number, product, subscript, total
from gibbscr.views.export.tables import Lookup, Tables

NAMES = "part draw"
_LONGEST = 70  # characters, beyond which a part of an expression gets a node of its own
_PATTERNS = {
    Op.ADD: "({} + {})",
    Op.SUBTRACT: "({} - {})",
    Op.MULTIPLY: "{} * {}",
    Op.POWER: "pow({}, {})",
    Op.MINIMUM: "min({}, {})",
    Op.MAXIMUM: "max({}, {})",
    Op.SELECT: "({1} + equals({0}, 0))",  # a denominator that may be 0
    Op.RANDOM_GAMMA: "dgamma({1}, 1)",
    Op.RANDOM_POISSON: "dpois({1})",
}


class Arithmetic:
    """Equal expressions are one node of `builder`, and are written once. `counted` gives the total of a slot."""

    def __init__(self, tables: Tables, counted: Callable[[int], str]) -> None:
        self.tables, self.script, self.program = tables, tables.script, tables.nodes.program
        self.builder, self._counted = CircuitBuilder(), counted
        self._texts: dict[int, str] = {}
        self._guards: dict[int, frozenset[str]] = {}  # factors that are 0 where a node has no value
        self._helpers = dict.fromkeys(NAMES.split(), 0)

    def adopt(self, circuit: Circuit, nodes: Array) -> Array:
        """The builder's numbers for these nodes of a finished circuit."""
        builder, needed, numbers = self.builder, circuit.ancestors(nodes), np.zeros(circuit.size, np.int32)
        for op, own, arguments in circuit.walk():
            if not len(arguments := arguments[needed[own]]):
                continue
            if op == Op.CONSTANT:
                made = builder.constant(circuit.constants[arguments[:, 0]])
            elif op in LEAVES:
                made = builder.table.intern(op, arguments)
            elif op in (Op.MIX, Op.DOT):
                made = (builder.mix if op == Op.MIX else builder.dot)(
                    numbers[arguments[:, ::2]], numbers[arguments[:, 1::2]]
                )
            else:
                made = builder.apply(op, *numbers[arguments.T])
            numbers[own][needed[own]] = made
        return np.asarray(numbers[nodes])

    def define(self, name: str, shape: Sequence[int], nodes: Array) -> None:
        """An array with these elements. One that has no value is 0, since BUGS has no NaN."""
        elements = [subscript(name, np.add(index, 1)) for index in np.ndindex(*shape)]
        own, values = dict(zip(nodes.tolist()[::-1], elements[::-1], strict=True)), {}
        new = self._beneath(nodes)
        cells = self._cells([node for node in new if self._op(node) in (Op.P, Op.Q)])
        for node in new:
            op, arguments = self._op(node), self._arguments(node)
            if op not in LEAVES:
                text = self._combined(node, op, arguments)
            elif op == Op.CONSTANT:
                text = number(float(np.nan_to_num(self.builder.value(node))))
            elif op == Op.TOTAL:
                text = self._counted(arguments[0])
            else:
                text = cells[arguments[0]] if op == Op.P else f"(1 - {cells[arguments[0]]})"
            if node in own and op != Op.CONSTANT:
                values[own[node]], text = product(text, *sorted(self._guards.get(node, ()))), own[node]
            elif len(text) > _LONGEST:
                text = self._helper("part", "<-", text)
            self._texts[node] = text
        for element, node in zip(elements, nodes.tolist(), strict=True):
            self.script.say(f"{element} <- {bare(values.get(element, self._texts[node]))}")

    def _op(self, node: int) -> Op:
        return Op(self.builder.table.op[node])

    def _arguments(self, node: int) -> list[int]:
        table = self.builder.table
        return list(table.arguments_of(np.array([node]), int(table.start[node + 1] - table.start[node]))[0].tolist())

    def _beneath(self, nodes: Array) -> list[int]:
        """Those without a text yet, each after its arguments."""
        waiting, found = nodes.tolist(), set()
        while waiting:
            if (node := waiting.pop()) not in found and node not in self._texts:
                found.add(node)
                waiting += self._arguments(node) if self._op(node) not in LEAVES else []
        return sorted(found)

    def _combined(self, node: int, op: Op, arguments: list[int]) -> str:
        texts = [self._texts[own] for own in arguments]
        guards = frozenset({f"(1 - equals({texts[0]}, 0))"} if op == Op.SELECT else ())
        self._guards[node] = guards.union(*(self._guards.get(own, ()) for own in arguments))
        if op in (Op.MIX, Op.DOT):
            return f"({total(map(product, texts[::2], texts[1::2]))})"
        if op == Op.DIVIDE:
            return quotient(*texts)
        if op in (Op.RANDOM_GAMMA, Op.RANDOM_POISSON):  # WinBUGS takes no expression as an argument
            texts[1] = self._helper("part", "<-", texts[1]) if " " in texts[1] else texts[1]
            return self._helper("draw", "~", _PATTERNS[op].format(*texts))
        return _PATTERNS[op].format(*texts) if op in _PATTERNS else f"{op.name.lower()}({', '.join(texts)})"

    def _helper(self, name: str, relation: str, text: str) -> str:
        self._helpers[name] += 1
        self.script.say(f"{name}[{self._helpers[name]}] {relation} {bare(text)}")
        return f"{name}[{self._helpers[name]}]"

    def _cells(self, leaves: list[int]) -> dict[int, str]:
        cells, nodes, texts = self.program.cells, self.tables.nodes, dict[int, str]()
        terms = [term for term in self.program.terms for _ in range(term.start, term.stop)]
        groups: dict[str, list[int]] = {}
        for cell in sorted({self._arguments(leaf)[0] for leaf in leaves}):
            places, weights = (own[cell][cells.weight[cell] != 0] for own in (cells.index, cells.weight))
            if not len(places):
                texts[cell] = number(float(cells.values(cells.offset)[cell]))
                continue
            plain = weights.tolist() == [1] and (cells.offset[cell], cells.power[cell]) == (0, 1)
            if plain and nodes.blocks[nodes.block[places[0]]].as_probability:
                texts[cell] = nodes.refer(Grid(self.script, (), ()), places)
            else:
                name = "exp." * bool(cells.kind[cell] == CellKind.LOG) + terms[places[0]].probability
                groups.setdefault(name, []).append(cell)
        for name, own in groups.items():
            found = listed_cells(self.tables, name, np.array(own))
            for cell, flat in zip(own, found.flat.ravel().tolist(), strict=True):
                text = subscript(found.table.name, np.add(np.unravel_index(flat, found.table.shape), 1))
                texts[cell] = raised(text, number(cells.power[cell]))
        return texts


def listed_cells(tables: Tables, probability: str, cells: Array) -> Lookup:
    """A table that holds these cells, before they are raised to the lengths of their intervals."""
    return tables.find(probability, cells[:, None, None], np.arange(len(cells)), np.ones((len(cells), 1), bool))


def raised(base: str, power: str) -> str:
    return base if power == "1" else f"pow({bare(base)}, {power})"


def quotient(above: str, below: str) -> str:
    return f"{above} / ({bare(below)})" if " " in below else f"{above} / {below}"


def bare(text: str) -> str:
    """Without brackets that enclose it all."""
    depths = np.cumsum([(sign == "(") - (sign == ")") for sign in text])
    return text[1:-1] if text.startswith("(") and depths[:-1].all() else text
