"""How the groups of a Jolly-Seber model enter."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from gibbscr.errors import ModelError
from gibbscr.families.compiling.animals import Animals
from gibbscr.formulas.builder import Builder
from gibbscr.formulas.columns import Index, as_factor, distinct
from gibbscr.formulas.distributions import FLAT, Distribution, Prior
from gibbscr.formulas.fixes import Fix, fixed_values
from gibbscr.formulas.linear import single
from gibbscr.formulas.predictor import NEEDED, Predictor
from gibbscr.formulas.priors import Choice
from gibbscr.formulas.terms import Formula, Product, names, subject
from gibbscr.formulas.variables import Frame, Points
from gibbscr.program import ALWAYS, NEVER, Density, Populations, Role
from gibbscr.syntax import Node

NEVER_CAUGHT = "log.f0"


class Entry:
    def __init__(self, animals: Animals, formula: Formula, fixes: Sequence[Fix], form: str) -> None:
        study = self.study = animals.study
        self.animals, count = animals, len(animals.examples)
        frame = Frame(study, "entry", animals.examples, np.zeros(count, int))
        group, t = np.divmod(np.arange(count * study.occasions), study.occasions)
        points = Points(group, t, np.zeros_like(t))
        self.open = np.isnan(fixed_values(fixes, frame, points, np.ones(len(t), bool))).reshape(count, -1)
        if not self.open.any(axis=1).all():
            raise ModelError("Entry is fixed at 0 on every occasion, so no animal could exist. Leave one open.")

        def of_group(*products: Product) -> bool:
            return all(study.variable(name).scope == "animal" for name in names(products))

        atoms = list(dict.fromkeys(atom for term in formula.fixed for atom in term))
        timed = [subject(atom) for atom in atoms if not of_group((atom,))]
        free = timed == [Node("name", "time")] and len(formula.fixed[-1]) == len(atoms) and not formula.random
        free = free and not formula.offsets
        free = free and not any(atom.kind == "call" and atom.text == "at" for atom in atoms)
        if form == "gamma" and not free:
            raise ModelError(
                "The gamma form gives each group its own entry on each occasion, so its formula is ~ time. "
                "For any other formula, use the superpopulation form."
            )
        self.form: Literal["gamma", "superpopulation", "modelled"]
        self.form = "gamma" if form == "gamma" else "superpopulation" if free else "modelled"
        keys = [key for key in animals.keys if form == "gamma" or key in formula.variables]
        factors = [as_factor(study.animal[key])[animals.examples] for key in keys]
        self.shared = distinct([*factors, *self.open.T], count)[0]
        self.levels = [{key: f.levels[f.codes[g]] for key, f in zip(keys, factors, strict=True)} for g in range(count)]
        self.places = np.full(self.open.shape, -1)
        self.predictor: Predictor | None = None
        later = self.open.ravel() & (t > 0)
        if self.form == "modelled" and later.any():
            for term in formula.random:
                if of_group(*term.products):
                    raise ModelError(f"{term.text} is the same on all occasions, so it cancels from entry. Drop it.")
            own = tuple(Node("call", "factor", (Node("name", key),)) for key in keys)
            formula = replace(formula, fixed=(own, *(term for term in formula.fixed if not of_group(term))))
            self.predictor = Predictor(frame, formula, (), points.take(later), np.full(later.sum(), NEEDED), [own])

    def populations(self, builder: Builder) -> Populations:
        """Add the parameters and cells of entry, after those of its predictor."""
        animals, count = self.animals, len(self.open)
        psi = np.full(count, ALWAYS) if self.form == "gamma" else inclusion(animals, builder)
        entry = np.full((count, self.study.steps), NEVER, np.int32)
        labels, priors = list[str](), []
        for shared in range(self.shared.max() + 1):
            members = np.flatnonzero(self.shared == shared)
            own, times = self.levels[members[0]], np.flatnonzero(self.open[members[0]])
            for rank, t in enumerate(times):
                later = len(times) - rank - 1
                if self.form != "gamma" and not later and (self.form != "modelled" or t == 0):
                    entry[members, t] = ALWAYS
                elif self.form != "modelled" or t == 0:
                    time = self.study.data.times[t]
                    self.places[members, t] = len(builder.labels) + len(labels)
                    labels.append(f"{animals.groups[members[0]]},{time}" if self.shared.any() else time)
                    priors.append(self._entry_prior(builder, own, time, rank, later))
        builder.add_term(
            "logit.gamma" if self.form == "gamma" else "logit.nu", "entry", Role.COEFFICIENT, labels, priors
        )
        free = np.nonzero(self.places >= 0)
        entry[free] = builder.add_cells(single(self.places[free]), np.ones(len(free[0])))
        if self.predictor:
            points = self.predictor.points
            entry[points.stratum, points.t] = self.predictor.cells(builder, np.zeros(self.study.steps))
        return Populations(self.form, psi.astype(np.int32), entry)

    def _entry_prior(self, builder: Builder, levels: dict[str, str], time: str, rank: int, later: int) -> Prior:
        if self.form == "modelled":
            return _flat(builder, "b.first", levels)
        if self.form == "superpopulation":
            alpha = choose(builder, Choice(Distribution("dirichlet", 1.0), "shares", "b"), levels).a
            return Prior(Density.BETA, alpha, alpha * later)
        distribution = choose(builder, Choice(FLAT, "gamma", "gamma"), levels | {"time": time})
        if distribution.kind == "uniform-psi":
            count = rank + later + 1
            return Prior(Density.BETA, 1 / count, 2 - (rank + 1) / count)
        return distribution.on_theta("gamma")


def inclusion(animals: Animals, builder: Builder) -> Index:
    """Add psi, the chance that an augmented animal is real, and return its cell for each group.

    For maximum likelihood every animal is real, and the parameter is the log of the number never caught.
    """
    if animals.study.estimating:
        builder.add_term(NEVER_CAUGHT, "psi", Role.COEFFICIENT, animals.groups, [Prior(Density.NORMAL, 0.0, 100.0)])
        return np.full(len(animals.groups), ALWAYS)
    factors = {key: as_factor(animals.study.animal[key])[animals.examples] for key in animals.keys}
    levels = [{key: f.levels[f.codes[g]] for key, f in factors.items()} for g in range(len(animals.examples))]
    priors = [_flat(builder, "psi", own) for own in levels]
    places = builder.add_term("logit.psi", "psi", Role.COEFFICIENT, animals.groups, priors)
    return builder.add_cells(single(places), np.ones(len(places)))


def _flat(builder: Builder, name: str, levels: dict[str, str]) -> Prior:
    return choose(builder, Choice(FLAT, "probability", name), levels).on_theta("probability")


def choose(builder: Builder, default: Choice, levels: dict[str, str]) -> Distribution:
    tags = [*levels.values(), *(f"{name}={level}" for name, level in levels.items())]
    choice = builder.rules.find({default.target: default.scale}, tags) or default
    builder.rules.on_offer[default.target] = None
    builder.rules.record(choice, "that is, beta(1/K, 2 - t/K)" if choice.distribution.kind == "uniform-psi" else "")
    return choice.distribution
