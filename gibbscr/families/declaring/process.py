"""The hidden Markov model that a family declares (Zucchini et al. 2016). It imports nothing heavy."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

Levels = tuple[tuple[str, str], ...]
Entries = Mapping[tuple[str, str], "Expression"]

MISSED, CAUGHT = "missed", "caught"
ALIVE, FOUND, DEAD = "alive", "found dead", "dead"
WAITING = "not yet entered"
ABSENT = "not real"  # an augmented animal that is no part of the population


@dataclass(frozen=True)
class Expression:
    """Arithmetic on a family's probabilities. "^" raises its argument to the length of the interval."""

    op: Literal["probability", "one", "complement", "+", "*", "-", "/", "^"]
    args: tuple["Expression", ...] = ()
    name: str = ""  # of a probability
    at: Levels = ()  # its levels of state, to and class

    def __add__(self, other: "Expression") -> "Expression":
        return Expression("+", (self, other))

    def __mul__(self, other: "Expression") -> "Expression":
        return other if self == ONE else self if other == ONE else Expression("*", (self, other))

    def __sub__(self, other: "Expression") -> "Expression":
        return Expression("-", (self, other))

    def __rsub__(self, one: Literal[1]) -> "Expression":
        return Expression("complement", (self,))

    def __truediv__(self, other: "Expression") -> "Expression":
        return Expression("/", (self, other))

    def over_interval(self) -> "Expression":
        return Expression("^", (self,))

    def given(self, variable: str, level: str) -> "Expression":
        """With every probability at this level of a variable."""
        if self.op == "probability":
            return replace(self, at=(*self.at, (variable, level)))
        return replace(self, args=tuple(arg.given(variable, level) for arg in self.args))

    def leaves(self) -> Iterator["Expression"]:
        if self.op == "probability":
            yield self
        for arg in self.args:
            yield from arg.leaves()


ONE = Expression("one")


def chance(name: str, **levels: str) -> Expression:
    """One of the family's probabilities, as in `chance("move", state="A", to="B")`."""
    return Expression("probability", name=name, at=tuple(levels.items()))


@dataclass(frozen=True)
class Process:
    """An animal's states from occasion to occasion, and what is seen of them. Entries that are left out are 0.

    The state FOUND, of an animal that was found dead in the interval just ended, is observed directly.
    """

    states: tuple[str, ...]
    initial: Mapping[str, Expression]
    """At the first capture if the likelihood is conditional on that, and otherwise on the first occasion."""
    transitions: tuple[Entries, ...]
    """Stages that follow each other in an interval, each by (from, to). A state with no entry stays as it is.

    The interval after the last occasion, in which the dead may still be found, has the first stage alone.
    """
    observation: Entries
    """By (state, event), at each chance of capture. A state with no entry is always missed."""
    events: tuple[str, ...] = (MISSED, CAUGHT)
    first: Entries | None = None
    """By (state, event), at a first capture that is taken as given. By default it is CAUGHT in any state."""
    levels: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """The labels of the variables that the expressions name."""
    counts: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """The sets of states whose animals are counted on each occasion, in every draw."""
    closure: Literal["study", "period", None] = None
    """How long the population is closed, and so how far back the variable `recaptured` looks."""
    whole_periods: bool = False
    """Whether an animal that is lost counts as missed on the later visits of that period, as it does in MARK."""
    warnings: tuple[str, ...] = ()
    equations: tuple[str, ...] = ()
    """In plain text. "{capture}" opens the distribution of a capture, which depends on the number of visits."""

    def stages(self) -> list[dict[tuple[str, str], Expression]]:
        """The transitions, with the states that stay as they are."""
        return [
            {**stage, **{(state, state): ONE for state in self.states if all(state != own for own, _ in stage)}}
            for stage in self.transitions
        ]

    def leaves(self) -> Iterator[Expression]:
        """Every use of a probability."""
        tables = (*self.transitions, self.observation, self.at_first_capture())
        for value in (*self.initial.values(), *(value for entries in tables for value in entries.values())):
            yield from value.leaves()

    def at_first_capture(self) -> Entries:
        return {(state, CAUGHT): ONE for state in self.initial} if self.first is None else self.first

    def with_classes(self, count: int, living: Collection[str]) -> "Process":
        """Pledger's (2000) finite mixture: an animal joins a class for life as it enters one of the `living` states."""
        if count == 1:
            return self
        classes = tuple(str(k + 1) for k in range(count))

        def named(state: str, label: str) -> str:
            return f"{state}, class {label}" if state in living else state

        def split(states: Collection[str]) -> tuple[str, ...]:
            return tuple(dict.fromkeys(named(state, label) for state in states for label in classes))

        def entering(state: str, label: str, value: Expression) -> Expression:
            return value * chance("pi").given("class", label) if state in living else value

        def each(entries: Entries) -> Entries:
            return {
                (named(state, label), named(to, label)): (
                    value.given("class", label) if state in living else entering(to, label, value)
                )
                for (state, to), value in entries.items()
                for label in classes
            }

        return replace(
            self,
            states=split(self.states),
            initial={named(s, k): entering(s, k, value) for s, value in self.initial.items() for k in classes},
            transitions=tuple(map(each, self.transitions)),
            observation=each(self.observation),
            levels={"class": classes, **self.levels},
            counts={name: split(states) for name, states in self.counts.items()},
            equations=(*self.equations, f"class[i] ~ Categorical(pi), one of {count}, for life"),
        )


def survival(state: str, /, *, recoveries: bool, then: str = "", **levels: str) -> Entries:
    """An animal survives, and is then in the state `then` if one is named. If it dies, it may be found."""
    phi, r = chance("phi", **levels), chance("r", **levels)
    if not recoveries:
        return {(state, then or state): phi, (state, DEAD): 1 - phi}
    deaths = {(state, FOUND): (1 - phi) * r, (state, DEAD): (1 - phi) * (1 - r), (FOUND, DEAD): ONE}
    return {(state, then or state): phi, **deaths}


def dead(*, recoveries: bool) -> tuple[str, ...]:
    return (FOUND, DEAD) if recoveries else (DEAD,)


def capture(state: str) -> Entries:
    return {(state, MISSED): 1 - chance("p"), (state, CAUGHT): chance("p")}
