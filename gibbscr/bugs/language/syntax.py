"""The BUGS language as WinBUGS, JAGS and NIMBLE users write it, read into statements. Nothing is run."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple, NoReturn

from gibbscr.data.readers.printed import as_typed
from gibbscr.errors import ModelError

MOST_CHARACTERS = 2_000_000
MOST_NESTING = 60
"""Of brackets and loops. It keeps the parser and the unroller well within Python's stack."""
MOST_DEPTH = 250
"""Of an expression's tree, in which a sum of n terms counts n."""

_TOKEN = re.compile(
    r"""(?P<skip>(?:[\s\ufeff;]|\#[^\n]*|/\*.*?\*/|%_%)+)
    |(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?L?)
    |(?P<name>[^\W\d_](?:[\w.]|[ ]\.[ ]?(?=[^\W\d]))*)  # typeset code has spaces around a dot
    |(?P<sign><-|<=|>=|==|!=|&&|\|\||\*\*|%\*%|%/%|%%|[-+*/^~=<>!&|:,()\[\]{}])""",
    re.VERBOSE | re.DOTALL,
)
_LINE_NUMBER = re.compile(r"^[ \t]*([0-9]{1,6})[.:]?(?=\s|$)", re.MULTILINE)
_MARGIN_SHARE = 0.8  # of the lines. The others are the ends of long lines that the printer has broken.
_COMMENT = re.compile(r"#[^\n]*")
_BRACKET_NEXT = re.compile(r"\s*\(")
_EQUALS_NEXT = re.compile(r"\s*=(?!=)")
_OPENING = re.compile(r"(?<![\w.])(?:model\s*;?|nimbleCode\s*\((?:\s*code\s*=)?)\s*\{")
_DATA = re.compile(r"(?<![\w.])data\s*\{")
_FUNCTION = re.compile(r"\bfunction\s*\(\s*\)\s*\{(?=[^~]{0,2000}~\s*d\w+\s*\()")
_SPELLINGS = {"**": "^", "&": "&&", "|": "||"}
_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
_BINDING = {":": 1, "||": 2, "&&": 3, **dict.fromkeys(_COMPARISONS, 5), "+": 6, "-": 6, "*": 7, "/": 7, "^": 11}
_BINDING |= dict.fromkeys(("%*%", "%%", "%/%"), 8)
_NOT, _R_COLON, _MINUS = 4, 9, 10


@dataclass(frozen=True)
class Name:
    """A variable or a loop's counter. `indices` is None without brackets, and holds None for an empty index."""

    name: str
    indices: "tuple[Expression | None, ...] | None" = None


@dataclass(frozen=True)
class Call:
    """A function, an operator or a distribution. `keywords` has a name, or "", for each argument."""

    name: str
    arguments: "tuple[Expression, ...]"
    keywords: tuple[str, ...] = ()


Expression = float | Name | Call
Bounds = tuple[Expression | None, Expression | None]


class Loop(NamedTuple):
    """A `for`; or an `if`, which has no counter and has its condition as its values."""

    counter: str
    values: Expression
    line: int


@dataclass(frozen=True, eq=False)
class Statement:
    """`target <- value` or `target ~ value`, within its loops."""

    line: int
    loops: tuple[Loop, ...]
    target: Name
    value: Expression
    stochastic: bool = False
    bounds: Bounds = (None, None)
    truncated: bool = False  # T(,) renormalises, and I(,) does not
    text: str = ""  # of a stochastic statement, on one line


@dataclass(frozen=True)
class Code:
    text: str
    data: tuple[Statement, ...]
    model: tuple[Statement, ...]
    declared: tuple[Name, ...]  # JAGS's `var`
    warnings: tuple[str, ...] = ()
    nimble: bool = False

    def names(self, on_the_right: bool = False) -> set[str]:
        """The variables that the code mentions, or only those that its statements read."""
        found: set[str] = set()
        for statement in (*self.data, *self.model):
            parts = [statement.value, *statement.bounds, *(loop.values for loop in statement.loops)]
            parts += (statement.target.indices or ()) if on_the_right else [statement.target]
            counters = {loop.counter for loop in statement.loops}
            found |= {name for part in parts for name in names_in(part)} - counters
        return found | {name for declared in self.declared for name in names_in(declared) if not on_the_right}

    def error(self, line: int, message: str) -> ModelError:
        """An error that shows the line."""
        shown = " ".join(self.text.split("\n")[line - 1].split())
        shown = "".join(letter if letter.isprintable() else "?" for letter in shown[:160])
        return ModelError(f"Line {line} of the model: {message}" + (f"\n    {shown}" if shown else ""))


