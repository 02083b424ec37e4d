"""`explain`: every latent path behind one capture history."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gibbscr.engine.steps import Life, enumerate_lives
from gibbscr.errors import ModelError
from gibbscr.views.teaching.display import Lesson, Picture, number, states, table
from gibbscr.views.teaching.lone_animal import LoneAnimal
from gibbscr.views.teaching.multistate import MultistateExplanation, Uncertainty
from gibbscr.views.teaching.occupancy import OccupancyExplanation


def explain(
    history: str | Sequence[int],
    *,
    phi: ArrayLike | None = None,
    p: ArrayLike,
    gamma: ArrayLike | None = None,
    psi: float | None = None,
    b: ArrayLike | None = None,
    lost: bool = False,
    move: ArrayLike | None = None,
    states: str | Sequence[str] | None = None,
    unknown: str | None = None,
    assign: ArrayLike | None = None,
    initial: ArrayLike | None = None,
) -> "Explanation | MultistateExplanation | OccupancyExplanation":
    """List the latent paths that a history allows, with their probabilities.

    The model is CJS. It is Jolly-Seber if `gamma` or `psi` is given, and multistate if `move` is. With `psi` and no
    `phi` it is occupancy. Each probability is one number or a list.

    Parameters
    ----------
    history : str or list
        Such as "10110", or with states "A0B0".
    phi : float or list, optional
        Survival over each interval. In a multistate model, survival in each state.
    p : float or list
        Capture on each occasion, or in each state. CJS has none for the first occasion, which may be left out.
    gamma : float or list, optional
        The chance that an animal still outside enters on each occasion.
    psi : float, optional
        The chance that a row of the augmented data is a real animal, or that a site is occupied.
    b : list, optional
        With `psi`, the share of the real animals that enters on each occasion. The default is equal shares.
    lost : bool
        The animal was removed at its last capture.
    move : list of lists, optional
        A row for each state, with the chances that a survivor goes from it to each state.
    states : list of str, optional
        The states in the order of those rows. The default is the sorted order.
    unknown : str, optional
        The symbol for an animal that is seen in an unknown state.
    assign : float or list, optional
        With `unknown`, the chance that a capture tells the state, in each state.
    initial : list, optional
        With `unknown`, the chance of each state at first capture. The default is equal chances.

    Returns
    -------
    Explanation, MultistateExplanation or OccupancyExplanation
        Print it to see the paths and the recursions. All have `probability`, `paths` and `alive`.

    Examples
    --------
    >>> import gibbscr as cr
    >>> round(cr.explain("10110", phi=0.8, p=0.5).probability, 4)
    0.0384
    >>> cr.explain("A0B", phi=0.8, p=0.5, move=[[0.7, 0.3], [0.2, 0.8]]).paths["z"].tolist()
    ['A B B', 'A A B']
    >>> round(cr.explain("000", psi=0.5, p=0.5).occupied, 3)
    0.111
    """
    of_states = {"move": move, "states": states, "unknown": unknown, "assign": assign, "initial": initial}
    has_states = any(value is not None for value in of_states.values())
    if phi is None:
        if psi is None or has_states or lost or gamma is not None or b is not None:
            raise ModelError("Give survival with --phi. Only a site has none, and it takes --psi and --p alone.")
        return OccupancyExplanation(history, psi, p)
    if not has_states:
        return Explanation(LoneAnimal(history, phi, p, gamma, psi, b, lost))
    if not (gamma is None and psi is None and b is None):
        raise ModelError("A multistate model starts at the first capture. Leave out --gamma, --psi and --b.")
    return MultistateExplanation(history, phi, p, move, states, lost, Uncertainty.of(unknown, assign, initial))


class Explanation(Lesson):
    """What `explain` returns. Values given the history are NaN if the history is impossible."""

    history: str
    probability: float
    """Of the history; in CJS, given the first capture."""
    paths: pd.DataFrame
    """A row for each path: `z`, `formula`, its `probability` jointly with the history, and `given_history`."""
    chi: np.ndarray
    """For each occasion, P(never seen after it | alive on it)."""
    alive: np.ndarray
    """For each occasion, P(alive | history). NaN before marking in CJS."""
    real: float
    """P(the animal ever enters | history), which is below 1 only for an all-zero history."""

    def __init__(self, animal: LoneAnimal) -> None:
        found, count = enumerate_lives(*animal.compile()), animal.occasions
        self._animal, self._u = animal, found.u
        self._possible = found.log_likelihood > -np.inf or bool(np.isfinite(found.logs).any())
        shares = np.exp(found.logs - found.logs.max()) if self._possible else np.full(len(found.logs), np.nan)
        shares /= shares.sum()
        entry, exit = np.array(found.lives).T
        self.history = "".join(map(str, animal.y))
        self.probability = float(np.exp(found.log_likelihood))
        self.paths = pd.DataFrame(
            {
                "z": states(found.lives, count),
                "formula": [self._formula(life) for life in found.lives],
                "probability": np.exp(found.logs),
                "given_history": shares,
            }
        )
        self.chi = found.chi
        t = np.arange(count)[:, None]
        self.alive = np.minimum(((entry <= t) & (t <= exit)) @ shares, 1)
        self.real = float(min((entry < count) @ shares, 1))
        if animal.form == "none":
            # The kernels fill chi only from the animal's last capture, for they need no more.
            marked_at_once = LoneAnimal([1] + [0] * (count - 1), animal.phi.values, animal.p.values)
            self.chi = enumerate_lives(*marked_at_once.compile()).chi
            self.alive[: animal.first] = np.nan

    def to_dict(self) -> dict[str, Any]:
        """All of it in plain lists and numbers."""
        lists = {"paths": self.paths.to_dict("records"), "chi": self.chi.tolist(), "alive": self.alive.tolist()}
        family = "cjs" if self._animal.form == "none" else "js"
        return {"history": self.history, "family": family, "probability": self.probability, "real": self.real, **lists}

    def _entering(self, t: int) -> list[str]:
        """The factors of entering at t, or never."""
        psi, entry, never = self._animal.psi, self._animal.entry, t == self._animal.occasions
        if entry is None:
            return []
        if psi:
            return [psi.symbol(0, False)] if never else [psi.symbol(0), entry.symbol(t)]
        return [entry.symbol(s, s == t) for s in range(t + (not never))]

    def _living(self, start: int, stop: int) -> list[str]:
        """The factors of surviving from one occasion to another, and of what the history says of each."""
        animal, factors = self._animal, []
        for t in range(start, stop + 1):
            if t > start:
                factors.append(animal.phi.symbol(t - 1))
            if t > start or animal.form != "none":
                factors.append(animal.p.symbol(t, bool(animal.y[t])))
        return factors

    def _formula(self, life: Life) -> str:
        animal, factors = self._animal, self._entering(life.entry)
        if life.entry < animal.occasions:
            factors += self._living(*life)
        if life.exit < animal.occasions - 1 and not animal.lost:
            factors.append(animal.phi.symbol(life.exit, False))
        return " ".join(factors) or "1"

    def _parts(self) -> Iterator[str | Picture]:
        animal, count = self._animal, len(self.paths)
        model = "Cormack-Jolly-Seber, given the first capture" if animal.form == "none" else "Jolly-Seber"
        fate = ", removed at its last capture" * animal.lost
        yield f"History {self.history}{fate}. {model}, with {'; '.join(map(str, animal.given))}."
        paths = f"{count:,} paths" if count > 1 else "only one path"
        nobody = " The first is no animal at all: a row that never enters." * (animal.first < 0)
        yield f"z[t] is 1 if the animal is alive and present on occasion t. The history allows {paths}.{nobody}"
        columns = ["z", "probability", "given_history", "formula"]
        yield table(self.paths[columns].rename(columns={"given_history": "given history"}))
        yield f"P({self.history}) = {self.probability:.6g}, the sum over the paths."
        yield from self._recursions()
        if not self._possible:
            yield "These values make the history impossible, so nothing can be inferred from it."
            return
        yield "P(alive | history) adds up the paths on which z[t] is 1:"
        yield table(pd.DataFrame({"t": np.arange(len(self.alive)) + 1, "caught": animal.y, "P(alive)": self.alive}))
        if animal.first < 0:
            yield f"P(a real animal | history) = {number(self.real)}, the chance that w is 1 in this row."

    def _recursions(self) -> Iterator[str | Picture]:
        animal, last = self._animal, self._animal.occasions - 1
        phi, p = animal.phi, animal.p
        yield "Recursion gives that sum without the list. chi[t] = P(never seen after t | alive at t):"
        steps = {f"chi[{last + 1}]": ("1", self.chi[last])}
        for t in reversed(range(last)):
            formula = f"{phi.symbol(t, False)} + {phi.symbol(t)} {p.symbol(t + 1, False)} chi[{t + 2}]"
            steps[f"chi[{t + 1}]"] = formula, self.chi[t]
        yield _equations(steps)
        if animal.first < 0:
            each = "psi b[t]" if animal.psi else "gamma[t] (1-gamma[t-1]) ... (1-gamma[1])"
            never = " ".join(self._entering(animal.occasions))
            product = f"{never} + the sum over t of e[t] (1-p{'[t]' * (not p.constant)}) chi[t]"
            yield f"The chance of entering at t is e[t] = {each}."
        else:
            arriving = [] if animal.form == "none" else [f"u[{animal.first + 1}]"]
            leaving = [] if animal.lost else [f"chi[{animal.last + 1}]"]
            product = " ".join([*arriving, *self._living(animal.first, animal.last), *leaving]) or "1"
            if arriving:
                yield "And u[t] = P(alive at t, not caught before):"
                steps = {}
                for t in range(animal.first + 1):
                    earlier = f" + u[{t}] {p.symbol(t - 1, False)} {phi.symbol(t - 1)}" if t else ""
                    steps[f"u[{t + 1}]"] = " ".join(self._entering(t)) + earlier, self._u[t]
                yield _equations(steps)
        yield f"P({self.history}) = {product} = {self.probability:.6g}"


def _equations(steps: dict[str, tuple[str, float]]) -> Picture:
    rows = [(f"{name} = {formula}", value) for name, (formula, value) in steps.items()]
    return table(pd.DataFrame(rows, columns=["step", "value"]))
