"""What a formula means, in words for a paper."""

from collections.abc import Callable, Iterable

from gibbscr.formulas.columns import label
from gibbscr.formulas.cutting import is_cut
from gibbscr.formulas.expressions import FACTORS, TESTS, chosen_levels, read_cut
from gibbscr.formulas.terms import Formula, Product, Random
from gibbscr.syntax import Node

_BUILT_IN = {
    "time": "occasion",
    "Time": "time",
    "cohort": "occasion of marking",
    "Cohort": "the time of marking",
    "Interval": "the length of the interval",
    "trap": "capture on the previous occasion",
    "recaptured": "earlier capture",
    "to": "destination",
    "class": "hidden class",
}
_SMOOTH = {"bs": "a B-spline", "ns": "a natural cubic spline", "cr": "a natural cubic spline"}
_COMPARISONS = {"==": "was", "!=": "was not", "<": "was below", "<=": "was at most", ">": "was above"}
_COMPARISONS |= {">=": "was at least"}


def series(items: Iterable[str]) -> str:
    *most, last = items
    return f"{', '.join(most)} and {last}" if most else last


class Reading:
    """`is_factor` tells whether a variable has levels, and `names` has words for those that the data define."""

    def __init__(self, is_factor: Callable[[str], bool], names: dict[str, str]) -> None:
        self._is_factor, self._names = is_factor, _BUILT_IN | names

    def predicate(self, formula: Formula) -> str:
        """Such as "differed by sex, and changed linearly with mass". It follows the name of a probability."""
        # A term that an interaction holds is implied by it.
        terms = [term for term in formula.fixed if term and not any(set(term) < set(other) for other in formula.fixed)]
        alone = [self._noun(term[0]) for term in terms if len(term) == 1 and self._sorts(term[0])]
        clauses = [f"differed by {series(alone)}" + ", additively" * (len(alone) > 1)] if alone else []
        clauses += [self._clause(term) for term in terms if len(term) > 1 or not self._sorts(term[0])]
        clauses += map(self._random, formula.random)
        clauses += [f"had the offset {offset}" for offset in formula.offsets]
        *most, last = clauses or ["was constant"]
        return f"{', '.join(most)}, and {last}" if most else last

    def _clause(self, term: Product) -> str:
        factors = [self._noun(atom) for atom in term if self._sorts(atom) and not _is_choice(atom)]
        numbers = [atom for atom in term if not self._sorts(atom)]
        only = "".join(f", where {self._chosen(atom)}" for atom in term if _is_choice(atom))
        if not numbers:
            return (f"differed by each combination of {series(factors)}" if factors else "differed") + only
        smooth = any(atom.text in (*_SMOOTH, "poly") for atom in numbers if atom.kind == "call")
        change = f"changed {'as' if smooth else 'linearly with'} {' times '.join(map(self._noun, numbers))}"
        separately = f", separately by {series(factors)}" if factors else ""
        return change + separately + only

    def _random(self, term: Random) -> str:
        groups = series(self._noun(atom) for atom in term.group)
        slopes = [self._noun(atom) for product in term.terms for atom in product]
        what = f"had {'an intercept and ' * (() in term.terms)}an effect of {series(slopes)} that " if slopes else ""
        by = f", with a variance for each {series(map(self._noun, term.by))}" if term.by else ""
        tied = ", correlated with that of another probability" * bool(term.tie)
        return f"{what}varied at random by {'combination of ' * (len(term.group) > 1)}{groups}{by}{tied}"

    def _sorts(self, atom: Node) -> bool:
        """Whether it sorts into classes, as opposed to giving a number."""
        if atom.kind == "name":
            return self._is_factor(atom.text)
        if atom.kind == "brackets" or (atom.kind, atom.text) == ("call", "I"):
            return self._sorts(atom.args[0])
        return is_cut(atom) or atom.text in (*FACTORS, *TESTS, "%in%", "!")

    def _chosen(self, atom: Node) -> str:
        levels = (level if isinstance(level, str) else label(level) for level in chosen_levels(atom))
        return f"{self._noun(atom.args[0])} was {' or '.join(levels)}"

    def _noun(self, atom: Node) -> str:
        if atom.kind == "name":
            column = atom.text.removeprefix("first(").removesuffix(")")
            if atom.text.startswith("first("):
                return f"{column} at first capture"
            return self._names.get(atom.text.removeprefix("."), atom.text)
        if atom.kind in ("number", "string"):
            return atom.text
        if atom.kind == "op":
            return f"whether {self._test(atom)}" if self._sorts(atom) else str(atom)
        inner = self._noun(atom.args[0])
        if atom.kind == "brackets" or atom.text in ("I", *FACTORS):
            return inner
        if is_cut(atom):
            breaks = read_cut(atom).breaks
            if len(breaks) == 1:
                return f"{breaks[0]:g} equal classes of {inner}"
            return f"class of {inner} (divided at {series(map(label, breaks[1:-1] or breaks))})"
        if atom.text == "poly":
            return f"a polynomial in {inner}"
        forms = {"scale": "standardised {}", "center": "centred {}", "log": "the logarithm of {}"}
        forms |= {name: f"{spline} of {{}}" for name, spline in _SMOOTH.items()}
        return forms[atom.text].format(inner) if atom.text in forms else str(atom)

    def _test(self, node: Node) -> str:
        if node.kind == "brackets":
            return self._test(node.args[0])
        if node.is_op("&", "&&", "|", "||"):
            return f" {'and' if '&' in node.text else 'or'} ".join(map(self._test, node.args))
        if node.is_op(*_COMPARISONS):
            return f"{self._noun(node.args[0])} {_COMPARISONS[node.text]} {self._noun(node.args[1])}"
        return str(node)


def _is_choice(atom: Node) -> bool:
    return (atom.kind, atom.text) == ("call", "at")
