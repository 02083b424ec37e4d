"""The grammar of the BUGS language as WinBUGS, JAGS and NIMBLE users write it. Nothing is run."""

import re
from typing import NoReturn

from gibbscr.bugs.language.syntax import Bounds, Call, Code, Expression, Loop, Name, Statement

MOST_NESTING = 60
"""Of brackets and loops. It keeps the parser and the unroller well within Python's stack."""
MOST_DEPTH = 250
"""Of an expression's tree, in which a sum of n terms counts n. It has the same purpose."""

COMMENT = re.compile(r"#[^\n]*")
_TOKEN = re.compile(
    r"""(?P<skip>(?:[\s\ufeff;]|\#[^\n]*|/\*.*?\*/|%_%)+)
    |(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?L?)
    |(?P<name>[^\W\d_](?:[\w.]|[ ]\.[ ]?(?=[^\W\d]))*)  # typeset code has spaces around a dot
    |(?P<sign><-|<=|>=|==|!=|&&|\|\||\*\*|%\*%|%/%|%%|[-+*/^~=<>!&|:,()\[\]{}])""",
    re.VERBOSE | re.DOTALL,
)
_BRACKET_NEXT = re.compile(r"\s*\(")
_EQUALS_NEXT = re.compile(r"\s*=(?!=)")
_SPELLINGS = {"**": "^", "&": "&&", "|": "||"}
_CONSTANTS = {"TRUE": 1.0, "FALSE": 0.0, "Inf": float("inf")}

# How tightly each operator binds. The gaps are for the three below.
_BINDING = {
    ":": 1,  # in WinBUGS, 1:K-1 ends at K - 1
    "||": 2,
    "&&": 3,
    **dict.fromkeys(("<", "<=", ">", ">=", "==", "!="), 5),
    **dict.fromkeys(("+", "-"), 6),
    **dict.fromkeys(("*", "/"), 7),
    **dict.fromkeys(("%*%", "%%", "%/%"), 8),
    "^": 11,
}
_BINDING_OF_NOT = 4
_BINDING_OF_R_COLON = 9
_BINDING_OF_SIGN = 10


class Parser:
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
        """Move on to the next token, and return the one that is left behind."""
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
        hint = f" Look at the end of line {self.previous_line} too." if self.previous_line < self.line else ""
        self.fail(f"expected {wanted}, but found {self.token!r}.{hint}")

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

    def block(self, loops: tuple[Loop, ...], last: bool = False) -> list[Statement]:
        """A block in braces, a loop, an `if` or a statement. Nothing is read beyond the brace of the `last` block."""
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
        text = " ".join(COMMENT.sub("", self.text[start : self.previous_end]).split())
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
        """Indices or bounds, any of which may be empty."""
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

    def expression(self, outer_binding: int = 0) -> Expression:
        """It goes on for as long as its operators bind more tightly than the one to its left."""
        self.nest(1)
        left, operator = self.operand(), ""
        while (binding := self.binding()) > outer_binding:
            arithmetic_before_colon = self.token == ":" and operator not in ("", "^")
            arithmetic_after_colon = outer_binding == _BINDING[":"]
            if binding < _BINDING_OF_R_COLON and (arithmetic_before_colon or arithmetic_after_colon):
                self.warnings.append(
                    f"Line {self.line} of the model has arithmetic beside `:` without brackets. 1:K-1 is read as "
                    "WinBUGS reads it, 1:(K-1), whereas JAGS and R read (1:K)-1. Add brackets to say which you mean."
                )
            operator = self.take()
            right = self.expression(binding - 1 if operator == "^" else binding)  # a^b^c is a^(b^c)
            left = Call(operator, (left, right))
        self.nest(-1)
        if not outer_binding and _depth(left) > MOST_DEPTH:
            self.fail(f"this expression has more than {MOST_DEPTH} operations in a row. Split it into several nodes.")
        return left

    def binding(self) -> int:
        """That of the present token, which is 0 if it is no operator."""
        return _BINDING_OF_R_COLON if self.token == ":" and self.nimble else _BINDING.get(self.token, 0)

    def operand(self) -> Expression:
        if self.kind == "number":
            return float(self.take().rstrip("L"))
        if self.accept("("):
            inner = self.expression()
            self.expect(")")
            return self.picked(inner)
        if self.accept("+"):
            return self.expression(_BINDING_OF_SIGN)
        if self.accept("-"):
            return Call("-", (0.0, self.expression(_BINDING_OF_SIGN)))
        if self.accept("!"):
            return Call("!", (self.expression(_BINDING_OF_NOT),))
        if self.kind != "name":
            self.unexpected("a number, a name or '('")
        name = self.take()
        if name in _CONSTANTS:
            return _CONSTANTS[name]
        return self.picked(self.call(name)) if self.accept("(") else self.indexed(name)

    def picked(self, value: Expression) -> Expression:
        """NIMBLE's (x %*% y)[1, 1], and dim(y)[2]. An empty index is 0."""
        return Call("[", (value, *(index or 0.0 for index in self.slots("]")))) if self.accept("[") else value


def _depth(expression: Expression) -> int:
    """A level at a time, since a recursion would overflow on the very trees that are to be refused."""
    depth, level = 0, [expression]
    while level:
        depth += 1
        arguments = [argument for part in level if isinstance(part, Call) for argument in part.arguments]
        indices = [index for part in level if isinstance(part, Name) for index in part.indices or ()]
        level = [*arguments, *(index for index in indices if index is not None)]
    return depth
