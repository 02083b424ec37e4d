"""A formula's terms: R's algebra for the fixed part, and the bars of lme4 and brms for the random part."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from gibbscr.errors import ModelError
from gibbscr.formulas import limits
from gibbscr.formulas.cutting import is_cut
from gibbscr.formulas.expressions import FACTORS, vet
from gibbscr.formulas.links import LINKS, LOGIT, Link
from gibbscr.syntax import Node, parse

_CONSTANTS = {"Inf": "Inf", "T": "TRUE", "F": "FALSE"}

Product = tuple[Node, ...]
"""A term. The empty one is the intercept."""


@dataclass(frozen=True)
class Random:
    """(terms | tie | gr(group, by=by))"""

    text: str
    terms: tuple[Product, ...]
    group: Product
    by: Product
    tie: str
    correlated: bool

    @property
    def individual(self) -> bool:
        return "id" in names([self.group])

    @property
    def products(self) -> tuple[Product, ...]:
        return (*self.terms, self.group, self.by)


@dataclass(frozen=True)
class Formula:
    text: str
    fixed: tuple[Product, ...]
    random: tuple[Random, ...]
    offsets: Product = ()  # expressions that are added with a coefficient of 1
    link: Link = LOGIT
    names_link: bool = False  # whether its text has the link on the left, as in probit(p) ~ time

    @property
    def products(self) -> tuple[Product, ...]:
        return (*self.fixed, self.offsets, *(product for term in self.random for product in term.products))

    @property
    def variables(self) -> list[str]:
        return names(self.products)

    @property
    def quantities(self) -> list[str]:
        """The variables that are used otherwise than as factors."""
        terms = (*self.fixed, self.offsets, *(term for random in self.random for term in random.terms))
        return names([tuple(atom for atom in term if not _is_factor(atom)) for term in terms])


def names(products: Iterable[Product]) -> list[str]:
    return list(dict.fromkeys(name for product in products for atom in product for name in atom.names()))


def subject(atom: Node) -> Node:
    """The variable in factor(x) or at(x, ...); any other atom stands for itself."""
    return atom.args[0] if _is_factor(atom) else atom


def title(atom: Node) -> str:
    if is_cut(atom):
        return f"{title(atom.args[0])}.class"
    return str(subject(atom)).removeprefix(".")


def describe(term: Product) -> str:
    return ":".join(map(title, term)) or "Intercept"


def read_formula(text: object, probability: str) -> Formula:
    if not isinstance(text, str):
        raise ModelError(f'The formula for {probability} must be text, such as "~ time".')
    left = re.match(rf"\s*(?:({'|'.join(LINKS)})(?:\(\s*{probability}\s*\))?|{probability})?\s*~", text)
    body = text[left.end() if left else 0 :].strip()
    try:
        terms, bars = _sum(_with_firsts(parse(body)))
        fixed = tuple(term for term in terms if not any(map(_is_offset, term)))
        if any(len(term) > 1 for term in terms if term not in fixed):
            raise ModelError("an offset is added on its own, as in ~ sex + offset(log(effort))")
        offsets = tuple(term[0].args[0] for term in terms if term not in fixed)
        random = tuple(term for bar in bars for term in _random(bar))
        if not fixed and not random:
            raise ModelError("it has no terms; write ~ 1 for a constant")
    except ModelError as error:
        shown = text if len(text) <= 200 else text[:200] + "..."
        raise ModelError(f"Cannot read the formula for {probability}, {shown!r}: {error}.") from None
    link = left[1] if left else None
    return Formula(f"~ {body}", fixed, random, offsets, LINKS[link] if link else LOGIT, bool(link))


def _with_firsts(node: Node) -> Node:
    """first(x), the value at first capture, is a variable of that name."""
    if is_cut(node):
        return node._replace(args=(*map(_with_firsts, node.args[:1]), *map(_with_constants, node.args[1:])))
    if (node.kind, node.text) != ("call", "first"):
        return node._replace(args=tuple(map(_with_firsts, node.args)))
    if [arg.kind for arg in node.args] != ["name"]:
        raise ModelError("first() takes the name of one column, as in first(mass) or log(first(mass))")
    return Node("name", str(node))


def _with_constants(node: Node) -> Node:
    """Among the breaks and switches of cut(), R's Inf, T and F are no variables."""
    if node.kind == "name" and node.text in _CONSTANTS:
        return Node("number", _CONSTANTS[node.text])
    return node._replace(args=tuple(map(_with_constants, node.args)))


