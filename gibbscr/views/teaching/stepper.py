"""`Stepper`: a chain that moves one update at a time, and shows what it is doing."""

import math
import secrets
import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd

from gibbscr.chains.record import whole
from gibbscr.data.histories import Data
from gibbscr.engine.steps import Steps
from gibbscr.errors import GibbscrWarning, RunError
from gibbscr.families.compiling.compiler import Binding
from gibbscr.families.declaring.process import ABSENT
from gibbscr.families.model import Family, Model
from gibbscr.formulas.columns import offer
from gibbscr.views.page import text
from gibbscr.views.teaching.conditionals import Conditional, conditional, present_value, update_name
from gibbscr.views.teaching.display import Lesson, Picture, number, table
from gibbscr.views.teaching.names import Names, bind_small
from gibbscr.views.teaching.paths import Paths

MOST_ANIMALS, MOST_OCCASIONS = 5000, 100
_ROWS = 20
_STYLES = {
    "#": ("caught", "background:#08306b;color:#fff"),
    "1": ("alive but missed", "background:#56b4e9;color:#000"),
    "o": ("z = 1 but w = 0", "background:#ccc;color:#000"),
    ".": ("not alive", ""),
    "-": ("not yet marked", "color:#999"),
    "x": ("removed", "color:#999"),
}
_OF_SITES = {"#": "detected", "1": "occupied but missed", ".": "not occupied"}


