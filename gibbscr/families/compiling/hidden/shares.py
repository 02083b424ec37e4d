"""Shares that sum to 1, such as the moves from a state: a multinomial logit, or without a formula a Dirichlet.

A *set* is one row of shares. In a multinomial logit each open share is in proportion to a weight. Staying has the
weight 1, and each move has the exponential of the formula.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from gibbscr.data.wording import listed
from gibbscr.errors import ModelError
from gibbscr.families.compiling.entry import choose
from gibbscr.families.compiling.hidden.algebra import Algebra
from gibbscr.families.compiling.hidden.contrasts import Contrasts
from gibbscr.families.compiling.hidden.division import Division
from gibbscr.families.compiling.hidden.places import Places
from gibbscr.families.compiling.hidden.sources import Source, stick_shares
from gibbscr.formulas.builder import Builder
from gibbscr.formulas.columns import Index, Mask
from gibbscr.formulas.distributions import Distribution, Prior
from gibbscr.formulas.fixes import Fix, selected_by, warn_of_overridden
from gibbscr.formulas.linear import single
from gibbscr.formulas.predictor import NEEDED, Predictor
from gibbscr.formulas.priors import Choice
from gibbscr.formulas.probability import Probability
from gibbscr.formulas.terms import Formula, Product, describe, names
from gibbscr.formulas.variables import Frame
from gibbscr.program import ALWAYS, NEVER, Density, Role


class Shares(Source):
    """The Dirichlet is a row of Betas, by stick-breaking. Open shares divide what the fixed ones leave."""

    def __init__(
        self, probability: Probability, frame: Frame, places: Places, fixes: Sequence[Fix], formula: Formula | None
    ) -> None:
        super().__init__(probability, frame, places, fixes)
        axis = places.axes.index(probability.shares)
        self.labels = places.labels[axis]
        grid = np.moveaxis(places.index, axis - len(places.axes), -1).reshape(-1, len(self.labels))
        self.grid = grid[(grid >= 0).all(axis=1)]
        """The points of each set of shares."""
        self.moves = probability.shares != "state" and "state" in places.axes
        self.origin = np.zeros(len(self.grid), int)
        """The state that each set leaves."""
        if self.moves:
            self.origin = frame.level("state", places.points.take(self.grid[:, 0])).astype(int)
        self.division = self._divided()
        self.references_too = False
        """Whether the formula also gives the weight of the first open share, in the sets without staying."""
        if formula is not None:
            self.predictor = self._predictor_for(formula)
        self.free = self.division.weighted(references_too=self.references_too)

    def stays(self, origin: Index) -> Mask:
        """For sets that leave these states, the share of staying."""
        return (np.arange(len(self.labels)) == origin[:, None]) & self.moves

    def _divided(self) -> Division:
        points, needed = self.places.points.take(self.grid.ravel()), self.places.need[self.grid.ravel()] == NEEDED
        selections = [selected_by(fix, self.frame, points, needed).reshape(self.grid.shape) for fix in self.fixes]
        division = Division(self.fixes, selections, self.stays(self.origin))
        texts = " and ".join(fix.text for fix in self.fixes)
        if division.impossible.any():
            raise ModelError(f"With {texts}, the shares of {self.own.name} cannot sum to 1. Change the fixed values.")
        if division.reopened.any():
            self.frame.study.warn(
                f"With {texts}, the moves from {self._states(division.reopened.any(axis=1))} would not sum to 1, so "
                "there staying is not fixed, and takes the rest."
            )
        warn_of_overridden(self.fixes, division.selections, self.frame.study)
        return division

    def _states(self, sets: Any) -> str:
        return listed([self.labels[origin] for origin in np.unique(self.origin[sets])])

    def _predictor_for(self, formula: Formula) -> Predictor:
        """A formula that tells the destinations apart must hold for each of them, the first included."""
        if not self.division.without_staying.any():
            return self._bound(formula, references_too=False)
        if not self._tells_apart(*formula.products):
            self._warn_if_order_matters(formula)
            return self._bound(formula, references_too=False)
        whole = self._bound(formula, references_too=True)
        contrasts = Contrasts(whole, self.division)
        try:
            against_first = self._bound(formula, references_too=False)
        except ModelError:  # some term varies only between the first destination and the others
            against_first = None
        # Log odds against the first are easier to read, so they serve wherever they give the same model. The first
        # state's are always against the first, so that there a term such as + mass has a meaning too.
        offsets_differ = self._tells_apart(formula.offsets)
        if against_first and not offsets_differ and contrasts.are_spanned_by(against_first, exactly=self.moves):
            return against_first
        self.references_too = True
        whole.kept = contrasts.independent()
        self._warn_of_idle_terms(whole)
        return whole

    def _bound(self, formula: Formula, *, references_too: bool) -> Predictor:
        points = self.grid[self.division.weighted(references_too=references_too)]
        return Predictor(self.frame, formula, (), self.places.points.take(points), self.places.need[points])

    def _tells_apart(self, *terms: Product) -> bool:
        return self.own.shares in (name.lstrip(".") for name in names(terms))

    def _warn_if_order_matters(self, formula: Formula) -> None:
        """Log odds against the first move are arbitrary, unless they are a choice of two with coefficients apart."""
        without, choices = self.division.without_staying, self.division.open.sum(axis=1)
        apart = "state" in formula.variables or not (choices[~without] > 1).any()
        if self.moves and not (apart and (choices[without] == 2).all()):
            self.frame.study.warn(
                f"No animal stays in {self._states(without)}, so there the formula for {self.own.name} gives log odds "
                "against the first open move, and the result depends on the order of the states. Name the "
                f'destination in it, as in --{self.own.name} "~ state:to".'
            )

    def _warn_of_idle_terms(self, predictor: Predictor) -> None:
        """A term that is the same for every destination cancels where no animal stays."""
        formula, name, axis = predictor.formula, self.own.name, self.own.shares
        terms = [*formula.fixed, *(sum(random.products, ()) for random in formula.random)]
        crossed = [set(names([term])) for term in terms if self._tells_apart(term)]
        estimated = {coefficient.term for coefficient in predictor.coefficients}
        coded = {block.term for block in predictor.design.blocks}
        where = f" from {self._states(self.division.without_staying)}, where no animal stays" if self.moves else ""
        for term in filter(None, terms):
            variables = set(names([term])) - {"state"}
            if self._tells_apart(term):
                idle, cure = term in coded - estimated, "Leave it out"
            else:
                idle = bool(variables) and not any(variables <= others for others in crossed)
                cure = f"To give it one, write {describe(term)}:{axis}"
            if idle:
                self.frame.study.warn(f"In the formula for {name}, {describe(term)} has no effect{where}. {cure}.")

    def remarks(self) -> Iterator[str]:
        without = self.division.without_staying
        if self.references_too:
            where = f"no animal stays in {self._states(without)}, so there " if self.moves else ""
            yield f"{where}each share of {self.own.name} is in proportion to the exponential of the formula"
        elif self.predictor and self.moves and without.any():
            yield f"no animal stays in {self._states(without)}, so there the log odds are against the first open move"

    def add_cells(self, builder: Builder) -> None:
        if self.predictor:
            super().add_cells(builder)
            return
        name, count = self.own.name, len(self.labels)
        self.ever = np.zeros((count if self.moves else 1, count), bool)
        """For each state, the shares that are open somewhere."""
        np.logical_or.at(self.ever, self.origin, self.division.open)
        later = np.cumsum(self.ever[:, ::-1], axis=1)[:, ::-1] - 1
        broken = self.ever & (later > 0)
        labels, priors = [], []
        for origin, share in zip(*np.nonzero(broken), strict=True):
            levels = {"state": self.labels[origin]} if self.moves else {}
            alpha = choose(builder, Choice(Distribution("dirichlet", 1.0), "shares", name), levels).a
            labels.append(",".join([*levels.values(), self.labels[share]]))
            priors.append(Prior(Density.BETA, alpha, alpha * later[origin, share]))
        places = builder.add_term(f"stick.{name}", name, Role.COEFFICIENT, labels, priors)
        self.cells = np.where(self.ever, ALWAYS, NEVER)
        self.cells[broken] = builder.add_cells(single(places), np.ones(len(places)))

    def values(self, algebra: Algebra, cells: Index) -> tuple[Any, Any]:
        is_open, fixed, rest = self.division.open, self.division.fixed, self.division.rest
        if self.predictor:
            weights = np.array(algebra.constant(is_open * 1.0))
            weights[self.free] = algebra.p(cells)
            scaled = is_open.sum(axis=1) > 1
        else:
            weights = stick_shares(algebra, cells)[0][self.origin] * is_open
            scaled = (is_open != self.ever[self.origin]).any(axis=1) & is_open.any(axis=1)
        weights[scaled] = algebra.divide(weights[scaled], algebra.either(*weights[scaled].T)[:, None])
        shares = algebra.multiply(weights, algebra.constant(rest[:, None]))
        values = np.zeros(self.places.points.size, shares.dtype)
        values[self.grid] = np.where(is_open, shares, algebra.constant(np.nan_to_num(fixed)))
        return values, None

    def defined(self, cells: Index) -> Mask:
        known = np.ones(self.grid.shape, bool)
        if self.predictor:
            known[self.free] = cells != NEVER
        result = np.zeros(self.places.points.size, bool)
        result[self.grid] = known.all(axis=1, keepdims=True)
        return result

    def axes(self) -> list[str]:
        return [*(f".{name}" for name in self.places.axes), *super().axes()]
