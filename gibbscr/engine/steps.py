"""The kernels one update at a time, with the distribution behind each, for teaching.

The kernels check no index. Every one that reaches them from here is made here, from the chain's own arrays.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from gibbscr.engine.chain import Chain
from gibbscr.engine.core import Engine
from gibbscr.engine.latent.spell import SpellChain
from gibbscr.engine.layouts import Floats, Records
from gibbscr.engine.likelihood import Likelihood
from gibbscr.engine.updates.conjugate import Conjugate
from gibbscr.engine.updates.lines import Lines
from gibbscr.engine.updates.variances import Variances
from gibbscr.program import Program, Role

_GRID = 201  # points on a drawn density; an odd number, so that the present value is one of them
_MISSED = 0  # the row of the recursions for a marked animal that was not caught
_TAIL = 9.0  # a density is drawn until its log has fallen this far


class Life(NamedTuple):
    """z is 1 from entry to exit, both included. Both are T for an animal that never enters."""

    entry: int
    exit: int


class Update(NamedTuple):
    """`which` is an animal for the first three kinds, and a place in the engine's plan for the last three."""

    kind: Literal["z", "w", "path", "counts", "beta", "line", "variance"]
    which: int = 0
    t: int = 0


def _spells(chain: Chain) -> SpellChain:
    assert isinstance(chain.latent, SpellChain)
    return chain.latent


def _lives(chain: Chain, i: int) -> tuple[list[Life], Floats]:
    """Every life that animal i's record allows, and its log chance but for a factor that all of them share."""
    animal, occasions, program = _spells(chain).animals[i], _spells(chain).model.tables.occasions, chain.engine.program
    first, last = int(animal["first"]), int(animal["last"])
    if program.traits.sites:
        lives = [Life(0, occasions - 1)]
    elif first < 0:
        lives = [Life(entry, exit) for entry in range(occasions) for exit in range(entry, occasions)]
    else:
        exits = range(last, last + 1 if animal["closed"] else occasions)
        entries = range(first if program.populations.form == "none" else 0, first + 1)
        lives = [Life(entry, exit) for entry in entries for exit in exits]
    if first < 0:
        lives.insert(0, Life(occasions, occasions))
    kernel = _spells(chain).kernel
    return lives, np.array([kernel.path_log_chance(i, *life, w=life.entry < occasions) for life in lives])


def _tables(chain: Chain, stratum: int) -> tuple[Floats, Floats, Floats]:
    """For a marked animal that was missed: chi, and the part of it in which the animal lives on. Then u."""
    _spells(chain).kernel.show_tables(stratum)
    tables = _spells(chain).recursions
    stay, leave = tables.stay[_MISSED], tables.leave[_MISSED]
    return stay + leave, stay.copy(), tables.u.copy()


@dataclass(frozen=True)
class Enumeration:
    """One history at given parameter values."""

    lives: list[Life]
    logs: Floats  # of the joint chance of each life and the history
    log_likelihood: float  # by the recursions, which visit no path
    chi: Floats
    u: Floats


def enumerate_lives(program: Program, theta: Floats) -> Enumeration:
    """For a program of one animal. Theta may be infinite, which gives a probability of exactly 0 or 1."""
    log_likelihood = float(Likelihood(program).rows(theta)[0])
    chain = Engine(program, "individual").chain(np.random.SeedSequence(0), 0, 1, start=False)
    # Not move_to, which draws a path and so refuses values that make the history impossible.
    cells, design = chain.memory.cells, program.cells
    used = np.where(design.weight != 0, theta[design.index], 0)  # so that 0 times infinity does not arise
    cells["chance"]["eta"] = design.offset + (design.weight * used).sum(axis=1)
    chain.state.follow_eta()
    lives, logs = _lives(chain, 0)
    for counts, chances in (("known_successes", "log_p"), ("known_failures", "log_q")):
        tried = cells[counts] > 0
        logs += cells[counts][tried] @ cells["chance"][chances][tried]
    chi, _, u = _tables(chain, 0)
    return Enumeration(lives, logs, log_likelihood, chi, u)


