"""The statements that may describe spatial detections, as far as the text of the code can tell."""

from collections.abc import Collection, Iterable, Iterator

from gibbscr.bugs.language.syntax import Call, Expression, Name, Statement, names_in

COUNTS = ("dbern", "dbin", "dpois")
POWERS = ("^", "pow", "pow_int")


class Candidates:
    """`kept` names the variables that must have nodes of their own, because they are monitored."""

    def __init__(self, statements: list[Statement], kept: Collection[str]) -> None:
        logical = [statement for statement in statements if not statement.stochastic]
        self._differences = {statement.target.name for statement in logical if _is_difference(statement.value)}
        self.spatial: set[str] = set()
        """The variables that are functions of a distance."""
        while found := {each.target.name for each in logical if self.reads_distance(each.value)} - self.spatial:
            self.spatial |= found
        self.counts = {statement for statement in statements if self._may_count_detections(statement)}

        # A variable on the way from a distance to the counts needs no nodes, unless something else reads it.
        on_the_way = self.spatial | self._differences
        self.needless = _read_by(self.counts) & on_the_way
        while found := _read_by(s for s in logical if s.target.name in self.needless) & on_the_way - self.needless:
            self.needless |= found
        self.needless -= {*kept, *(statement.target.name for statement in statements if statement.stochastic)}
        others = [statement for statement in statements if statement not in self.counts]
        while needed := self.needless & _read_by(each for each in others if each.target.name not in self.needless):
            self.needless -= needed

    def reads_distance(self, expression: Expression) -> bool:
        """Whether it holds the square or the absolute value of a difference, apart from within an index."""
        match expression:
            case Name(name):
                return name in self.spatial
            case Call(function, (base, 2.0)) if function in POWERS and self.is_offset(base):
                return True
            case Call("abs", (base,)) if self.is_offset(base):
                return True
            case Call("*", (left, right)) if left == right and self.is_offset(left):
                return True
            case Call(_, arguments):
                return any(map(self.reads_distance, arguments))
        return False

    def is_offset(self, expression: Expression) -> bool:
        """Whether it is a difference, or a variable that is defined as one."""
        is_named = isinstance(expression, Name) and expression.name in self._differences
        return (is_named or _is_difference(expression)) and not self.reads_distance(expression)

    def _may_count_detections(self, statement: Statement) -> bool:
        value = statement.value
        if not statement.stochastic or not isinstance(value, Call) or statement.bounds != (None, None):
            return False
        return value.name in COUNTS and bool(statement.loops) and self.reads_distance(value.arguments[0])


def _is_difference(expression: Expression) -> bool:
    return isinstance(expression, Call) and expression.name == "-" and not isinstance(expression.arguments[0], float)


def _read_by(statements: Iterable[Statement]) -> set[str]:
    return {name for statement in statements for part in _parts(statement) for name in names_in(part)}


def _parts(statement: Statement) -> Iterator[Expression | None]:
    yield from (statement.value, *statement.bounds, *(statement.target.indices or ()))
    yield from (loop.values for loop in statement.loops)
