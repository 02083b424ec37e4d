"""`explain` for a history with states."""

import re
import string
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gibbscr.data.wording import listed
from gibbscr.errors import DataError, ModelError
from gibbscr.program import Floats
from gibbscr.simulation.markov import Trellis
from gibbscr.views.teaching.display import Lesson, Picture, table
from gibbscr.views.teaching.lone_animal import MOST_OCCASIONS, Chances, read_chances
from gibbscr.views.teaching.passes import Passes

MOST_STATES = 20
_PATHS_SHOWN = 12


class Uncertainty(NamedTuple):
    """What Pradel's (2005) multievent model adds, as the user gave it."""

    symbol: str
    assign: Any
    initial: Any

    @classmethod
    def of(cls, unknown: Any, assign: Any, initial: Any) -> "Uncertainty | None":
        if unknown is None and assign is None and initial is None:
            return None
        if unknown is None or assign is None or str(unknown) in ("0", ".", ""):
            raise ModelError(
                "Unknown states take their symbol, and the chance that a capture tells the state, as in --unknown U "
                "--assign 0.8"
            )
        return cls(str(unknown), assign, initial)

    def chances(self, count: int) -> list[Chances]:
        """Those of `assign` and `initial`, for so many states."""
        initial = read_chances("initial", [1 / count] * count if self.initial is None else self.initial, count, "state")
        if abs(initial.values.sum() - 1) > 1e-9:
            raise ModelError("initial has the chance of each state at first capture, so it must sum to 1.")
        return [read_chances("assign", self.assign, count, "state"), initial]


class MultistateExplanation(Lesson):
    """What `explain` returns for a history with states. The tables start at the first capture."""

    history: str
    probability: float
    """Of the history, given the first capture and, unless states may be unknown, its state."""
    paths: pd.DataFrame
    """The 1,000 most likely paths: `z`, its `probability` jointly with the history, and `given_history`."""
    forward: pd.DataFrame
    """For each occasion and state, P(the history so far, and this state)."""
    backward: pd.DataFrame
    """For each occasion and state, P(the rest of the history | this state)."""
    given_history: pd.DataFrame
    """For each occasion and state, P(this state | the whole history)."""
    alive: np.ndarray
    """For each occasion, P(alive | history). NaN before marking."""

    def __init__(
        self, history: Any, phi: Any, p: Any, move: Any, states: Any, lost: bool, uncertainty: Uncertainty | None = None
    ) -> None:
        marks = _marks(history)
        self._move = _read_move(move)
        count = len(self._move)
        self._unknown = uncertainty.symbol if uncertainty else None
        self._states = _read_states(states, [mark for mark in marks if mark != self._unknown], count)
        if self._unknown in self._states:
            raise ModelError(f"{self._unknown} is the symbol for an unknown state, so leave it out of --states.")
        self._given = [read_chances(name, own, count, "state") for name, own in (("phi", phi), ("p", p))]
        self._given += uncertainty.chances(count) if uncertainty else []
        self.history, self._lost = "".join(marks) if max(map(len, marks)) == 1 else " ".join(marks), bool(lost)
        caught = [t for t, mark in enumerate(marks) if mark not in "0."]
        first, stop = caught[0], caught[-1] + 1 if lost else len(marks)
        times = [str(t + 1) for t in range(first, stop)]
        self._passes = passes = Passes(
            self._trellis(marks[first:stop]), [*self._states, "dead"], times, marks[first:stop]
        )
        self.probability, self.paths = passes.probability, passes.paths()
        self.forward, self.backward, self.given_history = passes.forward, passes.backward, passes.given_history
        self.alive = np.full(len(marks), np.nan)
        self.alive[first:stop] = 1 - self.given_history.iloc[:, -1]

    def _trellis(self, marks: list[str]) -> Trellis:
        (phi, p, *of_unknown), count = (own.values for own in self._given), len(self._states)
        each = np.eye(count + 1)
        transition = np.vstack([np.column_stack([phi[:, None] * self._move, 1 - phi]), each[-1]])
        told, initial = of_unknown or (np.ones(count), np.ones(count))
        # For each mark, the chance that a capture in each state is recorded so. The dead are never caught.
        recorded = {state: each[k] * told[k] for k, state in enumerate(self._states)}
        recorded[self._unknown or ""] = np.append(1 - told, 0)
        chances = {mark: np.append(p, 0) * chance for mark, chance in recorded.items()}
        chances |= {"0": np.append(1 - p, 1), ".": np.ones(count + 1)}
        evidence = np.array([chances["."], *(chances[mark] for mark in marks[1:])])
        steps = np.broadcast_to(transition, (1, len(marks) - 1, *transition.shape))
        return Trellis((np.append(initial, 0) * recorded[marks[0]])[None], steps, evidence[None])

    def to_dict(self) -> dict[str, Any]:
        """All of it in plain lists and numbers."""
        tables = {name: getattr(self, name).to_dict("index") for name in ("forward", "backward", "given_history")}
        lists = {"states": self._states, "paths": self.paths.to_dict("records"), "alive": self.alive.tolist()}
        return {"history": self.history, "family": "multistate", "probability": self.probability, **lists, **tables}

    def _parts(self) -> Iterator[str | Picture]:
        fate = ", removed at its last capture" * self._lost
        yield (
            f"History {self.history}{fate}. A multistate model, given the first capture. An animal survives in the "
            "state that it leaves, then moves, and is caught in the state that it reaches."
        )
        if self._unknown:
            yield (
                f"A capture tells the state s with assign[s], and is otherwise recorded as {self._unknown}, which "
                "leaves every living state possible. So each capture below has one more factor, assign[s] or "
                "1 - assign[s], and the first also has initial[s], the chance of that state at first capture."
            )
        values = {own.name: own.values for own in self._given}
        moves = {f"move to {state}": column for state, column in zip(self._states, self._move.T, strict=True)}
        yield table(pd.DataFrame({"state": self._states, **values, **moves}))
        if len(self.paths):
            yield "z[t] is the true state on occasion t. These paths could lie behind the history:"
            yield table(self.paths.rename(columns={"given_history": "given history"}), _PATHS_SHOWN)
        yield from self._passes.parts(
            "Each row follows from the one above: alpha[t, s] is the sum over r of alpha[t-1, r] phi[r] move[r, s], "
            "times p[s] if the animal was seen in s, 1 - p[s] if it was missed, and 0 if it was seen elsewhere. "
            "It dies with 1 - phi[r], and is then never seen.",
            "Each row follows from the one below: beta[t, r] is the sum over s of the chance of going from r to s, "
            "the chance of what was seen at t+1 in s, and beta[t+1, s].",
        )