def _is_offset(atom: Node) -> bool:
    return (atom.kind, atom.text) == ("call", "offset") and len(atom.args) == 1


def _is_factor(atom: Node) -> bool:
    return atom.kind == "call" and atom.text in FACTORS and atom.args[0].kind == "name"


def _signed(node: Node, sign: int) -> Iterator[tuple[int, Node]]:
    if node.kind == "op" and node.text in "+-":
        if len(node.args) == 2:
            yield from _signed(node.args[0], sign)
        yield from _signed(node.args[-1], sign if node.text == "+" else -sign)
    else:
        yield sign, node


def _sum(tree: Node) -> tuple[tuple[Product, ...], list[Node]]:
    terms: list[Product] = [()]
    bars = []
    for sign, node in _signed(tree, 1):
        if node.kind == "brackets" and node.args[0].is_op("|", "||") and sign > 0:
            bars.append(node.args[0])
        elif node == Node("number", "0"):
            terms = _without(terms, [()]) if sign > 0 else _union([(), *terms])
        else:
            terms = _union(terms + _expand(node)) if sign > 0 else _without(terms, _expand(node))
    return tuple(sorted(terms, key=len)), bars


def _union(terms: Iterable[Product]) -> list[Product]:
    found: dict[frozenset[Node], Product] = {}
    for term in terms:
        found.setdefault(frozenset(term), tuple(dict.fromkeys(term)))
        if len(found) > limits.TERMS:
            raise ModelError(f"it has more than {limits.TERMS} terms")
    return list(found.values())


def _without(terms: list[Product], others: list[Product]) -> list[Product]:
    gone = set(map(frozenset, others))
    return [term for term in terms if frozenset(term) not in gone]


def _cross(left: list[Product], right: list[Product]) -> list[Product]:
    return _union(a + b for a in left for b in right)


def _expand(node: Node) -> list[Product]:
    if node.kind == "brackets":
        return _expand(node.args[0])
    if node.kind in ("name", "call"):
        vet(Node("call", "I", node.args) if _is_offset(node) else node)
        return [(node,)]
    if node == Node("number", "1"):
        return [()]
    if node.is_op("|", "||"):
        raise ModelError(f"a random term stands in brackets of its own and is added, as in ~ 1 + ({node})")
    if node.is_op("^") and node.args[1].text in ("2", "3", "4", "5") and len(base := _expand(node.args[0])) > 1:
        terms = base
        for _ in range(int(node.args[1].text) - 1):
            terms = _union(terms + _cross(terms, base))
        return terms
    if not node.is_op("+", "-", "*", ":", "/"):
        raise ModelError(f"{node} is not a term. Arithmetic and comparisons go inside I(), as in I(x^2) or I(Age == 0)")
    left, right = map(_expand, node.args)
    if node.text == "-":
        return _without(left, right)
    if node.text == "/":
        return _union(left + _cross([sum(left, ())], right))
    crossed = [] if node.text == "+" else _cross(left, right)
    return crossed if node.text == ":" else _union(left + right + crossed)


def _random(bar: Node) -> Iterator[Random]:
    left, right = bar.args
    tie, by = "", list[Product]([()])
    if left.is_op("|") and bar.text == "|" and left.args[1].kind in ("name", "number"):
        left, tie = left.args[0], left.args[1].text
    if right.kind == "call" and right.text == "gr":
        if not right.args or [(arg.kind, arg.text) for arg in right.args[1:]] not in ([], [("keyword", "by")]):
            raise ModelError("gr() takes the groups and by=, as in gr(time:species, by=species)")
        by = _expand(right.args[1].args[0]) if len(right.args) == 2 else by
        right = right.args[0]
    terms, nested = _sum(left)
    if any(_is_offset(atom) for term in terms for atom in term):
        raise ModelError(f"an offset has no coefficient, so it cannot be random; take it out of ({bar})")
    groups = _expand(right)
    calls = [atom.text for product in groups + by for atom in product if atom.kind == "call"]
    if nested or not terms or not groups or () in groups or len(by) != 1 or "at" in calls or "offset" in calls:
        raise ModelError(f"({bar}) is not a random term; write one like (1|time), (0 + x|site) or (1|time:site)")
    for group in groups:
        text = f"({left}{bar.text}{describe(group)})"
        yield Random(text, terms, group, by[0], tie, correlated=bar.text == "|")
