"""The multistate model of Arnason (1973), and with unknown states Pradel's (2005) multievent model."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from gibbscr.errors import ModelError
from gibbscr.families.declaring.parts import PHI, RECOVERY, Fixes, Links, P, Priors, names
from gibbscr.families.declaring.process import MISSED, ONE, Expression, Process, chance, dead, survival
from gibbscr.families.model import Family
from gibbscr.formulas.probability import Probability
from gibbscr.traits import Traits

if TYPE_CHECKING:
    from gibbscr.data.histories import Data
    from gibbscr.families.compiling.compiler import Specification

_FREE_SHARES = ("~1", "~state", "~0+state", "~state-1", "~-1+state", "~1+state", "~factor(state)")
"""The formulas that give each first state a share of its own, as the Dirichlet does."""

MOST_STATES = 50  # the work grows with the square of their number


class Multistate(Family):
    """Survival, capture and movement among states, such as sites or breeding stages.

    An animal survives in the state that it leaves, moves, and is caught in the state that it reaches.

    Parameters
    ----------
    phi, p : str
        The formulas for survival and capture, which may use `state`.
    move : str, optional
        The formula for the log odds of moving from `state` to `to`, against staying. By default each state's moves
        have a Dirichlet(1) prior.
    recovery : str, optional
        The formula for dead recoveries. It is "~ 1" if the data have them.
    states : list of str, optional
        The states in order, if not as they were read. One that is never seen is unobservable.
    unknown : str, optional
        The symbol for an animal that is seen in an unknown state, if `read` was not told.
    initial, assign : str, optional
        With unknown states, the formulas for the state at first capture, and for the chance that a state is told.
    link : str or dict, optional
        "probit" or "cloglog" in place of the logit, for all probabilities or for those that it names.
    priors, fix : str, list of str or dict, optional
        Priors such as "sd.p.time=uniform(0, 3)", and fixed cells such as "p[time=2012]=0".

    Examples
    --------
    >>> import gibbscr as cr
    >>> data = cr.read(["A0B", "BBA", "0AA"])
    >>> cr.Multistate(phi="~ state").compile(data).size
    5
    """

    family = "multistate"
    traits = Traits("multistate", conditioning="first capture")
    summary = "survival and movement among sites or stages, which may be uncertain"
    sources = ("Arnason 1973", "Pradel 2005")
    probabilities = (
        PHI,
        P,
        Probability("move", "log odds of moving (default Dirichlet)", "interval", log_scale=True, shares="to"),
        RECOVERY,
        Probability("initial", "the first state, with --unknown", "occasion", log_scale=True, shares="state"),
        Probability("assign", "the state of an animal is told, with --unknown", "occasion"),
    )
    has_states = True

    def __init__(
        self,
        *,
        phi: str = "~ 1",
        p: str = "~ 1",
        move: str | None = None,
        recovery: str | None = None,
        states: Sequence[str] | None = None,
        unknown: str | None = None,
        initial: str | None = None,
        assign: str | None = None,
        link: Links = None,
        priors: Priors = None,
        fix: Fixes = None,
    ) -> None:
        states = names(states, "states") or None
        formulas = {"phi": phi, "p": p, "move": move, "recovery": recovery, "initial": initial, "assign": assign}
        super().__init__(
            link, priors, fix, None, 1, **formulas, states=states, unknown=None if unknown is None else str(unknown)
        )

    def prepare(self, data: "Data") -> "Data":
        import numpy as np

        if data.secondary:
            raise ModelError("The multistate model has one visit on each occasion. Leave out --secondary.")
        symbols, codes = (["1"], data.y) if data.state is None else ([*data.states, data.unknown], data.state)
        unknown = self._options["unknown"] or data.unknown
        states = self._options["states"] or [symbol for symbol in symbols if symbol is not None]
        states = [state for state in states if state != unknown]
        if not 2 <= len(set(states)) == len(states) <= MOST_STATES:
            raise ModelError(
                f"A multistate model has from 2 to {MOST_STATES} distinct states, and these are {', '.join(states)}. "
                "Write each state's symbol in the histories, or name their column with --state."
            )
        places, recoded = [*states, unknown], np.zeros(len(symbols) + 1, np.uint8)
        for code in np.unique(codes[codes > 0]).tolist():
            if symbols[code - 1] not in places:
                raise ModelError(f"The histories have the state {symbols[code - 1]}. Add it to --states.")
            recoded[code] = places.index(symbols[code - 1]) + 1
        return replace(data, states=tuple(states), state=recoded[codes], unknown=unknown)

    def _specify(self, data: "Data") -> "Specification":
        """A state that is never seen cannot be, and the formula for the first state is that of each state."""
        from gibbscr.formulas.fixes import read_fix
        from gibbscr.formulas.terms import read_formula
        from gibbscr.syntax import quote

        own = super()._specify(data)
        formulas, initial = dict(own.formulas), own.formulas.get("initial")
        if data.unknown is None and (given := formulas.keys() & {"initial", "assign"}):
            raise ModelError(f"{min(given)} is for unknown states. Name their symbol with --unknown.")
        if initial and "".join(initial.text.split()) in _FREE_SHARES:
            del formulas["initial"]
        elif initial and "state" not in initial.variables and len(data.states) > 2 and not initial.random:
            formulas["initial"] = read_formula(f"~ state * ({initial.text[1:].strip()})", "initial")
        seen = [data.unknown is not None or data.state is None or k + 1 in data.state for k in range(len(data.states))]
        unseen = [f"p[state={quote(state)}]=0" for state, ever in zip(data.states, seen, strict=True) if not ever]
        return replace(own, formulas=formulas, fixes=(*(read_fix(t, self.fixable()) for t in unseen), *own.fixes))

    def process(self, data: "Data") -> Process:
        recoveries, labels = data.recovered is not None, data.states
        # A user's state may well be called "dead", so those of the process are named apart.
        named = {label: f"state {label}" for label in labels}
        events = {label: f"seen in {label}" for label in labels} | {"": "seen, with its state unknown"}
        lives: dict[tuple[str, str], Expression] = {}
        first: dict[tuple[str, str], Expression] = {}
        observation: dict[tuple[str, str], Expression] = {}
        for label, state in named.items():
            lives |= survival(state, recoveries=recoveries, state=label)
            told, caught = chance("assign", state=label), chance("p", state=label)
            own = {events[label]: ONE} if data.unknown is None else {events[label]: told, events[""]: 1 - told}
            first |= {(state, event): value for event, value in own.items()}
            observation |= {(state, MISSED): 1 - caught} | {(state, e): caught * value for e, value in own.items()}
        moves = {(named[a], named[b]): chance("move", state=a, to=b) for a in labels for b in labels}
        equations = [
            "from its first capture, an animal in state s survives with phi[i,t,s], and moves to u with move[i,t,s,u]",
            "y[i,t] ~ Bernoulli(p[i,t,s]) for an animal in state s, after the first capture",
        ]
        if data.unknown is not None:
            equations.append("the first state is s with initial[i,s], and a capture tells it with assign[i,t,s]")
        return Process(
            states=(*named.values(), *dead(recoveries=recoveries)),
            initial={named[s]: ONE if data.unknown is None else chance("initial", state=s) for s in labels},
            transitions=(lives, moves),
            observation=observation,
            events=(MISSED, *events.values())[: len(labels) + 1 + (data.unknown is not None)],
            first=first,
            levels={"state": labels, "to": labels},
            equations=tuple(equations),
        )
