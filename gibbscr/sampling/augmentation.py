"""How many all-zero histories an augmented model needs."""

import math
import sys
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from gibbscr.chains.record import Settings
from gibbscr.data.histories import Data
from gibbscr.engine import Engine
from gibbscr.errors import ModelError
from gibbscr.program import Program
from gibbscr.sampling.blocks import Chains
from gibbscr.sampling.progress import delayed_bar

if TYPE_CHECKING:
    from gibbscr.families import Model

_PILOT_DRAWS = 1000
_GLANCE = 250  # draws after which a pilot ends if its answer is plain
_FAR_BELOW = 0.5  # it is, if none of them uses this share of the added histories
_CROWDED = 0.05  # or if this share of them uses nearly all
_PILOT_BRANCH = 2**31  # far from any chain's number
_CLEAR = 0.7  # a pilot may use this share of the added histories
NEAR, OFTEN = 0.95, 0.002  # a run has too few if it uses this share of them in this share of its draws
_GROWTH = 3
_FEWEST_SUGGESTED = 100
# Where each added animal costs time, the search gives up sooner.
_ROUNDS, _INDIVIDUAL_ROUNDS = 5, 2


def sizes(program: Program) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """The animals caught and the all-zero histories, in each population."""
    rows, count = program.rows, int(program.strata.population.max()) + 1
    population, seen = program.strata.population[rows.stratum], rows.y.any(axis=1)
    caught, added = (np.bincount(population, rows.freq * part, count).astype(np.int64) for part in (seen, ~seen))
    return caught, added


def is_open(model: "Model", data: Data) -> bool:
    """Whether the augmentation is left to us."""
    return model.traits.augmented and model.augment is None and bool(data.y.any(axis=1).all())


def choose(model: "Model", data: Data, seed: int, *, progress: bool) -> Program:
    """Compile the model with ever more added histories, until a pilot run stays well clear of them."""
    program = model.compile(data)
    for attempt in range(1, _ROUNDS + 1) if program.traits.augmented else ():
        _, added = sizes(program)
        if progress:
            print(f"Choosing the augmentation: a pilot run with {added.max():,}", file=sys.stderr)
        unseen = np.quantile(_pilot(Engine(program), seed, attempt, progress), 1 - OFTEN, axis=0)
        if (unseen <= _CLEAR * added).all():
            break
        growth = _GROWTH if (unseen >= NEAR * added).any() else 2
        try:
            program = model.compile(data, augment=_rounded(growth * added.max()))
        except ModelError:  # beyond the limits; the run will warn if the last size is too small
            break
        if attempt == _INDIVIDUAL_ROUNDS and any(term.individual for term in program.terms):
            break
    return program


def _pilot(engine: Engine, seed: int, attempt: int, progress: bool) -> NDArray[np.float64]:
    """(draws, populations) the numbers of real animals that were never caught."""
    caught, added = sizes(engine.program)
    settings = Settings(1, engine.short_burnin, 1, _PILOT_DRAWS, None, seed, engine.latent, ())
    unseen = np.zeros((0, len(caught)))
    with (
        Chains(engine, settings, 1, branch=(_PILOT_BRANCH + attempt,)) as chains,
        delayed_bar("Pilot run", settings.sweeps_for(_PILOT_DRAWS), "sweeps", shown=progress) as bar,
    ):
        for draws in (_GLANCE, _PILOT_DRAWS):
            while len(unseen) < draws:
                real = chains.advance(settings.sweeps_for(draws))[0][total(engine.program)]
                unseen = np.vstack([unseen, real.reshape(-1, len(caught)) - caught])
                bar.update(chains.sweeps - bar.n)
            is_far_below = (unseen < _FAR_BELOW * added).all()
            if is_far_below or (unseen >= NEAR * added).any(axis=1).mean() > _CROWDED:
                break
    return unseen


def total(program: Program) -> str:
    """The variable that counts all the real animals."""
    return "Nsuper" if program.traits.dynamic else "N"


def larger(caught: float, added: float) -> int:
    """A number of all-zero histories to try, where so many were too few."""
    return _rounded(max(_FEWEST_SUGGESTED, _GROWTH * added, caught))


def _rounded(number: float) -> int:
    """Up to two significant digits."""
    unit = 10 ** max(0, len(str(int(number))) - 2)
    return math.ceil(number / unit) * unit


def describe(program: Program, chosen: bool) -> str:
    """The augmentation in a line. Empty for other families."""
    if not program.traits.augmented:
        return ""
    parts = [
        f"{added:,} all-zero histories{place} (M = {caught + added:,})"
        for caught, added, place in zip(*sizes(program), places(program), strict=True)
    ]
    return ", ".join(parts) + (", chosen by pilot runs" if chosen else "")


def places(program: Program) -> list[str]:
    """Words that tell each population from the others."""
    populations = program.populations
    return [f" for {populations.dimension} {label}" for label in populations.labels] if populations.dimension else [""]
