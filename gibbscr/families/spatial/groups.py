"""The groups into which factors of the animals divide a population, and the shares that they have of it."""

from collections.abc import Iterator, Sequence
from itertools import product
from math import prod
from typing import Any

import numpy as np

from gibbscr.data.histories import Data
from gibbscr.errors import ModelError
from gibbscr.formulas import limits
from gibbscr.formulas.builder import Builder
from gibbscr.formulas.columns import Factor, Index, Mask, as_factor, distinct, from_series
from gibbscr.formulas.distributions import Distribution, Prior
from gibbscr.formulas.linear import single
from gibbscr.formulas.outputs import Dimensions
from gibbscr.formulas.priors import Choice
from gibbscr.program import ALWAYS, Output, Role

_MOST_GROUPS = 100


class Groups:
    """Every combination of the levels of some factors. A population has at least one group."""

    def __init__(self, data: Data, keys: Sequence[str], quantities: Sequence[str]) -> None:
        """`quantities` are the variables that some formula uses otherwise than as factors."""
        self.keys = list(keys)
        self._animals = {key: _factor(data, key, key in quantities) for key in keys}
        levels = [factor.levels for factor in self._animals.values()]
        limits.require(prod(map(len, levels)), _MOST_GROUPS, "groups of animals", "Use factors with fewer levels.")
        self.labels = tuple(":".join(combination) for combination in product(*levels))
        codes = np.indices([len(labels) for labels in levels]).reshape(len(levels), len(self.labels))
        self.factors = {key: Factor(code, labels) for key, code, labels in zip(keys, codes, levels, strict=True)}
        """Each factor's level in each group."""

    def __len__(self) -> int:
        return len(self.labels)

    def possible(self, animals: int) -> Mask:
        """(animals, groups) whether each may belong to each. A missing value fits every level."""
        fits = np.ones((animals, len(self)), bool)
        for key, known in self._animals.items():
            fits &= (known.codes[:, None] == self.factors[key].codes) | (known.codes[:, None] < 0)
        return fits


def _factor(data: Data, key: str, is_quantity: bool) -> Factor:
    """Two numbers, such as 0 and 1 for sex, mean the same as a factor with two levels."""
    if not len(data.y):  # a design to simulate from
        return Factor(np.zeros(0, int), tuple(data.covariates[key].cat.categories))
    column = from_series(data.covariates[key])
    factor = as_factor(column)
    if is_quantity and not isinstance(column, Factor) and len(factor.levels) > 2:
        raise ModelError(
            f"{key} is a measurement of the animals, which is unknown for those never detected. Sort it into classes "
            f"in the data, or write factor({key}) if it codes groups."
        )
    if not factor.levels:
        raise ModelError(f"{key!r} is missing for every animal. Leave it out.")
    return factor


class Shares:
    """`pmix`: the shares of the groups that the formula for density does not tell apart.

    They break a stick from the last group down, with Beta priors that together make a Dirichlet.
    """

    def __init__(self, groups: Groups, in_density: Sequence[str], builder: Builder) -> None:
        self.keys = [key for key in groups.keys if key not in in_density]
        factors = [groups.factors[key] for key in self.keys]
        self._share, first = distinct(factors, len(groups), sort=True)
        self.labels = tuple(":".join(factor.levels[factor.codes[row]] for factor in factors) for row in first)
        count = len(self.labels)
        broken = self.labels[:0:-1]
        priors = self._priors(builder) if broken else []
        self.places = builder.add_term("logit.pmix", "pmix", Role.COEFFICIENT, broken, priors)
        # Share k is what break count - 1 - k takes of all that the earlier breaks have left.
        turn = count - 1 - np.arange(count)[:, None]
        self.signs = np.select([np.arange(count - 1) < turn, np.arange(count - 1) == turn], [-1.0, 1.0], 0.0)

    def _priors(self, builder: Builder) -> list[Prior]:
        rules, count = builder.rules, len(self.labels)
        plain = count == 2 and any(
            rule.name == "pmix" and rule.distribution.kind != "dirichlet" for rule in rules.rules
        )
        choice = rules.find({"pmix": "probability" if plain else "shares"})
        choice = choice or Choice(Distribution("dirichlet", 1.0), "shares", "pmix")
        rules.on_offer["pmix"] = None
        rules.record(choice, f"for {self.labels[-1]}" * plain)
        if plain:
            return [choice.distribution.on_theta("probability")]
        alpha = choice.distribution.a
        return [Distribution("beta", alpha, alpha * left).on_theta("probability") for left in range(count - 1, 0, -1)]

    def cells(self, builder: Builder) -> Index:
        """(groups, width) the cells whose product is each group's share."""
        cells = np.full((len(self.labels), max(len(self.places), 1)), ALWAYS)
        share, step = np.nonzero(self.signs)
        if len(share):
            cells[share, step] = builder.add_cells(
                single(self.places[step], self.signs[share, step]), np.ones(len(step))
            )
        return cells[self._share]

    def report(self, dimensions: Dimensions) -> Iterator[Output]:
        if len(self.places):
            dimension = dimensions.name(".".join(self.keys), self.labels)
            index = np.ascontiguousarray(np.broadcast_to(self.places, self.signs.shape), np.int32)
            offset = np.zeros(len(self.labels))
            function: Any = "expit" if len(self.places) == 1 else "shares"
            yield Output(
                "pmix", (dimension,), (self.labels,), function, index, self.signs, offset, "probability", "pmix"
            )