def names_in(expression: Expression | None) -> Iterator[str]:
    """The variables and counters that an expression reads."""
    if isinstance(expression, Name):
        yield expression.name
        for index in expression.indices or ():
            yield from names_in(index)
    elif isinstance(expression, Call):
        for argument in expression.arguments:
            yield from names_in(argument)


def parse(text: str) -> Code:
    """Read a model, alone or within an R script."""
    if len(text) > MOST_CHARACTERS:
        raise ModelError(f"The model has {len(text):,} characters, and the limit is {MOST_CHARACTERS:,}.")
    text = _without_margin(as_typed(text.replace("\r\n", "\n").replace("\r", "\n")))
    bare = _COMMENT.sub(lambda comment: " " * len(comment[0]), text)
    openings = list(_OPENING.finditer(bare)) or list(_FUNCTION.finditer(bare))
    if len(openings) > 1:
        lines = ", ".join(str(bare.count("\n", 0, opening.start()) + 1) for opening in openings[:8])
        raise ModelError(
            f"This file holds {len(openings)} models, at lines {lines}{', ...' * (len(openings) > 8)}. "
            "Copy the one to fit into a file of its own."
        )
    nimble = bool(openings) and openings[0][0].startswith("nimble")
    data: list[Statement] = []
    declared: list[Name] = []
    if openings:
        before = bare[: openings[0].start()]
        if found := re.search(r"""(?:^|["'])\s*var\s+(?=[^\W\d])""", before, re.MULTILINE):
            declared = _Parser(text, found.end(), nimble).declarations()
        parser = _Parser(text, openings[0].end() - 1, nimble)
        model = parser.block((), last=True)
        after = bare[parser.end :]
        if found := _DATA.search(before) or _DATA.match(bare, len(bare) - len(after.lstrip())):
            data_parser = _Parser(text, found.end() - 1, nimble)
            data = data_parser.block((), last=True)
            after = bare[max(parser.end, data_parser.end) :]
        if openings[0][0].startswith("model"):
            parser.refuse_statements(re.split("[\"']", after)[0])
    else:
        parser, model = _Parser(text, 0, nimble), []
        while parser.kind != "end":
            model += parser.block(())
    if not any(statement.stochastic for statement in model):
        raise ModelError("There is no BUGS model here: expected `model { ... }` with at least one `~` in it.")
    nimble |= any(any(s.value.keywords) for s in model if isinstance(s.value, Call))
    return Code(text, tuple(data), tuple(model), tuple(declared), tuple(parser.warnings[:1]), nimble)


def _without_margin(text: str) -> str:
    """Printed code may have a number before each line, and code from R's console has a > or a +."""
    lines = [line for line in text.split("\n") if line.strip()]
    numbers = [int(found[1]) for line in lines if (found := _LINE_NUMBER.match(line))]
    is_numbered = len(numbers) > _MARGIN_SHARE * len(lines) and all(a < b for a, b in pairwise(numbers))
    if is_numbered and len(numbers) > 1:
        return _LINE_NUMBER.sub("", text)
    if lines and lines[0].startswith(">") and sum(line[0] in ">+" for line in lines) > _MARGIN_SHARE * len(lines):
        return re.sub(r"^[>+]", "", text, flags=re.MULTILINE)
    return text