class Steps:
    """A plain Gibbs sampler: each sweep updates the latent states, and then each parameter given them.

    It leaves out the moves that only hasten mixing: the collapsed moves and interweaving.
    So the latent forms differ in nothing but how they draw the states.
    """

    def __init__(self, program: Program, latent: str, seed: int) -> None:
        engine = Engine(program, latent)
        self.program, self.latent = program, engine.latent
        self._chain = engine.chain(np.random.SeedSequence(seed), 0, 1, start=False)
        self._chain.start(near_mode=False)
        self._kernel, self._memory = self._chain.kernel, self._chain.memory
        self._spells = _spells(self._chain)
        self.occasions = self._spells.model.tables.occasions
        self._of_states = self._latent_updates()
        self.updates = (*self._of_states, *self._parameter_updates())
        self.sweeps = self.place = 0

    def _parameter_updates(self) -> list[Update]:
        """The rules give at most one update of each of these classes."""
        find = self._chain.workspace.find
        return [
            *(Update("beta", k) for found in find(Conjugate) for k in range(len(found.targets))),
            *(Update("line", k) for found in find(Lines) for k in range(len(found.lead))),
            *(Update("variance", k) for found in find(Variances) for k in range(len(found.targets))),
        ]

    @cached_property
    def _conjugate(self) -> Conjugate:
        return self._chain.workspace.find(Conjugate)[0]

    @cached_property
    def _lines(self) -> Lines:
        return self._chain.workspace.find(Lines)[0]

    @cached_property
    def _variances(self) -> Variances:
        return self._chain.workspace.find(Variances)[0]

    def _latent_updates(self) -> list[Update]:
        """Of everything that the data leave open."""
        if self.latent == "counts":
            return [Update("counts")]
        static, enters, updates = self.program.traits.sites, self.program.populations.form != "none", []
        animals = self._spells.animals[["first", "last", "closed"]].tolist()
        for i, (first, last, closed) in enumerate(animals):
            before = range(first if enters else 0)
            after = range(last + 1, 0 if closed else self.occasions)
            sites = [] if static else [Update("z", i, t) for t in (*before, *after)]
            if first < 0 and self.program.populations.form != "gamma":
                sites.append(Update("w", i, self.occasions))
            updates += [Update("path", i)] if sites and self.latent == "individual" else sites
        return updates

    # Moving on.

    @property
    def next(self) -> Update:
        return self.updates[self.place]

    def step(self) -> None:
        """Do the next update."""
        self._draw(self.next)
        self.place += 1
        if self.place == len(self._of_states) and self.latent != "counts":
            self._spells.kernel.tally()
        if self.place == len(self.updates):
            self._end_sweep()

    def sweep(self) -> None:
        """The rest of this sweep. A whole one takes its latent updates in one call."""
        if not self.place:
            self._kernel.draw_latent()
            self.place = len(self._of_states)
        while self.place < len(self._of_states):
            self.step()
        for update in self.updates[self.place :]:
            self._draw(update)
        self._end_sweep()

    def _end_sweep(self) -> None:
        self.sweeps, self.place = self.sweeps + 1, 0
        if not self._of_states:  # modelled entry has an auxiliary variable, which the tally draws
            self._spells.kernel.tally()

    def _draw(self, update: Update) -> None:
        kernel, (kind, which, t) = self._kernel, update
        if kind == "beta":
            self._conjugate.kernel.draw_one(which)
        elif kind == "line":
            self._lines.kernel.draw_one(which)
        elif kind == "variance":
            self._variances.kernel.draw_one(which)
        elif kind == "counts":
            kernel.draw_latent()
        elif kind == "path":
            self._spells.kernel.draw_animal(which)
        else:
            self._spells.kernel.draw_site(which, t)

    # The state. Looking never changes the draws to come.

    @property
    def theta(self) -> Floats:
        return self._chain.theta

    @property
    def animals(self) -> Records:
        """Their first, last, entry, exit and w. Empty in the counts form."""
        return self._spells.animals.copy()

    def counts(self) -> dict[str, Floats]:
        """Each cell's value, successes and failures, and the parts of those that the captures fix."""
        self._recount()
        cells = self._memory.cells
        names = ("successes", "failures", "known_successes", "known_failures")
        return {"value": cells["chance"]["p"].copy()} | {name: cells[name].copy() for name in names}

    def census(self) -> Floats:
        """N and B on each occasion, over all populations."""
        self._recount()
        census = self._spells.census
        return np.stack([census.alive, census.entered]).sum(axis=1)

    def _recount(self) -> None:
        if 0 < self.place < len(self._of_states):
            generator = self._chain.generator
            state = generator.state
            self._spells.kernel.tally()
            generator.state = state

    # What the next update draws from. Each method serves some kinds of update.

    def _next_of(self, *kinds: str) -> Update:
        if self.next.kind not in kinds:
            raise LookupError(f"the next update is of kind {self.next.kind}, not {' or '.join(kinds)}")
        return self.next

    def flip_chance(self) -> float:
        """That the site takes its other value."""
        _, i, t = self._next_of("z", "w")
        return self._spells.kernel.flip_chance(i, t)

    def lives(self) -> tuple[list[Life], Floats]:
        """The lives that the animal may have had, and their chances."""
        lives, logs = _lives(self._chain, self._next_of("path").which)
        chances = np.exp(logs - logs.max())
        return lives, chances / chances.sum()

    def cascade(self) -> tuple[Floats, Floats]:
        """For each stratum and interval: chi, and the chance that one never seen again lives through the interval."""
        self._next_of("counts")
        strata = self._spells.model.tables.strata
        chi, stay = np.array([_tables(self._chain, k)[:2] for k in range(len(strata))]).swapaxes(0, 1)[..., :-1]
        chi[np.arange(self.occasions - 1) < strata["start"][:, None]] = np.nan
        return chi, stay / np.where(chi > 0, chi, np.nan)

    def beta_shapes(self) -> tuple[float, float]:
        return self._conjugate.kernel.shapes(self._next_of("beta").which)

    def density(self) -> tuple[Floats, Floats]:
        """A grid of values of the first parameter that the update moves, and the conditional density there."""
        update = self._next_of("line", "variance")
        (j, *_), (weight, *_) = self.moved(update)
        on_log = self.program.roles[j] == Role.SD
        mover = self._lines.kernel if update.kind == "line" else self._variances.kernel
        # A grid that spans every scale finds the bulk of the density, and two even grids then close in on it.
        far = np.geomspace(1e-6, 50 if on_log else 1e5, _GRID // 2)
        steps, logs = np.concatenate([-far[::-1], [0], far]), np.empty(_GRID)
        for closing_in in (True, True, False):
            mover.profile(update.which, steps, logs)
            logs[np.isnan(logs)] = -np.inf
            if closing_in:
                inside = np.flatnonzero(logs > logs.max() - _TAIL)
                steps = np.linspace(steps[max(inside[0] - 1, 0)], steps[min(inside[-1] + 1, _GRID - 1)], _GRID)
        now = self._memory.theta[j]
        values = now * np.exp(steps) if on_log else now + steps * weight
        order = np.argsort(values)
        values, density = values[order], (np.exp(logs - logs.max()) / (values if on_log else 1))[order]
        return values, density / np.trapezoid(density, values)

    def moved(self, update: Update) -> tuple[list[int], list[float]]:
        """The elements of theta that a parameter update moves, and in what proportion."""
        if update.kind == "line":
            members = self._lines.members[update.which]
            return members["index"].tolist(), members["weight"].tolist()
        places = self._conjugate.targets if update.kind == "beta" else self._variances.targets
        return [int(places[update.which])], [1.0]

    def is_translation(self, update: Update) -> bool:
        """Whether the update changes no probability, so that only the prior has a say."""
        return update.kind == "line" and not len(self._lines.cells[update.which])