def _marks(history: Any) -> list[str]:
    if isinstance(history, str):
        marks = re.split(r"[\s,]+", history.strip()) if re.search(r"\S[\s,]+\S", history) else list(history.strip())
    elif np.iterable(history):
        marks = list(map(str, history))
    else:
        raise DataError(f"A history is text such as 'A0B0', or a list of states and 0, not {history!r}.")
    if not 2 <= len(marks) <= MOST_OCCASIONS:
        raise DataError(f"A history to explain has from 2 to {MOST_OCCASIONS} occasions, not {len(marks)}.")
    if all(mark in "0." for mark in marks) or "" in marks:
        raise DataError("A multistate model follows an animal from its first capture. Give a history such as A0B0.")
    return marks


def _read_move(move: Any) -> Floats:
    try:
        values = np.asarray(move, float)
    except (TypeError, ValueError, OverflowError):
        values = np.zeros(0)
    count = round(values.size**0.5)
    if values.shape not in ((count, count), (count**2,)) or not 1 <= count <= MOST_STATES:
        raise ModelError(
            f"move is a square table for at most {MOST_STATES} states, row by row: 0.7,0.3,0.2,0.8 for two states."
        )
    values = values.reshape(count, count)
    if not (values >= 0).all() or (np.abs(values.sum(axis=1) - 1) > 1e-9).any():
        raise ModelError(
            "Each row of move says where the survivors of one state go, so it must be chances that sum to 1."
        )
    return values


def _read_states(given: Any, marks: list[str], count: int) -> list[str]:
    """Left out, they are the history's own, or else the first numbers or letters."""
    seen = sorted(set(marks) - {"0", "."})
    if given is None:
        guesses = [seen, [str(k + 1) for k in range(count)], list(string.ascii_uppercase[:count])]
    else:
        guesses = [given.split(",") if isinstance(given, str) else list(map(str, np.ravel(given)))]
    for states in guesses:
        if len(set(states) - {"0", ".", "dead"}) == len(states) == count and set(seen) <= set(states):
            return states
    raise ModelError(
        f"move has {count} rows, and the history has the states {listed(seen)}. Name one state for each row with "
        "--states, among them all that the history has."
    )
