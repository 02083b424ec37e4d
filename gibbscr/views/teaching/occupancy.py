"""`explain` for the detections at one site."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from gibbscr.errors import DataError
from gibbscr.views.teaching.display import Lesson, Picture, number, table
from gibbscr.views.teaching.lone_animal import MOST_OCCASIONS, read_chances


class OccupancyExplanation(Lesson):
    """What `explain` returns for a site. Values given the history are NaN if the history is impossible."""

    history: str
    probability: float
    """Of the history."""
    paths: pd.DataFrame
    """A row for each state that the history allows: `z`, `formula`, its `probability` jointly with the history, and
    `given_history`."""
    occupied: float
    """P(the site is occupied | history)."""
    alive: np.ndarray
    """The same on each visit, since the site's state does not change."""

    def __init__(self, history: Any, psi: Any, p: Any) -> None:
        marks = _marks(history)
        self.history = "".join(marks)
        self._psi, self._p = read_chances("psi", psi, 1, ""), read_chances("p", p, len(marks), "visit")
        visits = [(t, mark == "1") for t, mark in enumerate(marks) if mark != "."]
        chances = [self._p.values[t] if seen else 1 - self._p.values[t] for t, seen in visits]
        formula = " ".join(["psi", *(self._p.symbol(t, seen) for t, seen in visits)])
        rows = [("1", formula, self._psi.values[0] * np.prod(chances))]
        if "1" not in marks:
            rows.append(("0", "(1-psi)", 1 - self._psi.values[0]))
        self.paths = pd.DataFrame(rows, columns=["z", "formula", "probability"])
        self.probability = float(self.paths["probability"].sum())
        self.paths["given_history"] = self.paths["probability"] / (self.probability or np.nan)
        self.occupied = float(self.paths["given_history"].iloc[0])
        self.alive = np.full(len(marks), self.occupied)

    def to_dict(self) -> dict[str, Any]:
        """All of it in plain lists and numbers."""
        figures = {"probability": self.probability, "occupied": self.occupied, "paths": self.paths.to_dict("records")}
        return {"history": self.history, "family": "occupancy", **figures}

    def _parts(self) -> Iterator[str | Picture]:
        yield f"History {self.history}. Occupancy of one site in one season, with {self._psi}; {self._p}."
        if len(self.paths) == 1:
            yield "z is 1 if the site is occupied. A detection proves that it is, so there is only one possibility."
        else:
            yield "z is 1 if the site is occupied. Either the species was there and always missed, or it was absent."
        columns = ["z", "probability", "given_history", "formula"]
        yield table(self.paths[columns].rename(columns={"given_history": "given history"}))
        yield f"P({self.history}) = {' + '.join(self.paths['formula'])} = {self.probability:.6g}"
        if self.probability:
            yield f"P(occupied | history) = {number(self.occupied)}, the first row's share of that sum."
        else:
            yield "These values make the history impossible, so nothing can be inferred from it."


def _marks(history: Any) -> list[str]:
    marks = [str(mark) for mark in history if str(mark).strip(" ,")] if np.iterable(history) else []
    if not set(marks) <= {"0", "1", "."} or not 1 <= len(marks) <= MOST_OCCASIONS:
        raise DataError(
            f"A site's history has from 1 to {MOST_OCCASIONS} visits, each 1, 0, or a dot if it was not made, as in "
            f"01.0; not {history!r}."
        )
    return marks