class _Parser:
    """Precedence climbing. Tokens are read one at a time, so that the R code around a model is never looked at."""

    def __init__(self, text: str, start: int, nimble: bool) -> None:
        self.text, self.end, self.nimble = text, start, nimble
        self.line = self.previous_line = text.count("\n", 0, start) + 1
        self.kind = self.token = ""
        self.nesting = 0
        self.warnings: list[str] = []
        self.take()

    def fail(self, message: str, line: int | None = None) -> NoReturn:
        raise Code(self.text, (), (), ()).error(line or self.line, message)

    def take(self) -> str:
        taken, self.previous_line, self.previous_end = self.token, self.line, self.end
        while (found := _TOKEN.match(self.text, self.end)) and found.lastgroup == "skip":
            self.line += found[0].count("\n")
            self.end = found.end()
        if found:
            self.kind, self.end = str(found.lastgroup), found.end()
            self.token = _SPELLINGS.get(found[0], found[0].replace(" ", ""))
        else:
            self.token = self.text[self.end : self.end + 1]
            self.kind = "other" if self.token else "end"
        return taken

    def unexpected(self, wanted: str) -> NoReturn:
        if self.kind == "end":
            self.fail(f"the code ends where {wanted} should come.", self.previous_line)
        begun = f" Look at the end of line {self.previous_line} too." * (self.previous_line < self.line)
        self.fail(f"expected {wanted}, but found {self.token!r}.{begun}")

    def accept(self, *tokens: str) -> bool:
        return self.token in tokens and bool(self.take())

    def expect(self, token: str) -> None:
        if not self.accept(token):
            self.unexpected(repr(token))

    def name(self) -> str:
        if self.kind != "name":
            self.unexpected("a name")
        return self.take()

    def nest(self, change: int) -> None:
        self.nesting += change
        if self.nesting > MOST_NESTING:
            self.fail(f"brackets and loops are nested more than {MOST_NESTING} deep.")

    def declarations(self) -> list[Name]:
        found = [self.indexed(self.name())]
        while self.accept(","):
            found.append(self.indexed(self.name()))
        return found

    def refuse_statements(self, after: str) -> None:
        """One brace too many would otherwise drop the rest of the model without a word."""
        if re.search(r"~\s*d\w+\s*\(", after) or after.strip().endswith("}"):
            self.fail("this `}` closes the model, but more of it follows. Remove a `}`, or add the `{` that it lacks.")

    def block(self, loops: tuple[Loop, ...], last: bool = False) -> list[Statement]:
        self.nest(1)
        opened = self.line
        if self.accept("{"):
            found = []
            while self.token != "}":
                if self.kind == "end" or self.token in ('"', "'"):
                    self.fail("this `{` is never closed. Add a `}` where its loop or block ends.", opened)
                found += self.block(loops)
            if not last:
                self.take()
        elif self.accept("for"):
            self.expect("(")
            counter = self.name()
            self.expect("in")
            values = self.expression()
            self.expect(")")
            found = self.block((*loops, Loop(counter, values, opened)))
        elif self.accept("if"):
            self.expect("(")
            condition = self.expression()
            self.expect(")")
            found = self.block((*loops, Loop("", condition, opened)))
            if self.accept("else"):
                found += self.block((*loops, Loop("", Call("!", (condition,)), opened)))
        else:
            found = self.statement(loops)
        self.nest(-1)
        return found

    def statement(self, loops: tuple[Loop, ...]) -> list[Statement]:
        """As in NIMBLE, logit(p) ~ d stands for the two statements logit_p ~ d and logit(p) <- logit_p."""
        line, start = self.line, self.end - len(self.token)
        name, link = self.name(), ""
        if self.accept("("):
            link, target = name, self.indexed(self.name())
            self.expect(")")
        else:
            target = self.indexed(name)
        if self.assignment():
            value = self.expression()
            return [Statement(line, loops, target, Call(f"{link}<-", (value,)) if link else value)]
        if not self.accept("~"):
            self.unexpected("`<-` or `~`")
        distribution, bounds, truncated = self.distribution(line)
        text = " ".join(_COMMENT.sub("", self.text[start : self.previous_end]).split())
        drawn = Name(f"{link}_{target.name}", target.indices) if link else target
        stochastic = Statement(line, loops, drawn, distribution, True, bounds, truncated, text)
        return [stochastic, Statement(line, loops, target, Call(f"{link}<-", (drawn,)))] if link else [stochastic]

    def assignment(self) -> bool:
        if self.accept("<"):  # typeset code may have a space within the arrow
            self.expect("-")
            return True
        return self.accept("<-", "=")

    def distribution(self, line: int) -> tuple[Call, Bounds, bool]:
        """A distribution, its bounds, and whether it is renormalised within them."""
        name, truncated = self.name(), False
        bounds: list[Expression | None] = [None, None]
        self.expect("(")
        if name in ("T", "I"):  # NIMBLE's T(dnorm(0, 1), 0, ), in which I means the same
            name, truncated = self.name(), True
            self.expect("(")
            distribution = self.call(name)
            self.expect(",")
            bounds = self.slots(")")
        else:
            distribution = self.call(name)
            if self.token in ("T", "I", "C") and _BRACKET_NEXT.match(self.text, self.end):
                truncated = self.take() == "T"
                self.expect("(")
                bounds = self.slots(")")
        if len(bounds) == 1 and self.nimble:
            bounds.append(None)
        if len(bounds) != 2:
            self.fail("bounds are written T(lower, upper) or I(lower, upper), and either may be left empty.", line)
        return distribution, (bounds[0], bounds[1]), truncated

    def slots(self, closing: str) -> list[Expression | None]:
        found: list[Expression | None] = []
        while True:
            found.append(None if self.token in (",", closing) else self.expression())
            if self.accept(closing):
                return found
            if not self.accept(","):
                self.unexpected(f"',' or {closing!r}")

    def indexed(self, name: str) -> Name:
        return Name(name, tuple(self.slots("]")) if self.accept("[") else None)

    def call(self, name: str) -> Call:
        arguments: list[Expression] = []
        keywords = []
        while not self.accept(")"):
            if arguments and not self.accept(","):
                self.unexpected("',' or ')'")
            named = self.kind == "name" and _EQUALS_NEXT.match(self.text, self.end)
            keywords.append(self.take() if named else "")
            if named:
                self.take()
            arguments.append(self.expression())
        return Call(name, tuple(arguments), tuple(keywords))

    def expression(self, least: int = 0) -> Expression:
        self.nest(1)
        left, operator = self.operand(), ""
        while (binding := _R_COLON if self.token == ":" and self.nimble else _BINDING.get(self.token, 0)) > least:
            if binding < _R_COLON and ((self.token == ":" and operator not in ("", "^")) or least == _BINDING[":"]):
                self.warnings.append(
                    f"Line {self.line} of the model has arithmetic beside `:` without brackets. 1:K-1 is read as "
                    "WinBUGS reads it, 1:(K-1), whereas JAGS and R read (1:K)-1. Add brackets to say which you mean."
                )
            operator = self.take()
            left = Call(operator, (left, self.expression(binding - (operator == "^"))))
        self.nest(-1)
        if not least and _depth(left) > MOST_DEPTH:
            self.fail(f"this expression has more than {MOST_DEPTH} operations in a row. Split it into several nodes.")
        return left

    def operand(self) -> Expression:
        if self.kind == "number":
            return float(self.take().rstrip("L"))
        if self.accept("("):
            inner = self.expression()
            self.expect(")")
            return self.picked(inner)
        if self.accept("+"):
            return self.expression(_MINUS)
        if self.accept("-"):
            return Call("-", (0.0, self.expression(_MINUS)))
        if self.accept("!"):
            return Call("!", (self.expression(_NOT),))
        if self.kind != "name":
            self.unexpected("a number, a name or '('")
        name = self.take()
        if name in ("TRUE", "FALSE", "Inf"):
            return float(name == "TRUE" if name != "Inf" else "inf")
        return self.picked(self.call(name)) if self.accept("(") else self.indexed(name)

    def picked(self, value: Expression) -> Expression:
        """NIMBLE's (x %*% y)[1, 1], and dim(y)[2]. An empty index is 0."""
        return Call("[", (value, *(index or 0.0 for index in self.slots("]")))) if self.accept("[") else value


def _depth(expression: Expression) -> int:
    depth, level = 0, [expression]
    while level:
        depth += 1
        parts = (e.arguments if isinstance(e, Call) else e.indices or () for e in level if not isinstance(e, float))
        level = [part for group in parts for part in group if part is not None]
    return depth