class Stepper(Lesson):
    """One chain of a plain Gibbs sampler, to watch. Each sweep updates the states, and then the parameters.

    It runs the kernels of `sample` and has the same posterior, but leaves out the moves that only hasten mixing.
    Print it, or show it in a notebook, to see the states, the counts and the next update.

    In a multistate model, or any other with more states than alive and dead, the update of an animal shows the
    forward and backward passes of its history, and the parameters move with the states summed out.

    Parameters
    ----------
    model, data
        As for `sample`, with at most 5,000 animals.
    latent : {"individual", "single-site", "counts"}
        "single-site" draws one z[i,t] or w[i] at a time, "individual" an animal's whole path, and "counts" how many
        animals are alive, without any z. Only CJS, Jolly-Seber and occupancy models have all three.
    seed : int, optional
        The same seed gives the same draws. Left out, one is chosen and kept as `seed`.

    Examples
    --------
    >>> import gibbscr as cr
    >>> cr.Stepper(cr.CJS(), cr.read(["1010", "1100"]), seed=1).updates
    ('z[1]', 'z[2]', 'phi', 'p')
    >>> cr.Stepper(cr.Multistate(), cr.read(["A0B", "BA0"]), seed=1).step().next.passes.forward.columns.tolist()
    ['A', 'B', 'dead']
    """

    def __init__(self, model: Model, data: Data, *, latent: str = "individual", seed: int | None = None) -> None:
        if isinstance(model, Family) and not model.has_spells():
            self.__class__ = _PathStepper
        self.seed = secrets.randbelow(10**9) if seed is None else whole("seed", seed, 0, math.inf)
        binding = bind_small(model, data, "Stepper", MOST_ANIMALS, MOST_OCCASIONS)
        for message in binding.program.warnings:
            warnings.warn(message, GibbscrWarning, stacklevel=2)
        self._last = ""
        self._begin(binding, latent or "individual")

    def _begin(self, binding: Binding, latent: str) -> None:
        self._steps, self._names = Steps(binding.program, latent, self.seed), Names(binding.program, binding.study.data)

    @property
    def _chain(self) -> Steps | Paths:
        return self._steps

    def _present(self, place: int) -> tuple[str, str]:
        """The name of an update, and the value of what it changes."""
        update = self._steps.updates[place]
        return update_name(self._steps, self._names, update), present_value(self._steps, self._names, update)

    def step(self, updates: int = 1) -> "Stepper":
        """Do the next update, or several.

        Parameters
        ----------
        updates : int
            How many.

        Returns
        -------
        Stepper
            Itself, so that a notebook shows it.

        Examples
        --------
        >>> import gibbscr as cr
        >>> cr.Stepper(cr.CJS(), cr.read(["1010", "1100"]), seed=1).step(2).next.name
        'phi'
        """
        if count := whole("updates", updates, 0):
            for _ in range(count - 1):
                self._chain.step()
            name, before = self._present(place := self._chain.place)
            self._chain.step()
            after = self._present(place)[1]
            self._last = (
                f"Last: {name} {f'stayed at {after}' if after == before else f'went from {before} to {after}'}."
            )
        return self

    def step_to(self, name: str) -> "Stepper":
        """Go on until the next update is the one of this name.

        Parameters
        ----------
        name : str
            One of `updates`, such as "phi" or "z[3]".

        Returns
        -------
        Stepper
            Itself, so that a notebook shows it.

        Examples
        --------
        >>> import gibbscr as cr
        >>> cr.Stepper(cr.CJS(), cr.read(["1010", "1100"]), seed=1).step_to("p").next.name
        'p'
        """
        order = self.updates
        if name not in order:
            parameters = dict.fromkeys(own for own in order if not own.startswith(("z[", "w[", "counts")))
            raise RunError(
                f"No update is called {name!r}. A sweep starts with {order[0]}, and has {offer(parameters)}."
            )
        place = self._chain.place
        return self.step((order[place:] + order[:place]).index(name))

    def sweep(self, sweeps: int = 1) -> "Stepper":
        """Finish the present sweep, or that and several more.

        Parameters
        ----------
        sweeps : int
            How many.

        Returns
        -------
        Stepper
            Itself, so that a notebook shows it.

        Examples
        --------
        >>> import gibbscr as cr
        >>> cr.Stepper(cr.CJS(), cr.read(["1010", "1100"]), seed=1).sweep(3).sweeps
        3
        """
        return self.step(max(whole("sweeps", sweeps, 0) * len(self._chain.updates) - self._chain.place, 0))

    @property
    def sweeps(self) -> int:
        """Finished so far."""
        return self._chain.sweeps

    @property
    def updates(self) -> tuple[str, ...]:
        """The names of the updates of one sweep, in order. States that the data fix have none."""
        return tuple(update_name(self._steps, self._names, update) for update in self._steps.updates)

    @property
    def next(self) -> Conditional:
        """The next update: its `name`, and the `distribution` that it draws from, also as a `table`."""
        return conditional(self._steps, self._names)

    @property
    def z(self) -> pd.DataFrame:
        """Animal by occasion, the augmented rows last: 1 if alive. It is 0 before marking in CJS.

        In a model with more states, it is the name of the state.

        As in BUGS, single-site updates give a row with w = 0 a life too. Such a row counts in no N.
        """
        return pd.DataFrame(self._alive().astype(np.int8), self._names.animals, self._names.occasions)

    @property
    def w(self) -> pd.Series:
        """For each animal, 1 if it is real."""
        return pd.Series(self._animals()["w"].astype(np.int8), self._names.animals, name="w")

    @property
    def N(self) -> pd.Series:
        """The animals alive on each occasion. In CJS these are the marked ones."""
        return pd.Series(self._steps.census()[0].astype(np.int64), self._names.occasions, name="N")

    @property
    def parameters(self) -> pd.Series:
        """The present values of all that the parameter updates draw."""
        return pd.Series(self._names.values(self._steps.theta), self._names.parameters, name="value")

    @property
    def counts(self) -> pd.DataFrame:
        """For each probability, its `value`, and its `successes` and `failures` given the present states.

        These are all that the parameter updates know of the animals. `known_successes` and `known_failures` are the
        parts that the captures alone fix. In a model with more states, they are the moves from each to each.
        """
        cells = self._names.cells
        return pd.DataFrame(self._steps.counts()).iloc[list(cells)].set_axis(list(cells.values()))

    def _animals(self) -> np.ndarray:
        if self._steps.latent == "counts":
            raise RunError("latent 'counts' draws how many animals are alive, not which. For z and w use 'individual'.")
        return self._steps.animals

    def _alive(self) -> np.ndarray:
        animals, t = self._animals(), np.arange(self._steps.occasions)
        return (animals["entry"][:, None] <= t) & (t <= animals["exit"][:, None])

    def _parts(self) -> Iterator[str | Picture]:
        steps = self._steps
        place = f"update {steps.place + 1} of {len(steps.updates)}"
        yield f"Sweep {steps.sweeps + 1}, before {place} (latent {steps.latent!r}). {self._last}".strip()
        if steps.latent == "counts":
            label = "marked and alive" if steps.program.traits.from_first_capture else "N"
            yield table(pd.DataFrame([[label, *self.N]], columns=["time", *self._names.occasions]))
        else:
            yield self._matrix()
        counts = self.counts
        yield table(counts[["value", "successes", "failures"]].reset_index(names="probability"), _ROWS)
        others = self.parameters[~self.parameters.index.isin(counts.index)]
        if len(others):
            yield table(others.rename_axis("parameter").reset_index(), _ROWS)
        yield from self.next._parts()

    def _matrix(self) -> Picture:
        """z, w and N. Of many rows it shows the first, the last, some real ones never caught, and the next to move."""
        names, (kind, next_animal, next_time), w = self._names, self._steps.next, self._animals()["w"]
        marks = np.where(names.y > 0, "#", np.where(self._alive(), np.where(w[:, None], "1", "o"), "."))
        program, count = self._steps.program, len(w)
        has_w, captures = not program.traits.from_first_capture, np.cumsum(names.y > 0, axis=1)
        marks[(captures == 0) & (not has_w)] = "-"
        lost = np.repeat(program.rows.lost, program.rows.freq) > 0
        marks[lost[:, None] & (captures == captures[:, -1:]) & (names.y == 0)] = "x"
        unseen = np.flatnonzero((w > 0) & (captures[:, -1] == 0))[: _ROWS // 2]
        if kind not in ("z", "w", "path"):
            next_animal = -_ROWS
        near = {*range(5), *unseen.tolist(), count - 2, count - 1, *range(next_animal - 2, next_animal + 3)}
        shown = [i for i in range(count) if count <= _ROWS or i in near]
        rows: list[tuple[str, list[str], range]] = [("", [*names.occasions, *["w"] * has_w], range(0))]
        for before, i in zip([-1, *shown], shown, strict=False):
            if i > before + 1:
                rows.append((f"({i - before - 1} more)", [], range(0)))
            cells = [*marks[i], *[str(w[i])] * has_w]
            coming = range(len(cells)) if kind == "path" else range(next_time, next_time + 1)
            rows.append((names.animals[i], cells, coming if i == next_animal else range(0)))
        if has_w:  # CJS knows nothing of the unmarked animals, so it has no N
            rows.append(("N", [*map(number, self.N), number(w.sum())], range(0)))
        legend = {mark: style for mark, style in _STYLES.items() if mark in "#1." or (marks == mark).any()}
        if program.traits.sites:
            legend = {mark: (_OF_SITES.get(mark, meaning), style) for mark, (meaning, style) in legend.items()}
        return Picture(_as_text(rows, legend), _as_html(rows, legend, len(names.occasions)))


class _PathStepper(Stepper):
    def _begin(self, binding: Binding, latent: str) -> None:
        if latent != "individual":
            raise RunError("This model draws each animal's whole path at once. Leave out latent.")
        self._paths = Paths(binding, self.seed)
        self._names = self._paths.names

    @property
    def _chain(self) -> Paths:
        return self._paths

    def _present(self, place: int) -> tuple[str, str]:
        value = self._paths.path(place - 1) if place else ", ".join(map(number, self.parameters.iloc[:4]))
        return self.updates[place], f"({value})"

    @property
    def updates(self) -> tuple[str, ...]:
        return self._paths.updates

    @property
    def next(self) -> Conditional:
        return self._paths.next()

    @property
    def z(self) -> pd.DataFrame:
        return pd.DataFrame(self._paths.simulator.names[self._paths.z], self._names.animals, self._names.occasions)

    @property
    def w(self) -> pd.Series:
        return (self.z != ABSENT).all(axis=1).astype(np.int8).rename("w")

    @property
    def N(self) -> pd.Series:
        return pd.Series(self._paths.simulator.alive[self._paths.z].sum(axis=0), self._names.occasions, name="N")

    @property
    def parameters(self) -> pd.Series:
        return self._paths.parameters

    @property
    def counts(self) -> pd.DataFrame:
        z = self.z.to_numpy()
        followed = (z[:, :-1] != "") & (z[:, 1:] != "")
        return pd.crosstab(z[:, :-1][followed], z[:, 1:][followed], rownames=["from"], colnames=["to"])

    def _parts(self) -> Iterator[str | Picture]:
        paths, z = self._paths, self.z
        yield f"Sweep {paths.sweeps + 1}, before update {paths.place + 1} of {len(paths.updates)}. {self._last}".strip()
        shown = range(len(z))[max(0, paths.place - 1 - _ROWS // 4) :][: _ROWS // 2]
        frame = z.iloc[list(shown)].reset_index(names="animal")
        frame.insert(1, "history", [" ".join(paths.seen(i)) for i in shown], allow_duplicates=True)
        yield f"The present states z of {len(shown)} of the {len(z):,} rows. A blank means not followed."
        yield table(frame)
        if paths.place:
            yield table(self.parameters.rename_axis("parameter").reset_index(), _ROWS)
        yield from self.next._parts()


_Rows = list[tuple[str, list[str], range]]


def _as_text(rows: _Rows, legend: dict[str, tuple[str, str]]) -> str:
    margin = max(len(label) for label, _, _ in rows)
    width = max(len(cell) for _, cells, _ in rows for cell in cells) + 1
    lines = []
    for label, cells, coming in rows:
        one = len(coming) == 1
        marked = (
            f"[{cell}]".rjust(width + 1) if one and t in coming else f"{cell:>{width}} " for t, cell in enumerate(cells)
        )
        lines.append(f"  {label:<{margin}} {''.join(marked)}{' <- next' if coming else ''}".rstrip())
    return "\n".join([*lines, "  " + "   ".join(f"{mark} {meaning}" for mark, (meaning, _) in legend.items())])


def _as_html(rows: _Rows, legend: dict[str, tuple[str, str]], occasions: int) -> str:
    lines = []
    for place, (label, cells, coming) in enumerate(rows):
        line = f'<tr><th style="padding:1px 6px;font-weight:normal">{text(label)}</th>'
        for t, cell in enumerate(cells):
            tag = "td" if place and (label != "N" or place < len(rows) - 1) else "th"
            style = legend.get(cell, ("", ""))[1] if tag == "td" and t < occasions else ""
            outline = ";outline:2px solid #d55e00;outline-offset:-2px" * (t in coming)
            line += f'<{tag} style="padding:1px 6px;text-align:center;{style}{outline}">{text(cell)}</{tag}>'
        lines.append(f"{line}</tr>")
    key = (f'<span style="padding:0 6px;{style}">{mark}</span> {meaning}' for mark, (meaning, style) in legend.items())
    return f"<table>{''.join(lines)}</table><p>{' &nbsp; '.join(key)}</p>"
